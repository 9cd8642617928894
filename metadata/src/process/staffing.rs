//! The run-time check of role patterns: whether one more task may be done in some role, given the case so far.

use super::Process;
use super::pattern::{Control, Pattern};
use super::runs::Wanted;
use crate::ids::{Label, RoleName};
use crate::policy::Policy;

/// A task that someone had or has, in a role.
#[derive(Clone, Copy, Debug)]
pub struct Part<'a> {
    task: &'a Label,
    role: &'a RoleName,
    /// They still hold it, or completed it. A part that was handed on can break a pattern, but never satisfies one.
    is_effective: bool,
}

impl<'a> Part<'a> {
    /// `is_effective` is false for a part that was handed on or called off.
    pub fn new(task: &'a Label, role: &'a RoleName, is_effective: bool) -> Self {
        Self { task, role, is_effective }
    }
}

/// A pattern that an assignment would break.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PatternBreach {
    /// Which pattern, and why.
    pub message: String,
    /// The position of the earlier part that it clashes with, if there is one.
    pub earlier: Option<usize>,
}

impl Process {
    /// The first pattern that `proposed` would break. `due` are the case's unfinished tasks and gateways.
    pub fn breach(
        &self,
        policy: &Policy,
        parts: &[Part<'_>],
        proposed: Part<'_>,
        due: &[&Label],
    ) -> Option<PatternBreach> {
        let (scopes, task) = (self.scopes(), self.tasks.get_index_of(proposed.task)?);
        let parts: Vec<_> = parts.iter().map(|part| (self.tasks.get_index_of(part.task), part)).collect();
        let parts: Vec<_> = parts
            .iter()
            .enumerate()
            .filter_map(|(position, (task, part))| Some((position, (*task)?, **part)))
            .collect();
        let due: Vec<_> = due.iter().filter_map(|name| self.flow.number(name)).chain([task]).collect();
        scopes.iter().flat_map(|scope| scope.patterns.iter().map(move |pattern| (scope, pattern))).find_map(
            |(scope, pattern)| {
                let control = Control { process: self, scopes: &scopes, scope, pattern };
                let (cause, earlier) =
                    Staffing { control, policy, parts: &parts, task, role: proposed.role, due: &due }.breach()?;
                let (number, name) = pattern.identity();
                Some(PatternBreach { message: format!("`{name}` (role pattern {number}): {cause}"), earlier })
            },
        )
    }
}

struct Staffing<'a> {
    control: Control<'a>,
    policy: &'a Policy,
    /// Each with its position and its task's number.
    parts: &'a [(usize, usize, Part<'a>)],
    task: usize,
    role: &'a RoleName,
    due: &'a [usize],
}

impl Staffing<'_> {
    fn clash(&self, clashes: impl Fn(usize, &RoleName) -> bool) -> Option<(String, Option<usize>)> {
        let (position, _, part) = self.parts.iter().find(|(_, task, part)| clashes(*task, part.role))?;
        Some((
            format!("`{}` was done as `{}`, so this cannot be done as `{}`", part.task, part.role, self.role),
            Some(*position),
        ))
    }

    /// The roles that a task is done by or, if nobody has it yet, can be.
    fn roles_of(&self, task: usize) -> Vec<&RoleName> {
        let acting = self
            .parts
            .iter()
            .filter(|(_, other, part)| *other == task && part.is_effective)
            .map(|(.., part)| part.role);
        let acting: Vec<_> = acting.chain((task == self.task).then_some(self.role)).collect();
        if acting.is_empty() { self.control.process.tasks[task].roles.iter().collect() } else { acting }
    }

    fn breach(&self) -> Option<(String, Option<usize>)> {
        let Self { control, task, role, .. } = self;
        let (flow, level) = (&control.process.flow, |role: &RoleName| self.policy.authority(role));
        match control.pattern {
            Pattern::TasksHaveRoleAndCategory | Pattern::MinTasks { .. } => None,
            Pattern::NoRoleTwice
            | Pattern::NoRoleTwiceWhen(_)
            | Pattern::NoRoleInBoth(_)
            | Pattern::NoRoleTwiceInCategory(_) => {
                self.clash(|other, acted| acted == *role && control.separates(*task, other))
            }
            Pattern::RisingAuthority(category) => self.clash(|other, acted| {
                let falls = (flow.reach[other].contains(*task) && level(role) < level(acted))
                    || (flow.onward[*task].contains(other) && level(acted) < level(role));
                other != *task && control.is_in(*task, *category) && control.is_in(other, *category) && falls
            }),
            Pattern::MinAuthority { category, role: senior } => {
                let is_senior = |role: &RoleName| level(role) >= level(senior);
                let is_met = self.parts.iter().any(|(_, other, part)| {
                    part.is_effective && control.is_in(*other, *category) && is_senior(part.role)
                });
                if is_met || is_senior(role) || !control.is_in(*task, *category) {
                    return None;
                }
                // A lower role may act only if no run can end without another chance for a high one.
                let avoided =
                    &|other| control.is_in(other, *category) && self.roles_of(other).into_iter().any(is_senior);
                let can_escape = flow.find_run(self.due, &Wanted { avoided, ..Wanted::default() }) != Ok(None);
                can_escape.then(|| {
                    (format!("the case could end with no `{category}` task done by `{senior}` or a higher role"), None)
                })
            }
            Pattern::MinRoles(count) => {
                let is_short = control.covers(*task) && control.most_roles(|task| self.roles_of(task)) < *count;
                let earlier = self.parts.iter().find(|(.., part)| part.role == *role).map(|(position, ..)| *position);
                is_short.then(|| {
                    (format!("with this done as `{role}`, the case cannot involve {count} different roles"), earlier)
                })
            }
            Pattern::MaxTasksPerRole { role: limited, count } => {
                let own = || {
                    self.parts
                        .iter()
                        .filter(|(_, other, part)| part.role == limited && control.covers(*other) && other != task)
                };
                let done: std::collections::BTreeSet<_> = own().map(|(_, other, _)| other).collect();
                let is_over = *role == limited && control.covers(*task) && done.len() >= *count;
                is_over
                    .then(|| (format!("`{role}` may do {count} tasks"), own().next().map(|(position, ..)| *position)))
            }
        }
    }
}
