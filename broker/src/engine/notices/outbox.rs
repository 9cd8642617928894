//! Which broker sends a channel's notices, and when one is tried again.
//!
//! A broker leases a channel, sends some notices, and writes down what came of them. If it dies in between, another
//! sends them again once the lease is over.

use std::time::Duration;

use hallpass_metadata::{Label, Period, Policy};
use jiff::Timestamp;

use crate::engine::committed::CommittedState;
use crate::engine::transaction::Transaction;
use crate::model::{
    ChannelAttempts, ChannelRecord, ChannelStatus, Error, NoticeBatch, QueuedNotice, SendOutcome, Table, Write,
    channel_key, notice_key, sha256,
};

const BATCH_SIZE: usize = 100;
/// Beyond it the oldest are dropped.
const MAX_QUEUED: usize = 50_000;
const MAX_AGE: Period = Period::hours(3 * 24);
/// A receiver that is down is tried this often at least, with one notice.
const MAX_CHANNEL_BACKOFF: Duration = Duration::from_secs(60);
/// So rarely, in the end, does a notice that keeps failing hold up the others.
const MAX_NOTICE_BACKOFF: Duration = Duration::from_secs(3_600);
const MAX_PAUSE: Duration = Duration::from_secs(24 * 3_600);
const MAX_ERROR_BYTES: usize = 500;

fn after(now: Timestamp, wait: Duration) -> Timestamp {
    now.checked_add(wait).unwrap_or(Timestamp::MAX)
}

/// Doubles from a second, and takes off up to a quarter, so that the senders to one receiver drift apart.
fn backoff(failures: u32, longest: Duration, seed: &str) -> Duration {
    let whole = Duration::from_secs(1 << failures.saturating_sub(1).min(20)).min(longest);
    whole - whole * u32::from(sha256(seed)[0]) / 1_024
}

fn due<'a>(committed: CommittedState<'a>, channel: &Label, now: Timestamp) -> impl Iterator<Item = &'a QueuedNotice> {
    let ChannelRecord { attempts, lease } = committed.outbox.record(channel);
    let is_free = lease.is_none_or(|(_, end)| end <= now) && attempts.paused_until.is_none_or(|end| end <= now);
    let is_open = is_free && committed.policy.notices().channels.contains_key(channel);
    committed.outbox.queue(channel).take_while(move |_| is_open).filter(move |queued| queued.due <= now)
}

pub(crate) fn due_channels(committed: CommittedState<'_>, now: Timestamp) -> Vec<Label> {
    committed.outbox.queues.keys().filter(|name| due(committed, name, now).next().is_some()).cloned().collect()
}

fn delete(transaction: &mut Transaction<'_>, channel: &Label, queued: &QueuedNotice) {
    transaction.write(Write::Delete { table: Table::Settings, key: notice_key(channel, &queued.position) });
}

/// Nothing if another broker was quicker.
pub(crate) fn lease(transaction: &mut Transaction<'_>, channel: &Label) -> Result<Option<NoticeBatch>, Error> {
    let (committed, now) = (transaction.committed, transaction.now);
    let notices: Vec<_> = due(committed, channel, now).take(BATCH_SIZE).cloned().collect();
    if notices.is_empty() {
        return Ok(None);
    }
    let lease = transaction.random_id()?;
    let record = ChannelRecord {
        lease: Some((lease.clone(), after(now, NoticeBatch::LEASE))),
        ..committed.outbox.record(channel)
    };
    transaction.put(Table::Settings, channel_key(channel), &record);
    Ok(Some(NoticeBatch { channel: channel.clone(), notices, lease }))
}

impl ChannelAttempts {
    fn note_error(&mut self, cause: &str) {
        self.last_error = Some(cause[..cause.floor_char_boundary(MAX_ERROR_BYTES)].into());
    }
}

