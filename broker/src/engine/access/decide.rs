//! One decision.

use std::cell::OnceCell;
use std::sync::LazyLock;

use hallpass_dependency_map::{Draft, NodeSet, WalkError};
use hallpass_metadata::{EvaluationError, Grant, Input, JsonMap};
use serde_json::json;

use super::roles::Target;
use crate::engine::committed::TicketIndex;
use crate::engine::database_error::DeferredDatabaseError;
use crate::engine::placement::uses_hierarchy;
use crate::engine::snapshot::{Evaluator, ResolvedEntity, Snapshot};
use crate::engine::ticket::live::LiveTicket;
use crate::model::{AccessRequest, Decision, Error, ErrorKind, Ticket, TicketBasis};

const TICKETS_TRIED_FIRST: usize = 4;

/// Which of a subject's tickets count.
#[derive(Clone, Copy)]
pub(crate) enum Credential<'a> {
    /// All of them, for a subject who is known by id or login.
    Identity(&'a dyn TicketIndex),
    /// The one that a token was issued for.
    Ticket(&'a LiveTicket, TokenReach),
}

/// What a token carries beside its ticket.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TokenReach {
    WithRoles,
    TicketOnly,
    /// Only those of the ticket's grants that are not kept from agents.
    Agent,
}

impl TokenReach {
    pub(crate) fn has(self, grant: &Grant) -> bool {
        self != Self::Agent || grant.is_for_agents()
    }
}

/// A request, looked up in a snapshot.
pub(crate) struct Check<'a> {
    pub snapshot: Snapshot<'a>,
    pub subject: ResolvedEntity<'a>,
    pub operation: &'a str,
    pub action_properties: &'a JsonMap,
    pub resource: ResolvedEntity<'a>,
    pub context: &'a JsonMap,
    /// The decision's use is counted, so it looks for a ticket even if a role allows.
    is_counted: bool,
    /// The resource's ancestors, once they are known to be the same in every context.
    ancestors: Option<NodeSet>,
    /// The graph with the resource in it, once a role is tested on one that is not stored.
    pub(super) placed: OnceCell<Box<Draft>>,
}

impl<'a> Check<'a> {
    pub(crate) fn of(snapshot: Snapshot<'a>, request: &'a AccessRequest) -> Self {
        let (subject, resource) =
            (snapshot.resolve_entity(&request.subject), snapshot.resolve_entity(&request.resource));
        let AccessRequest { operation, action_properties, context, .. } = request;
        Self { operation: operation.as_str(), action_properties, ..Self::between(snapshot, subject, resource, context) }
    }

    pub(crate) fn counted(snapshot: Snapshot<'a>, request: &'a AccessRequest, is_counted: bool) -> Self {
        Self { is_counted, ..Self::of(snapshot, request) }
    }

    /// Still without an operation.
    pub(crate) fn between(
        snapshot: Snapshot<'a>,
        subject: ResolvedEntity<'a>,
        resource: ResolvedEntity<'a>,
        context: &'a JsonMap,
    ) -> Self {
        static EMPTY: LazyLock<JsonMap> = LazyLock::new(JsonMap::new);
        Self {
            snapshot,
            subject,
            operation: "",
            action_properties: &EMPTY,
            resource,
            context,
            is_counted: false,
            ancestors: None,
            placed: OnceCell::new(),
        }
    }

