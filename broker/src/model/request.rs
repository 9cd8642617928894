//! Requests for tickets, and the decisions on them.

use std::sync::Arc;

use hallpass_metadata::{ActionName, ObjectRef, Period, RequestId, TicketId, TimeSchema};
use imbl::{OrdMap, OrdSet};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::error::{Error, ErrorKind};
use super::setting;
use super::ticket::Ticket;
use super::tuple::Tuple;

/// How long a request stays listed after it has ended, or after its ticket's approved end.
const RETENTION: Period = Period::hours(14 * 24);

/// What someone asks for.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct NewRequest {
    /// An action that has `request`.
    pub action: ActionName,
    /// The object that the ticket would be about.
    pub object: ObjectRef,
    /// Why, for the approvers and the audit trail.
    #[schemars(length(min = 1, max = 2_000))]
    pub reason: String,
    /// For how long. The default is the action's `ttl`, or that of its `emergency`.
    pub ttl: Option<Period>,
    /// When access should begin, if not at the approval. `ttl` counts from there.
    #[schemars(with = "Option<TimeSchema>")]
    pub starts_at: Option<Timestamp>,
    /// Takes the access at once, and has it reviewed afterwards.
    #[serde(default)]
    pub emergency: bool,
    /// The URL of the page that was refused. Only the requester is shown it.
    #[serde(skip)]
    pub return_to: Option<String>,
}

/// What someone does to a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RequestChange {
    /// An approver agrees, or accepts an emergency afterwards.
    Approve,
    /// An approver refuses. An emergency's ticket ends.
    Deny,
    /// The requester calls it off. Its ticket ends.
    Withdraw,
}

/// Where a request is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RequestState {
    /// It waits for its approvers.
    Pending,
    /// It was granted. Its ticket may have ended since.
    Approved,
    /// An approver refused it.
    Denied,
    /// Its requester or a revocation called it off.
    Withdrawn,
    /// Nobody decided in time, or its object has gone.
    Lapsed,
}

impl RequestState {
    /// As the API writes it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Pending => "pending",
            Self::Approved => "approved",
            Self::Denied => "denied",
            Self::Withdrawn => "withdrawn",
            Self::Lapsed => "lapsed",
        }
    }
}

/// One approver's yes or no.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Vote {
    /// Who gave it.
    pub by: ObjectRef,
    /// Whom they stood in for, and whose vote it counts as.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub deputy_for: Option<ObjectRef>,
    /// In a chain of deputies: those between `deputy_for` and them. It counts as theirs too.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub by_way_of: Vec<ObjectRef>,
    /// What they said.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// When.
    #[schemars(with = "TimeSchema")]
    pub at: Timestamp,
}

impl Vote {
    pub(crate) fn principals(&self) -> impl Iterator<Item = &ObjectRef> {
        self.deputy_for.iter().chain(&self.by_way_of)
    }

    pub(crate) fn is_of(&self, person: &ObjectRef) -> bool {
        self.by == *person || self.principals().any(|principal| principal == person)
    }
}

/// Someone's wish for a ticket. What it asks for never changes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Request {
    /// Chosen by the broker. Its ticket gets the same.
    pub id: RequestId,
    /// Where it is in its life.
    pub state: RequestState,
    /// The action type.
    pub action: ActionName,
    /// The object that the ticket is about.
    pub object: ObjectRef,
    /// Who asks, and gets the ticket.
    pub requester: ObjectRef,
    /// Why they ask.
    pub reason: String,
    /// Null until it is granted.
    pub ticket: Option<TicketId>,
    /// How long the access lasts.
    pub ttl: Period,
    /// When it begins, if not at the approval.
    #[schemars(with = "Option<TimeSchema>")]
    pub starts_at: Option<Timestamp>,
    /// It was granted without waiting.
    pub emergency: bool,
    /// It is an emergency that no approver has looked at yet.
    pub needs_review: bool,
    /// How many approvals it needs.
    pub count: u8,
    /// The approvals so far.
    pub approvals: Vec<Vote>,
    /// The refusal, if an approver gave one.
    pub denial: Option<Vote>,
    /// When it was made.
    #[schemars(with = "TimeSchema")]
    pub created_at: Timestamp,
    /// When it lapses, while it is pending.
    #[schemars(with = "Option<TimeSchema>")]
    pub lapses_at: Option<Timestamp>,
    /// When it last changed.
    #[schemars(with = "TimeSchema")]
    pub updated_at: Timestamp,
}

impl Request {
    /// Whether it is on its approvers' list.
    pub fn is_waiting(&self) -> bool {
        self.state == RequestState::Pending || self.needs_review
    }

    /// The ticket that it asks for, before that is assigned.
    pub(crate) fn as_ticket(&self, now: Timestamp) -> Ticket {
        Ticket {
            starts_at: self.starts_at,
            ..Ticket::asked_for(&self.id, &self.action, &self.object, &self.requester, now)
        }
    }

    pub(crate) fn votes(&self) -> impl Iterator<Item = &Vote> {
        self.approvals.iter().chain(&self.denial)
    }

    pub(crate) fn end(&mut self, state: RequestState) {
        (self.state, self.lapses_at) = (state, None);
    }

    /// Lapsing is this comparison. The sweep only writes it down.
    pub(crate) fn seen_at(mut self, now: Timestamp) -> Self {
        if self.lapses_at.is_some_and(|end| end <= now) {
            self.end(RequestState::Lapsed);
        }
        self
    }
}

