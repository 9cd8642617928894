//! Writing a ticket's change into its case, and deciding whether a completion finishes its task.

use std::collections::BTreeSet;

use hallpass_metadata::{Advance, Approvers, Constraint, Input, Label, Process};
use jiff::Timestamp;

use super::progress::keeps_order;
use super::{Case, CaseStep, Participation};
use crate::ticket::{Ticket, TicketState};

/// Whether the case must not get past the task unless someone was admitted to it. Otherwise a person who was refused
/// could do the work in the ticket system, and the close would count.
fn needs_a_holder(process: &Process, task: &Label) -> bool {
    let names_it = |constraint: &Constraint| match constraint {
        Constraint::DistinctUsers(tasks) | Constraint::SameUser(tasks) => tasks.contains(task),
        Constraint::Approvers(approvers) => approvers.task == *task,
        Constraint::Require(requirement) => requirement.tasks.is_empty() || requirement.tasks.contains(task),
        Constraint::OneRolePerUser | Constraint::InOrder => false,
    };
    let is_staffed =
        process.tasks.get(task).is_some_and(|task| !task.roles.is_empty()) || process.constraints.iter().any(names_it);
    let has_controls = !process.constraints.is_empty() || process.controls_roles();
    let leads_on = (process.advance == Advance::Auto && has_controls)
        || process.constraints.iter().any(|it| matches!(it, Constraint::InOrder | Constraint::Approvers(_)));
    is_staffed && leads_on
}

impl Case {
    /// The `approvers` constraints that bind this ticket. One whose condition fails to evaluate does, and so does one
    /// that has bound anybody in this pass, or restating the amount would lift it.
    pub(super) fn approvers<'p>(&self, process: &'p Process, ticket: &Ticket, now: Timestamp) -> Vec<&'p Approvers> {
        let is_lifted = |Approvers { task, count, when, .. }: &Approvers| {
            let input = |name: &str| Some(if name == "now" { Input::Time(now) } else { ticket.describe().into() });
            !self.quorums.contains(&(task.clone(), self.round_of(task), *count))
                && when.as_ref().is_some_and(|when| when.test(input) == Ok(false))
        };
        let all = process.constraints.iter().filter_map(|constraint| {
            if let Constraint::Approvers(approvers) = constraint { Some(approvers) } else { None }
        });
        all.filter(|approvers| ticket.task.as_ref() == Some(&approvers.task) && !is_lifted(approvers)).collect()
    }

    /// Brings the case in line with one of its tickets. Returns whether that took back the finishing of its task.
    pub(super) fn record(&mut self, process: Option<&Process>, ticket: &Ticket, now: Timestamp) -> bool {
        let Some(task) = &ticket.task else { return false };
        let is_completed = ticket.state == TicketState::Completed;
        let earlier = self.step_of(ticket);
        if is_completed && earlier.is_some_and(|step| (step.state, &step.outcome) == (ticket.state, &ticket.outcome)) {
            return false;
        }
        let is_taken_back = process.is_some_and(|process| self.take_back(process, ticket));
        let round = self.note_step(ticket, task);
        if ticket.state == TicketState::Assigned {
            self.note_part(ticket, task, round, now);
        }
        if let Some(process) = process.filter(|_| ticket.state == TicketState::Assigned || is_completed) {
            if ticket.assignee.is_none() && needs_a_holder(process, task) {
                return is_taken_back;
            }
            let binding = self.approvers(process, ticket, now);
            self.quorums.extend(binding.iter().map(|approvers| (task.clone(), round, approvers.count)));
            self.head_for(process, task);
            if is_completed && round == self.round_of(task) {
                self.count_completion(process, ticket, task, &binding);
            }
        }
        is_taken_back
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
        let step = CaseStep { ticket: id, task: task.clone(), state, assignee, role, outcome, round, counts: false };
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
