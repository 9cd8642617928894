//! Keeping a case in step with its tickets, and opening the next ones where the process asks for that.

use hallpass_metadata::{Advance, Label, ObjectRef, Process, TicketId};

use super::completion;
use super::progress::keeps_order;
use super::recording::Rollback;
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::model::{Case, Error, ErrorKind, EventKind, Ticket, TicketRecord, TicketState, case_key_of, sha256};

const MAX_STEPS: usize = 2_000;
const SPARE: &str = "its task was done with ticket";

impl Ticket {
    pub(crate) fn was_cancelled_as_spare(&self) -> bool {
        self.state == TicketState::Cancelled && self.reason.as_deref().is_some_and(|reason| reason.starts_with(SPARE))
    }
}

impl Lifecycle<'_, '_, '_> {
    /// Called with every change of a ticket, after it is staged.
    pub(crate) fn note_in_case(&mut self, before: Option<&Ticket>, after: &Ticket) -> Result<(), Error> {
        if let Some(left) = before.filter(|before| before.placement() != after.placement()) {
            let state = if left.state.is_closed() { left.state } else { TicketState::Cancelled };
            self.update_case(&Ticket { state, ..left.clone() })?;
        }
        let facts = |ticket: &Ticket| {
            let Ticket { state, assignee, role, outcome, context, .. } = ticket.clone();
            (state, assignee, role, outcome, context)
        };
        if before.is_some_and(|before| before.placement() == after.placement() && facts(before) == facts(after)) {
            return Ok(());
        }
        let process = after.process.as_ref().and_then(|name| self.snapshot.policy.process(name));
        let Some(((case, rollback), process)) = self.update_case(after)?.zip(process) else { return Ok(()) };
        if rollback.is_reopened {
            self.take_back_successors(&case, process, after, &format!("ticket `{}` is no longer complete", after.id))?;
        }
        if let Some(task) = &rollback.lacks_approvers {
            let reason = format!("with what ticket `{}` states, `{task}` needs more approvers", after.id);
            self.take_back_successors(&case, process, after, &reason)?;
            // The further approvers see the values that called for them.
            self.begin_ready_tasks(process, &Ticket { task: Some(task.clone()), assignee: None, ..after.clone() })?;
        }
        if after.state == TicketState::Completed {
            self.end_outdated_tickets(&case, process, after)?;
            self.begin_ready_tasks(process, after)?;
        }
        Ok(())
    }

    /// Why the change, if it is a completion, must not count in the ticket's case.
    pub(crate) fn objection_to_completion(
        &self,
        before: Option<&TicketRecord>,
        after: &Ticket,
    ) -> Result<Option<String>, Error> {
        let is_completion = after.state == TicketState::Completed
            && before
                .is_none_or(|before| (before.ticket.state, &before.ticket.outcome) != (after.state, &after.outcome));
        let process = after.process.as_ref().and_then(|name| self.snapshot.policy.process(name));
        let Some(process) = process.filter(|_| is_completion) else { return Ok(None) };
        Ok(self.case_of(after)?.and_then(|case| completion::objection(self.snapshot, process, &case, before, after)))
    }

    /// In place of [`Self::note_in_case`]. The task is still to be done.
    pub(crate) fn note_void_completion(&mut self, stored: Option<&TicketRecord>, after: &Ticket) -> Result<(), Error> {
        let before = stored.map(|stored| &stored.ticket);
        self.note_in_case(before, &Ticket { state: TicketState::Cancelled, ..after.clone() })?;
        let process = after.process.as_ref().and_then(|name| self.snapshot.policy.process(name));
        let was_live = before.is_none_or(|before| !before.state.is_closed());
        let Some((process, task)) =
            process.filter(|it| it.advance == Advance::Auto && was_live).zip(after.task.as_ref())
        else {
            return Ok(());
        };
        let Some(case) =
            self.case_of(after)?.filter(|case| case.is_ready(process, task) && case.live_step(task).is_none())
        else {
            return Ok(());
        };
        // The new ticket takes the old one's place, and must not go back to someone from whom that was revoked.
        // The close itself may have lifted that from the old one.
        let revoked_from = stored.and_then(|stored| stored.revoked_from.clone());
        self.begin(&case, process, task, &Ticket { assignee: None, ..after.clone() }, revoked_from)
    }

    /// Whether the ticket was a second one for its task, and the task has not come round again.
    pub(crate) fn is_still_spare(&self, ticket: &Ticket) -> Result<bool, Error> {
        let process = ticket.process.as_ref().and_then(|name| self.snapshot.policy.process(name));
        let Some((process, task)) = process.zip(ticket.task.as_ref()).filter(|_| ticket.was_cancelled_as_spare())
        else {
            return Ok(false);
        };
        Ok(self.case_of(ticket)?.is_some_and(|case| !case.is_ready(process, task)))
    }

    /// Whether the ticket meets the `when` of an `approvers` constraint that does not bind its case yet.
    pub(crate) fn calls_for_more_approvers(&self, ticket: &Ticket) -> Result<bool, Error> {
        let process = ticket.process.as_ref().and_then(|name| self.snapshot.policy.process(name));
        let found = self.case_of(ticket)?.zip(process);
        Ok(found.is_some_and(|(case, process)| case.triggered_by(process, ticket, self.snapshot.now).next().is_some()))
    }

    /// Fails if the ticket is about other values than its case.
    pub(crate) fn check_bound_values(&self, ticket: &Ticket) -> Result<(), Error> {
        let process = ticket.process.as_ref().and_then(|name| self.snapshot.policy.process(name));
        let Some(process) = process.filter(|process| !process.binds.is_empty()) else { return Ok(()) };
        let objection = self
            .case_of(ticket)?
            .and_then(|case| case.with_open(process, ticket, self.snapshot.now).bound_value_objection(process, ticket));
        objection.map_or(Ok(()), |objection| Err(ErrorKind::DutyConflict.because(objection)))
    }

    fn update_case(&mut self, ticket: &Ticket) -> Result<Option<(Case, Rollback)>, Error> {
        let Some((key, mut case)) = case_key_of(ticket).zip(self.case_of(ticket)?) else { return Ok(None) };
        let (process, now) =
            (ticket.process.as_ref().and_then(|name| self.snapshot.policy.process(name)), self.snapshot.now);
        if case.steps.len() >= MAX_STEPS && case.steps.iter().all(|step| step.ticket != ticket.id) {
            return Err(ErrorKind::LimitExceeded.because(format!("a case may have {MAX_STEPS} tickets")));
        }
        let rollback = case.record(process, ticket, now);
        let is_over = case.steps.iter().all(|step| step.state.is_closed())
            && (case.due.is_empty() || !process.is_some_and(Process::needs_case));
        case.retained_from = is_over.then_some(now);
        self.transaction.retain(key, &case, case.retained_from);
        Ok(Some((case, rollback)))
    }

    /// Work that was begun on the strength of a completion stops when the completion is taken back.
    fn take_back_successors(
        &mut self,
        case: &Case,
        process: &Process,
        cause: &Ticket,
        reason: &str,
    ) -> Result<(), Error> {
        let ready = case.ready_tasks(process);
        let mut premature = (case.steps.iter())
            .filter(|step| !step.state.is_closed() && step.ticket != cause.id && !ready.contains(&step.task));
        let follows_bound_values =
            |task| !process.binds.is_empty() && cause.task.iter().any(|own| process.flow().precedes(own, task));
        premature.try_for_each(|step| match process.advance {
            // Left open, it could be claimed, and would outlast a different outcome. Its turn brings a new one.
            Advance::Auto => self.cancel(&step.ticket, reason),
            _ if step.assignee.is_some() && (keeps_order(process, &step.task) || follows_bound_values(&step.task)) => {
                self.unassign(&step.ticket, reason)
            }
            _ => Ok(()),
        })
    }

    /// A completion ends the other tickets for a task that it finishes, and the assignments that are about other
    /// values.
    fn end_outdated_tickets(&mut self, case: &Case, process: &Process, done: &Ticket) -> Result<(), Error> {
        for step in case.steps.iter().filter(|step| !step.state.is_closed()) {
            if Some(&step.task) == done.task.as_ref() && step.round < case.round_of(&step.task) {
                self.cancel(&step.ticket, &format!("{SPARE} `{}`", done.id))?;
            } else if step.assignee.is_some() && !process.binds.is_empty() {
                let other = self.transaction.ticket(&step.ticket)?;
                let objection = other.and_then(|other| case.bound_value_objection(process, &other.ticket));
                objection.iter().try_for_each(|objection| self.unassign(&step.ticket, objection))?;
            }
        }
        Ok(())
    }

    fn begin_ready_tasks(&mut self, process: &Process, done: &Ticket) -> Result<(), Error> {
        if process.advance != Advance::Auto {
            return Ok(());
        }
        let Some(case) = self.case_of(done)? else { return Ok(()) };
        case.ready_tasks(process).iter().try_for_each(|task| self.begin(&case, process, task, done, None))
    }

    /// Opens and routes a task whose turn has come. It stays with whoever did the last step, if they may take it.
    fn begin(
        &mut self,
        case: &Case,
        process: &Process,
        task: &Label,
        done: &Ticket,
        revoked_from: Option<Vec<ObjectRef>>,
    ) -> Result<(), Error> {
        let stored = case.live_step(task).map(|step| self.transaction.ticket(&step.ticket)).transpose()?.flatten();
        let follows = case.due.contains(&(task.clone(), done.task.clone())) || done.task.as_ref() == Some(task);
        let mut record = match &stored {
            Some(stored) if stored.ticket.state != TicketState::Open || !follows => return Ok(()),
            Some(stored) => TicketRecord::clone(stored),
            // Someone called its ticket off, and only a new pass brings it back.
            None if !follows
                && case.steps.iter().any(|step| (&step.task, step.round) == (task, case.round_of(task))) =>
            {
                return Ok(());
            }
            None => {
                let (id, action) =
                    (self.unused_id(case, task, done)?, process.tasks.get(task).and_then(|task| task.action.clone()));
                TicketRecord {
                    ticket: done.successor(id.clone(), task, action, self.snapshot.now),
                    revoked_from,
                    ..TicketRecord::new(id, self.snapshot.now)
                }
            }
        };
        let stays =
            |subject: &&ObjectRef| !record.is_revoked_from(subject) && self.admit(&record.ticket, subject).is_ok();
        let chosen = match done.assignee.as_ref().filter(stays) {
            Some(subject) => Ok(subject.clone()),
            None => self.best_candidate(&record).unwrap_or_else(|error| Err(error.for_callers())),
        };
        // Whatever keeps the next ticket from being assigned must not undo the completion.
        let mut attempt = record.clone();
        let kind = match chosen
            .and_then(|subject| self.assign(&mut attempt, &subject, None).map_err(|error| error.for_callers()))
        {
            Ok(()) => {
                record = TicketRecord { is_routed: true, ..attempt };
                EventKind::Assigned
            }
            Err(reason) => {
                record.release(Some(&reason));
                if stored.is_some() { EventKind::Updated } else { EventKind::Opened }
            }
        };
        // Nor must a full store.
        let only_adds = self.transaction.only_adds();
        self.save(stored.as_deref(), record, (kind, format!("it follows ticket `{}`", done.id)))?;
        self.transaction.reset_only_adds(only_adds);
        Ok(())
    }

    fn unused_id(&self, case: &Case, task: &Label, done: &Ticket) -> Result<TicketId, Error> {
        let (process, name) =
            (done.process.as_ref().map_or("", Label::as_str), done.case.as_ref().map_or("", |case| case.as_str()));
        let mut number = case.steps.iter().filter(|step| step.task == *task).count();
        loop {
            number += 1;
            let hashed = || format!("{process}:{}:{task}:{number}", hex::encode(sha256(name))).parse();
            let id: TicketId = format!("{process}:{name}:{task}:{number}").parse().or_else(|_| hashed())?;
            if self.transaction.ticket(&id)?.is_none() {
                return Ok(id);
            }
        }
    }
}
