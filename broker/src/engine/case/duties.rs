//! Separation of duties: whether a case's history rules someone out for a task.

use hallpass_dependency_map::NodeSet;
use hallpass_metadata::{Constraint, Input, Label, Part, Process, Requirement, RoleName};
use serde_json::{Value, json};

use crate::engine::snapshot::{ResolvedEntity, Snapshot};
use crate::model::{Case, CaseStep, Error, ErrorKind, Participation, Ticket, TicketState};

/// The record is rewritten with each change.
pub(super) const MAX_HISTORY: usize = 2_000;

/// A proposed assignment.
pub(crate) struct Duties<'a> {
    pub snapshot: Snapshot<'a>,
    pub process: &'a Process,
    /// Nothing, when routing without a case.
    pub case: Option<&'a Case>,
    pub ticket: &'a Ticket,
    pub subject: ResolvedEntity<'a>,
    pub role: Option<&'a RoleName>,
}

impl Duties<'_> {
    fn history(&self) -> &[Participation] {
        self.case.map_or(&[], |case| &case.history)
    }

    fn agents(&self) -> &[Participation] {
        self.case.map_or(&[], |case| &case.agents)
    }

    /// The other steps that someone holds or has completed. What this ticket completed for another task is among them.
    fn effective_steps(&self) -> impl Iterator<Item = &CaseStep> {
        self.case.into_iter().flat_map(|case| &case.steps).filter(|step| {
            let is_other =
                step.ticket != self.ticket.id || (step.state == TicketState::Completed && !step.is_of(self.ticket));
            is_other && step.assignee.is_some() && step.state != TicketState::Cancelled
        })
    }

    /// The part's step, unless it was handed on or called off.
    fn effective_step(&self, part: &Participation) -> Option<&CaseStep> {
        self.effective_steps().find(|step| {
            (&step.ticket, &step.task, step.assignee.as_ref(), &step.role)
                == (&part.ticket, &part.task, Some(&part.subject), &part.role)
        })
    }

    /// The subject's first earlier part that `clashes`, in words.
    fn own_part(&self, constraint: &str, clashes: impl Fn(&Participation) -> bool) -> Option<String> {
        let Participation { subject, task, ticket, role, .. } = self
            .history()
            .iter()
            .chain(self.agents())
            .find(|part| part.subject == *self.subject.name && clashes(part))?;
        let role = role.as_ref().map(|role| format!(" as `{role}`")).unwrap_or_default();
        Some(format!("`{constraint}`: `{subject}` took part in `{task}`{role} with ticket `{ticket}`"))
    }

    /// The constraint that the assignment would break, and the earlier ticket.
    pub(crate) fn objection(&self) -> Result<Option<String>, Error> {
        let Some(task) = &self.ticket.task else { return Ok(None) };
        if self.history().len() >= MAX_HISTORY {
            return Err(ErrorKind::LimitExceeded.because(format!("a case may have {MAX_HISTORY} assignments")));
        }
        let case = self.case.map(|case| case.with_open(self.process, self.ticket, self.snapshot.now));
        let duties = Duties { case: case.as_deref(), ..*self };
        Ok((self.process.constraints.iter().find_map(|constraint| duties.breaks(constraint, task)))
            .or_else(|| duties.repeats_an_approval(task))
            .or_else(|| duties.was_agent())
            .or_else(|| duties.breaks_a_pattern(task))
            .or_else(|| self.case?.objection_to(self.snapshot.policy, self.ticket, self.snapshot.now)))
    }

    /// Patterns and conditions know only of holders, so they could not tell whether this is harmless.
    fn was_agent(&self) -> Option<String> {
        let part = self.agents().iter().find(|part| part.subject == *self.subject.name && !part.is_in(self.ticket))?;
        Some(format!("`{}` has been an agent for `{}` in this case", part.subject, part.task))
    }

    /// The constraint that wants another person for the task. It binds agents too.
    pub(super) fn needs_someone_else(&self, task: &Label) -> Option<String> {
        let mut distinct = self.process.constraints.iter().filter(|it| matches!(it, Constraint::DistinctUsers(_)));
        distinct.find_map(|constraint| self.breaks(constraint, task)).or_else(|| self.repeats_an_approval(task))
    }

    /// The `require` that the holder has stopped meeting, as with a limit that was lowered. One that reads `case` is
    /// about
    /// the moment of the assignment, and would now find the holder's own part.
    pub(super) fn lapsed_requirement(&self, task: &Label) -> Option<String> {
        let is_lasting =
            |constraint: &&Constraint| matches!(constraint, Constraint::Require(it) if !it.condition.reads("case"));
        self.process.constraints.iter().filter(is_lasting).find_map(|constraint| self.breaks(constraint, task))
    }

    fn breaks(&self, constraint: &Constraint, task: &Label) -> Option<String> {
        match constraint {
            Constraint::DistinctUsers(tasks) if tasks.contains(task) => {
                // A task that the policy has dropped since could have been any of them.
                let is_among = |other: &Label| tasks.contains(other) || !self.process.tasks.contains_key(other);
                self.own_part("distinct_users", |part| part.task != *task && is_among(&part.task))
            }
            Constraint::SameUser(tasks) if tasks.contains(task) => {
                let mut bound = self.effective_steps().filter(|step| step.task != *task && tasks.contains(&step.task));
                let CaseStep { task, ticket, assignee, .. } =
                    bound.find(|step| step.assignee.as_ref() != Some(self.subject.name))?;
                Some(format!(
                    "`same_user`: this must go to `{}`, who has `{task}` with ticket `{ticket}`",
                    assignee.as_ref()?
                ))
            }
            Constraint::OneRolePerUser => self.own_part("one_role_per_user", |part| {
                part.role.as_ref().zip(self.role).is_some_and(|(acted, role)| acted != role)
            }),
            Constraint::Require(requirement) if requirement.tasks.is_empty() || requirement.tasks.contains(task) => {
                self.fails(requirement)
            }
            _ => None,
        }
    }

    fn repeats_an_approval(&self, task: &Label) -> Option<String> {
        let round = self
            .case
            .filter(|case| !case.approvers(self.process, self.ticket, self.snapshot.now).is_empty())?
            .round_of(task);
        self.own_part("approvers", |part| (&part.task, part.round) == (task, round) && part.ticket != self.ticket.id)
    }

    fn breaks_a_pattern(&self, task: &Label) -> Option<String> {
        let (tickets, parts): (Vec<_>, Vec<_>) = self
            .history()
            .iter()
            .filter_map(|part| {
                Some((&part.ticket, Part::new(&part.task, part.role.as_ref()?, self.effective_step(part).is_some())))
            })
            .unzip();
        let due: Vec<_> = self.case.into_iter().flat_map(Case::due_nodes).collect();
        let breach = self.process.breach(self.snapshot.policy, &parts, Part::new(task, self.role?, true), &due)?;
        let earlier = breach.earlier.and_then(|index| tickets.get(index)).map(|ticket| format!(" (ticket `{ticket}`)"));
        Some(breach.message + &earlier.unwrap_or_default())
    }

    fn fails(&self, requirement: &Requirement) -> Option<String> {
        let proposed =
            Ticket { assignee: Some(self.subject.name.clone()), role: self.role.cloned(), ..self.ticket.clone() };
        let verdict = requirement.condition.test(|name| match name {
            "subject" => Some(self.snapshot.describe(self.subject).into()),
            "ticket" => Some(proposed.describe().into()),
            "role" => self.describe_role().map(Input::from),
            "case" => Some(self.describe_case().into()),
            _ => Some(Input::Time(self.snapshot.now)),
        });
        let cause = verdict
            .map_or_else(|error| Some(format!("failed: {error}")), |holds| (!holds).then(|| "is false".into()))?;
        Some(format!("`{}`: for `{}` its condition {cause}", requirement.name, self.subject.name))
    }

    /// `since` is the latest `valid_from` among the relations through which the role is held.
    fn describe_role(&self) -> Option<Value> {
        let (name, mut evaluator) = (self.role?, self.snapshot.evaluator(&self.ticket.context));
        let (role, object) =
            (self.snapshot.policy.role(name.as_str())?, self.snapshot.resolve(self.ticket.object.as_ref()?));
        let since = evaluator.with_placed_for(role, object, |evaluator, object| {
            let each = role.expanded_rules().iter().filter(|rule| rule.base.path.is_some()).filter_map(|rule| {
                let legs = evaluator.legs(rule, &[]).filter(|_| evaluator.conditions_hold(rule, self.subject))?;
                let (_, chain) =
                    evaluator.walker.path_chain(&legs.all, self.subject.node?, &NodeSet::of(object.node?)).ok()??;
                chain.iter().filter_map(|relation| relation.valid_from).max()
            });
            Ok(each.min())
        });
        let mut described = json!({"name": name, "authority": role.authority});
        since.ok()?.into_iter().for_each(|since| described["since"] = json!(since));
        Some(described)
    }

    fn describe_case(&self) -> Value {
        let described = self.history().iter().map(|part| {
            let step = self.effective_step(part);
            let completed = step.is_some_and(|step| step.state == TicketState::Completed);
            let Participation { ticket, task, subject, role, since, .. } = part;
            json!({"ticket": ticket, "task": task, "subject": subject, "role": role, "since": since, "completed": completed,
                   "outcome": step.and_then(|step| step.outcome.as_ref())})
        });
        json!({"id": self.ticket.case, "process": self.ticket.process, "history": described.collect::<Vec<_>>()})
    }
}
