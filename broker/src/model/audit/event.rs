//! What the audit trail says about one change.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use hallpass_dependency_map::GraphChanges;
use hallpass_metadata::{
    ActionName, Audience, CaseId, JsonMap, Label, ObjectRef, RequestId, RoleName, TicketId, TimeSchema,
};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::erasure::ErasedEvent;
use crate::model::format::SECOND_FORMAT;
use crate::model::records::remint::is_large_assignment;
use crate::model::ticket::{Ticket, TicketState};
use crate::model::tuple::{Tuple, missing_from};

/// Stored events have it, so it may not change.
const RESTORED_FROM: &str = "restored from a backup of ";

/// Who makes a change: an API key, a webhook, a signed-in person or the broker itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Actor(Arc<str>);

impl Actor {
    /// An actor that the trail shows as `kind:name`.
    pub fn new(kind: &str, name: impl std::fmt::Display) -> Self {
        Self(format!("{kind}:{name}").into())
    }

    pub(crate) fn named(name: &str) -> Self {
        Self(name.into())
    }

    pub(crate) fn broker() -> Self {
        Self("hallpass".into())
    }

    /// A person who acts with their own login.
    pub fn login(person: &ObjectRef) -> Self {
        Self::new("login", person)
    }

    pub(crate) fn is_hook(&self) -> bool {
        self.0.starts_with("hook:")
    }

    /// As the trail shows it.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// What an event records. Later releases can add kinds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum EventKind {
    /// A ticket was created without an assignee.
    Opened,
    /// A ticket got its first holder, or its first since it was open.
    Assigned,
    /// A ticket got a new assignment in place of an earlier one.
    Reassigned,
    /// A holder handed a ticket on.
    Delegated,
    /// A ticket lost its holder and is open.
    Unassigned,
    /// An assignment got a new end.
    Renewed,
    /// A ticket's tuples followed the graph or the policy.
    Reminted,
    /// Something else about a ticket changed. A store of format 1 also has it for `token_issued` and `exported`.
    #[default]
    Updated,
    /// An assignment ran out.
    Expired,
    /// A ticket was completed.
    Completed,
    /// A ticket was cancelled.
    Cancelled,
    /// A ticket was opened again.
    Reopened,
    /// An assignment was asked for and refused.
    Refused,
    /// A case was called off.
    CaseClosed,
    /// The policy was replaced, or the audit retention was changed.
    PolicyChanged,
    /// Objects or relations changed.
    GraphChanged,
    /// An API key or a signing key was added or withdrawn.
    KeysChanged,
    /// The store was filled from a backup.
    Restored,
    /// Someone signed in with a browser.
    SignedIn,
    /// Browser sessions were ended before their time.
    SignedOut,
    /// Someone asked for a ticket.
    Requested,
    /// An approver agreed to a request. It may need more of them.
    Approved,
    /// An approver refused a request, or an emergency afterwards.
    Denied,
    /// An approver accepted an emergency afterwards.
    Reviewed,
    /// A request was called off.
    Withdrawn,
    /// Nobody decided on a request in time.
    Lapsed,
    /// Something else about a request changed.
    RequestUpdated,
    /// A ticket token was issued.
    TokenIssued,
    /// A backup was begun.
    Exported,
    /// A subject's attributes, or a ticket's context and reasons, were erased.
    Erased,
}

