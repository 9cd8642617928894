//! How a case moves along its process's links.

use std::collections::BTreeSet;

use hallpass_metadata::{Approvers, Constraint, Input, Label, Policy, Process};
use jiff::Timestamp;

use super::{Case, CaseStep, Participation};
use crate::ticket::{Ticket, TicketState};

/// The `approvers` constraints that bind this ticket. One whose condition fails to evaluate does.
pub(super) fn approvers<'p>(process: &'p Process, ticket: &Ticket, now: Timestamp) -> Vec<&'p Approvers> {
    let is_lifted = |approvers: &Approvers| {
        let input = |name: &str| Some(if name == "now" { Input::Time(now) } else { ticket.describe().into() });
        approvers.when.as_ref().is_some_and(|when| when.test(input) == Ok(false))
    };
    let all = process.constraints.iter().filter_map(|constraint| {
        if let Constraint::Approvers(approvers) = constraint { Some(approvers) } else { None }
    });
    all.filter(|approvers| ticket.task.as_ref() == Some(&approvers.task) && !is_lifted(approvers)).collect()
}

/// Whether the task must wait for its turn. Asking for several approvers would mean nothing if what follows did not.
pub(super) fn keeps_order(process: &Process, task: &Label) -> bool {
    process.constraints.iter().any(|constraint| match constraint {
        Constraint::InOrder => true,
        Constraint::Approvers(approvers) => process.flow().precedes(&approvers.task, task),
        _ => false,
    })
}

impl Case {
    pub(super) fn round_of(&self, task: &Label) -> u32 {
        self.rounds.get(task).copied().unwrap_or(0)
    }

    pub(super) fn due_nodes(&self) -> BTreeSet<&Label> {
        self.due.iter().map(|(node, _)| node).collect()
    }

    /// What the node still waits for.
    fn blocker(&self, process: &Process, node: &Label) -> Option<&Label> {
        self.due_nodes().into_iter().find(|other| process.flow().waits_for(node, other))
    }

    /// The tasks whose turn it is.
    pub(super) fn ready_tasks(&self, process: &Process) -> Vec<Label> {
        self.due_nodes()
            .into_iter()
            .filter(|node| process.tasks.contains_key(*node) && self.blocker(process, node).is_none())
            .cloned()
            .collect()
    }

    fn follow(&mut self, node: &Label, targets: &[Label], origins: &[Option<Label>]) {
        self.due.retain(|(other, _)| other != node);
        self.due.extend(
            targets.iter().flat_map(|target| origins.iter().map(move |origin| (target.clone(), origin.clone()))),
        );
    }

    /// Goes through each gateway whose turn it is and for which `choose` knows the way.
    fn go_through_gateways<'p>(
        &mut self,
        process: &'p Process,
        choose: impl Fn(&Self, &Label, &'p hallpass_metadata::Next) -> Option<&'p [Label]>,
    ) {
        // Gateways can form a loop of their own.
        for _ in 0..2 * process.gateways.len() {
            let open: Vec<_> =
                self.due_nodes().into_iter().filter(|node| self.blocker(process, node).is_none()).collect();
            let Some((gateway, targets)) = open
                .into_iter()
                .find_map(|node| Some((node.clone(), choose(self, node, &process.gateways.get(node)?.next)?)))
            else {
                return;
            };
            let origins: Vec<_> =
                self.due.iter().filter(|(node, _)| *node == gateway).map(|(_, origin)| origin.clone()).collect();
            self.follow(&gateway, targets, &origins);
        }
    }

    /// A gateway with a choice takes the outcome of the task that was just finished, if that task led to it.
    pub(super) fn pass_gateways(&mut self, process: &Process, finished: Option<(&Label, &Label)>) {
        self.go_through_gateways(process, |case, gateway, next| {
            let own = finished.filter(|(task, _)| case.due.contains(&(gateway.clone(), Some((*task).clone()))));
            next.after(own.map(|(_, outcome)| outcome))
        });
    }

    /// A choice that no outcome has settled is settled by which task is begun.
    fn head_for(&mut self, process: &Process, task: &Label) {
        self.go_through_gateways(process, |case, _, next| {
            let leads_there =
                |targets: &&[Label]| targets.iter().any(|target| process.flow().tasks_at(target).contains(&task));
            let chosen = || {
                next.options()
                    .into_iter()
                    .map(|(_, targets)| targets)
                    .find(leads_there)
                    .filter(|_| !case.due_nodes().contains(task))
            };
            next.after(None).or_else(chosen)
        });
    }

    fn is_ready(&self, process: &Process, task: &Label) -> bool {
        self.ready_tasks(process).contains(task)
    }

    /// Why the ticket's task cannot be begun yet.
    pub(crate) fn order_objection(&self, policy: &Policy, ticket: &Ticket) -> Option<String> {
        let (process, task) = (policy.process(ticket.process.as_ref()?)?, ticket.task.as_ref()?);
        let mut begun = keeps_order(process, task).then(|| self.clone())?;
        begun.head_for(process, task);
        if begun.is_ready(process, task) {
            return None;
        }
        let blocker = begun.blocker(process, task);
        Some(match (blocker, blocker.and_then(|earlier| self.steps.iter().rfind(|step| step.task == *earlier))) {
            (Some(earlier), Some(step)) => {
                format!("`in_order`: `{task}` must wait until `{earlier}` is complete (ticket `{}`)", step.ticket)
            }
            (Some(earlier), None) => format!("`in_order`: `{task}` must wait until `{earlier}` is complete"),
            _ => format!("`in_order`: the case is not at `{task}`"),
        })
    }

