//! A ticket, as callers see it.

pub(crate) mod change;
pub(crate) mod cleanup;
pub(crate) mod listing;
pub(crate) mod record;

use hallpass_metadata::{
    Action, ActionName, CaseId, Grant, JsonMap, Label, ObjectRef, Policy, RelationName, RequestId, RoleName, TicketId,
    TimeSchema,
};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::tuple::Tuple;

/// Where a ticket is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum TicketState {
    /// Nobody holds it.
    Open,
    /// Someone holds it. Only this state has tuples.
    Assigned,
    /// Its assignment ran out.
    Expired,
    /// The work is done.
    Completed,
    /// The work was called off.
    Cancelled,
}

impl TicketState {
    /// Completed or cancelled.
    pub fn is_closed(self) -> bool {
        matches!(self, Self::Completed | Self::Cancelled)
    }

    /// As the API writes it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::Assigned => "assigned",
            Self::Expired => "expired",
            Self::Completed => "completed",
            Self::Cancelled => "cancelled",
        }
    }
}

/// Someone's name in another system.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Account {
    /// The attribute in which subjects have such accounts.
    pub attribute: String,
    /// The account, such as a login or a number.
    pub name: String,
}

/// The members of a group.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct GroupMembers {
    /// The group. Null, with no members, while the ticket's source leaves it unclear.
    pub group: Option<ObjectRef>,
    /// Leads from a member to the group, also through other groups.
    pub relation: RelationName,
}

/// A piece of work and the access that comes with it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Ticket {
    /// Chosen by the sender.
    pub id: TicketId,
    /// Where it is in its life.
    pub state: TicketState,
    /// Null only if a close overtook the ticket's creation.
    pub action: Option<ActionName>,
    /// Null only if a close overtook the ticket's creation.
    pub object: Option<ObjectRef>,
    /// Who holds it or, once it is expired or closed, held it last.
    pub assignee: Option<ObjectRef>,
    /// Who asked for the work.
    pub requester: Option<ObjectRef>,
    /// The requester's account in the ticket system, if no subject had it when the ticket came.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) requester_account: Option<Box<Account>>,
    /// The sender's version of the ticket.
    pub sequence: Option<u64>,
    /// When access begins. The ticket's `ttl` counts from here.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<TimeSchema>")]
    pub starts_at: Option<Timestamp>,
    /// Beside `starts_at`: true until then, while the ticket gives nothing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scheduled: Option<bool>,
    /// When the assignment began, or will begin.
    #[schemars(with = "Option<TimeSchema>")]
    pub assigned_at: Option<Timestamp>,
    /// When the assignment ends or was to end.
    #[schemars(with = "Option<TimeSchema>")]
    pub expires_at: Option<Timestamp>,
    /// What the assignee may do.
    pub tuples: Vec<Tuple>,
    /// What conditions see while the ticket's paths are walked.
    #[serde(default, skip_serializing_if = "JsonMap::is_empty")]
    pub context: JsonMap,
    /// The process that it is part of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub process: Option<Label>,
    /// Its task in that process.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub task: Option<Label>,
    /// The instance of that process.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub case: Option<CaseId>,
    /// The hook or the system that it comes from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<Label>,
    /// For a ticket that its process opened: the source of the ticket before it. A key of that source sees it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) case_source: Option<Box<Label>>,
    /// The id by which its source knows it, if it is the ticket of one among several assignees.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source_ticket: Option<TicketId>,
    /// Only these may hold it, since its source has assigned it to their group.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub candidates: Option<Box<GroupMembers>>,
    /// The request that it was granted for. It then stays with its requester, as it was approved.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub request: Option<RequestId>,
    /// The role that made the assignee eligible.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub role: Option<RoleName>,
    /// Whom the assignee stands in for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub deputy_for: Option<ObjectRef>,
    /// How the work ended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub outcome: Option<Label>,
    /// Why the ticket is open or cancelled, if that was not simply asked for, or why its completion does not count.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<Box<str>>,
    /// When the broker first heard of it.
    #[schemars(with = "TimeSchema")]
    pub created_at: Timestamp,
    /// When it last changed.
    #[schemars(with = "TimeSchema")]
    pub updated_at: Timestamp,
}

impl Ticket {
    pub(crate) fn new(id: TicketId, now: Timestamp) -> Self {
        Self {
            id,
            state: TicketState::Open,
            action: None,
            object: None,
            assignee: None,
            requester: None,
            requester_account: None,
            sequence: None,
            starts_at: None,
            scheduled: None,
            assigned_at: None,
            expires_at: None,
            tuples: Vec::new(),
            context: JsonMap::new(),
            process: None,
            task: None,
            case: None,
            deputy_for: None,
            source: None,
            case_source: None,
            source_ticket: None,
            candidates: None,
            request: None,
            role: None,
            outcome: None,
            reason: None,
            created_at: now,
            updated_at: now,
        }
    }

