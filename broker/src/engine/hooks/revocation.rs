//! Which events lift a revocation.
//!
//! Only one that shows a deliberate act does: the sender has closed the ticket or taken it from the revoked person too,
//! and did so after the revocation. Events come late and list assignees loosely, so anything less is no proof.

use hallpass_metadata::{ObjectRef, Vendor};

use super::event::HookEvent;
use super::following::{Arrival, HookedTicket};
use super::merging::{EVERYONE, MergedState, ReportedState};
use super::resolver::AccountResolver;
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::model::{Error, EventKind, TicketRecord, TicketState};

const SECOND_IN_MICROS: u64 = 1_000_000;

/// A time in whole seconds stands for any moment of its second. A count cannot be compared with a time at all.
fn may_be_after_revocation(event: &HookEvent, record: &TicketRecord) -> bool {
    let latest = if event.sequence.is_multiple_of(SECOND_IN_MICROS) {
        event.sequence + SECOND_IN_MICROS
    } else {
        event.sequence
    };
    !event.is_time || record.revoked_at.is_none_or(|revoked_at| i128::from(latest) > revoked_at.as_microsecond().into())
}

impl HookedTicket<'_> {
    /// Called after the newest event has been followed. `before` and `earlier` are the ticket and what its events said
    /// until then, and `merged` is what they say now.
    pub(super) fn lift_revocation(
        self,
        lifecycle: &mut Lifecycle<'_, '_, '_>,
        Arrival { event, has_new_assignee, .. }: Arrival<'_>,
        before: &TicketRecord,
        [earlier, merged]: [&MergedState; 2],
    ) -> Result<(), Error> {
        let is_revoked = before.revoked_from.is_some() || before.ticket.reason_is_revocation();
        if !is_revoked || !may_be_after_revocation(event, before) {
            return Ok(());
        }
        let Some(stored) = lifecycle.transaction.ticket(self.id)? else { return Ok(()) };
        let resolver = AccountResolver { committed: lifecycle.transaction.committed, hook: self.hook };
        let names = |accounts: &[String], person: &ObjectRef| {
            accounts.iter().any(|account| resolver.subject(account).is_ok_and(|found| found.as_ref() == Some(person)))
        };
        let mut record = TicketRecord::clone(&stored);
        match (&event.statement, earlier, merged) {
            (ReportedState::Closed(..) | ReportedState::NoWork, ..) => record.note_closed_by_sender(),
            (ReportedState::Open { assignees, unassigned, .. }, earlier, MergedState::Open(_, assignee)) => {
                // GitHub's list can be stale, so there only an event about assignees counts.
                let names_another = (self.hook.preset != Some(Vendor::Github) || event.assignment.is_some())
                    && stored.ticket.assignee.is_some()
                    && !assignees.is_empty();
                let is_unassigned = matches!(earlier, MergedState::Open(_, old @ Some(_)) if old != assignee)
                    && before.ticket.sequence < Some(event.sequence)
                    && unassigned.iter().any(|account| account == EVERYONE);
                let is_reassigned = names_another && !matches!(earlier, MergedState::Open(_, old) if old == assignee);
                for person in stored.revoked_from.iter().flatten() {
                    if names(unassigned, person) || ((is_unassigned || is_reassigned) && !names(assignees, person)) {
                        record.lift_revocation_of(person);
                    }
                }
                // Without the mark, this reason alone would be taken for a revocation by a broker of format 1.
                if record.revoked_from != stored.revoked_from
                    && record.revoked_from.is_none()
                    && record.ticket.state == TicketState::Open
                {
                    record.ticket.reason = Some("its source has unassigned it too".into());
                }
            }
            // The ticket of one among several assignees, who has gone.
            (ReportedState::Open { assignees, unassigned, .. }, earlier, MergedState::NoWork) => {
                let is_replaced = (has_new_assignee && self.hook.preset != Some(Vendor::Github))
                    || (before.ticket.sequence < Some(event.sequence) && unassigned.iter().any(|it| it == EVERYONE));
                let is_replaced = is_replaced && matches!(earlier, MergedState::Open(..));
                let is_removed = |person| names(unassigned, person) || (is_replaced && !names(assignees, person));
                if stored.revoked_from.iter().flatten().any(is_removed) {
                    record.note_closed_by_sender();
                }
            }
            (ReportedState::Open { unassigned, .. }, _, MergedState::Team(..)) => {
                let removed = stored.revoked_from.iter().flatten().filter(|person| names(unassigned, person));
                removed.for_each(|person| record.lift_revocation_of(person));
            }
            _ => {}
        }
        let transition = (EventKind::Updated, "its source has moved on, which lifts the revocation".into());
        lifecycle.stage(Some(&stored), record, transition).map(drop)
    }
}
