//! The step that makes a ticket what its sender says it should be.

use hallpass_metadata::{ObjectRef, Period};
use jiff::Timestamp;

use super::lifecycle::{Lifecycle, Transition, closed};
use super::requirements::unknown_subject;
use crate::model::{
    Assignee, Error, ErrorKind, EventKind, Ticket, TicketRecord, TicketSpec, TicketState, check_limits,
};

const MAX_LEAD_TIME: Period = Period::hours(366 * 24);

pub(crate) fn check_start(starts_at: Option<Timestamp>, now: Timestamp) -> Result<(), Error> {
    match starts_at.is_some_and(|start| start > MAX_LEAD_TIME.after(now)) {
        true => Err(ErrorKind::LimitExceeded.because(format!("`starts_at` may be at most {MAX_LEAD_TIME} from now"))),
        false => Ok(()),
    }
}

impl Lifecycle<'_, '_, '_> {
    pub(super) fn put(&mut self, record: &mut TicketRecord, spec: &TicketSpec) -> Result<Transition, Error> {
        let before = record.clone();
        let was_closed = before.ticket.state.is_closed();
        if was_closed && spec.sequence.is_none() {
            return Err(closed(&before.ticket));
        }
        if let Some(reason) = self.why_it_stays_cancelled(&before, spec)? {
            return Ok((EventKind::Updated, format!("stated anew, but {reason}")));
        }
        self.copy_spec(record, spec)?;
        if let Err(error) = self.check_bound_values(&record.ticket) {
            if let Some(Assignee::Subject(subject)) = &spec.assignee {
                self.log_refusal(&record.ticket, subject, &error);
            }
            return Err(error);
        }
        let (old, new) = (&before.ticket, &record.ticket);
        let is_same_work = !was_closed
            && old.action == new.action
            && old.object == new.object
            && old.placement() == new.placement()
            && old.starts_at == new.starts_at;
        let holder = old.assignee.as_ref().filter(|_| !was_closed);
        let keeps_holder = match &spec.assignee {
            Some(Assignee::Subject(subject)) => holder == Some(subject),
            Some(Assignee::Auto) => {
                holder.is_some_and(|holder| *record == before || (is_same_work && self.may_keep(new, holder).is_ok()))
            }
            None => false,
        };
        let is_routed = spec.assignee == Some(Assignee::Auto);
        if keeps_holder && is_same_work {
            record.is_routed &= is_routed;
            self.amend(record, &before)?;
            return Ok((EventKind::Updated, "stated anew".into()));
        }
        let chosen = match &spec.assignee {
            Some(Assignee::Subject(subject)) if old.state == TicketState::Open && record.is_revoked_from(subject) => {
                return Ok((EventKind::Updated, format!("stated anew, and it stays revoked from {subject}")));
            }
            Some(Assignee::Subject(subject)) => Ok(subject.clone()),
            Some(Assignee::Auto) => self.best_candidate(record)?.map_err(Some),
            None => Err(None),
        };
        let transition = self.change_holder(record, &before, chosen, spec.expires_at)?;
        let still_waits = is_routed && is_same_work && record.ticket.state == TicketState::Open;
        record.is_routed = is_routed && (record.ticket.state == TicketState::Assigned || before.is_routed);
        record.reroute_until = before.reroute_until.filter(|_| still_waits);
        record.former_holders.retain(|_| is_same_work);
        // Its sequence proves that the sender has moved on. Without one, the old assignee's `PUT` may still be retried.
        if spec.sequence.is_some() && matches!(spec.assignee, Some(Assignee::Subject(_))) {
            record.revoked_from = None;
        }
        Ok(transition)
    }

    /// The sender does not know that the broker has cancelled its ticket, so stating it again is no news.
    pub(super) fn why_it_stays_cancelled(
        &self,
        record: &TicketRecord,
        spec: &TicketSpec,
    ) -> Result<Option<&'static str>, Error> {
        if record.stays_cancelled(spec.assignee.as_ref()) {
            return Ok(Some("it was cancelled by a revocation"));
        }
        if !record.ticket.was_cancelled_as_spare() {
            return Ok(None);
        }
        let mut stated = record.ticket.clone();
        self.copy_placement(&mut stated, spec);
        let is_spare = stated.placement() == record.ticket.placement() && self.is_still_spare(&record.ticket)?;
        Ok(is_spare.then_some("its task was done with another ticket"))
    }

    fn copy_placement(&self, ticket: &mut Ticket, spec: &TicketSpec) {
        ticket.process = spec.process.clone().or(ticket.process.take());
        ticket.task = spec.task.clone().or(ticket.task.take());
        ticket.case = spec.case.clone().or(ticket.case.take());
        ticket.update_task_name(self.snapshot.policy);
    }

    /// Copies in everything but the assignee.
    fn copy_spec(&self, record: &mut TicketRecord, spec: &TicketSpec) -> Result<(), Error> {
        let ticket = &mut record.ticket;
        (ticket.action, ticket.object) = (Some(spec.action.clone()), Some(spec.object.clone()));
        self.copy_placement(ticket, spec);
        let max_ttl = self.action_of(ticket)?.max_ttl;
        if let Some(ttl) = spec.ttl.filter(|ttl| *ttl > max_ttl) {
            return Err(ErrorKind::TtlTooLong.because(format!("`{}` allows {max_ttl}, not {ttl}", spec.action)));
        }
        record.ttl = spec.ttl.or(record.ttl);
        check_start(spec.starts_at, self.snapshot.now)?;
        let states_start = spec.team.as_ref().is_some_and(|team| team.states_start);
        ticket.starts_at = spec.starts_at.or(ticket.starts_at.filter(|_| !states_start));
        if let Some(team) = &spec.team {
            let members = team.candidates.clone().map(Box::new);
            (ticket.candidates, record.next_candidates) = match spec.assignee {
                Some(Assignee::Subject(_)) => (None, members),
                _ => (members, None),
            };
            ticket.source_ticket = team.source_ticket.clone();
        }
        if let Some(requester) =
            spec.requester.as_ref().filter(|requester| ticket.requester.as_ref() != Some(requester))
        {
            // A misspelt requester would let the real one approve their own request.
            self.snapshot.view.find(requester).ok_or_else(|| unknown_subject(requester))?;
            (ticket.requester, ticket.requester_account) = (Some(requester.clone()), None);
        }
        ticket.requester_account = spec.requester_account.clone().or(ticket.requester_account.take());
        ticket.source = spec.source.clone().or(ticket.source.take());
        ticket.context = spec.context.clone().unwrap_or_default();
        record.is_context_erased = false;
        check_limits(&ticket.context, "the context")
    }

    /// The assignment goes on, with its tokens. One that has run out stays so until it is renewed.
    fn amend(&mut self, record: &mut TicketRecord, before: &TicketRecord) -> Result<(), Error> {
        if record == before {
            return Ok(());
        }
        let is_assigned = record.ticket.state == TicketState::Assigned;
        if let Some((ttl, start)) = record
            .ttl
            .filter(|_| is_assigned && record.ttl != before.ttl)
            .zip(record.ticket.starts_at.or(record.ticket.assigned_at))
        {
            record.ticket.expires_at = Some(ttl.after(start));
        }
        if is_assigned && !record.ticket.has_run_out(self.snapshot.now) {
            return self.confirm(record);
        }
        // Its completion still counts as the holder's, so it must not come to state what they could not have taken.
        let (old, new) = (&before.ticket, &record.ticket);
        let is_restated = (&old.context, &old.requester) != (&new.context, &new.requester);
        if let Some(holder) = new.assignee.as_ref().filter(|_| is_restated && new.case.is_some()) {
            self.may_keep(new, holder).inspect_err(|error| self.log_refusal(new, holder, error))?;
        }
        record.end(TicketState::Expired);
        Ok(())
    }

    /// Starts a new assignment, or leaves the ticket open for the reason given.
    fn change_holder(
        &mut self,
        record: &mut TicketRecord,
        before: &TicketRecord,
        chosen: Result<ObjectRef, Option<String>>,
        expires_at: Option<Timestamp>,
    ) -> Result<Transition, Error> {
        let old = &before.ticket;
        let was_held = old.assignee.is_some() && !old.state.is_closed();
        let reason = match chosen {
            Ok(subject) => {
                self.assign(record, &subject, None)?;
                record.ticket.expires_at = record.ticket.expires_at.map(|end| end.min(expires_at.unwrap_or(end)));
                let kind = if was_held { EventKind::Reassigned } else { EventKind::Assigned };
                return Ok((kind, format!("assigned to {subject}")));
            }
            Err(reason) => reason,
        };
        let is_already_open = old.state == TicketState::Open && old.action.is_some();
        if reason.is_some() || !is_already_open {
            record.release(reason.as_deref());
        }
        let kind = match () {
            () if was_held => EventKind::Unassigned,
            () if old.state.is_closed() => EventKind::Reopened,
            () if is_already_open => EventKind::Updated,
            () => EventKind::Opened,
        };
        Ok((kind, reason.unwrap_or_else(|| "stated without an assignee".into())))
    }
}
