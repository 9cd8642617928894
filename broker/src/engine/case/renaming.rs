//! A stored case under the names that its people and its tasks have today.

use std::collections::BTreeSet;

use hallpass_metadata::{Label, ObjectRef, Policy, Process};

use crate::model::{Case, NameHistory, TicketState};

/// The names that stored cases of the process can have, and that would mean another task or none under `new`.
pub(super) fn retired_task_names<'p>(old: &'p Process, new: Option<&Process>) -> BTreeSet<&'p Label> {
    let mut retired = BTreeSet::new();
    for (name, task) in &old.tasks {
        let successor = new.and_then(|new| new.current_task_name(name));
        let is_retired =
            |former: &&Label| successor.is_none() || new.and_then(|new| new.current_task_name(former)) != successor;
        retired.extend([name].into_iter().chain(&task.renamed_from).filter(is_retired));
    }
    retired
}

pub(crate) fn retires_task_names(old: &Policy, new: &Policy) -> bool {
    old.processes().any(|(name, process)| !retired_task_names(process, new.process(name)).is_empty())
}

impl Case {
    pub(super) fn update_ids(&mut self, names: NameHistory<'_>) {
        let seen = std::mem::replace(&mut self.renames_seen, names.last());
        let holders = self.steps.iter_mut().filter_map(|step| step.assignee.as_mut());
        holders
            .chain(self.history.iter_mut().chain(&mut self.agents).map(|part| &mut part.subject))
            .for_each(|name| names.update(name, seen));
        for (_, value) in self.bound.iter_mut().filter(|(name, _)| !name.starts_with("context.")) {
            if let Some(mut name) = value.as_str().and_then(|text| text.parse::<ObjectRef>().ok()) {
                names.update(&mut name, seen);
                *value = name.as_str().into();
            }
        }
    }

    pub(super) fn update_task_names(&mut self, process: &Process) {
        if process.tasks.values().any(|task| !task.renamed_from.is_empty()) {
            self.rename_tasks(|name| process.current_task_name(&name).cloned().unwrap_or(name));
        }
        self.replace_dropped_nodes(process);
    }

    fn rename_tasks(&mut self, current: impl Fn(Label) -> Label) {
        let tasks = self
            .steps
            .iter_mut()
            .map(|step| &mut step.task)
            .chain(self.history.iter_mut().chain(&mut self.agents).map(|part| &mut part.task));
        tasks.for_each(|task| *task = current(task.clone()));
        self.due = std::mem::take(&mut self.due)
            .into_iter()
            .map(|(node, origin)| (current(node), origin.map(&current)))
            .collect();
        self.quorums = std::mem::take(&mut self.quorums)
            .into_iter()
            .map(|(task, round, count)| (current(task), round, count))
            .collect();
        self.triggered =
            std::mem::take(&mut self.triggered).into_iter().map(|(task, count)| (current(task), count)).collect();
        for (task, round) in std::mem::take(&mut self.rounds) {
            let merged = self.rounds.entry(current(task)).or_default();
            *merged = round.max(*merged);
        }
    }

    /// Nothing would wait for a due task that the policy has dropped, although another may have taken its place. So the
    /// case goes on from the task before it, by today's links.
    fn replace_dropped_nodes(&mut self, process: &Process) {
        let dropped: Vec<_> = self.due.extract_if(.., |(node, _)| process.next_of(node).is_none()).collect();
        for (_, origin) in &dropped {
            let last = |task: &Label| self.steps.iter().rfind(|step| step.task == *task && step.counts);
            let targets: Vec<_> = match origin {
                Some(task) => process
                    .next_of(task)
                    .and_then(|next| next.after(last(task)?.outcome.as_ref()))
                    .into_iter()
                    .flatten()
                    .collect(),
                None => process.flow().start().collect(),
            };
            let is_done = |task: &Label| last(task).is_some_and(|step| step.round + 1 == self.round_of(task));
            let due: Vec<_> =
                targets.into_iter().filter(|node| !is_done(node)).map(|node| (node.clone(), origin.clone())).collect();
            self.due.extend(due);
        }
        if !dropped.is_empty() {
            self.pass_gateways(process, None);
        }
    }

    /// Every task name that the record has.
    pub(super) fn task_names(&self) -> impl Iterator<Item = &Label> {
        let others = self.due.iter().map(|(node, _)| node).chain(self.triggered.iter().map(|(task, _)| task));
        self.steps.iter().map(|step| &step.task).chain(others)
    }

    /// The tasks that someone has done or held, or that have a live ticket.
    pub(super) fn tasks_in_use(&self) -> impl Iterator<Item = &Label> {
        let steps = self.steps.iter().filter(|step| step.state != TicketState::Cancelled);
        steps.map(|step| &step.task).chain(self.history.iter().map(|part| &part.task))
    }
}