/// `outcomes` are those of the batch's first notices.
pub(crate) fn settle(transaction: &mut Transaction<'_>, batch: &NoticeBatch, outcomes: &[SendOutcome]) {
    let (outbox, now, channel) = (transaction.committed.outbox, transaction.now, &batch.channel);
    let ChannelRecord { mut attempts, mut lease } = outbox.record(channel);
    lease.take_if(|(own, _)| *own == batch.lease);
    // After a lease has run out, another broker may have dealt with a notice.
    let is_queued =
        |it: &QueuedNotice| outbox.queues.get(channel).is_some_and(|queue| queue.contains_key(&it.position));
    for (queued, outcome) in batch.notices.iter().zip(outcomes).filter(|(queued, _)| is_queued(queued)) {
        let mut queued = queued.clone();
        match outcome {
            SendOutcome::Sent => {
                (attempts.sent, attempts.failures, attempts.paused_until) = (attempts.sent + 1, 0, None)
            }
            SendOutcome::Refused(cause) => {
                (attempts.dropped, attempts.failures, attempts.paused_until) = (attempts.dropped + 1, 0, None);
                attempts.note_error(cause);
            }
            SendOutcome::Failed { cause, pause } => {
                (attempts.failures, queued.failures) = (attempts.failures.saturating_add(1), queued.failures + 1);
                let wait = backoff(attempts.failures, MAX_CHANNEL_BACKOFF, &batch.lease);
                attempts.paused_until = Some(after(now, wait.max(pause.unwrap_or_default().min(MAX_PAUSE))));
                attempts.note_error(cause);
                queued.due = after(now, backoff(queued.failures, MAX_NOTICE_BACKOFF, &batch.lease));
            }
            SendOutcome::Unfinished => {}
        }
        match outcome {
            SendOutcome::Sent | SendOutcome::Refused(_) => delete(transaction, channel, &queued),
            _ => transaction.put(Table::Settings, notice_key(channel, &queued.position), &queued),
        }
    }
    transaction.put(Table::Settings, channel_key(channel), &ChannelRecord { attempts, lease });
}

/// Ends the channel's pause, since its receiver is known to work or has been replaced.
pub(crate) fn resume(transaction: &mut Transaction<'_>, channel: &Label) {
    let mut record = transaction.committed.outbox.record(channel);
    if record.attempts.failures > 0 {
        (record.attempts.failures, record.attempts.paused_until) = (0, None);
        transaction.put(Table::Settings, channel_key(channel), &record);
    }
}

pub(crate) fn follow_policy(transaction: &mut Transaction<'_>, new: &Policy) {
    let old = &transaction.committed.policy.notices().channels;
    let changed = new.notices().channels.iter().filter(|(name, channel)| old.get(*name) != Some(channel));
    changed.for_each(|(name, _)| resume(transaction, name));
}

/// The oldest notices of a channel, as far as they are too old, too many, or the channel has gone.
fn surplus<'a>(
    committed: CommittedState<'a>,
    channel: &Label,
    now: Timestamp,
) -> impl Iterator<Item = &'a QueuedNotice> {
    let room = if committed.policy.notices().channels.contains_key(channel) { MAX_QUEUED } else { 0 };
    let over = committed.outbox.queued(channel).saturating_sub(room);
    let oldest = committed.outbox.queue(channel).enumerate();
    oldest.take_while(move |(place, it)| *place < over || MAX_AGE.after(it.notice.time) <= now).map(|(_, it)| it)
}

fn removed_channels(committed: CommittedState<'_>) -> impl Iterator<Item = &Label> {
    committed.outbox.channels.keys().filter(move |name| !committed.policy.notices().channels.contains_key(*name))
}

pub(crate) fn needs_pruning(committed: CommittedState<'_>, now: Timestamp) -> bool {
    committed.outbox.queues.keys().any(|name| surplus(committed, name, now).next().is_some())
        || removed_channels(committed).next().is_some()
}

pub(crate) fn prune(transaction: &mut Transaction<'_>, limit: usize) {
    let (committed, now) = (transaction.committed, transaction.now);
    for channel in committed.outbox.queues.keys() {
        let count = surplus(committed, channel, now).take(limit).map(|it| delete(transaction, channel, it)).count();
        if count > 0 && committed.policy.notices().channels.contains_key(channel) {
            let mut record = committed.outbox.record(channel);
            record.attempts.dropped += count as u64;
            transaction.put(Table::Settings, channel_key(channel), &record);
        }
    }
    removed_channels(committed)
        .for_each(|it| transaction.write(Write::Delete { table: Table::Settings, key: channel_key(it) }));
}

pub(crate) fn statuses(committed: CommittedState<'_>) -> Vec<ChannelStatus> {
    let status = |channel: &Label| ChannelStatus {
        channel: channel.clone(),
        queued: committed.outbox.queued(channel),
        oldest: committed.outbox.queue(channel).next().map(|queued| queued.notice.time),
        attempts: committed.outbox.record(channel).attempts,
    };
    committed.policy.notices().channels.keys().map(status).collect()
}
