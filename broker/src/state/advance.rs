//! How a log entry advances a replica.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use hallpass_dependency_map::Fact;
use hallpass_metadata::TicketId;
use jiff::Timestamp;

use super::replica::{NextGraph, Replica};
use crate::engine::committed::TicketIndex;
use crate::engine::ticket::live::LiveTicket;
use crate::engine::ticket::steps::{cost_of, cost_of_tuples};
use crate::model::{Change, Head, LargeWrite, Part, Remint, TicketRecord};

/// What an entry does to tickets. It is carried out last, when the graph and the policy are what the entry leaves.
#[derive(Default)]
struct Consequences {
    records: BTreeMap<TicketId, Option<Arc<TicketRecord>>>,
    facts: Vec<Fact>,
    affected: BTreeSet<TicketId>,
    changes_rules: bool,
    is_arrival: bool,
}

impl Replica {
    /// Applies one log entry.
    pub(crate) fn apply(&mut self, head: Head, changes: Vec<Change>, now: Timestamp) {
        let is_arrival = self.apply_changes(changes, now);
        self.move_to(head, is_arrival);
    }

    pub(crate) fn move_to(&mut self, head: Head, is_arrival: bool) {
        if is_arrival {
            self.last_arrival = head.clone();
        }
        self.head = head;
    }

    /// Afterwards each ticket's reach is in line with the changes, or marked as outdated. True for an
    /// [arrival](Self::last_arrival).
    pub(crate) fn apply_changes(&mut self, changes: Vec<Change>, now: Timestamp) -> bool {
        let mut after = Consequences::default();
        changes.into_iter().for_each(|change| self.change(change, &mut after));
        // A broker of the first format does not keep this.
        self.audit.rules_changed_at.get_or_insert(now);
        if after.changes_rules {
            // What an outdated ticket depends on is not known.
            let touched = self.tickets.watching(&after.facts).chain(self.tickets.outdated());
            after.affected.extend(touched.map(|live| live.record.ticket.id.clone()));
            self.refresh(after.affected.iter().filter(|id| !after.records.contains_key(*id)), now);
        }
        for (id, record) in after.records {
            match record {
                Some(record) => self.derive(record, None, now),
                None => self.tickets.put(&id, None),
            }
        }
        after.changes_rules || after.is_arrival
    }

