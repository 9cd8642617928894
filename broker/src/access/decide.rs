//! One decision.

use hallpass_dependency_map::{NodeSet, WalkError};
use hallpass_metadata::{EvaluationError, Grant, Input, JsonMap, RoleName, TicketId};
use serde_json::json;

use super::request::AccessRequest;
use super::roles::Goal;
use super::scene::{Inquiry, Party, Scene};
use crate::barrier::Fresh;
use crate::error::Error;
use crate::replica::{LiveTicket, Replica};
use crate::role_views::Doubt;
use crate::ticket::Ticket;

/// The answer to an [`AccessRequest`], with what it rests on. With neither roles nor a ticket it is a denial.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Decision {
    /// Roles that allow the request.
    pub roles: Vec<RoleName>,
    /// The ticket that allows it, if no role does.
    pub ticket: Option<TicketId>,
}

impl Decision {
    /// Whether the request is allowed.
    pub fn is_allowed(&self) -> bool {
        !self.roles.is_empty() || self.ticket.is_some()
    }
}

/// Which of a subject's tickets count.
#[derive(Clone, Copy)]
pub(crate) enum Credential<'a> {
    /// All of them.
    Identity,
    /// The one that a token was issued for.
    Ticket(&'a LiveTicket),
}

/// A request, looked up in a scene.
pub(crate) struct Check<'a> {
    pub scene: Scene<'a>,
    pub subject: Party<'a>,
    pub operation: &'a str,
    pub action_properties: &'a JsonMap,
    pub resource: Party<'a>,
    pub context: &'a JsonMap,
    /// The resource's ancestors, once they are known to be the same in every context.
    ancestors: Option<NodeSet>,
}

impl<'a> Check<'a> {
    pub(crate) fn of(scene: Scene<'a>, request: &'a AccessRequest) -> Self {
        let (subject, resource) = (scene.party_of(&request.subject), scene.party_of(&request.resource));
        let AccessRequest { operation, action_properties, context, .. } = request;
        Self { scene, subject, operation: operation.as_str(), action_properties, resource, context, ancestors: None }
    }

    pub(crate) fn decide(&mut self, replica: &Replica, credential: Credential<'_>) -> Result<Decision, Error> {
        let mut decision = Decision::default();
        if !self.scene.is_active(self.subject) {
            return Ok(decision);
        }
        let (mut inquiry, mut doubt) = (self.scene.inquire(self.context), Doubt::default());
        for (name, role, grant) in self.scene.policy.role_grants(self.resource.name.kind()) {
            if self.is_about(grant) && decision.roles.last() != Some(name) {
                let goal = self.goal(grant, self.context)?;
                // No database is needed for a grant whose condition is false anyway.
                let is_held = match inquiry.holds(role, self.subject, &goal) {
                    Ok(false) => false,
                    held => self.condition(grant, None) == Ok(true) && doubt.or_no(held)?,
                };
                decision.roles.extend(is_held.then(|| name.clone()));
            }
        }
        if decision.roles.is_empty() {
            decision.ticket = match credential {
                Credential::Identity => {
                    self.first_allowing(replica.tickets.assigned_to(self.subject.name), &mut doubt)?
                }
                Credential::Ticket(live) => self.first_allowing([live], &mut doubt)?,
            };
        }
        if decision.is_allowed() { Ok(decision) } else { doubt.settle().map(|()| decision) }
    }

    pub(crate) fn is_about(&self, grant: &Grant) -> bool {
        grant.gives(self.resource.name.kind(), self.operation)
    }

    pub(crate) fn goal<'g>(&mut self, grant: &'g Grant, context: &JsonMap) -> Result<Goal<'g>, WalkError>
    where
        'a: 'g,
    {
        Goal::of_grant(grant, self.resource, || self.ancestors(context))
    }

    fn ancestors(&mut self, context: &JsonMap) -> Result<NodeSet, WalkError> {
        if let Some(ancestors) = &self.ancestors {
            return Ok(ancestors.clone());
        }
        let mut inquiry = self.scene.inquire(context);
        let ancestors = inquiry.ancestors(self.resource)?;
        if !inquiry.walker.trace().read_context {
            self.ancestors = Some(ancestors.clone());
        }
        Ok(ancestors)
    }

    fn first_allowing<'t>(
        &mut self,
        tickets: impl IntoIterator<Item = &'t LiveTicket>,
        doubt: &mut Doubt,
    ) -> Result<Option<TicketId>, Error> {
        let scene = self.scene;
        for live in tickets {
            let ticket = &live.record.ticket;
            for (index, grant) in ticket.grants(scene.policy).iter().enumerate() {
                if self.is_about(grant)
                    && live.reaches(scene, index, &self.goal(grant, &ticket.context)?)?
                    && doubt
                        .or_no(live.in_force(scene, grant.when.as_ref()))?
                        .is_some_and(|held| self.condition(grant, Some(&held)) == Ok(true))
                {
                    return Ok(Some(ticket.id.clone()));
                }
            }
        }
        Ok(None)
    }

    pub(crate) fn condition(&self, grant: &Grant, ticket: Option<&Ticket>) -> Result<bool, EvaluationError> {
        let Some(condition) = &grant.when else { return Ok(true) };
        condition.test(|name| match name {
            "subject" => Some(self.scene.describe(self.subject).into()),
            "resource" => Some(self.scene.describe(self.resource).into()),
            "action" => Some(json!({"name": self.operation, "properties": self.action_properties}).into()),
            "context" => Some(Input::Map(self.context)),
            "ticket" => ticket.map(|ticket| ticket.describe().into()),
            _ => Some(Input::Time(self.scene.now)),
        })
    }
}

impl Inquiry<'_> {
    /// A stored object is where the graph says. Only one that is not stored is placed by `properties.parent`.
    pub(crate) fn ancestors(&mut self, object: Party<'_>) -> Result<NodeSet, WalkError> {
        let parents = match object.node {
            Some(node) => self.walker.parents(node)?,
            None => self.scene.claimed_parent(object).into_iter().collect(),
        };
        self.walker.with_ancestors(parents)
    }
}

impl Fresh {
    /// Decides with the subject's roles and all their tickets.
    pub async fn decide(&self, request: &AccessRequest) -> Result<Decision, Error> {
        request.check_limits()?;
        self.ask(|replica, scene| Check::of(scene, request).decide(replica, Credential::Identity)).await
    }
}