impl Ticket {
    pub(crate) fn asked_for(
        request: &RequestId,
        action: &ActionName,
        object: &ObjectRef,
        requester: &ObjectRef,
        now: Timestamp,
    ) -> Self {
        Self {
            action: Some(action.clone()),
            object: Some(object.clone()),
            requester: Some(requester.clone()),
            request: Some(request.clone()),
            ..Self::new(request.into(), now)
        }
    }
}

/// What a ticket would give if it were assigned now.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Preview {
    /// The first 100.
    pub tuples: Vec<Tuple>,
    /// How many there are in all.
    pub tuple_count: usize,
}

/// A request as one person sees it.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct RequestItem {
    /// True if it waits for their decision.
    pub may_decide: bool,
    /// For someone who may decide: what it grants.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preview: Option<Preview>,
    /// The request, whose fields stand beside the others in JSON.
    #[serde(flatten)]
    pub request: Request,
    /// For the requester: the URL of the page that was refused.
    #[serde(skip)]
    pub return_to: Option<String>,
}

/// A request with what only the broker needs to know about it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct RequestRecord {
    pub request: Request,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub return_to: Option<String>,
    /// Its requester was removed before the review. Whoever has their id now is someone else.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_orphaned: bool,
}

impl RequestRecord {
    pub(crate) fn is_of(&self, person: &ObjectRef) -> bool {
        self.request.requester == *person && !self.is_orphaned
    }

    /// When it lapses or is deleted. An emergency stays until it is reviewed.
    fn due(&self) -> Option<Timestamp> {
        let Request { state, starts_at, ttl, updated_at, lapses_at, needs_review, .. } = self.request;
        let granted_until = ttl.after(starts_at.unwrap_or(updated_at).max(updated_at));
        let end = if state == RequestState::Approved { granted_until } else { updated_at };
        lapses_at.or((!needs_review).then(|| RETENTION.after(end)))
    }

    fn names(&self) -> impl Iterator<Item = &ObjectRef> {
        let voters = self.request.votes().flat_map(|vote| vote.principals().chain([&vote.by]));
        [&self.request.requester, &self.request.object].into_iter().chain(voters)
    }

    pub(crate) fn names_mut(&mut self) -> impl Iterator<Item = &mut ObjectRef> {
        let Request { requester, object, approvals, denial, .. } = &mut self.request;
        let votes = approvals.iter_mut().chain(denial);
        let voters = votes.flat_map(|it| it.deputy_for.iter_mut().chain(&mut it.by_way_of).chain([&mut it.by]));
        [requester, object].into_iter().chain(voters)
    }
}

pub(crate) fn request_key(id: &RequestId) -> String {
    format!("{}{id}", setting::REQUEST)
}

/// The same for one that is not there and for one that is someone else's.
pub(crate) fn unknown_request(id: &RequestId) -> Error {
    ErrorKind::NotFound.because(format!("there is no request `{id}`"))
}

/// All requests that are kept. Their ids sort by age.
#[derive(Clone, Default)]
pub(crate) struct Requests {
    by_id: OrdMap<RequestId, Arc<RequestRecord>>,
    by_name: OrdMap<ObjectRef, OrdSet<RequestId>>,
    waiting: OrdSet<RequestId>,
    due: OrdSet<(Timestamp, RequestId)>,
}

impl Requests {
    pub(crate) fn len(&self) -> usize {
        self.by_id.len()
    }

    pub(crate) fn get(&self, id: &RequestId) -> Option<&RequestRecord> {
        self.by_id.get(id).map(Arc::as_ref)
    }

    /// Those that have it as their requester, their object or in a vote.
    pub(crate) fn naming<'a>(&'a self, name: &ObjectRef) -> impl Iterator<Item = &'a RequestRecord> + use<'a> {
        self.by_name.get(name).into_iter().flatten().filter_map(|id| self.get(id))
    }

    /// By their records; some may have lapsed since.
    pub(crate) fn waiting(&self) -> impl Iterator<Item = &RequestRecord> {
        self.waiting.iter().filter_map(|id| self.get(id))
    }

    pub(crate) fn waiting_count(&self) -> usize {
        self.waiting.len()
    }

    pub(crate) fn due(&self, now: Timestamp) -> impl Iterator<Item = &RequestRecord> {
        self.due.iter().take_while(move |(time, _)| *time <= now).filter_map(|(_, id)| self.get(id))
    }

    pub(crate) fn replace(&mut self, id: RequestId, new: Option<Arc<RequestRecord>>) {
        if let Some(old) = self.by_id.remove(&id) {
            for name in old.names() {
                let ids = self.by_name.entry(name.clone()).or_default();
                ids.remove(&id);
                if ids.is_empty() {
                    self.by_name.remove(name);
                }
            }
            self.waiting.remove(&id);
            old.due().map(|time| self.due.remove(&(time, id.clone())));
        }
        let Some(new) = new else { return };
        new.names().for_each(|name| _ = self.by_name.entry(name.clone()).or_default().insert(id.clone()));
        self.waiting.extend(new.request.is_waiting().then(|| id.clone()));
        self.due.extend(new.due().map(|time| (time, id.clone())));
        self.by_id.insert(id, new);
    }
}
