//! A broker's copy of the policy, the graph and the live tickets.

use std::sync::Arc;

use hallpass_metadata::{Policy, TicketId};
use imbl::{OrdMap, OrdSet};
use jiff::Timestamp;

use super::indexed_graph::IndexedGraph;
use super::live_tickets::IndexedTickets;
use crate::engine::committed::{CommittedState, TicketIndex, UnfinishedChange};
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::live::{Derived, LiveTicket};
use crate::model::{
    ApiKeys, Chain, Deferred, Head, LargeWrite, Outbox, PendingReview, PublishedKeys, RemintCount, Renames, Requests,
    ScimRecords, Sessions, StepSizes, StoredRetention, TicketRecord, UsageJournal,
};

/// The state of the store at one place in the log.
///
/// Once readers have it, it never changes. The next entry is applied to a clone, which shares all that stays the same.
#[derive(Clone, Default)]
pub(crate) struct Replica {
    pub head: Head,
    pub policy: Arc<Policy>,
    pub graph: Arc<IndexedGraph>,
    pub tickets: IndexedTickets,
    pub remints: OrdMap<TicketId, RemintCount>,
    pub api_keys: Arc<ApiKeys>,
    pub signing_keys: Arc<PublishedKeys>,
    pub sessions: Sessions,
    pub requests: Requests,
    pub outbox: Outbox,
    pub scim: ScimRecords,
    pub audit: Chain,
    pub audit_retention: Option<StoredRetention>,
    pub usage: UsageJournal,
    pub renames: Renames,
    pub deferred: Deferred,
    pub large_write: Option<LargeWrite>,
    pub large_write_parts: OrdMap<u32, Arc<str>>,
    pub next_graph: Option<NextGraph>,
    pub pending_review: Option<PendingReview>,
    /// The last entry that changed the graph, the policy or a deferred event. After a load it is the head.
    pub last_arrival: Head,
    /// 0 while the store has the first format.
    pub format: u32,
    pub step_sizes: StepSizes,
}

/// The graph with the parts of a large write that is not in force yet.
#[derive(Clone)]
pub(crate) struct NextGraph {
    pub graph: Arc<IndexedGraph>,
    /// The tickets that the parts touch, and all that were derived since the first, which earlier parts may touch.
    pub affected: OrdSet<TicketId>,
}

impl Replica {
    pub(crate) fn snapshot(&self, now: Timestamp) -> Snapshot<'_> {
        Snapshot::new(&self.policy, &self.graph, now)
    }

    pub(crate) fn committed(&self) -> CommittedState<'_> {
        let Self { policy, graph, tickets, renames, deferred, api_keys, signing_keys, audit, .. } = self;
        CommittedState {
            policy,
            graph,
            tickets,
            accounts: &graph.accounts,
            renames,
            deferred,
            api_keys,
            signing_keys,
            sessions: &self.sessions,
            requests: &self.requests,
            outbox: &self.outbox,
            scim: &self.scim,
            audit,
            audit_retention: self.audit_retention,
            usage: &self.usage,
            format: self.format,
            step_sizes: self.step_sizes,
            unfinished: UnfinishedChange {
                large_write: self.large_write.as_ref(),
                parts: &self.large_write_parts,
                next_graph: self.next_graph.as_ref().map(|next| (&next.graph.graph, &next.affected)),
                review: self.pending_review.as_ref(),
            },
        }
    }

    /// Works out again what has been outdated. `reviewed_at` is when the holders were last found eligible, if that is
    /// known.
    pub(crate) fn derive_again(&mut self, tickets: &[TicketId], reviewed_at: Option<Timestamp>, now: Timestamp) {
        for id in tickets {
            // Without a review, a ticket that is not marked has nothing to gain, and could lose a sampled lapse.
            let live = self.tickets.get(id).filter(|live| reviewed_at.is_some() || live.outdated_since.is_some());
            if let Some(record) = live.map(|live| Arc::clone(&live.record)) {
                self.derive(record, reviewed_at, now);
            }
        }
    }

    pub(super) fn derive(&mut self, record: Arc<TicketRecord>, reviewed_at: Option<Timestamp>, now: Timestamp) {
        self.put_derived(self.derived(record, reviewed_at, now));
    }

    /// The ticket, derived as of the last time at which its holder is known to have been eligible, and not as of now.
    /// A role that lapsed since then is found by every broker alike, even one that was down or behind.
    pub(crate) fn derived(
        &self,
        record: Arc<TicketRecord>,
        reviewed_at: Option<Timestamp>,
        now: Timestamp,
    ) -> LiveTicket {
        let time = reviewed_at.unwrap_or(Timestamp::MIN).max(self.last_review_of(&record, now)).min(now);
        let derived = Derived::of(self.snapshot(time), &record).map(Arc::new);
        LiveTicket { record, derived, outdated_since: None }
    }

    pub(crate) fn put_derived(&mut self, live: LiveTicket) {
        let id = live.record.ticket.id.clone();
        if let Some(next) = self.next_graph.as_mut().filter(|_| live.derived.is_some()) {
            next.affected.insert(id.clone());
        }
        self.tickets.put(&id, Some(live));
    }

    pub(super) fn last_review_of(&self, record: &TicketRecord, now: Timestamp) -> Timestamp {
        self.audit.rules_changed_at.unwrap_or(now).max(record.ticket.updated_at).min(now)
    }
}
