//! Keeping a case in step with its tickets, and opening the next ones where the process asks for that.

use hallpass_metadata::{Advance, Label, ObjectRef, Process, TicketId};

use super::progress::keeps_order;
use super::{Case, key_of};
use crate::audit::EventKind;
use crate::error::{Error, ErrorKind};
use crate::secrets::sha256;
use crate::ticket::{Lifecycle, Ticket, TicketRecord, TicketState};

const MAX_STEPS: usize = 2_000;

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
        let process = after.process.as_ref().and_then(|name| self.scene.policy.process(name));
        let Some(((mut case, is_taken_back), process)) = self.update_case(after)?.zip(process) else { return Ok(()) };
        if is_taken_back {
            self.take_back_successors(&case, process, after)?;
            case = self.case_of(after)?.unwrap_or(case);
        }
        if process.advance == Advance::Auto && after.state == TicketState::Completed {
            case.ready_tasks(process).iter().try_for_each(|task| self.begin(&case, process, task, after))?;
        }
        Ok(())
    }

    /// Returns the case, and whether the finishing of a task was taken back.
    fn update_case(&mut self, ticket: &Ticket) -> Result<Option<(Case, bool)>, Error> {
        let Some((key, mut case)) = key_of(ticket).zip(self.case_of(ticket)?) else { return Ok(None) };
        let (process, now) = (ticket.process.as_ref().and_then(|name| self.scene.policy.process(name)), self.scene.now);
        if case.steps.len() >= MAX_STEPS && case.steps.iter().all(|step| step.ticket != ticket.id) {
            return Err(ErrorKind::LimitExceeded.because(format!("a case may have {MAX_STEPS} tickets")));
        }
        let is_taken_back = case.record(process, ticket, now);
        let is_over = case.steps.iter().all(|step| step.state.is_closed())
            && (case.due.is_empty() || !process.is_some_and(Process::needs_case));
        case.retained_from = is_over.then_some(now);
        self.transaction.retain(key, &case, case.retained_from);
        Ok(Some((case, is_taken_back)))
    }

    /// Work that was begun on the strength of a completion stops when the completion is taken back.
    fn take_back_successors(&mut self, case: &Case, process: &Process, reopened: &Ticket) -> Result<(), Error> {
        let (ready, reason) = (case.ready_tasks(process), format!("ticket `{}` is no longer complete", reopened.id));
        let mut premature = (case.steps.iter())
            .filter(|step| !step.state.is_closed() && step.ticket != reopened.id && !ready.contains(&step.task));
        premature.try_for_each(|step| match process.advance {
            // Left open, it could be claimed, and would outlast a different outcome. Its turn brings a new one.
            Advance::Auto => self.cancel(&step.ticket, &reason),
            _ if step.assignee.is_some() && keeps_order(process, &step.task) => self.unassign(&step.ticket, &reason),
            _ => Ok(()),
        })
    }

    /// Opens and routes a task whose turn has come. It stays with whoever did the last step, if they may take it.
    fn begin(&mut self, case: &Case, process: &Process, task: &Label, done: &Ticket) -> Result<(), Error> {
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
                    ticket: done.successor(id.clone(), task, action, self.scene.now),
                    ..TicketRecord::new(id, self.scene.now)
                }
            }
        };
        let stays = |subject: &&ObjectRef| self.admit(&record.ticket, subject).is_ok();
        let chosen = match done.assignee.as_ref().filter(stays) {
            Some(subject) => Ok(subject.clone()),
            None => self.best_candidate(&record.ticket).unwrap_or_else(|error| Err(error.for_callers())),
        };
        // Whatever keeps the next ticket from being assigned must not undo the completion.
        let mut attempt = record.clone();
        let kind = match chosen
            .and_then(|subject| self.assign(&mut attempt, &subject, None).map_err(|error| error.for_callers()))
        {
            Ok(()) => {
                record = attempt;
                EventKind::Assigned
            }
            Err(reason) => {
                record.release(Some(&reason));
                if stored.is_some() { EventKind::Updated } else { EventKind::Opened }
            }
        };
        self.save(stored.as_deref(), record, (kind, format!("it follows ticket `{}`", done.id))).map(drop)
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