    /// Decisions wait for this. So it derives a few tickets and only marks many, which the sweep then derives.
    fn refresh<'a>(&mut self, ids: impl Iterator<Item = &'a TicketId>, now: Timestamp) {
        let assigned = ids.filter_map(|id| self.tickets.get(id)).filter(|live| live.derived.is_some());
        let affected: Vec<_> = assigned.cloned().collect();
        let are_few = affected.iter().map(cost_of).sum::<usize>() <= self.step_sizes.tickets;
        let mut spent = 0;
        for live in affected {
            if are_few && spent <= self.step_sizes.tickets {
                let live = self.derived(live.record, None, now);
                spent += cost_of_tuples(live.derived.as_ref().map_or(0, |derived| derived.all_anchors().count()));
                self.put_derived(live);
            } else {
                let (id, since) = (live.record.ticket.id.clone(), self.last_review_of(&live.record, now));
                self.tickets.put(&id, Some(LiveTicket { outdated_since: Some(since), ..live }));
            }
        }
    }

    fn change(&mut self, change: Change, after: &mut Consequences) {
        let is_large_write_in_force = self.large_write.as_ref().is_some_and(|write| write.in_force_since.is_some());
        match change {
            // These are its parts being turned into records. Applying them again would pass through states of the
            // graph that nobody may see.
            Change::Object(..) | Change::Relation(..) if is_large_write_in_force => {}
            Change::Object(name, attributes) => {
                Arc::make_mut(&mut self.graph).set_object(name, attributes, &mut after.facts);
                after.changes_rules = true;
            }
            Change::Relation(relation, is_stored) => {
                Arc::make_mut(&mut self.graph).set_relation(&relation, is_stored, &mut after.facts);
                after.changes_rules = true;
            }
            Change::Policy(policy) => {
                after.affected.extend(self.tickets.affected_by(&self.policy, &policy));
                let indexed = Arc::make_mut(&mut self.graph);
                indexed.accounts.follow_policy(&policy, indexed.graph.view());
                (self.policy, after.changes_rules) = (policy, true);
            }
            Change::Ticket(id, record) => _ = after.records.insert(id, record),
            Change::Remint(id, _, Some(remint)) => self.remint(id, &remint, after),
            Change::Remint(id, _, None) => _ = self.remints.remove(&id),
            Change::LargeWrite(write) => self.set_large_write(write, after),
            Change::LargeWritePart(number, Some(part)) => self.add_part(number, *part),
            Change::LargeWritePart(number, None) => _ = self.large_write_parts.remove(&number),
            setting => {
                after.is_arrival |= matches!(setting, Change::DeferredEvent(..));
                self.change_setting(setting);
            }
        }
    }

    /// The changes that no ticket depends on.
    pub(super) fn change_setting(&mut self, change: Change) {
        match change {
            Change::ApiKey(id, key) => Arc::make_mut(&mut self.api_keys).replace(id, key),
            Change::SigningKey(id, key) => Arc::make_mut(&mut self.signing_keys).replace(id, key),
            Change::SigningGeneration(generation) => Arc::make_mut(&mut self.signing_keys).generation = generation,
            Change::Session(hash, session) => self.sessions.replace(hash, session),
            Change::Request(id, record) => self.requests.replace(id, record),
            Change::Notice(channel, position, notice) => self.outbox.replace_notice(channel, position, notice),
            Change::NoticeChannel(channel, record) => self.outbox.replace_channel(channel, record),
            Change::Scim(id, record) => self.scim.replace(&id, record),
            Change::UsageMark(mark) => self.usage.mark = mark,
            Change::UsageBatch(number, text) => self.usage.batches = self.usage.batches.alter(|_| text, number),
            Change::KeyUse(id, time) => self.usage.key_uses = self.usage.key_uses.alter(|_| time, id),
            Change::ExpiryMark(mark) => self.outbox.expiry_mark = mark,
            Change::AuditRetention(retention) => self.audit_retention = retention,
            Change::Rename(number, from, to) => self.renames.insert(number, from, to),
            Change::DeferredEvent(key, event) => self.deferred.replace_event(key, event),
            Change::DeferredRevocation(key, revocation) => self.deferred.replace_revocation(key, revocation),
            Change::PendingReview(review) => self.pending_review = review,
            Change::Format(format) => self.format = format,
            Change::Audit(chain) => self.audit = chain,
            Change::Policy(_)
            | Change::Object(..)
            | Change::Relation(..)
            | Change::Ticket(..)
            | Change::Remint(..)
            | Change::LargeWrite(_)
            | Change::LargeWritePart(..) => {}
        }
    }

    fn remint(&mut self, id: TicketId, remint: &Remint, after: &mut Consequences) {
        self.count_remint(&id, remint);
        let stored = || self.tickets.get(&id).map(|live| Arc::clone(&live.record));
        let record = after.records.get(&id).cloned().unwrap_or_else(stored);
        after.records.insert(id, record.map(|record| Arc::new(remint.applied_to(&record))));
    }

    pub(super) fn count_remint(&mut self, id: &TicketId, remint: &Remint) {
        let count = self.remints.entry(id.clone()).or_default();
        (count.records, count.tuples) = (count.records + 1, count.tuples + remint.len());
    }

    fn set_large_write(&mut self, write: Option<LargeWrite>, after: &mut Consequences) {
        match &write {
            Some(LargeWrite { in_force_since: None, .. }) => {}
            Some(_) => {
                if let Some(NextGraph { graph, affected }) = self.next_graph.take() {
                    after.affected.extend(affected);
                    (self.graph, after.changes_rules) = (graph, true);
                }
            }
            None => self.next_graph = None,
        }
        self.large_write = write;
    }

    pub(super) fn add_part(&mut self, number: u32, Part { text, changes }: Part) {
        let (graph, mut touched) = (&self.graph, Vec::new());
        let next =
            self.next_graph.get_or_insert_with(|| NextGraph { graph: graph.clone(), affected: Default::default() });
        Arc::make_mut(&mut next.graph).apply(changes, &mut touched);
        next.affected.extend(self.tickets.watching(&touched).map(|live| live.record.ticket.id.clone()));
        self.large_write_parts.insert(number, text);
    }
}