    /// Asks with the resource where its object view says that it is.
    pub(crate) fn with_rows<T>(&mut self, ask: impl FnOnce(&mut Check<'_>) -> Result<T, Error>) -> Result<T, Error> {
        if !self.snapshot.policy.has_object_views() {
            return ask(self);
        }
        let Some(placement) = self.snapshot.evaluator(self.context).place(self.resource)? else { return ask(self) };
        let (snapshot, resource) = placement.over(self.snapshot, self.resource);
        let Self { operation, action_properties, is_counted, .. } = *self;
        ask(&mut Check {
            is_counted,
            operation,
            action_properties,
            ..Check::between(snapshot, self.subject, resource, self.context)
        })
    }

    /// It is an error, and not a denial, if the answer hangs on a database that has not answered.
    pub(crate) fn decide(&mut self, credential: Credential<'_>) -> Result<Decision, Error> {
        if !self.snapshot.is_active(self.subject) {
            return Ok(Decision::default());
        }
        let decided = self.with_rows(|check| check.decide_in_place(credential));
        if decided.as_ref().is_err_and(|error| error.kind() == ErrorKind::UnknownObject) {
            return Ok(Decision::default());
        }
        if decided.is_err() && self.snapshot.policy.has_object_views() {
            self.want_rows_of_tickets(credential);
        }
        decided
    }

    /// So that they come with the resource's row, and not in a query of their own.
    fn want_rows_of_tickets(&self, credential: Credential<'_>) {
        let snapshot = self.snapshot;
        let want = |live: &LiveTicket| {
            let ticket = &live.record.ticket;
            for grant in ticket.grants(snapshot.policy).iter().filter(|grant| self.is_about(grant)) {
                let object = ticket.object.as_ref().filter(|_| uses_hierarchy(grant.path.anchor_segments()));
                object.into_iter().for_each(|object| _ = snapshot.row_of(object));
            }
        };
        match credential {
            Credential::Identity(tickets) => {
                tickets.may_reach(self.subject.name, &[], (self.resource.name, &[]), snapshot.now).for_each(want)
            }
            Credential::Ticket(live, _) => want(live),
        }
    }

    /// Roles come first, and tickets are looked at only if none allows. A condition that fails counts as false.
    /// Prohibitions come last, since most denials need none.
    fn decide_in_place(&mut self, credential: Credential<'_>) -> Result<Decision, Error> {
        let mut decision = Decision::default();
        let (mut evaluator, mut database_error) =
            (self.snapshot.evaluator(self.context), DeferredDatabaseError::default());
        let has_roles = matches!(credential, Credential::Identity(_) | Credential::Ticket(_, TokenReach::WithRoles));
        for (name, role, grant) in self.snapshot.policy.role_grants(self.resource.name.kind()).filter(|_| has_roles) {
            if self.is_about(grant) && decision.roles.last() != Some(name) {
                let target = self.target(grant, self.context)?;
                // No database is needed for a grant whose condition is false anyway.
                let is_held = match evaluator.holds(role, self.subject, &target) {
                    Ok(false) => false,
                    held => {
                        self.condition(grant, None) == Ok(true) && self.passes_with(grant, held, &mut database_error)?
                    }
                };
                if is_held {
                    decision.roles.push(name.clone());
                    decision.role_grants.push(grant.fingerprint());
                }
            }
        }
        if decision.roles.is_empty() {
            decision.given_by = self.ticket_allowing(credential, &mut database_error)?;
            decision.ticket = decision.given_by.as_ref().map(|basis| basis.id.clone());
        } else if self.is_counted {
            // The decision stands without it, so no database is asked and no error matters.
            let answers = self.snapshot.answers.take();
            decision.given_by = self.ticket_allowing(credential, &mut DeferredDatabaseError::default()).ok().flatten();
            self.snapshot.answers = answers;
        }
        if (decision.is_allowed() || database_error.is_pending())
            && let Some(rule) = self.prohibition()?
        {
            return Ok(Decision {
                forbidden_by: Some(rule.name.clone()),
                given_by: decision.given_by,
                ..Decision::default()
            });
        }
        if decision.is_allowed() { Ok(decision) } else { database_error.into_result().map(|()| decision) }
    }

    fn ticket_allowing(
        &mut self,
        credential: Credential<'_>,
        database_error: &mut DeferredDatabaseError,
    ) -> Result<Option<TicketBasis>, Error> {
        match credential {
            Credential::Identity(tickets) => self.first_held_allowing(tickets, database_error),
            Credential::Ticket(live, reach) => self.first_allowing([live], reach, database_error),
        }
    }

    /// A failed role test settles it, even if `held` is for a database to say.
    fn passes_with(
        &self,
        grant: &Grant,
        held: Result<bool, Error>,
        database_error: &mut DeferredDatabaseError,
    ) -> Result<bool, Error> {
        let passes = self.passes_role_tests(grant);
        Ok(passes != Ok(false) && (database_error.defer(passes)? & database_error.defer(held)?))
    }

    pub(crate) fn is_about(&self, grant: &Grant) -> bool {
        grant.gives(self.resource.name.kind(), self.operation)
    }

    pub(crate) fn target<'g>(&mut self, grant: &'g Grant, context: &JsonMap) -> Result<Target<'g>, WalkError>
    where
        'a: 'g,
    {
        Target::of_grant(grant, self.resource, || self.ancestors(context))
    }

    fn ancestors(&mut self, context: &JsonMap) -> Result<NodeSet, WalkError> {
        if let Some(ancestors) = &self.ancestors {
            return Ok(ancestors.clone());
        }
        let mut evaluator = self.snapshot.evaluator(context);
        let ancestors = evaluator.ancestors(self.resource)?;
        if !evaluator.walker.trace().read_context {
            self.ancestors = Some(ancestors.clone());
        }
        Ok(ancestors)
    }

