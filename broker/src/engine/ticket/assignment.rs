//! Giving a ticket to someone. Every way of getting a ticket passes [`Lifecycle::admit`].

use foldhash::HashMap;
use hallpass_metadata::{Action, ObjectRef, RoleName};
use jiff::Timestamp;

use super::lifecycle::Lifecycle;
use super::mint::mint;
use super::requirements::AssignmentBasis;
use crate::model::{Error, ErrorKind, Event, EventKind, Ticket, TicketRecord, TicketState};

impl<'s> Lifecycle<'_, '_, 's> {
    /// The ticket's action type, if work on the ticket can begin.
    pub(super) fn action_of(&self, ticket: &Ticket) -> Result<&'s Action, Error> {
        self.snapshot.holder_requirements(ticket)?.check_object()?;
        if ticket.case.is_none() && self.snapshot.task_of(ticket)?.is_some_and(|(process, _)| process.needs_case()) {
            return Err(ErrorKind::InvalidTask
                .because("this process has controls or advances by itself, so its tickets need a `case`"));
        }
        self.snapshot.action_of(ticket)
    }

    /// On what ground the subject may take the ticket.
    pub(crate) fn admit(&self, ticket: &Ticket, subject: &ObjectRef) -> Result<AssignmentBasis, Error> {
        self.snapshot.holder_requirements(ticket)?.admit(subject, self.case_of(ticket)?.as_ref())
    }

    /// The role in which the holder may go on with the ticket as it now is.
    pub(super) fn may_keep(&self, ticket: &Ticket, holder: &ObjectRef) -> Result<Option<RoleName>, Error> {
        self.snapshot.holder_requirements(ticket)?.confirm(holder, self.case_of(ticket)?.as_ref())
    }

    /// Starts a new assignment, over `period` or for the ticket's `ttl`. One that lies in the past has expired at once.
    pub(crate) fn assign(
        &mut self,
        record: &mut TicketRecord,
        subject: &ObjectRef,
        period: Option<(Timestamp, Timestamp)>,
    ) -> Result<(), Error> {
        let (action, now) = (self.action_of(&record.ticket)?, self.snapshot.now);
        let admitted = record
            .check_not_revoked_from(subject)
            .and_then(|()| self.admit(&record.ticket, subject))
            .inspect_err(|error| self.log_refusal(&record.ticket, subject, error))?;
        let ttl = record.ttl.unwrap_or(action.ttl()).min(action.max_ttl);
        let (start, end) = period.unwrap_or_else(|| {
            let start = record.ticket.starts_at.unwrap_or(now);
            (start.max(now), ttl.after(start))
        });
        record.release(None);
        record.assignment = Some(self.transaction.random_id()?.into());
        let ticket = &mut record.ticket;
        (ticket.state, ticket.assignee, ticket.role) = (TicketState::Assigned, Some(subject.clone()), admitted.role);
        ticket.deputy_for = admitted.deputy_for;
        (ticket.assigned_at, ticket.expires_at) = (Some(start), Some(end));
        ticket.tuples = mint(self.snapshot, ticket)?;
        if end <= now {
            record.end(TicketState::Expired);
        }
        Ok(())
    }

    /// Checks that the holder may go on holding the ticket as it now is, and mints it again.
    pub(super) fn confirm(&mut self, record: &mut TicketRecord) -> Result<(), Error> {
        let ticket = &mut record.ticket;
        let Some(holder) = ticket.assignee.clone() else { return Ok(()) };
        ticket.role = self.may_keep(ticket, &holder).inspect_err(|error| self.log_refusal(ticket, &holder, error))?;
        ticket.tuples = mint(self.snapshot, ticket)?;
        Ok(())
    }

    pub(crate) fn log_refusal(&mut self, ticket: &Ticket, subject: &ObjectRef, error: &Error) {
        let refusal = Event::about(EventKind::Refused, error.for_callers(), ticket);
        self.transaction.log_refusal(Event { subject: Some(subject.clone()), ..refusal });
    }

    /// Whom `auto` picks, or why nobody.
    pub(crate) fn best_candidate(&self, record: &TicketRecord) -> Result<Result<ObjectRef, String>, Error> {
        let (case, staged) = (self.case_of(&record.ticket)?, self.staged_loads());
        let load = |subject: &ObjectRef| {
            let stored = self.transaction.committed.tickets.load_of(subject, self.snapshot.now);
            stored.saturating_add_signed(staged.get(subject).copied().unwrap_or(0))
        };
        let related = self.related_tickets(&record.ticket)?;
        let is_barred = |subject: &ObjectRef| {
            record.is_revoked_from(subject) || related.iter().any(|other| other.is_revoked_from(subject))
        };
        self.snapshot.first_candidate(&record.ticket, case.as_ref(), load, is_barred)
    }

    /// How many live tickets each subject has gained or lost earlier in this commit.
    fn staged_loads(&self) -> HashMap<&ObjectRef, isize> {
        let mut loads = HashMap::default();
        for (record, change) in self.transaction.staged_tickets().flat_map(|sides| sides.iter().zip([-1, 1])) {
            let live = record
                .as_deref()
                .map(|record| &record.ticket)
                .filter(|ticket| ticket.state == TicketState::Assigned && !ticket.has_run_out(self.snapshot.now));
            if let Some(holder) = live.and_then(|ticket| ticket.assignee.as_ref()) {
                *loads.entry(holder).or_default() += change;
            }
        }
        loads
    }
}
