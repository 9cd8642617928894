//! Reading the events that give the policy and the graph of a past time.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;
use std::time::Duration;

use hallpass_metadata::ObjectRef;
use jiff::{SignedDuration, Timestamp};
use serde::de::DeserializeOwned;

use super::events::read_texts;
use crate::engine::audit::past_rules::{PastRules, Rewind};
use crate::model::{
    AuditEntry, BASELINE_POLICY_KEY, BaselineRecord, Chain, Error, ErrorKind, EventKind, Index, ObjectEvent,
    PrunedEntry, RuleEvent, Table, baseline_key,
};
use crate::service::fresh::{Fresh, on_blocking_thread};
use crate::state::replica::Replica;

/// Each can hold a second copy of the graph.
pub(crate) const MAX_PAST_QUESTIONS: usize = 2;
const QUEUE_TIMEOUT: Duration = Duration::from_secs(30);
const NUMBERS_PER_READ: usize = 4_096;
const RECORDS_PER_READ: usize = 500;
/// Up to so many objects are looked up in their own indexes. For more, every change of the graph is read.
const MAX_OBJECTS_LOOKED_UP: usize = 200;

pub(super) const ALL_RULES: [(Index, &str); 2] = [Index::OF_GRAPH, Index::OF_POLICY];
pub(super) const BEFORE_RETENTION: &str = "retention has removed the events of that time";
pub(super) const LOST_IN_RESTORE: &str = "the events of that time were lost when an older backup was restored";

/// The trail up to one place, with the state that it leads to. Its methods block.
pub(super) struct Trail {
    pub fresh: Fresh,
    replica: Arc<Replica>,
}

impl Fresh {
    /// Works on the past where that holds up no request.
    pub(super) async fn with_trail<T: Send + 'static>(
        &self,
        work: impl AsyncFnOnce(&Trail) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let waiting = tokio::time::timeout(QUEUE_TIMEOUT, Arc::clone(&self.shared.past_questions).acquire_owned());
        let busy = || ErrorKind::StoreUnavailable.because("too many questions about the past are waiting");
        let permit = waiting.await.ok().and_then(Result::ok).ok_or_else(busy)?;
        let trail = Trail { fresh: self.clone(), replica: self.shared.replica_with_whole_trail().await? };
        let runtime = tokio::runtime::Handle::current();
        on_blocking_thread(move || {
            // Held here, since the work goes on if its caller hangs up.
            let _permit = permit;
            runtime.block_on(async {
                let answer = work(&trail).await?;
                trail.check_unchanged().await.map(|()| answer)
            })
        })
        .await
    }
}

fn changed() -> Error {
    ErrorKind::StoreUnavailable.because("the trail changed while it was read")
}

fn unreadable(cause: serde_json::Error) -> Error {
    Error::unreadable("an audit event", cause)
}

impl Trail {
    pub(super) fn chain(&self) -> &Chain {
        &self.replica.audit
    }

    pub(super) fn replica(&self) -> &Replica {
        &self.replica
    }

    /// After a restore or a failover, the events that were read may be another history's.
    async fn check_unchanged(&self) -> Result<(), Error> {
        let newest = self.entry(self.chain().last).await?;
        if newest.is_none_or(|entry| entry.hash == self.chain().last_hash) { Ok(()) } else { Err(changed()) }
    }

    /// Without its lists.
    pub(super) async fn entry(&self, number: u64) -> Result<Option<AuditEntry>, Error> {
        let text = read_texts(&*self.fresh.shared.store, [number].into_iter()).await?.events.pop().flatten();
        text.map(|text| PrunedEntry::parse(&text, |_| false).map(|it| it.entry)).transpose().map_err(unreadable)
    }

    /// The earliest time of which all later events are kept.
    pub(super) async fn start(&self) -> Result<Timestamp, Error> {
        let chain = self.fresh.shared.follower.read()?.audit.clone();
        Ok(match chain.baseline {
            _ if chain.forgotten == 0 => Timestamp::MIN,
            Some(baseline) => baseline.time,
            None => self.entry(chain.forgotten + 1).await?.map_or(self.fresh.now, |oldest| oldest.time),
        })
    }

    /// Whether an assignment that lasted until `time` may be known only from events that are gone.
    pub(super) async fn may_lack_tickets(&self, time: Timestamp) -> Result<bool, Error> {
        let chain = self.fresh.shared.follower.read()?.audit.clone();
        let longest = SignedDuration::from_secs(chain.longest_grant_seconds);
        Ok(match chain.baseline {
            _ if chain.forgotten == 0 => false,
            Some(baseline) => time < baseline.grants_until,
            None => time.checked_sub(longest).unwrap_or(Timestamp::MIN) < self.start().await?,
        })
    }

    /// The number of the first event that was written after `time`, or of the next to come.
    pub(super) async fn first_after(&self, time: Timestamp) -> Result<u64, Error> {
        let later = time.checked_add(SignedDuration::from_micros(1)).unwrap_or(Timestamp::MAX);
        Ok(self.fresh.first_event_from(later).await?.unwrap_or(u64::MAX).min(self.chain().last + 1))
    }

    /// If the event is a restore: the time of which that has left no events.
    pub(super) async fn lost_before(&self, number: u64) -> Result<Option<Range<Timestamp>>, Error> {
        let restore = self.entry(number).await?.filter(|entry| entry.event.kind == EventKind::Restored);
        Ok(restore.map(|entry| entry.event.backup_time().unwrap_or(Timestamp::MIN)..entry.time))
    }

