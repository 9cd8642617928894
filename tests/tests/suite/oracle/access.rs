//! Who may do what, worked out from nothing for every question.

use hallpass_tests::entity;
use serde_json::{Value, json};

use super::condition::{Condition, Facts};
use super::graph::{Objects, Relation, kind_of};
use super::policy::{Grant, HeldBy, Name, OPERATIONS, Step};
use super::tickets::Statement;
use super::world::World;

#[derive(Clone, Debug)]
pub(crate) struct Question {
    pub(crate) subject: Name,
    pub(crate) operation: Name,
    pub(crate) resource: Name,
    /// Where the resource would be, if it is not stored.
    pub(crate) parent: Option<Name>,
    /// Overlays the resource's stored `level`.
    pub(crate) level: Option<u8>,
    pub(crate) context: Value,
}

impl Question {
    pub(crate) fn json(&self) -> Value {
        let mut resource = entity(self.resource);
        resource["properties"] = super::policy::without_nulls(json!({"parent": self.parent, "level": self.level}));
        let action = json!({"name": self.operation});
        json!({"subject": entity(self.subject), "action": action, "resource": resource, "context": self.context})
    }
}

/// An operation on one stored object, under a condition.
pub(crate) type Permission = (Name, Name, Option<Condition>);

/// A grant, with where its path starts and the context in which it is walked.
pub(crate) struct Held<'a> {
    grant: &'a Grant,
    /// `None` is everything, stored or not.
    on: Option<Objects>,
    context: &'a Value,
}

impl World {
    fn held_on(&self, subject: Name, role: Name, context: &Value) -> Option<Objects> {
        let path = Some(vec![Step::Follow { relation: role, backwards: false, repeat: "" }]);
        let rules = self.policy.roles[role].held_by.clone().unwrap_or(vec![HeldBy { path, when: None }]);
        let attributes = self.graph.objects.get(subject).cloned().unwrap_or_default();
        let facts = Facts { context: context.clone(), subject: attributes, ..Facts::default() };
        let mut on = Objects::new();
        for rule in rules.iter().filter(|rule| rule.when.is_none_or(|when| when.holds(&facts))) {
            on.extend(self.graph.walk([subject].into(), rule.path.as_ref()?, context));
        }
        Some(on)
    }

    /// A ticket whose action is gone keeps its holder.
    pub(crate) fn is_eligible(&self, ticket: &Statement) -> bool {
        let (Some(action), Some(assignee)) = (self.policy.actions.get(ticket.action), ticket.assignee) else {
            return true;
        };
        let holds =
            |role: &Name| self.held_on(assignee, role, &ticket.context).is_none_or(|on| on.contains(ticket.object));
        action.object != kind_of(ticket.object)
            || ((action.allow_requester || ticket.requester != ticket.assignee)
                && action.assignee_roles.as_ref().is_none_or(|roles| roles.iter().any(holds)))
    }

    pub(crate) fn role_grants<'a>(&'a self, subject: Name, context: &'a Value) -> Vec<Held<'a>> {
        let roles = self.policy.roles.iter().filter(|_| self.graph.is_active(subject));
        let grants = roles.flat_map(|(name, role)| role.grants.iter().map(move |grant| (name, grant)));
        grants.map(|(name, grant)| Held { grant, on: self.held_on(subject, name, context), context }).collect()
    }

    /// What the ticket's action grants, whoever holds it.
    pub(crate) fn action_grants<'a>(&'a self, ticket: &'a Statement) -> Vec<Held<'a>> {
        let action = self.policy.actions.get(ticket.action).filter(|it| it.object == kind_of(ticket.object));
        let held = |grant| Held { grant, on: Some([ticket.object].into()), context: &ticket.context };
        action.iter().flat_map(|action| &action.grants).map(held).collect()
    }

    pub(crate) fn ticket_grants(&self, id: &str, subject: Name) -> Vec<Held<'_>> {
        let ticket = &self.tickets[id];
        let gives = ticket.state == "assigned" && ticket.stated.assignee == Some(subject);
        if gives && self.graph.is_active(subject) { self.action_grants(&ticket.stated) } else { Vec::new() }
    }

    pub(crate) fn permissions(&self, grants: &[Held]) -> Vec<Permission> {
        let mut all = Vec::new();
        for Held { grant, on, context } in grants {
            let start = on.clone().unwrap_or_else(|| self.graph.objects.keys().copied().collect());
            for object in
                self.graph.walk(start, &grant.path, context).into_iter().filter(|it| kind_of(it) == grant.kind)
            {
                let given = OPERATIONS.into_iter().filter(|it| self.policy.gives(grant.kind, grant.operation, it));
                all.extend(given.map(|operation| (operation, object, grant.when)));
            }
        }
        all
    }

    pub(crate) fn allows(&self, question: &Question) -> bool {
        self.allows_by_role(question) || self.tickets.keys().any(|id| self.allows_by_ticket(id, question))
    }

    pub(crate) fn allows_by_role(&self, question: &Question) -> bool {
        self.role_grants(question.subject, &question.context).iter().any(|held| self.covers(held, question))
    }

    pub(crate) fn allows_by_ticket(&self, id: &str, question: &Question) -> bool {
        self.ticket_grants(id, question.subject).iter().any(|held| self.covers(held, question))
    }

    fn covers(&self, Held { grant, on, context }: &Held, question: &Question) -> bool {
        let Question { resource, operation, .. } = *question;
        if kind_of(resource) != grant.kind || !self.policy.gives(grant.kind, grant.operation, operation) {
            return false;
        }
        let mut graph = self.graph.clone();
        let is_self = grant.path.iter().all(|step| matches!(step, Step::Same));
        let everything = || graph.objects.keys().copied().chain(is_self.then_some(resource)).collect();
        let mut start = on.clone().unwrap_or_else(everything);
        if let (Some(to), Some((Step::Below, before))) = (question.parent, grant.path.split_last())
            && !graph.has(resource)
            && graph.has(to)
        {
            start = graph.walk(start, before, context);
            let placed =
                Relation { from: resource, name: "parent", to, valid_from: None, valid_until: None, when: None };
            graph.relations.push(placed);
            start = graph.walk(start, &[Step::Below], context);
        } else {
            start = graph.walk(start, &grant.path, context);
        }
        let stored = |object| graph.objects.get(object).cloned().unwrap_or_default();
        let facts = Facts {
            context: question.context.clone(),
            subject: stored(question.subject),
            resource: question.level.map_or_else(|| stored(resource), |level| json!({"level": level})),
            ticket_context: (*context).clone(),
        };
        start.contains(resource) && grant.when.is_none_or(|when| when.holds(&facts))
    }
}
