//! What a change sees and stages.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use hallpass_dependency_map::Rename;
use hallpass_metadata::{ObjectRef, TicketId};
use jiff::Timestamp;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::committed::CommittedState;
use super::snapshot::Snapshot;
use super::ticket::steps::TUPLES_PER_COST;
use crate::model::{
    Actor, Error, Event, Forgotten, NameHistory, Table, TicketRecord, Write, archive_key, event_key, format,
    rename_key, retention_key, to_json,
};

pub(crate) type RecordKey = (Table, String);
type RandomId = fn() -> Result<String, Error>;

/// The effects of one change, or of all the changes in a batch that succeeded.
#[derive(Default)]
pub(crate) struct Staged {
    /// The stored record and its replacement.
    pub tickets: BTreeMap<TicketId, [Option<Arc<TicketRecord>>; 2]>,
    pub archive: HashMap<String, Option<String>>,
    pub writes: Vec<Write>,
    pub events: Vec<(Actor, Event)>,
    pub deleted_events: Option<Forgotten>,
    pub only_adds: bool,
    /// In spite of `only_adds`, some of it may be meant to take access away.
    pub also_takes_away: bool,
    /// The oldest format that has all that is staged.
    pub format: u32,
}

/// The committed state with the effects of earlier changes in the batch laid over it.
///
/// A record that is not in memory reads as absent and is noted. The batch is then thrown away and planned again with
/// that record at hand, so a change needs no code for waiting.
pub(crate) struct Transaction<'a> {
    pub committed: CommittedState<'a>,
    pub now: Timestamp,
    random_id: RandomId,
    fetched: &'a HashMap<RecordKey, Option<String>>,
    missing: RefCell<HashSet<RecordKey>>,
    actor: Actor,
    /// Set while an earlier change is written down.
    effective_at: Option<Timestamp>,
    batch: Staged,
    current: Staged,
    refusals: Vec<Event>,
    /// Set only by a graph write, which has its transaction to itself.
    planned_renames: Option<HashMap<ObjectRef, ObjectRef>>,
}

impl<'a> Transaction<'a> {
    pub(crate) fn new(
        committed: CommittedState<'a>,
        fetched: &'a HashMap<RecordKey, Option<String>>,
        now: Timestamp,
        random_id: RandomId,
    ) -> Self {
        let (batch, current, missing) = Default::default();
        Self {
            committed,
            now,
            random_id,
            fetched,
            missing,
            actor: Actor::broker(),
            effective_at: None,
            batch,
            current,
            refusals: Vec::new(),
            planned_renames: None,
        }
    }