/// One change. Fields that do not apply are left out.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Event {
    /// What happened, for programs to match on.
    pub kind: EventKind,
    /// Why, for people. The wording can change between releases.
    pub reason: String,
    /// The ticket that changed, was asked for, or for which someone was refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ticket: Option<TicketId>,
    /// The request that the event or its ticket belongs to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request: Option<RequestId>,
    /// Who decided on the request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub approver: Option<ObjectRef>,
    /// The ticket's state afterwards.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<TicketState>,
    /// The ticket's action type after the change.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub action: Option<ActionName>,
    /// The ticket's object after the change, under the id that it had then.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub object: Option<ObjectRef>,
    /// Its context, which holds what was asked for or approved.
    #[serde(skip_serializing_if = "JsonMap::is_empty")]
    pub context: JsonMap,
    /// Who asked for the work.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub requester: Option<ObjectRef>,
    /// The process that it is part of.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub process: Option<Label>,
    /// Its task in that process.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub task: Option<Label>,
    /// The instance of that process.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub case: Option<CaseId>,
    /// How the work ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outcome: Option<Label>,
    /// Its assignee afterwards, who asks for it, or who was refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<ObjectRef>,
    /// Its assignee before, if that was someone else.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub previous_subject: Option<ObjectRef>,
    /// The hook or the system that the ticket comes from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<Label>,
    /// The role that made the assignee eligible.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<RoleName>,
    /// Whom the assignee stands in for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deputy_for: Option<ObjectRef>,
    /// When the assignment began.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<TimeSchema>")]
    pub assigned_at: Option<Timestamp>,
    /// When access begins. The tuples give nothing before.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<TimeSchema>")]
    pub starts_at: Option<Timestamp>,
    /// When the assignment ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<TimeSchema>")]
    pub expires_at: Option<Timestamp>,
    /// When the change took effect, if it was written down in a later commit. Only a large change is.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<TimeSchema>")]
    pub effective_at: Option<Timestamp>,
    /// All tuples that the ticket gives afterwards, unless there is a `tuple_count`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tuples: Vec<Tuple>,
    /// How many tuples the ticket gives afterwards. It stands in place of `tuples` when a ticket with over 100 is minted
    /// again: they are the earlier ones, with `granted` and without `revoked`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tuple_count: Option<usize>,
    /// The tuples that are new, beside a `tuple_count`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub granted: Vec<Tuple>,
    /// The tuples that the earlier holder lost.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub revoked: Vec<Tuple>,
    /// What changed in the graph.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub graph: Option<GraphChanges>,
    /// The new policy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub policy: Option<serde_json::Value>,
    /// The token that was issued.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<Box<TokenSummary>>,
    /// The events that an erasure rewrote.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub erased_events: Vec<ErasedEvent>,
}

/// What the trail keeps of a token. Its holder is the event's `subject`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct TokenSummary {
    /// Its `jti`.
    pub id: String,
    /// The ticket that it is for.
    pub ticket: TicketId,
    /// The service that it is meant for.
    pub audience: Audience,
    /// Whether it carries the holder's roles.
    pub roles: bool,
    /// The agent that it is for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub actor: Option<ObjectRef>,
    /// When it ends at the latest.
    #[schemars(with = "TimeSchema")]
    pub expires_at: Timestamp,
}

impl Event {
    pub(crate) fn new(kind: EventKind, reason: impl Into<String>) -> Self {
        Self { kind, reason: reason.into(), ..Self::default() }
    }

    pub(crate) fn of_restore(backup_time: Timestamp) -> Self {
        Self::new(EventKind::Restored, format!("{RESTORED_FROM}{backup_time}"))
    }

    /// For a restore: when its backup was taken.
    pub(crate) fn backup_time(&self) -> Option<Timestamp> {
        self.reason.strip_prefix(RESTORED_FROM)?.parse().ok()
    }

    /// Whether it tells how a ticket now stands, as a refusal or a step of a request does not.
    pub fn changes_ticket(&self) -> bool {
        self.state.is_some()
    }

    /// An event that says what the ticket is about, and nothing of who holds it.
    pub(crate) fn about(kind: EventKind, reason: String, ticket: &Ticket) -> Self {
        Self {
            ticket: Some(ticket.id.clone()),
            request: ticket.request.clone(),
            starts_at: ticket.starts_at,
            action: ticket.action.clone(),
            object: ticket.object.clone(),
            // One graph write can mint thousands of tickets again, and never changes a context.
            context: if kind == EventKind::Reminted { JsonMap::new() } else { ticket.context.clone() },
            requester: ticket.requester.clone(),
            process: ticket.process.clone(),
            task: ticket.task.clone(),
            case: ticket.case.clone(),
            source: ticket.origin().cloned(),
            ..Self::new(kind, reason)
        }
    }

