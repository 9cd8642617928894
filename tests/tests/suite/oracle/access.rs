//! Who may do what, worked out from nothing for every question.

use hallpass_tests::entity;
use serde_json::{Value, json};

use super::condition::Facts;
use super::graph::{Graph, Objects, kind_of};
use super::policy::{Grant, Guard, HeldBy, Name, OPERATIONS, Prohibition, Step};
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
    pub(crate) fn plain(subject: Name, operation: Name, resource: Name, context: &Value) -> Self {
        Self { subject, operation, resource, parent: None, level: None, context: context.clone() }
    }

    pub(crate) fn json(&self) -> Value {
        let mut resource = entity(self.resource);
        resource["properties"] = super::policy::without_nulls(json!({"parent": self.parent, "level": self.level}));
        let action = json!({"name": self.operation});
        json!({"subject": entity(self.subject), "action": action, "resource": resource, "context": self.context})
    }
}

/// An operation on one stored object, under a condition.
pub(crate) type Permission = (Name, Name, Guard);

/// A grant, with where its path starts and the context in which it is walked.
pub(crate) struct Held<'a> {
    grant: &'a Grant,
    /// `None` is everything, stored or not.
    on: Option<Objects>,
    context: &'a Value,
}

impl World {
    /// `on_error` is what a condition counts as if it fails.
    fn held_on(&self, graph: &Graph, subject: Name, role: Name, context: &Value, on_error: bool) -> Option<Objects> {
        let path = Some(vec![Step::Follow { relation: role, backwards: false, repeat: "" }]);
        let rules = self.policy.roles[role].held_by.clone().unwrap_or(vec![HeldBy { role: None, path, when: None }]);
        let attributes = graph.objects.get(subject).cloned().unwrap_or_default();
        let facts = Facts { context: context.clone(), subject: attributes, ..Facts::default() };
        let mut on = Objects::new();
        for rule in rules.iter().filter(|rule| rule.when.is_none_or(|when| when.result(&facts).unwrap_or(on_error))) {
            let path = rule.path.as_deref().unwrap_or_default();
            let start = match rule.role.map(|inherited| self.held_on(graph, subject, inherited, context, on_error)) {
                None => rule.path.as_ref().map(|_| [subject].into())?,
                Some(None) if is_self(path) => return None,
                Some(start) => start.unwrap_or_else(|| graph.objects.keys().copied().collect()),
            };
            on.extend(graph.walk_with(start, path, context, on_error));
        }
        Some(on)
    }

    /// A ticket whose action is gone keeps its holder.
    pub(crate) fn is_eligible(&self, ticket: &Statement) -> bool {
        let (Some(action), Some(assignee)) = (self.policy.actions.get(ticket.action), ticket.assignee) else {
            return true;
        };
        let holds = |role: &Name| {
            self.held_on(&self.graph, assignee, role, &ticket.context, false)
                .is_none_or(|on| on.contains(ticket.object))
        };
        action.object != kind_of(ticket.object)
            || ((action.allow_requester || ticket.requester != ticket.assignee)
                && action.assignee_roles.as_ref().is_none_or(|roles| roles.iter().any(holds)))
    }

