//! Who may hold a ticket. Admission, routing and an assignee's eligibility all ask the same restrictions.

use hallpass_dependency_map::{Asking, NodeId, QueryError, Reached, Walker};
use hallpass_metadata::{Action, ObjectRef, Process, Query, RoleName, Task, Term};

use super::restriction::{AgentInRole, Restriction};
use crate::engine::case::duties::Duties;
use crate::engine::database_error::DeferredDatabaseError;
use crate::engine::snapshot::{Evaluator, ResolvedEntity, Snapshot};
use crate::model::{Account, Case, Error, ErrorKind, Ticket};

/// On what ground someone holds or may take a ticket.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct AssignmentBasis {
    pub role: Option<RoleName>,
    pub deputy_for: Option<ObjectRef>,
}

/// A ticket, with what the policy asks of its holder.
pub(crate) struct HolderRequirements<'a> {
    pub(super) snapshot: Snapshot<'a>,
    pub(super) ticket: &'a Ticket,
    action: &'a Action,
    pub(super) object: ResolvedEntity<'a>,
    pub(super) process: Option<&'a Process>,
    /// The task's, the request's, the action's, then the source's. A person acts in a role of the first.
    pub(super) restrictions: Vec<Restriction<'a>>,
}

pub(super) fn unknown_subject(subject: &ObjectRef) -> Error {
    ErrorKind::UnknownSubject.because(format!("`{subject}` is not stored"))
}

impl<'a> Snapshot<'a> {
    pub(crate) fn action_of(self, ticket: &Ticket) -> Result<&'a Action, Error> {
        let name = ticket.action.as_ref().map_or("", |name| name.as_str());
        let action = self.policy.known_action(name).map_err(|unknown| ErrorKind::UnknownAction.because(unknown))?;
        ticket.action_in(self.policy).ok_or_else(|| {
            let given = ticket.object.as_ref().map_or("", ObjectRef::kind);
            ErrorKind::WrongObjectType.because(format!("`{name}` is for the type `{}`, not `{given}`", action.object))
        })
    }

    /// The ticket's process and task, if it names any.
    pub(crate) fn task_of(self, ticket: &Ticket) -> Result<Option<(&'a Process, &'a Task)>, Error> {
        let (process, task) = match (&ticket.process, &ticket.task, &ticket.case) {
            (None, None, None) => return Ok(None),
            (Some(process), Some(task), _) => (process, task),
            _ => return Err(ErrorKind::InvalidTask.because("`process` and `task` go together, and `case` needs both")),
        };
        let process =
            self.policy.known_process(process).map_err(|unknown| ErrorKind::UnknownProcess.because(unknown))?;
        let found = process
            .known_task(process.current_task_name(task).unwrap_or(task))
            .map_err(|unknown| ErrorKind::UnknownTask.because(unknown))?;
        match &found.action {
            action if *action == ticket.action => Ok(Some((process, found))),
            Some(action) => Err(ErrorKind::InvalidTask.because(format!("the task `{task}` has the action `{action}`"))),
            None => Err(ErrorKind::InvalidTask.because(format!("the task `{task}` has no action"))),
        }
    }

    pub(crate) fn holder_requirements(self, ticket: &'a Ticket) -> Result<HolderRequirements<'a>, Error> {
        let (action, placed) = (self.action_of(ticket)?, self.task_of(ticket)?);
        let (process, task) = placed.unzip();
        if action.only_in_process && process.is_none() {
            return Err(
                ErrorKind::InvalidTask.because("tickets of this action need a `process`, a `task` and a `case`")
            );
        }
        // Under role patterns, someone with a choice leaves alone the roles that other tasks cannot do without.
        let is_needed = |name: &RoleName| {
            let mut others = process.filter(|it| it.controls_roles()).into_iter().flat_map(|it| it.tasks.values());
            others.any(|other| matches!(&other.roles[..], [sole] if sole == name))
        };
        let of_task = task
            .filter(|task| !task.roles.is_empty())
            .map(|task| Restriction::of_roles(self.policy, &task.roles, is_needed));
        let cannot_be_asked_for = || ErrorKind::NotAllowed.because("the policy does not let people ask for this");
        let request =
            ticket.request.as_ref().map(|_| action.request.as_ref().ok_or_else(cannot_be_asked_for)).transpose()?;
        let people = [request.and_then(|rules| rules.by.as_ref()), action.assignees.as_ref()].into_iter().flatten();
        let of_action = people.map(|people| Restriction::of(self.policy, people, is_needed));
        let of_source = ticket.candidates.as_deref().map(Restriction::Members);
        let object = self.resolve(
            ticket.object.as_ref().ok_or_else(|| ErrorKind::UnknownObject.because("the ticket has no object"))?,
        );
        Ok(HolderRequirements {
            snapshot: self,
            ticket,
            action,
            object,
            process,
            restrictions: of_task.into_iter().chain(of_action).chain(of_source).collect(),
        })
    }

    /// Puts a query's failure into words.
    pub(crate) fn asking<'q>(
        self,
        walker: &mut Walker<'_>,
        query: &'q Query,
        requester: Option<&ObjectRef>,
    ) -> Result<Asking<'q>, Error>
    where
        'a: 'q,
    {
        let missing = query.context_reads().into_iter().find(|term| term.in_context(walker.context()).is_none());
        if let Some(keys) = missing.and_then(Term::context_keys) {
            walker.note_context();
            let name = Vec::from_iter(keys).join(".");
            return Err(ErrorKind::InvalidQuery.because(format!("the query needs `context.{name}`, which is missing")));
        }
        Asking::new(walker, query, self.policy, requester).map_err(|error| match error {
            QueryError::Walk(error) => error.into(),
            other => ErrorKind::InvalidQuery.because(other.explain(query, self.view, self.policy)),
        })
    }
}