    /// Visits the changes of the rules that are listed in `indexes`, and any others that a broker of format 1 may have
    /// left unlisted. An event that is gone is passed over.
    pub(super) async fn each_change<R: DeserializeOwned>(
        &self,
        indexes: &[(Index, &str)],
        mut span: Range<u64>,
        newest_first: bool,
        mut visit: impl FnMut(RuleEvent<R>) -> Result<ControlFlow<()>, Error>,
    ) -> Result<(), Error> {
        let is_new_index = indexes.iter().any(|(index, _)| matches!(index, Index::Rules));
        let listed_from = if is_new_index { self.chain().rules_indexed_from.unwrap_or(u64::MAX) } else { 0 };
        // A short first read, since many searches end with their first event.
        let mut limit = 8;
        while !span.is_empty() {
            let is_listed = if newest_first { span.end > listed_from } else { span.start >= listed_from };
            let (part, indexes) = match is_listed {
                true => (span.start.max(listed_from)..span.end, indexes),
                false => (span.start..span.end.min(listed_from), &[][..]),
            };
            let numbers = self.fresh.event_numbers(indexes, part.clone(), limit, newest_first).await?;
            let mut rest = &numbers[..];
            while !rest.is_empty() {
                let step = read_texts(&*self.fresh.shared.store, rest.iter().copied()).await?;
                rest = &rest[step.events.len()..];
                for text in step.events.into_iter().flatten() {
                    if RuleEvent::parse(&text)
                        .map_err(unreadable)?
                        .map(&mut visit)
                        .transpose()?
                        .is_some_and(|it| it.is_break())
                    {
                        return Ok(());
                    }
                }
            }
            span = match (numbers.last().filter(|_| numbers.len() == limit), newest_first) {
                (Some(last), true) => span.start..*last,
                (Some(last), false) => last + 1..span.end,
                (None, true) => span.start..part.start,
                (None, false) => part.end..span.end,
            };
            limit = (8 * limit).min(NUMBERS_PER_READ);
        }
        Ok(())
    }

    /// The rules at `time`, which must not be before [`Self::start`].
    pub(super) async fn rules_at(&self, time: Timestamp) -> Result<PastRules, Error> {
        let (Chain { forgotten, last, .. }, cut) = (self.chain(), self.first_after(time).await?);
        if cut == 1 {
            return Ok(PastRules::of_empty_store());
        }
        let mut rewind = Rewind::new(Arc::clone(&self.replica.policy), self.replica.graph.graph.clone());
        // The parts of a large write come after the time at which it took effect.
        let undo = |event: RuleEvent| {
            if event.effective_time() > time { rewind.undo(&event) } else { rewind.restate(&event) }
                .map(ControlFlow::Continue)
        };
        self.each_change(&ALL_RULES, cut..last + 1, true, undo).await?;

        let earlier = forgotten + 1..cut;
        let few: Vec<ObjectRef> = rewind.pending().iter().take(MAX_OBJECTS_LOOKED_UP + 1).cloned().collect();
        let searches = match few.len() > MAX_OBJECTS_LOOKED_UP {
            true => vec![(Index::OF_GRAPH, None)],
            false => few.iter().map(|name| ((Index::Graph, name.as_str()), Some(name))).collect(),
        };
        for (index, wanted) in searches {
            let is_found =
                |rewind: &Rewind| wanted.map_or(rewind.pending().is_empty(), |it| !rewind.pending().contains(it));
            let restate = |event: ObjectEvent| {
                rewind.restate_objects(&event, wanted)?;
                Ok(if is_found(&rewind) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
            };
            self.each_change(&[index], earlier.clone(), true, restate).await?;
        }
        if rewind.lacks_policy() {
            let restate = |event: ObjectEvent| {
                rewind.restate_policy_of(&event)?;
                Ok(if rewind.lacks_policy() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
            };
            self.each_change(&[Index::OF_POLICY], earlier, true, restate).await?;
        }
        self.restate_from_baseline(&mut rewind).await?;
        // Retention may have gone past the time meanwhile, and taken events that were needed.
        if time < self.start().await? { Err(changed()) } else { Ok(rewind.finish()) }
    }

    async fn restate_from_baseline(&self, rewind: &mut Rewind) -> Result<(), Error> {
        let store = &*self.fresh.shared.store;
        self.fresh.shared.follower.catch_up(store).await?;
        let chain = self.fresh.shared.follower.read()?.audit.clone();
        let from = chain.baseline.map_or(chain.forgotten + 1, |baseline| baseline.from);
        let read = async |keys: Vec<String>| -> Result<Vec<Option<BaselineRecord>>, Error> {
            let keys = Vec::from_iter(keys.into_iter().map(|key| (Table::Archive, key)));
            let texts = if chain.baseline.is_some() { store.get(&keys).await?.1 } else { vec![None; keys.len()] };
            let records = texts.iter().map(|text| text.as_deref().map(serde_json::from_str).transpose());
            records.collect::<Result<_, _>>().map_err(|cause| Error::unreadable("a baseline", cause))
        };
        for names in Vec::from_iter(rewind.pending().iter().cloned()).chunks(RECORDS_PER_READ) {
            let records = read(names.iter().map(baseline_key).collect()).await?;
            names.iter().zip(records).try_for_each(|(name, kept)| rewind.restate_object(name, kept, from))?;
        }
        if rewind.lacks_policy() {
            rewind.restate_policy(read(vec![BASELINE_POLICY_KEY.into()]).await?.pop().flatten(), from)?;
        }
        Ok(())
    }
}
