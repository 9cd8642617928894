//! Writing counts behind the decisions, and folding them into records.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hallpass_metadata::Period;
use jiff::Timestamp;
use serde_json::value::{RawValue, to_raw_value};

use crate::commit::job::Batching;
use crate::commit::random::random_text;
use crate::engine::credentials::api_keys::{stage_key_uses, unwritten_key_uses};
use crate::engine::transaction::Transaction;
use crate::engine::usage::journal::{
    BYTES_PER_COMMIT, add_batch, additions, begin_fold, continue_fold, into_batches, needs_folding,
};
use crate::model::{Actor, Error, Table, Tally, UsageRecord, end_of_day, usage_record_key};
use crate::service::broker::{Broker, Shared};
use crate::service::fresh::{Fresh, on_blocking_thread};

pub(crate) const WRITE_INTERVAL: Duration = Duration::from_secs(2);
/// A thread's counts by role and subject are written this rarely once they are more than [`FEW_HOLDERS`].
const HOLDER_INTERVAL: Duration = Duration::from_secs(60);
const FEW_HOLDERS: usize = 500;
const RECORDS_PER_STEP: usize = 250;

/// A record's key, its new text, and from when its retention runs.
type Folded = (String, Box<RawValue>, Option<Timestamp>);

impl Broker {
    /// Writes the uses that this broker has counted in the last seconds. Call it before the process ends.
    pub async fn flush_usage(&self) -> Result<(), Error> {
        // The first round may only get rid of batches that were left over.
        self.shared.write_usage(true).await?;
        self.shared.write_usage(true).await
    }
}

impl Shared {
    /// After a failure the same batches are sent again, and new counts add up in memory.
    pub(crate) async fn write_usage(&self, is_last: bool) -> Result<(), Error> {
        let (mut unwritten, actor) = (self.counters.unwritten.lock().await, Actor::broker());
        if unwritten.batches.is_empty() {
            let is_due = is_last || unwritten.holders_written.is_none_or(|time| time.elapsed() >= HOLDER_INTERVAL);
            unwritten.holders_written = if is_due { Some(Instant::now()) } else { unwritten.holders_written };
            let rows = self.counters.take(if is_due { usize::MAX } else { FEW_HOLDERS });
            let texts =
                if rows.is_empty() { Vec::new() } else { on_blocking_thread(|| Ok(into_batches(rows))).await? };
            for text in texts {
                unwritten.batches.push_back(Arc::new((random_text::<9>()?, text)));
            }
        }
        while let Some(batch) = unwritten.batches.front().cloned() {
            self.writer.submit(&actor, Batching::Alone, move |it| add_batch(it, &batch.0, &batch.1)).await?;
            unwritten.batches.pop_front();
        }
        let used = self.follower.with(|replica| Ok(unwritten_key_uses(replica.committed())))?;
        if used.is_empty() {
            return Ok(());
        }
        let note = move |transaction: &mut Transaction<'_>| {
            stage_key_uses(transaction, &used);
            Ok(())
        };
        self.writer.submit(&actor, Batching::Alone, note).await
    }
}

impl Fresh {
    pub(crate) async fn fold_usage(&self) -> Result<(), Error> {
        let (shared, actor) = (&self.shared, Actor::broker());
        if !shared.follower.with(|replica| Ok(needs_folding(&replica.usage, self.now)))? {
            return Ok(());
        }
        let Some(through) = shared.writer.submit(&actor, Batching::Alone, |it| Ok(begin_fold(it))).await? else {
            return Ok(());
        };
        let journal = shared.follower.read()?.usage.clone();
        let mut records = on_blocking_thread(move || additions(&journal, through)).await?.into_iter();
        while records.len() > 0 {
            let mut folded =
                self.folded(records.by_ref().take(RECORDS_PER_STEP).collect(), through).await?.into_iter().peekable();
            while folded.peek().is_some() {
                let mut bytes = 0;
                let mut fits = |(_, text, _): &Folded| {
                    let earlier = bytes;
                    bytes += text.get().len();
                    earlier < BYTES_PER_COMMIT
                };
                let step = Vec::from_iter(std::iter::from_fn(|| folded.next_if(&mut fits)));
                let store = move |transaction: &mut Transaction<'_>| {
                    let goes_on = continue_fold(transaction, through, false);
                    step.iter()
                        .filter(|_| goes_on)
                        .for_each(|(key, text, since)| transaction.retain(key.clone(), text, *since));
                    transaction.mark_only_adds();
                    Ok(goes_on)
                };
                if !shared.writer.submit(&actor, Batching::Bulk, store).await? {
                    return Ok(());
                }
            }
        }
        shared.writer.submit(&actor, Batching::Alone, move |it| Ok(continue_fold(it, through, true))).await.map(drop)
    }

    /// The records with their new rows, less those that another broker has folded.
    async fn folded(&self, step: Vec<(String, Vec<(String, Tally)>)>, through: u64) -> Result<Vec<Folded>, Error> {
        let keys = Vec::from_iter(step.iter().map(|(name, _)| (Table::Archive, usage_record_key(name))));
        let (stored, retention) = (self.shared.store.get(&keys).await?.1, self.usage_retention()?);
        // Archived records go a ticket's retention after this time, and these are to last as long as the trail.
        let retained_from = self.shared.settings.ticket_retention.before(retention.after(end_of_day(self.now)));
        let cutoff = retention.before(self.now).as_microsecond();
        on_blocking_thread(move || {
            let mut folded = Vec::new();
            for (((name, rows), (_, key)), text) in step.into_iter().zip(keys).zip(stored) {
                let mut record = read_record(text.as_deref())?;
                if record.through < through {
                    record.rows.retain(|_, tally| tally.last >= cutoff);
                    record.add(&name, rows);
                    let record = UsageRecord { through, retained_from: Some(retained_from), ..record };
                    folded.push((key, to_raw_value(&record).map_err(unreadable)?, record.retained_from));
                }
            }
            Ok(folded)
        })
        .await
    }

    pub(super) fn usage_retention(&self) -> Result<Period, Error> {
        let own = self.shared.settings.audit_retention;
        Ok(self.shared.follower.read()?.audit_retention.map_or(own, |stored| stored.period.max(own)))
    }
}

fn unreadable(cause: serde_json::Error) -> Error {
    Error::unreadable("a record of uses", cause)
}

pub(super) fn read_record(text: Option<&str>) -> Result<UsageRecord, Error> {
    text.map_or_else(|| Ok(UsageRecord::default()), serde_json::from_str).map_err(unreadable)
}