impl<'a> HolderRequirements<'a> {
    /// Fails unless the ticket's object is stored, has a row, or is one that a role view may know.
    pub(crate) fn check_object(&self) -> Result<(), Error> {
        let rules = self.restrictions.iter().flat_map(Restriction::roles).flat_map(|(_, role)| role.expanded_rules());
        let mut views = rules
            .filter(|rule| rule.keeps_objects())
            .filter_map(|rule| self.snapshot.policy.role_view(rule.base.sql.as_ref()?));
        match views.any(|(view, _)| view.object.as_str() == self.object.name.kind()) {
            true => Ok(()),
            false => self.snapshot.check_exists(self.object),
        }
    }

    pub(crate) fn is_restricted(&self) -> bool {
        !self.restrictions.is_empty()
    }

    pub(super) fn evaluator(&self) -> Evaluator<'a> {
        self.snapshot.evaluator(&self.ticket.context)
    }

    pub(super) fn is_barred_requester(&self, subject: &ObjectRef) -> bool {
        let view = self.snapshot.view;
        let has_account = |account: &Account| {
            view.find(subject).and_then(|node| view.attributes(node)).is_some_and(|all| account.is_in(all))
        };
        !self.action.allow_requester
            && self.ticket.request.is_none()
            && (self.ticket.requester.as_ref() == Some(subject)
                || self.ticket.requester_account.as_deref().is_some_and(has_account))
    }

    /// What rules the subject out, whatever their role.
    pub(super) fn check_person(&self, subject: ResolvedEntity<'_>) -> Result<NodeId, Error> {
        let name = subject.name;
        let node = subject.node.ok_or_else(|| unknown_subject(name))?;
        if !self.snapshot.is_active(subject) {
            return Err(ErrorKind::NotEligible.because(format!("`{name}` is not active")));
        }
        if self.is_barred_requester(name) {
            return Err(
                ErrorKind::DutyConflict.because(format!("`{name}` is the requester of ticket `{}`", self.ticket.id))
            );
        }
        Ok(node)
    }

    pub(super) fn check_duties(
        &self,
        subject: ResolvedEntity<'_>,
        role: Option<&RoleName>,
        case: Option<&Case>,
    ) -> Result<(), Error> {
        let Some(process) = self.process else { return Ok(()) };
        let objection =
            Duties { snapshot: self.snapshot, process, case, ticket: self.ticket, subject, role }.objection()?;
        objection.map_or(Ok(()), |objection| Err(ErrorKind::DutyConflict.because(objection)))
    }

    pub(super) fn available_person(&self, walker: &mut Walker<'_>, person: NodeId) -> Option<ResolvedEntity<'a>> {
        self.snapshot
            .resolve_node(person)
            .filter(|entity| self.check_person(*entity).is_ok() && walker.is_available(person))
    }

    /// Whom the subject stands in for at the restrictions after the first: nobody if they pass those in their own
    /// right, and nothing at all if they do not pass.
    fn passes_other_restrictions(&self, subject: ResolvedEntity<'_>) -> Result<Option<Option<NodeId>>, Error> {
        if self.restrictions.len() < 2 {
            return Ok(Some(None));
        }
        let (mut evaluator, mut deputy_for) = (self.evaluator(), None);
        for restriction in self.restrictions.iter().skip(1) {
            if self.passes(&mut evaluator, restriction, subject, |_| true)?.is_none() {
                if matches!(restriction, Restriction::Members(_)) {
                    return Ok(None);
                }
                let matches = self.search(&mut evaluator, restriction, |walker, person, _| {
                    Ok(self.available_person(walker, person).is_some())
                })?;
                let Some(found) = matches.iter().find(|found| Some(found.agent.person) == subject.node) else {
                    return Ok(None);
                };
                deputy_for = found.agent.deputy_for;
            }
        }
        Ok(Some(deputy_for))
    }

    /// Those who could take the ticket now.
    pub(crate) fn available_agents(&self, case: Option<&Case>) -> Result<Vec<AgentInRole<'a>>, Error> {
        self.restrictions.first().map_or(Ok(Vec::new()), |restriction| self.available_among(restriction, case, None))
    }

    /// The duties of `exempt` are not looked at.
    fn available_among(
        &self,
        restriction: &Restriction<'a>,
        case: Option<&Case>,
        exempt: Option<NodeId>,
    ) -> Result<Vec<AgentInRole<'a>>, Error> {
        let mut database_error = DeferredDatabaseError::default();
        let matches = self.search(&mut self.evaluator(), restriction, |walker, person, role| {
            let Some(entity) = self.available_person(walker, person) else { return Ok(false) };
            Ok((exempt == Some(person) || self.check_duties(entity, role, case).is_ok())
                && database_error.defer(self.passes_other_restrictions(entity))?.is_some())
        })?;
        database_error.into_result().map(|()| matches)
    }

    /// On what ground the subject may take the ticket. A holder may even while away; a deputy only when routing would
    /// come to them.
    pub(crate) fn admit(&self, subject: &ObjectRef, case: Option<&Case>) -> Result<AssignmentBasis, Error> {
        let (entity, mut evaluator) = (self.snapshot.resolve(subject), self.evaluator());
        let node = self.check_person(entity)?;
        let Some(restriction) = self.restrictions.first() else {
            return self.check_duties(entity, None, case).map(|()| AssignmentBasis::default());
        };
        let ineligible =
            || ErrorKind::NotEligible.because(format!("`{subject}` is not among those who may hold this ticket"));
        let (elsewhere, mut conflict) = (self.passes_other_restrictions(entity)?.ok_or_else(ineligible)?, None);
        let mut is_free = |role: Option<&RoleName>| {
            self.check_duties(entity, role, case).map_err(|error| _ = conflict.get_or_insert(error)).is_ok()
        };
        let basis = |role, deputy_for: Option<NodeId>| AssignmentBasis {
            role,
            deputy_for: deputy_for.or(elsewhere).and_then(|node| self.snapshot.view.name(node)).cloned(),
        };
        if let Some(role) = self.passes(&mut evaluator, restriction, entity, &mut is_free)? {
            let is_there = |walker: &mut Walker<'_>, other| walker.is_available(other);
            let ways = self.ways_as_deputy(&mut evaluator, restriction, (node, role.as_ref()), is_there)?;
            return Ok(basis(role, ways.and_then(|ways| ways.first()?.deputy_for)));
        }
        if evaluator.walker.may_deputise(node)? {
            let narrowed = restriction.for_deputy(&mut evaluator, node);
            let mut own: Vec<_> = self
                .available_among(narrowed.as_ref().unwrap_or(restriction), case, Some(node))?
                .into_iter()
                .filter(|found| found.agent.person == node && found.agent.reached != Reached::Holder)
                .collect();
            // As in routing, and by name, since the order of edges differs from broker to broker.
            own.sort_by_key(|found| {
                let deputy_for = found.agent.deputy_for.and_then(|node| self.snapshot.view.name(node));
                (found.role.map_or(0, |(_, role)| role.precedence), found.agent.reached, deputy_for)
            });
            if let Some(found) = own.into_iter().find(|found| is_free(found.role.map(|(name, _)| name))) {
                return Ok(basis(found.role.map(|(name, _)| name.clone()), found.agent.deputy_for));
            }
        }
        Err(conflict.unwrap_or_else(ineligible))
    }
}