    /// An open ticket for another task of the same case, about the same object.
    pub(crate) fn successor(&self, id: TicketId, task: &Label, action: Option<ActionName>, now: Timestamp) -> Self {
        let Self { object, requester, requester_account, context, process, case, .. } = self.clone();
        Self {
            action,
            object,
            requester,
            requester_account,
            context,
            process,
            task: Some(task.clone()),
            case,
            case_source: self.origin().cloned().map(Box::new),
            ..Self::new(id, now)
        }
    }

    /// The source that it belongs to, although that may not know of it.
    pub(crate) fn origin(&self) -> Option<&Label> {
        self.source.as_ref().or(self.case_source.as_deref())
    }

    /// Follows the task's `renamed_from`.
    pub(crate) fn update_task_name(&mut self, policy: &Policy) {
        let current = || policy.process(self.process.as_ref()?)?.current_task_name(self.task.as_ref()?).cloned();
        self.task = current().or(self.task.take());
    }

    pub(crate) fn placement(&self) -> (&Option<Label>, &Option<Label>, &Option<CaseId>) {
        (&self.process, &self.task, &self.case)
    }

    /// Its action type, unless the policy has dropped it or tied it to another type of object.
    pub(crate) fn action_in<'p>(&self, policy: &'p Policy) -> Option<&'p Action> {
        let action = policy.action(self.action.as_ref()?.as_str())?;
        (action.object.as_str() == self.object.as_ref()?.kind()).then_some(action)
    }

    pub(crate) fn grants<'p>(&self, policy: &'p Policy) -> &'p [Grant] {
        self.action_in(policy).map_or(&[], |action| &action.grants)
    }

    /// When the assignment ends, given that the policy may have shortened `max_ttl` since.
    pub(crate) fn end_under(&self, policy: &Policy) -> Option<Timestamp> {
        let cap = self
            .action_in(policy)
            .zip(self.starts_at.or(self.assigned_at))
            .map(|(action, start)| action.max_ttl.after(start));
        self.expires_at.map(|end| cap.map_or(end, |cap| end.min(cap)))
    }

    /// Expiry is this comparison. The sweep only writes it down.
    pub(crate) fn has_run_out(&self, now: Timestamp) -> bool {
        self.state == TicketState::Assigned && self.expires_at.is_none_or(|end| end <= now)
    }

    pub(crate) fn is_scheduled(&self, now: Timestamp) -> bool {
        self.starts_at.is_some_and(|start| now < start) && !self.state.is_closed()
    }

    /// As callers see it. The record has its tuples from the assignment on, so that nothing must be written at its start.
    pub(crate) fn seen_at(mut self, now: Timestamp) -> Self {
        self.scheduled = self.starts_at.map(|_| self.is_scheduled(now));
        if self.is_scheduled(now) {
            self.tuples = Vec::new();
        }
        self
    }

    /// The reason is for operators. It can name other people and their tickets, or why access was revoked.
    pub(crate) fn for_people(self) -> Self {
        Self { reason: None, ..self }
    }

    /// The id that its source's list has for it.
    pub(crate) fn id_in_source(&self) -> &TicketId {
        self.source_ticket.as_ref().unwrap_or(&self.id)
    }

    /// Whether a write with this `sequence` is old news.
    pub(crate) fn has_seen(&self, sequence: Option<u64>) -> bool {
        sequence.zip(self.sequence).is_some_and(|(sent, stored)| sent <= stored)
    }

    /// The ticket as conditions see it. What it lacks is missing, not null, so that `ticket.requester != x` is false
    /// without a requester.
    pub(crate) fn describe(&self) -> Value {
        let fields = [
            ("id", Some(self.id.to_string())),
            ("action", self.action.as_ref().map(ToString::to_string)),
            ("object", self.object.as_ref().map(ToString::to_string)),
            ("assignee", self.assignee.as_ref().map(ToString::to_string)),
            ("requester", self.requester.as_ref().map(ToString::to_string)),
            ("process", self.process.as_ref().map(ToString::to_string)),
            ("task", self.task.as_ref().map(ToString::to_string)),
            ("case", self.case.as_ref().map(ToString::to_string)),
            ("deputy_for", self.deputy_for.as_ref().map(ToString::to_string)),
            ("role", self.role.as_ref().map(ToString::to_string)),
            ("starts_at", self.starts_at.as_ref().map(ToString::to_string)),
            ("assigned_at", self.assigned_at.as_ref().map(ToString::to_string)),
            ("expires_at", self.expires_at.as_ref().map(ToString::to_string)),
        ];
        let present = fields.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?.into())));
        Value::Object(present.chain([("context".to_owned(), self.context.clone().into())]).collect())
    }
}
