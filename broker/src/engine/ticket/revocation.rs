//! What was revoked stays revoked.
//!
//! A sender does not know of a revocation, and goes on stating the old assignee. So the ticket remembers from whom it
//! was revoked until someone acts on purpose: with a claim, a reopening, or a sender's own later change.

use hallpass_metadata::{ObjectRef, TicketId};

use super::lifecycle::Lifecycle;
use crate::model::{Assignee, Error, ErrorKind, EventKind, Revocation, Ticket, TicketRecord, TicketState};

impl Ticket {
    /// All that a broker of format 1 kept of a revocation.
    pub(crate) fn reason_is_revocation(&self) -> bool {
        self.reason.as_deref().is_some_and(|reason| reason == "revoked" || reason.starts_with("revoked: "))
    }
}

impl TicketRecord {
    pub(crate) fn is_revoked_from(&self, subject: &ObjectRef) -> bool {
        self.revoked_from.iter().flatten().any(|revoked| revoked == subject)
    }

    pub(crate) fn check_not_revoked_from(&self, subject: &ObjectRef) -> Result<(), Error> {
        if !self.is_revoked_from(subject) {
            return Ok(());
        }
        let id = &self.ticket.id;
        Err(ErrorKind::NotEligible
            .because(format!("ticket `{id}` was revoked from `{subject}`; a claim or a reopening lifts that")))
    }

    pub(crate) fn note_revoked(&mut self, subjects: impl IntoIterator<Item = ObjectRef>) {
        let revoked = self.revoked_from.get_or_insert_default();
        revoked.extend(subjects);
        revoked.sort_unstable();
        revoked.dedup();
    }

    pub(crate) fn lift_revocation_of(&mut self, subject: &ObjectRef) {
        self.revoked_from.iter_mut().for_each(|revoked| revoked.retain(|other| other != subject));
        self.revoked_from.take_if(|revoked| revoked.is_empty());
    }

    /// Whether a revocation cancelled the ticket, and stating it with this assignee is no reason to bring it back.
    pub(super) fn stays_cancelled(&self, assignee: Option<&Assignee>) -> bool {
        let is_someone_else =
            |subject| !self.is_revoked_from(subject) && self.ticket.assignee.as_ref() != Some(subject);
        self.ticket.state == TicketState::Cancelled
            && self.ticket.reason_is_revocation()
            && !matches!(assignee, Some(Assignee::Subject(subject)) if is_someone_else(subject))
    }

    /// The sender has closed the ticket too, so whatever it states later is news.
    pub(crate) fn note_closed_by_sender(&mut self) {
        self.revoked_from = None;
        if self.ticket.reason_is_revocation() {
            self.ticket.reason = None;
        }
    }
}

impl Lifecycle<'_, '_, '_> {
    pub(crate) fn revoke(&mut self, id: &TicketId, asked: &Revocation) -> Result<(), Error> {
        let reason = asked.reason.as_ref().map_or_else(|| "revoked".to_owned(), |reason| format!("revoked: {reason}"));
        let (kind, now) = (if asked.cancel { EventKind::Cancelled } else { EventKind::Unassigned }, self.snapshot.now);
        self.change_unless_closed(id, (kind, reason.clone()), |record| {
            // The sender still names whoever delegated the ticket. The subject may have handed it on a moment ago.
            let named_by_sender = record.first_holder.as_deref().or(record.delegated_by.as_deref());
            let barred =
                [record.ticket.assignee.as_ref(), asked.subject.as_ref(), named_by_sender].map(Option::<&_>::cloned);
            record.note_revoked(barred.into_iter().flatten());
            record.revoked_at = Some(now);
            if asked.cancel {
                record.end(TicketState::Cancelled);
                record.ticket.reason = Some(reason.into());
            } else {
                record.release(Some(&reason));
            }
        })
    }

    /// Adds the holder to a revocation that a broker of format 1 made.
    pub(crate) fn restore_revocation_mark(&mut self, id: &TicketId, holder: &ObjectRef) -> Result<(), Error> {
        let is_unmarked = |record: &std::sync::Arc<TicketRecord>| {
            record.revoked_from.is_none() && record.ticket.reason_is_revocation()
        };
        let Some(stored) = self.transaction.ticket(id)?.filter(is_unmarked) else { return Ok(()) };
        let mut record = TicketRecord::clone(&stored);
        record.note_revoked([holder.clone()]);
        self.stage(Some(&stored), record, (EventKind::Updated, format!("it stays revoked from {holder}"))).map(drop)
    }
}
