//! The tickets that are not closed, with an index for each question that must not scan them all.
//!
//! Every collection is persistent: a clone is a snapshot, and shares all that neither side changes.

use std::hash::{BuildHasher, Hash};
use std::ops::Bound;
use std::sync::{Arc, LazyLock};

use foldhash::HashSet;
use foldhash::quality::RandomState;
use hallpass_dependency_map::{Fact, NodeId};
use hallpass_metadata::{ActionName, ObjectRef, TicketId};
use imbl::{OrdMap, OrdSet, Vector};
use jiff::Timestamp;
use smallvec::SmallVec;

use crate::engine::committed::{TicketIndex, Tickets};
use crate::engine::ticket::live::LiveTicket;
use crate::model::{Ticket, TicketState};

type Slot = u32;

/// Names are indexed by this, to save memory. Different names can share a hash, so each hit is compared.
fn hash_of(name: impl Hash) -> u32 {
    static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);
    HASHER.hash_one(name) as u32
}

fn holder_and_action(holder: &ObjectRef, action: &ActionName) -> u32 {
    hash_of((holder.as_str(), action.as_str()))
}

/// Times that do not fit become the first or the last second, which keeps their order.
fn second_of(time: Timestamp) -> u32 {
    time.as_second().clamp(0, u32::MAX.into()) as u32
}

/// Slots by a key. A slot can have any number of keys.
#[derive(Clone)]
struct Index<K>(OrdSet<(K, Slot)>);

impl<K> Default for Index<K> {
    fn default() -> Self {
        Self(OrdSet::new())
    }
}

impl<K: Ord + Clone> Index<K> {
    /// Writes only the keys that came and went.
    fn replace<I: IntoIterator<Item = K>>(&mut self, slot: Slot, old_and_new: [Option<I>; 2]) {
        let [old, new] = old_and_new.map(|keys| {
            let mut keys: SmallVec<[K; 8]> = keys.into_iter().flatten().collect();
            keys.sort_unstable();
            keys
        });
        if old != new {
            let gone = old.iter().filter(|key| new.binary_search(key).is_err());
            gone.for_each(|key| _ = self.0.remove(&(key.clone(), slot)));
            let added = new.iter().filter(|key| old.binary_search(key).is_err());
            added.for_each(|key| _ = self.0.insert((key.clone(), slot)));
        }
    }

    fn between(&self, first: K, last: K) -> impl Iterator<Item = Slot> + '_ {
        self.0.range((first, 0)..=(last, Slot::MAX)).map(|(_, slot)| *slot)
    }

    fn get(&self, key: K) -> impl Iterator<Item = Slot> + '_ {
        self.between(key.clone(), key)
    }
}

#[derive(Clone, Default)]
pub(crate) struct IndexedTickets {
    slots: Vector<Option<LiveTicket>>,
    free: Vector<Slot>,
    by_id: OrdMap<TicketId, Slot>,
    by_assignment: Index<u32>,
    /// By the holder, and then by the second until which `anchored` is right about the ticket.
    assigned_to: Index<(u32, u32)>,
    /// Apart from `assigned_to`, so that a decision never passes over expired tickets.
    expired_for: Index<u32>,
    /// By the object, and then by [`holder_and_action`].
    on_object: Index<(u32, u32)>,
    /// By each object that a tuple names, and then by [`holder_and_action`].
    anchored: Index<(NodeId, u32)>,
    /// By each further id or account that a ticket has, such as its requester.
    mentions: Index<u32>,
    /// By the action, and then by the id. That is never missing, which gives each action's range its start.
    open: Index<(u32, Option<TicketId>)>,
    unrouted: Index<Timestamp>,
    expired: Index<Timestamp>,
    /// By the hash of each fact. A hit is not compared, since a ticket too many only costs a walk.
    watchers: Index<u32>,
    due: Index<Timestamp>,
    volatile: Index<()>,
    outdated: Index<()>,
}

fn holding_key(ticket: &Ticket) -> u32 {
    ticket.assignee.as_ref().zip(ticket.action.as_ref()).map_or(0, |(holder, action)| holder_and_action(holder, action))
}

impl IndexedTickets {
    fn at(&self, slot: Slot) -> Option<&LiveTicket> {
        self.slots.get(slot as usize)?.as_ref()
    }

    fn each(&self, slots: impl Iterator<Item = Slot>) -> impl Iterator<Item = &LiveTicket> {
        slots.filter_map(|slot| self.at(slot))
    }