    pub(crate) fn role_grants<'a>(&'a self, subject: Name, context: &'a Value) -> Vec<Held<'a>> {
        let roles = self.policy.roles.iter().filter(|_| self.graph.is_active(subject));
        let grants = roles.flat_map(|(name, role)| role.grants.iter().map(move |grant| (name, grant)));
        grants
            .map(|(name, grant)| Held { grant, on: self.held_on(&self.graph, subject, name, context, false), context })
            .collect()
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
                all.extend(given.map(|operation| (operation, object, grant.guard.clone())));
            }
        }
        all
    }

    pub(crate) fn allows(&self, question: &Question) -> bool {
        self.allows_by_role(question) || self.tickets.keys().any(|id| self.allows_by_ticket(id, question))
    }

    /// Whether it would be allowed but for `also`, `unless` and `forbid`.
    pub(crate) fn is_granted(&self, question: &Question) -> bool {
        let by_tickets = self.tickets.keys().flat_map(|id| self.ticket_grants(id, question.subject));
        by_tickets.chain(self.role_grants(question.subject, &question.context)).any(|held| {
            let condition = Guard { when: held.grant.guard.when, ..Guard::default() };
            self.reaches(&held, question) && self.passes(&condition, question, held.context)
        })
    }

    pub(crate) fn is_forbidden(&self, question: &Question) -> bool {
        let rules = self.policy.prohibitions_of(kind_of(question.resource), question.operation);
        rules.into_iter().any(|rule| self.applies(rule, question))
    }

    fn applies(&self, rule: &Prohibition, question: &Question) -> bool {
        let mut facts = self.facts(question);
        if let Some(level) = self.graph.objects.get(question.resource).and_then(|stored| stored.get("level")) {
            facts.resource = json!({"level": level});
        }
        rule.roles.as_ref().is_none_or(|roles| roles.iter().any(|role| self.holds(role, question, true)))
            && rule.when.is_none_or(|when| when.result(&facts).unwrap_or(true))
            && rule.except.is_none_or(|role| !self.holds(role, question, false))
    }

    fn holds(&self, role: Name, question: &Question, on_error: bool) -> bool {
        let graph = self.graph.with_placed(question.resource, question.parent);
        let held_on = self.held_on(&graph, question.subject, role, &question.context, on_error);
        held_on.is_none_or(|objects| objects.contains(question.resource))
    }

    pub(crate) fn passes(&self, guard: &Guard, question: &Question, ticket_context: &Value) -> bool {
        let facts = Facts { ticket_context: ticket_context.clone(), ..self.facts(question) };
        guard.when.is_none_or(|when| when.holds(&facts))
            && guard.also.iter().all(|role| self.holds(role, question, false))
            && !guard.unless.iter().any(|role| self.holds(role, question, true))
            && !guard.unless_forbidden.iter().any(|name| self.applies(&self.policy.forbid[name], question))
    }

    fn facts(&self, question: &Question) -> Facts {
        let stored = |object| self.graph.objects.get(object).cloned().unwrap_or_default();
        Facts {
            context: question.context.clone(),
            subject: stored(question.subject),
            resource: question.level.map_or_else(|| stored(question.resource), |level| json!({"level": level})),
            ..Facts::default()
        }
    }

    pub(crate) fn allows_by_role(&self, question: &Question) -> bool {
        self.role_grants(question.subject, &question.context).iter().any(|held| self.covers(held, question))
    }

    pub(crate) fn allows_by_ticket(&self, id: &str, question: &Question) -> bool {
        self.ticket_grants(id, question.subject).iter().any(|held| self.covers(held, question))
    }

    pub(crate) fn allows_agent(&self, id: &str, question: &Question) -> bool {
        let is_given = |held: &&Held| self.policy.kept_from_agents != Some(held.grant.operation);
        self.ticket_grants(id, question.subject).iter().filter(is_given).any(|held| self.covers(held, question))
    }

    /// The codes that may refuse the agent a token.
    pub(crate) fn faults_of_agent(&self, ticket: &Statement, agent: Name) -> Vec<Name> {
        let action = self.policy.actions.get(ticket.action);
        super::tickets::those_that_apply([
            (!self.graph.has(agent), "unknown_subject"),
            (!self.graph.is_active(agent), "not_eligible"),
            (action.is_none(), "unknown_action"),
            (action.is_some_and(|it| it.object != kind_of(ticket.object)), "wrong_object_type"),
            (ticket.requester == Some(agent) && !action.is_some_and(|it| it.allow_requester), "duty_conflict"),
        ])
    }

    fn covers(&self, held: &Held, question: &Question) -> bool {
        self.reaches(held, question) && self.is_unrestricted(held, question)
    }

    pub(crate) fn is_unrestricted(&self, held: &Held, question: &Question) -> bool {
        self.passes(&held.grant.guard, question, held.context) && !self.is_forbidden(question)
    }

    pub(crate) fn reaches(&self, Held { grant, on, context }: &Held, question: &Question) -> bool {
        let Question { resource, operation, .. } = *question;
        if kind_of(resource) != grant.kind || !self.policy.gives(grant.kind, grant.operation, operation) {
            return false;
        }
        let everything =
            || self.graph.objects.keys().copied().chain(is_self(&grant.path).then_some(resource)).collect();
        let start = on.clone().unwrap_or_else(everything);
        let reached = match grant.path.split_last() {
            Some((Step::Below, before)) => {
                let roots = self.graph.walk(start, before, context);
                self.graph.with_placed(resource, question.parent).walk(roots, &[Step::Below], context)
            }
            _ => self.graph.walk(start, &grant.path, context),
        };
        reached.contains(resource)
    }
}

fn is_self(path: &[Step]) -> bool {
    path.iter().all(|step| matches!(step, Step::Same))
}