    /// The tasks after a completed one, each with whether it still waits. A task that needs more approvers follows itself.
    pub(crate) fn following(
        case: Option<&Self>,
        process: &Process,
        task: &Label,
        outcome: Option<&Label>,
    ) -> Vec<(Label, bool)> {
        let mut own = Self { due: BTreeSet::new(), ..Self::new(None) };
        if let (None, Some(targets)) = (case, process.next_of(task).and_then(|next| next.after(outcome))) {
            own.finish(process, task, targets, outcome);
        }
        let case = case.unwrap_or(&own);
        let nodes: BTreeSet<_> = case
            .due
            .iter()
            .filter(|(node, origin)| node == task || origin.as_ref() == Some(task))
            .map(|(node, _)| node)
            .collect();
        let tasks = nodes.into_iter().flat_map(|node| {
            process.flow().tasks_at(node).into_iter().map(|task| (task.clone(), case.blocker(process, node).is_some()))
        });
        tasks.collect()
    }

    fn finish(&mut self, process: &Process, task: &Label, targets: &[Label], outcome: Option<&Label>) {
        // Where order is not kept, a case can be joined midway, and what was skipped must not hold it up.
        let skipped: Vec<_> = self
            .due_nodes()
            .into_iter()
            .filter(|node| process.flow().precedes(node, task) && self.live_step(node).is_none())
            .cloned()
            .collect();
        self.due.retain(|(node, _)| !skipped.contains(node));
        *self.rounds.entry(task.clone()).or_default() += 1;
        self.follow(task, targets, &[Some(task.clone())]);
        self.pass_gateways(process, outcome.map(|outcome| (task, outcome)));
    }

    /// Takes back the finishing of a task, and all that came of it.
    fn unfinish(&mut self, process: &Process, task: &Label) {
        self.rounds.entry(task.clone()).and_modify(|round| *round = round.saturating_sub(1));
        self.due.retain(|(_, origin)| {
            origin.as_ref().is_none_or(|origin| origin != task && !process.flow().precedes(task, origin))
        });
        self.due.insert((task.clone(), None));
    }

    /// Brings the case in line with one of its tickets.
    pub(super) fn record(&mut self, process: Option<&Process>, ticket: &Ticket, now: Timestamp) {
        let Some(task) = &ticket.task else { return };
        let earlier = self
            .steps
            .iter()
            .position(|step| step.ticket == ticket.id && step.task == *task)
            .map(|index| (index, self.steps.remove(index)));
        let (index, earlier) = earlier.map_or((self.steps.len(), None), |(index, step)| (index, Some(step)));
        let is_same_completion = earlier.as_ref().is_some_and(|step| {
            step.state == TicketState::Completed && (ticket.state, &ticket.outcome) == (step.state, &step.outcome)
        });
        let counted = earlier.as_ref().filter(|step| step.counts);
        if let Some(process) =
            process.filter(|_| !is_same_completion && counted.is_some_and(|step| step.round + 1 == self.round_of(task)))
        {
            self.unfinish(process, task);
        }
        let is_taken_anew = ticket.state == TicketState::Assigned
            && earlier.as_ref().is_none_or(|step| (step.state, &step.assignee) != (ticket.state, &ticket.assignee));
        let round = earlier
            .as_ref()
            .filter(|step| !is_taken_anew && step.assignee.is_some())
            .map_or(self.round_of(task), |step| step.round);
        let Ticket { id, state, assignee, role, outcome, .. } = ticket.clone();
        let counts = is_same_completion && counted.is_some();
        self.steps
            .insert(index, CaseStep { ticket: id, task: task.clone(), state, assignee, role, outcome, round, counts });
        if let Some(subject) = ticket.assignee.clone().filter(|_| state == TicketState::Assigned) {
            let new = Participation {
                ticket: ticket.id.clone(),
                task: task.clone(),
                subject,
                role: ticket.role.clone(),
                round,
                since: now,
            };
            if !self.history.iter().any(|known| *known == Participation { since: known.since, ..new.clone() }) {
                self.history.push(new);
            }
        }
        let Some(process) = process else { return };
        if state == TicketState::Assigned || (state == TicketState::Completed && !is_same_completion) {
            self.head_for(process, task);
        }
        if state == TicketState::Completed && !is_same_completion && round == self.round_of(task) {
            self.count_completion(process, ticket, index, now);
        }
    }

    /// A close is never refused over the case's state, but one that comes out of turn does not move the case.
    fn count_completion(&mut self, process: &Process, ticket: &Ticket, index: usize, now: Timestamp) {
        let CaseStep { task, round, outcome, .. } = self.steps[index].clone();
        let targets = process.next_of(&task).and_then(|next| next.after(outcome.as_ref()));
        let Some(targets) = targets.filter(|_| !keeps_order(process, &task) || self.is_ready(process, &task)) else {
            return;
        };
        self.steps[index].counts = true;
        let lacks_approvers = approvers(process, ticket, now).into_iter().any(|approvers| {
            let approves = |outcome: &Option<Label>| approvers.outcome.is_none() || approvers.outcome == *outcome;
            let approvals = self
                .steps
                .iter()
                .filter(|step| step.counts && (&step.task, step.round) == (&task, round) && approves(&step.outcome));
            approves(&outcome)
                && approvals.filter_map(|step| step.assignee.as_ref()).collect::<BTreeSet<_>>().len() < approvers.count
        });
        if !lacks_approvers {
            self.finish(process, &task, targets, outcome.as_ref());
        } else if !self.due_nodes().contains(&task) {
            self.due.insert((task, None));
        }
    }
}
