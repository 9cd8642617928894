//! What the rules can read of the store's state.
//!
//! The replica implements the two indexes. The engine knows only these interfaces, so its tests need no replica.

use std::collections::BTreeSet;
use std::sync::Arc;

use hallpass_dependency_map::{Attributes, Fact, Graph, NodeId};
use hallpass_metadata::{ActionName, ObjectRef, Policy, TicketId};
use imbl::{OrdMap, OrdSet};
use jiff::Timestamp;

use super::ticket::live::LiveTicket;
use crate::model::{
    ApiKeys, Chain, Deferred, LargeWrite, Outbox, PendingReview, PublishedKeys, Renames, Requests, ScimRecords,
    Sessions, StepSizes, StoredRetention, TicketState, UsageJournal,
};

pub(crate) type Tickets<'a> = Box<dyn Iterator<Item = &'a LiveTicket> + 'a>;

/// The tickets that are not closed. Only [`Self::after`] may cost more than its answer is long.
pub(crate) trait TicketIndex: Sync {
    fn get(&self, id: &TicketId) -> Option<&LiveTicket>;

    /// The ticket whose present assignment has this id, which is what a token names.
    fn of_assignment(&self, assignment: &str) -> Option<&LiveTicket>;

    /// In the order of their ids, from the first if there is no `id`.
    fn after(&self, id: Option<&str>) -> Tickets<'_>;

    /// By their records; some may have run out since.
    fn assigned_to(&self, subject: &ObjectRef) -> Tickets<'_>;

    /// All of the subject's tickets with these actions that are on the object or have one of the anchors at `now`. It
    /// can have others of the subject's, and repeats.
    fn may_reach(
        &self,
        subject: &ObjectRef,
        actions: &[&ActionName],
        object_and_anchors: (&ObjectRef, &[NodeId]),
        now: Timestamp,
    ) -> Tickets<'_>;

    /// Those that are assigned to the subject, or expired while they were.
    fn naming(&self, assignee: &ObjectRef) -> Tickets<'_>;

    fn on_object(&self, object: &ObjectRef) -> Tickets<'_>;

    /// The action's open tickets in the order of their ids, from the first if there is no `after`.
    fn open_of(&self, action: &ActionName, after: Option<&TicketId>) -> Tickets<'_>;

    /// Those with a tuple that named one of the objects when they were derived.
    fn anchored_at(&self, nodes: &[NodeId]) -> Tickets<'_>;

    /// Those that may have this id, or this account in lower case, other than as their assignee or object.
    fn mentioning(&self, name: &str) -> Tickets<'_>;

    /// Those whose reach or eligibility depends on one of the facts.
    fn watching(&self, facts: &[Fact]) -> Tickets<'_>;

    /// Assigned tickets that have run out, or on whose paths a relation has begun or ended.
    fn due(&self, now: Timestamp) -> Tickets<'_>;

    /// Assigned tickets that can change without notice, since they depend on `now` or on a role view.
    fn volatile(&self) -> Tickets<'_>;

    /// Assigned tickets that a change of the rules may have affected, and that have not been derived since.
    fn outdated(&self) -> Tickets<'_>;

    /// Assigned tickets whose records are not known to agree with the rules.
    fn unconfirmed(&self) -> Tickets<'_> {
        self.due(Timestamp::MIN)
    }

    fn all(&self) -> Tickets<'_> {
        self.after(None)
    }

    /// How many tickets the subject holds that have time left.
    fn load_of(&self, subject: &ObjectRef, now: Timestamp) -> usize {
        self.assigned_to(subject).filter(|live| !live.record.ticket.has_run_out(now)).count()
    }

    /// The assigned tickets whose action means something else under `new`.
    fn affected_by(&self, old: &Policy, new: &Policy) -> Vec<TicketId> {
        let changed = old.actions_changed_by(new);
        let assigned =
            self.all().map(|live| &live.record.ticket).filter(|ticket| ticket.state == TicketState::Assigned);
        let affected = assigned.filter(|ticket| ticket.action.as_ref().is_some_and(|action| changed.contains(action)));
        affected.map(|ticket| ticket.id.clone()).collect()
    }
}

/// The subjects by their accounts in other systems, over the attributes that the policy's hooks and logins name.
pub(crate) trait AccountIndex: Sync {
    /// False if nothing names an attribute.
    fn is_in_use(&self) -> bool;

    /// A subject's accounts, in lower case.
    fn keys_of(&self, attributes: &Attributes) -> BTreeSet<String>;

    /// Those that have this account, in any letter case and under any of the attributes.
    fn holders(&self, account: &str) -> &[ObjectRef];
}

/// All that is in memory at one place in the log.
#[derive(Clone, Copy)]
pub(crate) struct CommittedState<'a> {
    pub policy: &'a Policy,
    pub graph: &'a Graph,
    pub tickets: &'a dyn TicketIndex,
    pub accounts: &'a dyn AccountIndex,
    pub renames: &'a Renames,
    pub deferred: &'a Deferred,
    pub api_keys: &'a ApiKeys,
    pub signing_keys: &'a PublishedKeys,
    pub sessions: &'a Sessions,
    pub requests: &'a Requests,
    pub outbox: &'a Outbox,
    pub scim: &'a ScimRecords,
    pub audit: &'a Chain,
    pub audit_retention: Option<StoredRetention>,
    pub usage: &'a UsageJournal,
    pub format: u32,
    pub step_sizes: StepSizes,
    pub unfinished: UnfinishedChange<'a>,
}

/// What there is of a change of the graph or the policy that takes several commits.
#[derive(Clone, Copy)]
pub(crate) struct UnfinishedChange<'a> {
    pub large_write: Option<&'a LargeWrite>,
    /// Those that are stored and have not been turned into records.
    pub parts: &'a OrdMap<u32, Arc<str>>,
    /// Until the write is in force: the graph with its parts, and the tickets that they may affect.
    pub next_graph: Option<(&'a Graph, &'a OrdSet<TicketId>)>,
    pub review: Option<&'a PendingReview>,
}

impl UnfinishedChange<'_> {
    /// Whether a change is in force and not yet wholly written down.
    pub(crate) fn is_in_force(self) -> bool {
        self.review.is_some() || self.large_write.is_some_and(|write| write.in_force_since.is_some())
    }
}
