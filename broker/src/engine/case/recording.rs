//! Writing a ticket's change into its case, and deciding whether a completion finishes its task.

use std::borrow::Cow;
use std::collections::BTreeSet;

use hallpass_metadata::{Approvers, Label, Process};
use jiff::Timestamp;

use super::progress::keeps_order;
use crate::model::{Case, CaseStep, Participation, Ticket, TicketState};

/// What recording a ticket did to the way of its case.
#[derive(Default)]
pub(super) struct Rollback {
    /// The finishing of the ticket's own task was taken back.
    pub is_reopened: bool,
    /// This task turned out to need more approvers than it was finished with.
    pub lacks_approvers: Option<Label>,
}

impl Case {
    /// Brings the case in line with one of its tickets.
    pub(super) fn record(&mut self, process: Option<&Process>, ticket: &Ticket, now: Timestamp) -> Rollback {
        let (mut rollback, is_completed) = (Rollback::default(), ticket.state == TicketState::Completed);
        let Some(task) = &ticket.task else { return rollback };
        // A later close, perhaps with another outcome, cannot make a completion count that did not.
        let is_settled = |step: &CaseStep| match step.state {
            TicketState::Completed => step.outcome == ticket.outcome || (step.assignee.is_none() && !step.counts),
            state => state == TicketState::Cancelled,
        };
        if is_completed && self.step_of(ticket).is_some_and(is_settled) {
            return rollback;
        }
        rollback.is_reopened = process.is_some_and(|process| self.withdraw_completion(process, ticket));
        let round = self.note_step(ticket, task);
        if ticket.state == TicketState::Assigned {
            self.note_part(ticket, task, round, now);
        }
        let Some(process) = process else { return rollback };
        // Work that was rightly begun under an earlier policy may end without sending the case back.
        if self.trigger_approvers(process, ticket, now) || !ticket.state.is_closed() {
            rollback.lacks_approvers = self.reopen_for_approvers(process);
        }
        // The task may just have gone back a pass.
        let round = round.min(self.round_of(task));
        self.steps.iter_mut().filter(|step| step.is_of(ticket)).for_each(|step| step.round = round);
        self.history
            .iter_mut()
            .chain(&mut self.agents)
            .filter(|part| (&part.ticket, &part.task) == (&ticket.id, task))
            .for_each(|part| part.round = part.round.min(round));
        if is_completed {
            self.bind_values(process, ticket);
        }
        if ticket.state == TicketState::Assigned || is_completed {
            let binding = self.approvers(process, ticket, now);
            self.quorums.extend(binding.iter().map(|approvers| (task.clone(), round, approvers.count)));
            self.choose_branch_towards(process, task);
            if is_completed && round == self.round_of(task) {
                self.count_completion(process, ticket, task, &binding);
            }
        }
        rollback
    }

    /// Forgets that the ticket was completed. Returns whether that took back the finishing of its task.
    fn withdraw_completion(&mut self, process: &Process, ticket: &Ticket) -> bool {
        let is_taken_back = self.take_back(process, ticket);
        self.release_values(process, ticket);
        is_taken_back
    }

    /// The case as it would be with this ticket open in it, which is what the ticket has to fit.
    pub(super) fn with_open(&self, process: &Process, ticket: &Ticket, now: Timestamp) -> Cow<'_, Self> {
        let was_completed = self.step_of(ticket).is_some_and(|step| step.state == TicketState::Completed);
        if !was_completed && self.triggered.is_empty() && self.triggered_by(process, ticket, now).next().is_none() {
            return Cow::Borrowed(self);
        }
        let mut case = self.clone();
        case.withdraw_completion(process, ticket);
        case.trigger_approvers(process, ticket, now);
        case.reopen_for_approvers(process);
        Cow::Owned(case)
    }

    /// Returns the pass that the ticket belongs to: the one in which its holder got it.
    fn note_step(&mut self, ticket: &Ticket, task: &Label) -> u32 {
        let is_same_holding = |step: &&CaseStep| {
            step.assignee.is_some()
                && (ticket.state != TicketState::Assigned
                    || (step.state, &step.assignee) == (ticket.state, &ticket.assignee))
        };
        let round = self.step_of(ticket).filter(is_same_holding).map_or(self.round_of(task), |step| step.round);
        let Ticket { id, state, assignee, role, outcome, .. } = ticket.clone();
        let step = CaseStep {
            ticket: id,
            task: task.clone(),
            state,
            assignee,
            role,
            outcome,
            round,
            counts: false,
            is_superseded: false,
        };
        match self.steps.iter_mut().find(|step| step.is_of(ticket)) {
            Some(known) => *known = step,
            None => self.steps.push(step),
        }
        round
    }

    fn note_part(&mut self, ticket: &Ticket, task: &Label, round: u32, since: Timestamp) {
        let Ticket { id, assignee: Some(subject), role, .. } = ticket.clone() else { return };
        let new = Participation { ticket: id, task: task.clone(), subject, role, round, since };
        if !self.history.iter().any(|known| *known == Participation { since: known.since, ..new.clone() }) {
            self.history.push(new);
        }
    }

    /// A close is never refused over the case's state, but one that comes out of turn does not move the case.
    fn count_completion(&mut self, process: &Process, ticket: &Ticket, task: &Label, binding: &[&Approvers]) {
        let after = |outcome: &Option<Label>| process.next_of(task)?.after(outcome.as_ref());
        if after(&ticket.outcome).is_none() || (keeps_order(process, task) && !self.is_ready(process, task)) {
            return;
        }
        self.steps.iter_mut().filter(|step| step.is_of(ticket)).for_each(|step| step.counts = true);
        let round = self.round_of(task);
        let votes = || self.steps.iter().filter(|step| step.counts && (&step.task, step.round) == (task, round));
        // A dissent stands until its own ticket is reopened.
        let dissent = votes().find(|step| binding.iter().any(|it| it.outcome.is_some() && it.outcome != step.outcome));
        let voters = votes().filter_map(|step| step.assignee.as_ref()).collect::<BTreeSet<_>>().len();
        let is_decided = dissent.is_some() || binding.iter().all(|approvers| voters >= approvers.count);
        let outcome = dissent.map_or(&ticket.outcome, |step| &step.outcome).clone();
        if let Some(targets) = after(&outcome).filter(|_| is_decided) {
            self.finish(process, task, targets, outcome.as_ref());
        } else if !self.due_nodes().contains(task) {
            self.due.insert((task.clone(), None));
        }
    }
}