    fn each_once<'a>(&'a self, slots: impl Iterator<Item = Slot>) -> Tickets<'a> {
        let mut slots: Vec<_> = slots.collect();
        slots.sort_unstable();
        slots.dedup();
        Box::new(self.each(slots.into_iter()))
    }

    fn held_by<'a>(&'a self, subject: &ObjectRef, slots: impl Iterator<Item = Slot> + 'a) -> Tickets<'a> {
        let subject = subject.clone();
        Box::new(self.each(slots).filter(move |live| live.record.ticket.assignee.as_ref() == Some(&subject)))
    }

    pub(crate) fn len(&self) -> usize {
        self.by_id.len()
    }

    /// How many records say `assigned`, and how many `open`.
    pub(crate) fn assigned_and_open(&self) -> (usize, usize) {
        (self.assigned_to.0.len(), self.open.0.len())
    }

    /// Open tickets that still wait to be routed again.
    pub(crate) fn unrouted(&self, now: Timestamp) -> impl Iterator<Item = &LiveTicket> {
        self.each(self.unrouted.between(now, Timestamp::MAX))
    }

    pub(crate) fn expired_before(&self, time: Timestamp) -> impl Iterator<Item = &LiveTicket> {
        self.each(self.expired.0.range(..(time, 0)).map(|(_, slot)| *slot))
    }

    /// Adds, replaces or removes a ticket.
    pub(super) fn put(&mut self, id: &TicketId, new: Option<LiveTicket>) {
        let slot = match self.by_id.get(id) {
            Some(slot) => *slot,
            None if new.is_none() => return,
            None => {
                let slot = self.free.pop_back().unwrap_or_else(|| {
                    self.slots.push_back(None);
                    self.slots.len() as Slot - 1
                });
                self.by_id.insert(id.clone(), slot);
                slot
            }
        };
        if new.is_none() {
            self.by_id.remove(id);
            self.free.push_back(slot);
        }
        let old = self.slots.set(slot as usize, new.clone());
        self.reindex(slot, [old.as_ref(), new.as_ref()]);
    }

    fn reindex(&mut self, slot: Slot, versions: [Option<&LiveTicket>; 2]) {
        let records = versions.map(|live| Some(&*live?.record));
        let in_state = |state| versions.map(|live| live.filter(|live| live.record.ticket.state == state));
        let holder = |live: &LiveTicket| live.record.ticket.assignee.as_ref().map(|holder| hash_of(holder.as_str()));
        let held_until = |live: &LiveTicket| Some((holder(live)?, second_of(live.anchors_hold_until())));

        self.assigned_to.replace(slot, in_state(TicketState::Assigned).map(|live| live.map(held_until)));
        self.due.replace(slot, versions.map(|live| live.map(LiveTicket::due)));
        self.outdated.replace(slot, versions.map(|live| Some(live?.outdated_since.map(drop))));
        // Marking a ticket as outdated changes nothing else, and must stay cheap: one commit can mark them all.
        if let [Some(old), Some(new)] = versions
            && Arc::ptr_eq(&old.record, &new.record)
            && old.derived.as_ref().map(Arc::as_ptr) == new.derived.as_ref().map(Arc::as_ptr)
        {
            return;
        }

        self.by_assignment.replace(slot, records.map(|record| Some(record?.assignment.as_deref().map(hash_of))));
        let on_object = |ticket: &Ticket| Some((hash_of(ticket.object.as_ref()?.as_str()), holding_key(ticket)));
        self.on_object.replace(slot, records.map(|record| Some(on_object(&record?.ticket))));
        let mentioned = records.map(|record| {
            let account = record?.ticket.requester_account.as_ref().map(|it| hash_of(&*it.name.to_ascii_lowercase()));
            Some(record?.other_people().map(|name| hash_of(name.as_str())).chain(account))
        });
        self.mentions.replace(slot, mentioned);
        let open = |ticket: &Ticket| Some((hash_of(ticket.action.as_ref()?.as_str()), Some(ticket.id.clone())));
        self.open.replace(slot, in_state(TicketState::Open).map(|live| Some(open(&live?.record.ticket))));
        self.unrouted.replace(slot, records.map(|record| Some(record?.reroute_until)));
        let expired = in_state(TicketState::Expired);
        self.expired_for.replace(slot, expired.map(|live| live.map(holder)));
        self.expired.replace(slot, expired.map(|live| Some([live?.record.ticket.updated_at])));

        let derived = versions.map(|live| Some((live?.derived.as_deref()?, holding_key(&live?.record.ticket))));
        self.watchers.replace(slot, derived.map(|it| Some(it?.0.facts.iter().map(hash_of))));
        let anchors = derived.map(|it| it.map(|(derived, key)| derived.all_anchors().map(move |node| (node, key))));
        self.anchored.replace(slot, anchors);
        self.volatile.replace(slot, derived.map(|it| Some(it?.0.is_volatile().then_some(()))));
    }
}

