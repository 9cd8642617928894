//! Giving a ticket to someone. Every way of getting a ticket passes [`Lifecycle::admit`].

use hallpass_metadata::{Action, ObjectRef};
use jiff::Timestamp;

use super::eligibility::Candidate;
use super::lifecycle::Lifecycle;
use super::mint::mint;
use super::model::{Ticket, TicketRecord, TicketState};
use crate::audit::{Event, EventKind};
use crate::error::{Error, ErrorKind};
use crate::secrets;

impl<'s> Lifecycle<'_, '_, 's> {
    /// The ticket's action type, if work on the ticket can begin.
    pub(super) fn action_of(&self, ticket: &Ticket) -> Result<&'s Action, Error> {
        let action = self.scene.action_of(ticket)?;
        match ticket.object.as_ref().filter(|object| self.scene.view.find(object).is_none()) {
            Some(object) => Err(ErrorKind::UnknownObject.because(format!("`{object}` is not stored"))),
            None => Ok(action),
        }
    }

    /// On what ground the subject may take the ticket.
    pub(super) fn admit(&self, ticket: &Ticket, subject: &ObjectRef) -> Result<Candidate, Error> {
        self.scene.admit(ticket, subject)
    }

    /// Starts a new assignment, over `period` or from now.
    pub(super) fn assign(
        &mut self,
        record: &mut TicketRecord,
        subject: &ObjectRef,
        period: Option<(Timestamp, Timestamp)>,
    ) -> Result<(), Error> {
        let (action, now) = (self.action_of(&record.ticket)?, self.scene.now);
        let admitted = self
            .admit(&record.ticket, subject)
            .inspect_err(|error| self.log_refusal(&record.ticket, subject, error))?;
        let ttl = record.ttl.unwrap_or(action.ttl()).min(action.max_ttl);
        let (start, end) = period.unwrap_or((now, ttl.after(now)));
        record.release(None);
        record.assignment = Some(secrets::random_text::<12>()?.into());
        let ticket = &mut record.ticket;
        (ticket.state, ticket.assignee, ticket.role) = (TicketState::Assigned, Some(admitted.subject), admitted.role);
        (ticket.assigned_at, ticket.expires_at) = (Some(start), Some(end));
        ticket.tuples = mint(self.scene, ticket)?;
        Ok(())
    }

    /// Checks that the holder may go on holding the ticket as it now is, and mints it again.
    pub(super) fn confirm(&mut self, record: &mut TicketRecord) -> Result<(), Error> {
        let ticket = &mut record.ticket;
        let Some(holder) = ticket.assignee.clone() else { return Ok(()) };
        ticket.role = self.admit(ticket, &holder).inspect_err(|error| self.log_refusal(ticket, &holder, error))?.role;
        ticket.tuples = mint(self.scene, ticket)?;
        Ok(())
    }

    fn log_refusal(&mut self, ticket: &Ticket, subject: &ObjectRef, error: &Error) {
        self.transaction.log_refusal(Event {
            ticket: Some(ticket.id.clone()),
            action: ticket.action.clone(),
            object: ticket.object.clone(),
            subject: Some(subject.clone()),
            ..Event::new(EventKind::Refused, error.to_string())
        });
    }

    /// Whom `auto` picks, or why nobody.
    pub(super) fn best_candidate(&self, ticket: &Ticket) -> Result<Result<ObjectRef, String>, Error> {
        let candidates = self.scene.candidates(ticket, |subject| self.load_of(subject))?;
        let action = ticket.action.as_ref().map_or("", |action| action.as_str());
        let nobody = || format!("nobody is eligible for `{action}` here");
        Ok(candidates.into_iter().next().map(|best| best.subject).ok_or_else(nobody))
    }

    /// How many live tickets the subject holds, counting those given out earlier in this commit.
    fn load_of(&self, subject: &ObjectRef) -> usize {
        let counts = |record: &TicketRecord| {
            let ticket = &record.ticket;
            ticket.state == TicketState::Assigned
                && ticket.assignee.as_ref() == Some(subject)
                && !ticket.has_run_out(self.scene.now)
        };
        let stored = self.transaction.replica.tickets.assigned_to(subject).filter(|live| counts(&live.record)).count();
        let staged = |side: usize| {
            self.transaction.staged_tickets().filter(|pair| pair[side].as_deref().is_some_and(counts)).count()
        };
        (stored + staged(1)).saturating_sub(staged(0))
    }
}
