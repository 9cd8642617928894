//! What people do to tickets with their own login.
//!
//! A ticket that someone neither holds nor could take does not exist for them: they get the answer for an unknown id.

use hallpass_metadata::{ObjectRef, TicketId};
use jiff::Timestamp;

use super::lifecycle::{Lifecycle, Transition, check_assignee, check_time_left, closed};
use crate::model::{
    Close, Delegation, Error, ErrorKind, EventKind, FormerHolder, OwnChange, Renewal, Ticket, TicketRecord,
    TicketState, unknown_ticket,
};

/// One more takes the place of the oldest.
const MAX_FORMER_HOLDERS: usize = 100;

impl TicketRecord {
    fn former_period(&self, person: &ObjectRef) -> Option<(Timestamp, Timestamp)> {
        let found = self.former_holders.iter().find(|former| former.subject == *person);
        found.map(|former| (former.assigned_at, former.expires_at))
    }

    /// Those who handed the ticket on have had this time too.
    fn note_former_holders(&mut self) {
        let Some((assigned_at, expires_at)) = self.ticket.assigned_at.zip(self.ticket.expires_at) else { return };
        let holder = self.ticket.assignee.as_ref();
        self.former_holders.retain(|former| Some(&former.subject) != holder);
        for subject in [holder, self.delegated_by.as_deref(), self.first_holder.as_deref()].into_iter().flatten() {
            if self.former_period(subject).is_none() {
                self.former_holders.push(FormerHolder { subject: subject.clone(), assigned_at, expires_at });
            }
        }
        self.former_holders.drain(..self.former_holders.len().saturating_sub(MAX_FORMER_HOLDERS));
    }

    /// Whether nothing that has happened to this open ticket keeps the person from claiming it with their own login.
    pub(crate) fn is_left_to(&self, person: &ObjectRef, now: Timestamp) -> bool {
        !self.is_revoked_from(person) && self.former_period(person).is_none_or(|(_, end)| now < end)
    }

    /// Whether this very change was the last one, so that a second click is harmless.
    fn is_repeated_by(&self, person: &ObjectRef, change: &OwnChange) -> bool {
        let Ticket { state, assignee, .. } = &self.ticket;
        match change {
            OwnChange::Release => *state == TicketState::Open && self.former_period(person).is_some(),
            OwnChange::Delegate(to) => {
                *state == TicketState::Assigned
                    && (assignee.as_ref(), self.delegated_by.as_deref()) == (Some(to), Some(person))
            }
            _ => false,
        }
    }
}

impl Lifecycle<'_, '_, '_> {
    pub(crate) fn apply_own(&mut self, id: &TicketId, person: &ObjectRef, change: &OwnChange) -> Result<Ticket, Error> {
        self.snapshot.check_active(person)?;
        let stored = self.review(id, "time passed")?.ok_or_else(|| unknown_ticket(id))?;
        if stored.is_repeated_by(person, change) {
            return Ok(stored.ticket.clone().seen_at(self.snapshot.now).for_people());
        }
        let mut record = TicketRecord::clone(&stored);
        self.restore_requester_account(&mut record.ticket)?;
        if !self.concerns(&record, person)? {
            return Err(unknown_ticket(id));
        }
        let verb = change.verb();
        if !record.ticket.action_in(self.snapshot.policy).is_some_and(|action| action.self_service.contains(&verb)) {
            let cause = format!("the action's `self_service` does not have `{}`", verb.as_str());
            return Err(ErrorKind::NotAllowed.because(cause));
        }
        let transition = self.own_step(&mut record, person, change)?;
        Ok(self.save_change(Some(&stored), record, transition)?.for_people())
    }

    /// Whether they hold the ticket or held it last, have lost it by a revocation, or could be given it.
    fn concerns(&self, record: &TicketRecord, person: &ObjectRef) -> Result<bool, Error> {
        if record.ticket.state != TicketState::Open {
            return Ok(record.ticket.assignee.as_ref() == Some(person));
        }
        if record.is_revoked_from(person) {
            return Ok(true);
        }
        match self.admit(&record.ticket, person) {
            Err(error) if error.kind() == ErrorKind::DatabaseUnavailable => Err(error),
            admitted => Ok(admitted.is_ok()),
        }
    }

    fn own_step(
        &mut self,
        record: &mut TicketRecord,
        person: &ObjectRef,
        change: &OwnChange,
    ) -> Result<Transition, Error> {
        let ticket = &record.ticket;
        if !matches!(change, OwnChange::Claim) {
            check_assignee(ticket, person)?;
        }
        match change {
            // Completing a task moves its case on, which is no less than using its tuples.
            OwnChange::Complete(_) if ticket.is_scheduled(self.snapshot.now) => {
                Err(ErrorKind::NotAllowed.because(format!("ticket `{}` has not begun", ticket.id)))
            }
            OwnChange::Complete(outcome) => {
                self.complete(record, &Close { by: Some(person.clone()), outcome: outcome.clone(), sequence: None })
            }
            _ if ticket.state.is_closed() => Err(closed(ticket)),
            OwnChange::Claim if ticket.state == TicketState::Open => self.claim_own(record, person),
            OwnChange::Claim => self.claim(record, person),
            OwnChange::Renew(ttl) => self.renew(record, &Renewal { ttl: *ttl, sequence: None }),
            OwnChange::Delegate(to) => self.delegate_own(record, person, to),
            OwnChange::Release => {
                record.note_former_holders();
                record.release(None);
                Ok((EventKind::Unassigned, format!("released by {person}")))
            }
        }
    }

    fn claim_own(&mut self, record: &mut TicketRecord, person: &ObjectRef) -> Result<Transition, Error> {
        if record.is_revoked_from(person) {
            let error = ErrorKind::NotEligible.because(format!("ticket `{}` was revoked from you", record.ticket.id));
            self.log_refusal(&record.ticket, person, &error);
            return Err(error);
        }
        self.check_not_revoked_elsewhere(&record.ticket, person)?;
        self.assign(record, person, record.former_period(person))?;
        record.is_routed = false;
        check_time_left(&record.ticket).map(|()| (EventKind::Assigned, format!("claimed by {person}")))
    }

    fn delegate_own(&mut self, record: &mut TicketRecord, by: &ObjectRef, to: &ObjectRef) -> Result<Transition, Error> {
        record.check_not_requested()?;
        if by == to {
            return Ok((EventKind::Updated, "delegated again".into()));
        }
        record.note_former_holders();
        let delegation = Delegation { by: by.clone(), to: to.clone(), sequence: None };
        let transition = self.delegate(record, &delegation).map_err(|error| match error.kind() {
            // The whole reason can name other people's tickets. The trail has it.
            kind @ (ErrorKind::NotEligible | ErrorKind::DutyConflict | ErrorKind::UnknownSubject) => {
                kind.because(format!("`{to}` cannot be given this ticket"))
            }
            _ => error,
        })?;
        // Or two people could pass a ticket round, and each claim it afresh for the other.
        if let Some((start, end)) = record.former_period(to) {
            if end <= self.snapshot.now {
                return Err(ErrorKind::NotEligible.because(format!("`{to}` has had their time with this ticket")));
            }
            let ticket = &mut record.ticket;
            (ticket.assigned_at, ticket.expires_at) =
                (ticket.assigned_at.min(Some(start)), ticket.expires_at.min(Some(end)));
        }
        Ok(transition)
    }
}