    pub(crate) fn of_ticket(kind: EventKind, reason: String, before: Option<&Ticket>, after: &Ticket) -> Self {
        let previous_subject = before.and_then(|before| before.assignee.clone());
        let previous_subject = previous_subject.filter(|previous| after.assignee.as_ref() != Some(previous));
        let earlier = before.map_or(&[][..], |before| &before.tuples);
        let revoked = missing_from(if previous_subject.is_none() { &after.tuples } else { &[] }, earlier);
        let is_brief = kind == EventKind::Reminted && before.is_some_and(|before| is_large_assignment(before, after));
        Self {
            state: Some(after.state),
            outcome: after.outcome.clone(),
            subject: after.assignee.clone(),
            previous_subject,
            role: after.role.clone(),
            deputy_for: after.deputy_for.clone(),
            assigned_at: after.assigned_at.filter(|_| after.state == TicketState::Assigned),
            expires_at: after.expires_at,
            tuples: if is_brief { Vec::new() } else { after.tuples.clone() },
            tuple_count: is_brief.then_some(after.tuples.len()),
            granted: if is_brief { missing_from(earlier, &after.tuples) } else { Vec::new() },
            revoked,
            ..Self::about(kind, reason, after)
        }
    }

    /// For an event of ordinary use, which must not end a rolling upgrade. A broker of format 1 cannot read a kind that
    /// it does not know, and takes any event with a `ticket` for a change of that ticket.
    pub(crate) fn readable_in(self, format: u32) -> Self {
        if format >= SECOND_FORMAT { self } else { Self { kind: EventKind::Updated, ticket: None, ..self } }
    }

    pub(crate) fn has_erasable_parts(&self) -> bool {
        self.ticket.is_some() || self.graph.iter().flat_map(|it| &it.objects).any(|it| !it.attributes.is_empty())
    }

    /// The wanted tuples that the ticket gives afterwards. `earlier` are those from its event before.
    pub(crate) fn tuples_after(&self, earlier: &[Tuple], is_wanted: impl Fn(&Tuple) -> bool) -> Vec<Tuple> {
        let kept = if self.tuple_count.is_some() { missing_from(&self.revoked, earlier) } else { Vec::new() };
        let stated = self.tuples.iter().chain(&self.granted).filter(|tuple| is_wanted(tuple));
        let mut tuples: Vec<_> = kept.into_iter().chain(stated.cloned()).collect();
        tuples.sort();
        tuples
    }

    pub(crate) fn subjects(&self) -> impl Iterator<Item = &ObjectRef> {
        let agent = self.token.iter().flat_map(|token| &token.actor);
        self.subject.iter().chain(&self.previous_subject).chain(&self.approver).chain(agent)
    }

    /// The ticket's object and those that its tuples name.
    pub(crate) fn objects(&self) -> BTreeSet<&ObjectRef> {
        let tuples = self.tuples.iter().chain(&self.granted).chain(&self.revoked);
        let named = tuples.filter_map(|tuple| tuple.object.as_ref().or(tuple.below.as_ref()));
        self.object.iter().chain(named).collect()
    }

    /// The objects that a graph change names. False for those at which its relations merely end.
    pub(crate) fn graph_objects(&self) -> BTreeMap<&ObjectRef, bool> {
        let Some(graph) = &self.graph else { return BTreeMap::new() };
        let relations = || graph.relations.iter().chain(&graph.removed_relations);
        let changed = graph
            .objects
            .iter()
            .map(|object| &object.id)
            .chain(&graph.removed_objects)
            .chain(relations().map(|one| &one.from));
        relations().map(|one| (&one.to, false)).chain(changed.map(|object| (object, true))).collect()
    }
}