    /// A few tickets are simply tried. Among many, an index finds those that name the resource or something above it.
    fn first_held_allowing(
        &mut self,
        tickets: &dyn TicketIndex,
        database_error: &mut DeferredDatabaseError,
    ) -> Result<Option<TicketBasis>, Error> {
        let (snapshot, mut held) = (self.snapshot, tickets.assigned_to(self.subject.name));
        // The index knows the anchors of the present only.
        let tried = if snapshot.is_hypothetical { usize::MAX } else { TICKETS_TRIED_FIRST };
        let found = self.first_allowing(held.by_ref().take(tried), TokenReach::WithRoles, database_error)?;
        if found.is_some() || held.next().is_none() {
            return Ok(found);
        }
        let grants =
            snapshot.policy.actions().flat_map(|(name, action)| action.grants.iter().map(move |it| (name, it)));
        let may_allow = Vec::from_iter(grants.filter(|(_, grant)| self.is_about(grant)));
        // The index knows no rows. It still finds a scope whose root is reached without the hierarchy.
        if snapshot.placement.is_some() && may_allow.iter().any(|(_, it)| uses_hierarchy(it.path.anchor_segments())) {
            return self.first_allowing(tickets.assigned_to(self.subject.name), TokenReach::WithRoles, database_error);
        }
        let mut actions = Vec::from_iter(may_allow.into_iter().map(|(name, _)| name));
        actions.dedup();
        // Each ticket has its own context, so this climb takes every parent that any of them might see.
        let ancestors = snapshot.evaluator(self.context).lenient().ancestors(self.resource)?;
        let anchors: Vec<_> = self.resource.node.into_iter().chain(ancestors.iter()).collect();
        let candidates = tickets.may_reach(self.subject.name, &actions, (self.resource.name, &anchors), snapshot.now);
        let subject = self.subject.name;
        let on_rows =
            snapshot.places().flat_map(|(row, _)| tickets.may_reach(subject, &actions, (row, &[]), snapshot.now));
        self.first_allowing(candidates.chain(on_rows), TokenReach::WithRoles, database_error)
    }

    fn first_allowing<'t>(
        &mut self,
        tickets: impl IntoIterator<Item = &'t LiveTicket>,
        reach: TokenReach,
        database_error: &mut DeferredDatabaseError,
    ) -> Result<Option<TicketBasis>, Error> {
        let snapshot = self.snapshot;
        for live in tickets {
            let ticket = &live.record.ticket;
            for (index, grant) in ticket.grants(snapshot.policy).iter().enumerate() {
                // Cheapest first: whether the ticket is in force can take a walk or a database.
                if self.is_about(grant)
                    && reach.has(grant)
                    && database_error.defer(live.reaches(snapshot, index, &self.target(grant, &ticket.context)?))?
                    && database_error
                        .defer(live.in_force(snapshot, grant.when.as_ref()))?
                        .is_some_and(|held| self.condition(grant, Some(&held)) == Ok(true))
                    && database_error.defer(self.passes_role_tests(grant))?
                {
                    let (id, created_at, grant) = (ticket.id.clone(), ticket.created_at, grant.fingerprint());
                    return Ok(ticket.action.clone().map(|action| TicketBasis { id, created_at, action, grant }));
                }
            }
        }
        Ok(None)
    }

    pub(crate) fn condition(&self, grant: &Grant, ticket: Option<&Ticket>) -> Result<bool, EvaluationError> {
        let Some(condition) = &grant.when else { return Ok(true) };
        condition.test(|name| self.grant_input(name, ticket))
    }

    pub(crate) fn grant_input(&self, variable: &str, ticket: Option<&Ticket>) -> Option<Input<'a>> {
        if variable == "ticket" { ticket.map(|ticket| ticket.describe().into()) } else { Some(self.input(variable)) }
    }

    pub(super) fn input(&self, variable: &str) -> Input<'a> {
        match variable {
            "subject" => self.snapshot.describe(self.subject).into(),
            "resource" => self.snapshot.describe(self.resource).into(),
            "action" => json!({"name": self.operation, "properties": self.action_properties}).into(),
            "context" => Input::Map(self.context),
            _ => Input::Time(self.snapshot.now),
        }
    }
}

impl Evaluator<'_> {
    /// A stored object is where the graph says. Only one that is not stored is placed by `properties.parent`.
    pub(crate) fn ancestors(&mut self, object: ResolvedEntity<'_>) -> Result<NodeSet, WalkError> {
        let parents = match object.node {
            Some(node) => self.walker.parents(node)?,
            None => self.snapshot.claimed_parent(object).into_iter().collect(),
        };
        self.walker.with_ancestors(parents)
    }
}