    pub(crate) fn snapshot(&self) -> Snapshot<'a> {
        Snapshot::new(self.committed.policy, self.committed.graph, self.now)
    }

    /// An id that nobody can guess, for an assignment.
    pub(crate) fn random_id(&self) -> Result<String, Error> {
        (self.random_id)()
    }

    /// The latest version of an archived record: as this change staged it, as the batch did, or as it is stored.
    pub(crate) fn archived<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>, Error> {
        let staged = self.current.archive.get(key).or_else(|| self.batch.archive.get(key));
        let stored = || {
            let key = (Table::Archive, key.to_owned());
            self.fetched.get(&key).or_else(|| {
                self.missing.borrow_mut().insert(key);
                None
            })
        };
        let text = staged.or_else(stored).and_then(Option::as_deref);
        text.map(serde_json::from_str)
            .transpose()
            .map_err(|cause| Error::unreadable(format_args!("a record {key:?}"), cause))
    }

    pub(crate) fn names(&self) -> NameHistory<'_> {
        NameHistory { stored: self.committed.renames, planned: self.planned_renames.as_ref() }
    }

    pub(crate) fn rename(&mut self, renames: &[Rename]) {
        self.planned_renames = Some(renames.iter().map(|rename| (rename.from.clone(), rename.to.clone())).collect());
        let number = self.names().last();
        renames.iter().for_each(|rename| self.put(Table::Settings, rename_key(number, &rename.from), &rename.to));
        self.require_format(format::SECOND_FORMAT);
    }

    /// A closed ticket comes with today's names for its people, its object and its task.
    pub(crate) fn ticket(&self, id: &TicketId) -> Result<Option<Arc<TicketRecord>>, Error> {
        let mut found = self.ticket_as_stored(id)?;
        if let Some(record) = found.as_mut().filter(|record| record.ticket.state.is_closed()).and_then(Arc::get_mut) {
            record.update_names(self.names(), self.committed.policy);
        }
        Ok(found)
    }

    fn ticket_as_stored(&self, id: &TicketId) -> Result<Option<Arc<TicketRecord>>, Error> {
        if let Some([_, staged]) = self.current.tickets.get(id).or_else(|| self.batch.tickets.get(id)) {
            return Ok(staged.clone());
        }
        match self.committed.tickets.get(id) {
            Some(live) => Ok(Some(Arc::clone(&live.record))),
            None => self.archived(&archive_key(id)),
        }
    }

    /// The tickets that this batch has changed so far, each as stored and as staged.
    pub(crate) fn staged_tickets(&self) -> impl Iterator<Item = &[Option<Arc<TicketRecord>>; 2]> {
        self.batch.tickets.values().chain(self.current.tickets.values())
    }

    /// The same for this change alone.
    pub(crate) fn changed_tickets(&self) -> impl Iterator<Item = &[Option<Arc<TicketRecord>>; 2]> {
        self.current.tickets.values()
    }

    pub(crate) fn set_ticket(&mut self, id: &TicketId, record: Option<Arc<TicketRecord>>) -> Result<(), Error> {
        // Its index keys have the names that it was stored with.
        let before = self.ticket_as_stored(id)?;
        record.iter().for_each(|record| self.require_format(format::of_ticket(record)));
        self.current.tickets.entry(id.clone()).or_insert([before, None])[1] = record;
        Ok(())
    }

    /// Archives a record until the retention period has passed after `since`, which must be its `retained_from`.
    pub(crate) fn retain(&mut self, key: String, value: &impl Serialize, since: Option<Timestamp>) {
        self.current.writes.extend(since.map(|since| Write::Index(retention_key(since, &key))));
        self.current.archive.insert(key, Some(to_json(value)));
    }

    pub(crate) fn remove_archived(&mut self, key: String) {
        self.current.archive.insert(key, None);
    }

    /// Drops all that the change has staged, for a dry run.
    pub(crate) fn discard(&mut self) {
        (self.current, self.refusals) = Default::default();
    }

    pub(crate) fn has_logged_refusal(&self) -> bool {
        !self.refusals.is_empty()
    }

    pub(crate) fn put(&mut self, table: Table, key: impl Into<String>, value: &impl Serialize) {
        self.write(Write::Put { table, key: key.into(), value: to_json(value) });
    }

    pub(crate) fn write(&mut self, write: Write) {
        self.current.writes.push(write);
    }

    /// Adds an event to the audit trail, in the same commit.
    pub(crate) fn log(&mut self, event: Event) {
        if event.tuple_count.is_some() {
            self.require_format(format::SECOND_FORMAT);
        }
        self.current.events.push((self.actor.clone(), Event { effective_at: self.effective_at, ..event }));
    }

    pub(crate) fn actor(&self) -> &Actor {
        &self.actor
    }

    /// Writes down what an earlier change did, in the name of whoever made that. A full store must not refuse it.
    pub(crate) fn on_behalf_of<T>(&mut self, actor: &Actor, time: Timestamp, work: impl FnOnce(&mut Self) -> T) -> T {
        let own =
            (std::mem::replace(&mut self.actor, actor.clone()), self.effective_at.replace(time), self.only_adds());
        let result = work(self);
        (self.actor, self.effective_at, self.current.only_adds) = own;
        result
    }

    pub(crate) fn has_writes(&self) -> bool {
        !self.current.writes.is_empty()
    }

    /// Text that sorts like the order in which things are staged, from commit to commit too.
    pub(crate) fn position(&self) -> String {
        format!("{}{:06x}", event_key(self.last_event()), self.current.writes.len())
    }

    /// The number of the newest event, stored or staged.
    pub(crate) fn last_event(&self) -> u64 {
        self.committed.audit.last + (self.batch.events.len() + self.current.events.len()) as u64
    }

    /// The store's format once the change is committed, as far as it has got.
    pub(crate) fn format(&self) -> u32 {
        self.committed.format.max(self.batch.format).max(self.current.format)
    }

    /// How many events the batch has so far.
    pub(crate) fn event_count(&self) -> usize {
        self.batch.events.len()
    }

    /// The work that the batch's events from this one on stand for, in tickets with few tuples.
    pub(crate) fn cost_from(&self, first_event: usize) -> usize {
        let cost = |(_, event): &(Actor, Event)| {
            1 + (event.tuples.len() + event.revoked.len() + event.tuple_count.unwrap_or(0)) / TUPLES_PER_COST
        };
        self.batch.events[first_event..].iter().map(cost).sum()
    }

    /// Adds an event that is kept although the change fails.
    pub(crate) fn log_refusal(&mut self, event: Event) {
        self.refusals.push(event);
    }

    pub(crate) fn delete_events(&mut self, forgotten: Forgotten) {
        self.current.deleted_events = Some(forgotten);
    }

    /// Marks the change as one that takes no access away, which a full store may refuse.
    pub(crate) fn mark_only_adds(&mut self) {
        self.current.only_adds = true;
    }

    pub(crate) fn mark_also_takes_away(&mut self) {
        self.current.also_takes_away = true;
    }

    pub(crate) fn may_take_away(&self) -> bool {
        !self.current.only_adds || self.current.also_takes_away
    }

    /// Marks the change as one that a broker of an older format would skip or misread. The commit then stops them.
    pub(crate) fn require_format(&mut self, format: u32) {
        self.current.format = self.current.format.max(format);
    }

    /// For a step that must not keep a close from a full store. `only_adds` is what [`Self::only_adds`] said before it.
    pub(crate) fn reset_only_adds(&mut self, only_adds: bool) {
        self.current.only_adds = only_adds;
    }

    pub(crate) fn only_adds(&self) -> bool {
        self.current.only_adds
    }

    pub(crate) fn begin(&mut self, actor: &Actor) {
        (self.actor, self.effective_at) = (actor.clone(), None);
    }

    /// Keeps the change's effects for the batch, or drops them all if it failed.
    pub(crate) fn end(&mut self, succeeded: bool, has_room: bool) {
        let current = std::mem::take(&mut self.current);
        let refusals = std::mem::take(&mut self.refusals);
        let batch = &mut self.batch;
        // A full store would refuse the whole batch over the record of a refusal.
        if succeeded || has_room {
            batch.only_adds |= !succeeded && !refusals.is_empty();
            batch.events.extend(refusals.into_iter().map(|event| (self.actor.clone(), event)));
        }
        if !succeeded {
            return;
        }
        for (id, [before, after]) in current.tickets {
            batch.tickets.entry(id).or_insert([before, None])[1] = after;
        }
        batch.archive.extend(current.archive);
        batch.writes.extend(current.writes);
        batch.events.extend(current.events);
        batch.deleted_events = current.deleted_events.or(batch.deleted_events.take());
        batch.only_adds |= current.only_adds;
        batch.format = batch.format.max(current.format);
    }

    pub(crate) fn missing_records(&self) -> Vec<RecordKey> {
        self.missing.take().into_iter().collect()
    }

    pub(crate) fn into_staged(self) -> Staged {
        self.batch
    }
}
