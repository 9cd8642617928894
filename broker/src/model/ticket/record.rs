//! A ticket as it is stored: with what only the broker needs to know about it.

use hallpass_metadata::{ObjectRef, Period, Policy, TicketId};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{GroupMembers, Ticket, TicketState};
use crate::model::renames::NameHistory;

/// A ticket with what only the broker needs to know about it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TicketRecord {
    pub ticket: Ticket,
    /// Random, new for each assignment, and named by its tokens. Present only while the ticket is assigned.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub assignment: Option<Box<str>>,
    /// The `ttl` that the sender asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ttl: Option<Period>,
    /// Lets a repeated delegation be recognised. Boxed like the next, since few of the records in memory have one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub delegated_by: Option<Box<ObjectRef>>,
    /// Who had it before `delegated_by`, in a chain of delegations. Its sender still names them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_holder: Option<Box<ObjectRef>>,
    /// The last revocation. What a sender did before it cannot lift it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub revoked_at: Option<Timestamp>,
    /// Present from a revocation until a deliberate act lifts it. Only their own claim gives the ticket to these.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub revoked_from: Option<Vec<ObjectRef>>,
    /// For a ticket from a request: the end that was approved, which no renewal passes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub approved_until: Option<Timestamp>,
    /// Those who gave it up with their own login. Getting it back gives them no more time.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub former_holders: Vec<FormerHolder>,
    /// The group that its source names beside its holder. They are the candidates once it is open.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next_candidates: Option<Box<GroupMembers>>,
    /// Its holder was picked by `auto`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_routed: bool,
    /// Present while it waits to be routed again: the end of the assignment that was lost.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reroute_until: Option<Timestamp>,
    /// Those that have had a token for this assignment.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub agents: Vec<AgentGrant>,
    /// It had a context, and must not give access again until it is given a new one.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_context_erased: bool,
    /// The last rename of an object that the ids in it reflect.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub renames_seen: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FormerHolder {
    pub subject: ObjectRef,
    pub assigned_at: Timestamp,
    pub expires_at: Timestamp,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct AgentGrant {
    pub agent: ObjectRef,
    /// Random, and named by the agent's tokens, which end for good with it. Nothing once the agent is revoked.
    pub delegation: Option<Box<str>>,
}

pub(crate) fn is_zero(number: &u64) -> bool {
    *number == 0
}

impl TicketRecord {
    pub(crate) fn new(id: TicketId, now: Timestamp) -> Self {
        Self {
            ticket: Ticket::new(id, now),
            assignment: None,
            ttl: None,
            delegated_by: None,
            first_holder: None,
            revoked_at: None,
            revoked_from: None,
            approved_until: None,
            former_holders: Vec::new(),
            next_candidates: None,
            is_routed: false,
            reroute_until: None,
            agents: Vec::new(),
            is_context_erased: false,
            renames_seen: 0,
        }
    }

    /// Everyone whom it names, and its group, but the assignee.
    pub(crate) fn other_people(&self) -> impl Iterator<Item = &ObjectRef> {
        let Ticket { requester, deputy_for, candidates, .. } = &self.ticket;
        let single =
            [requester.as_ref(), deputy_for.as_ref(), self.delegated_by.as_deref(), self.first_holder.as_deref()];
        let groups = candidates.iter().chain(&self.next_candidates).flat_map(|it| &it.group);
        let agents = self.agents.iter().map(|it| &it.agent);
        let further = self.former_holders.iter().map(|it| &it.subject).chain(groups).chain(agents);
        single.into_iter().flatten().chain(self.revoked_from.iter().flatten()).chain(further)
    }

    pub(crate) fn delegation_to(&self, agent: &ObjectRef) -> Option<&str> {
        self.agents.iter().find(|it| it.agent == *agent)?.delegation.as_deref()
    }

    /// Follows the renames of objects and of its task since it was written.
    pub(crate) fn update_names(&mut self, names: NameHistory<'_>, policy: &Policy) {
        let Ticket { object, assignee, requester, deputy_for, candidates, .. } = &mut self.ticket;
        let delegators = [self.delegated_by.as_deref_mut(), self.first_holder.as_deref_mut()];
        let single = [object, assignee, requester, deputy_for].map(Option::as_mut).into_iter().chain(delegators);
        let agents = self.agents.iter_mut().map(|it| &mut it.agent);
        let former = self.former_holders.iter_mut().map(|it| &mut it.subject).chain(agents);
        let further = former.chain(candidates.iter_mut().chain(&mut self.next_candidates).flat_map(|it| &mut it.group));
        for name in single.flatten().chain(self.revoked_from.iter_mut().flatten()).chain(further) {
            names.update(name, self.renames_seen);
        }
        self.renames_seen = names.last();
        self.ticket.update_task_name(policy);
    }

    /// Ends the assignment, and with it its tuples and tokens.
    pub(crate) fn end(&mut self, state: TicketState) {
        (self.assignment, self.reroute_until, self.agents) = (None, None, Vec::new());
        self.ticket.state = state;
        self.ticket.tuples = Vec::new();
    }

    /// Leaves the ticket open, with no trace of a holder. One from a request is cancelled, since nobody else may have it.
    pub(crate) fn release(&mut self, reason: Option<&str>) {
        self.ticket.reason = reason.map(Into::into);
        if self.ticket.request.is_some() {
            return self.end(TicketState::Cancelled);
        }
        self.end(TicketState::Open);
        let ticket = &mut self.ticket;
        (ticket.assignee, ticket.role, ticket.assigned_at, ticket.expires_at) = (None, None, None, None);
        (ticket.outcome, ticket.deputy_for, self.delegated_by, self.first_holder) = (None, None, None, None);
    }

    /// As [`Self::release`], for a holder who is no longer eligible or has gone.
    pub(crate) fn lose_holder(&mut self, reason: &str, policy: &Policy) {
        let reroutes = self.is_routed && self.ticket.action_in(policy).is_some_and(|action| action.reroute);
        let end = self.ticket.expires_at.filter(|_| reroutes && self.ticket.state == TicketState::Assigned);
        self.release(Some(reason));
        self.reroute_until = end;
    }
}