impl TicketIndex for IndexedTickets {
    fn get(&self, id: &TicketId) -> Option<&LiveTicket> {
        self.at(*self.by_id.get(id)?)
    }

    fn of_assignment(&self, assignment: &str) -> Option<&LiveTicket> {
        let mut found = self.each(self.by_assignment.get(hash_of(assignment)));
        found.find(|live| live.record.assignment.as_deref() == Some(assignment))
    }

    fn after(&self, id: Option<&str>) -> Tickets<'_> {
        let range = self.by_id.range::<_, str>((id.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded));
        Box::new(self.each(range.map(|(_, slot)| *slot)))
    }

    fn assigned_to(&self, subject: &ObjectRef) -> Tickets<'_> {
        let holder = hash_of(subject.as_str());
        self.held_by(subject, self.assigned_to.between((holder, 0), (holder, u32::MAX)))
    }

    fn may_reach(
        &self,
        subject: &ObjectRef,
        actions: &[&ActionName],
        (object, anchors): (&ObjectRef, &[NodeId]),
        now: Timestamp,
    ) -> Tickets<'_> {
        let (holder, object) = (hash_of(subject.as_str()), hash_of(object.as_str()));
        let keys: SmallVec<[_; 4]> = actions.iter().map(|action| holder_and_action(subject, action)).collect();
        let pairs: Vec<_> = keys.iter().flat_map(|key| anchors.iter().map(|node| (*node, *key))).collect();
        let on_object = keys.into_iter().flat_map(move |key| self.on_object.get((object, key)));
        let anchored = pairs.into_iter().flat_map(|pair| self.anchored.get(pair));
        let unsettled = self.assigned_to.between((holder, 0), (holder, second_of(now)));
        self.held_by(subject, on_object.chain(anchored).chain(unsettled))
    }

    fn naming(&self, assignee: &ObjectRef) -> Tickets<'_> {
        let expired = self.held_by(assignee, self.expired_for.get(hash_of(assignee.as_str())));
        Box::new(self.assigned_to(assignee).chain(expired))
    }

    fn on_object(&self, object: &ObjectRef) -> Tickets<'_> {
        let (hash, object) = (hash_of(object.as_str()), object.clone());
        let found = self.each(self.on_object.between((hash, 0), (hash, u32::MAX)));
        Box::new(found.filter(move |live| live.record.ticket.object.as_ref() == Some(&object)))
    }

    fn open_of(&self, action: &ActionName, after: Option<&TicketId>) -> Tickets<'_> {
        let (hash, action) = (hash_of(action.as_str()), action.clone());
        let following = self.open.0.range((Bound::Excluded(((hash, after.cloned()), Slot::MAX)), Bound::Unbounded));
        let slots = following.take_while(move |((own, _), _)| *own == hash).map(|(_, slot)| *slot);
        Box::new(self.each(slots).filter(move |live| live.record.ticket.action.as_ref() == Some(&action)))
    }

    fn anchored_at(&self, nodes: &[NodeId]) -> Tickets<'_> {
        self.each_once(nodes.iter().flat_map(|node| self.anchored.between((*node, 0), (*node, u32::MAX))))
    }

    fn mentioning(&self, name: &str) -> Tickets<'_> {
        Box::new(self.each(self.mentions.get(hash_of(name))))
    }

    fn watching(&self, facts: &[Fact]) -> Tickets<'_> {
        let facts: HashSet<u32> =
            if self.watchers.0.is_empty() { HashSet::default() } else { facts.iter().map(hash_of).collect() };
        self.each_once(facts.into_iter().flat_map(|fact| self.watchers.get(fact)))
    }

    fn due(&self, now: Timestamp) -> Tickets<'_> {
        Box::new(self.each(self.due.between(Timestamp::MIN, now)))
    }

    fn volatile(&self) -> Tickets<'_> {
        Box::new(self.each(self.volatile.get(())))
    }

    fn outdated(&self) -> Tickets<'_> {
        Box::new(self.each(self.outdated.get(())))
    }
}
