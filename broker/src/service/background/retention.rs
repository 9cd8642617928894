//! Deleting records and audit events once their retention period is over.

use std::collections::BTreeSet;

use crate::commit::audit_chain::time_of_first_event;
use crate::commit::job::Batching;
use crate::engine::audit::baseline::BaselineUpdate;
use crate::engine::audit::retention_period::{WantedRetention, stage_retention};
use crate::engine::retention::remove_if_outdated;
use crate::engine::ticket::live::LiveTicket;
use crate::engine::transaction::Transaction;
use crate::model::{
    ARCHIVE_PREFIX, Actor, AuditEntry, Error, Forgotten, ObjectEvent, PrunedEntry, RETENTION_PREFIX, StoredRetention,
    Table, Write, event_key, retention_key,
};
use crate::service::audit::events::read_step;
use crate::service::fresh::Fresh;

const CHUNK: usize = 500;
const MAX_EVENTS: u64 = 512;
const MAX_WRITES: usize = 10_000;
const MAX_BYTES: usize = 4 << 20;

/// The event without its lists, every index key that it can have, and what the baseline keeps of it.
fn with_index_keys(text: String) -> serde_json::Result<(AuditEntry, BTreeSet<String>, Option<ObjectEvent>)> {
    let mut indexed = Vec::new();
    let PrunedEntry { entry, .. } = PrunedEntry::parse(&text, |item| {
        indexed.extend(item.names.indexed().map(|(index, value)| (index, value.to_owned())));
        false
    })?;
    let rules = ObjectEvent::parse(&text)?;
    drop(text);
    let of_lists = indexed.into_iter().map(|(index, value)| index.key(&value, entry.number));
    let keys = of_lists.chain(entry.index_keys()).collect();
    Ok((entry, keys, rules))
}

impl Fresh {
    /// Removes some of what is past retention, and tells whether there may be more.
    pub(crate) async fn delete_old_records(&self) -> Result<bool, Error> {
        let cutoff = self.shared.settings.ticket_retention.before(self.now);
        let listed = self.shared.store.range(RETENTION_PREFIX, &retention_key(cutoff, ""), CHUNK, false).await?;
        let mut keys: Vec<_> = listed.iter().filter_map(|key| key.splitn(3, '\t').nth(2)).map(str::to_owned).collect();
        let expired_key = |live: &LiveTicket| format!("{ARCHIVE_PREFIX}{}", live.record.ticket.id);
        keys.extend(self.shared.follower.read()?.tickets.expired_before(cutoff).take(CHUNK).map(expired_key));
        if keys.is_empty() {
            return Ok(false);
        }
        let has_more = keys.len() >= CHUNK;
        let change = move |transaction: &mut Transaction<'_>| {
            keys.iter().try_for_each(|key| remove_if_outdated(transaction, key, cutoff))?;
            listed.iter().for_each(|key| transaction.write(Write::Unindex(key.clone())));
            Ok(has_more)
        };
        self.shared.writer.submit(&Actor::broker(), Batching::Shared, change).await
    }

    /// Brings the store's retention period in line with this broker's, as far as that may be done yet.
    pub(crate) async fn update_audit_retention(&self, is_starting: bool) -> Result<(), Error> {
        let (settings, stored) = (&self.shared.settings, self.shared.follower.read()?.audit_retention);
        let wanted = WantedRetention {
            period: settings.audit_retention,
            is_starting,
            is_confirmed: settings.shortens_audit_retention,
        };
        let warn = |stored: StoredRetention| stored.warning().into_iter().for_each(|text| tracing::warn!("{text}"));
        if let Some(stored) = stored.filter(|stored| stored.next(wanted, self.now).is_none()) {
            is_starting.then(|| warn(stored));
            return Ok(());
        }
        let oldest_event = time_of_first_event(&*self.shared.store).await?;
        let change = move |transaction: &mut Transaction<'_>| Ok(stage_retention(transaction, wanted, oldest_event));
        self.shared.writer.submit(&Actor::broker(), Batching::Alone, change).await.map(warn)
    }

    /// Removes some of the oldest events if they are past retention, and tells whether there may be more.
    pub(crate) async fn delete_old_events(&self) -> Result<bool, Error> {
        let Some(stored) = self.shared.follower.read()?.audit_retention else { return Ok(false) };
        let chain = self.shared.follower.read()?.audit.clone();
        let (cutoff, span) = (
            stored.period.max(self.shared.settings.audit_retention).before(self.now),
            chain.forgotten + 1..chain.last + 1,
        );
        let mut update = BaselineUpdate::new(&chain);
        let end = self.first_event_from(cutoff).await?.unwrap_or(span.end).min(span.end);
        let mut numbers = span.start..end.min(span.start + MAX_EVENTS);
        let (mut writes, mut index_keys, mut bytes, mut last) = (Vec::new(), Vec::new(), 0, None);
        while !numbers.is_empty() && index_keys.len() < MAX_WRITES && bytes < MAX_BYTES {
            let step = read_step(&*self.shared.store, numbers.clone(), with_index_keys).await?;
            numbers.start += step.events.len() as u64;
            bytes += step.bytes;
            for (entry, keys, rules) in step.events.into_iter().flatten() {
                update.add(&entry, rules);
                writes.push(Write::Delete { table: Table::Audit, key: event_key(entry.number) });
                writes.push(Write::Unindex(entry.time_index_key()));
                index_keys.extend(keys);
                last = Some((entry.number, entry.hash));
            }
        }
        let Some((through, hash)) = last else { return Ok(false) };
        // The keys of a very large event follow in commits of their own, so that none holds the store for long. No
        // read looks at a key of a deleted event, so one that a failure leaves behind only takes room.
        let mut unindexing = index_keys.into_iter().map(Write::Unindex);
        writes.extend(unindexing.by_ref().take(2 * MAX_WRITES));
        let change = move |transaction: &mut Transaction<'_>| {
            // Otherwise another broker has deleted these events in the meantime, or erased parts of them.
            let now = transaction.committed.audit;
            let is_next = now.forgotten == chain.forgotten && now.last_rewrite == chain.last_rewrite;
            if is_next {
                writes.iter().for_each(|write| transaction.write(write.clone()));
                update.stage(transaction);
                transaction.delete_events(Forgotten { through, hash: hash.clone(), baseline: update.baseline });
            }
            Ok(is_next)
        };
        if self.shared.writer.submit(&Actor::broker(), Batching::Alone, change).await? {
            while unindexing.len() > 0 {
                self.unindex_deleted_events(through, unindexing.by_ref().take(MAX_WRITES).collect()).await?;
            }
        }
        Ok(through + 1 < end)
    }

    async fn unindex_deleted_events(&self, through: u64, writes: Vec<Write>) -> Result<(), Error> {
        let change = move |transaction: &mut Transaction<'_>| {
            // A restore can bring events of these numbers back.
            if transaction.committed.audit.forgotten >= through {
                writes.iter().for_each(|write| transaction.write(write.clone()));
            }
            Ok(())
        };
        self.shared.writer.submit(&Actor::broker(), Batching::Alone, change).await
    }
}
