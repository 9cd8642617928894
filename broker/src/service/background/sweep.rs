//! Background work. Decisions never depend on it: it writes down what time has already done, and tidies up.
//!
//! Every broker sweeps. Each step is planned against the log's head, so it happens once however many try.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashSet;
use hallpass_metadata::TicketId;
use jiff::Timestamp;

use crate::commit::job::Batching;
use crate::engine::committed::TicketIndex;
use crate::engine::graph::large_write;
use crate::engine::ticket::live::LiveTicket;
use crate::engine::ticket::steps::in_steps;
use crate::engine::transaction::Transaction;
use crate::model::{Actor, Error};
use crate::service::barrier::Barrier;
use crate::service::broker::Shared;
use crate::service::fresh::Fresh;
use crate::service::usage::writing::WRITE_INTERVAL;
use crate::state::replica::Replica;

const TICK: Duration = Duration::from_millis(250);
const TICKS_PER_CLEANUP: u32 = 4;
const TICKS_PER_REROUTE: u32 = 240;
const MAX_CLEANUP_TIME: Duration = Duration::from_secs(1);
/// How many tickets that depend on `now` or on a role view one round looks at.
const CHUNK: usize = 500;

pub(crate) async fn run(shared: Arc<Shared>, barrier: Barrier) {
    tokio::join!(
        clean_up(&shared, &barrier),
        watch_volatile_tickets(&shared, &barrier),
        watch_deferred_events(&shared, &barrier),
        watch_unrouted_tickets(&shared, &barrier),
        write_usage(&shared),
        fold_usage(&shared, &barrier)
    );
}

/// What the loops do in turn, but for trimming the log.
#[cfg(feature = "test-clock")]
pub(crate) async fn run_once(fresh: &Fresh) -> Result<(), Error> {
    fresh.follow_rule_changes().await?;
    fresh.review_due_tickets().await?;
    fresh.review_volatile_tickets(0).await?;
    fresh.apply_deferred_events(true).await?;
    fresh.reroute_untried(&mut HashSet::default()).await?;
    fresh.review_due_requests().await?;
    fresh.maintain_outbox().await?;
    fresh.delete_expired_sessions().await?;
    fresh.update_audit_retention(false).await?;
    fresh.shared.write_usage(true).await?;
    fresh.fold_usage().await?;
    while fresh.delete_old_records().await? | fresh.delete_old_events().await? {}
    Ok(())
}

/// Apart from the rest, since a database can be slow. A failure here is one that `clean_up` reports too.
async fn watch_volatile_tickets(shared: &Arc<Shared>, barrier: &Barrier) {
    for round in 0.. {
        tokio::time::sleep(TICK * TICKS_PER_CLEANUP).await;
        if let Ok(fresh) = barrier.pass(shared).await {
            let _ = fresh.review_volatile_tickets(round).await;
        }
    }
}

/// Apart for the same reason. It asks the store only while an event is deferred.
async fn watch_deferred_events(shared: &Arc<Shared>, barrier: &Barrier) {
    let mut examined = None;
    for round in 0_u32.. {
        tokio::time::sleep(TICK).await;
        let pending = |replica: &Replica| (!replica.deferred.is_empty()).then(|| replica.last_arrival.clone());
        let Some(arrival) = shared.follower.read().ok().and_then(|replica| pending(&replica)) else { continue };
        let has_news = examined.as_ref() != Some(&arrival);
        if (has_news || round.is_multiple_of(TICKS_PER_CLEANUP))
            && let Ok(fresh) = barrier.pass(shared).await
            && fresh.apply_deferred_events(has_news).await.is_ok()
        {
            examined = Some(arrival);
        }
    }
}

/// Apart for the same reason. A ticket that finds nobody is tried again when the rules change, and every minute.
async fn watch_unrouted_tickets(shared: &Arc<Shared>, barrier: &Barrier) {
    let (mut tried, mut examined) = (HashSet::default(), None);
    for round in 0_u32.. {
        tokio::time::sleep(TICK).await;
        let waiting = |replica: &Replica| {
            Ok(replica.tickets.unrouted(Timestamp::MIN).next().map(|_| replica.last_arrival.clone()))
        };
        let arrival = shared.follower.with(waiting).ok().flatten();
        if arrival != examined || round.is_multiple_of(TICKS_PER_REROUTE) {
            tried.clear();
        }
        if arrival.is_some()
            && let Ok(fresh) = barrier.pass(shared).await
        {
            let _ = fresh.reroute_untried(&mut tried).await;
        }
        examined = arrival;
    }
}

/// Apart, so that counts are current whatever else is going on.
async fn write_usage(shared: &Shared) {
    let mut is_failing = false;
    loop {
        tokio::time::sleep(WRITE_INTERVAL).await;
        let written = shared.write_usage(false).await;
        if let (Err(cause), false) = (&written, is_failing) {
            tracing::warn!("the counts of uses cannot be written, and wait in memory: {cause}");
        }
        is_failing = written.is_err();
    }
}

/// A fold that fails is taken up again, by this broker or another.
async fn fold_usage(shared: &Arc<Shared>, barrier: &Barrier) {
    loop {
        tokio::time::sleep(WRITE_INTERVAL).await;
        if shared.follower.with(|replica| Ok(!replica.usage.batches.is_empty())).unwrap_or(false)
            && let Ok(fresh) = barrier.pass(shared).await
        {
            let _ = fresh.fold_usage().await;
        }
    }
}

async fn clean_up(shared: &Arc<Shared>, barrier: &Barrier) {
    let mut sweeper = Sweeper::default();
    let mut last_failure = None;
    loop {
        tokio::time::sleep(TICK).await;
        let failure = sweeper.tick(shared, barrier).await.err().map(|error| error.to_string());
        match &failure {
            Some(cause) if failure != last_failure => tracing::warn!("background work is held up: {cause}"),
            None if last_failure.is_some() => tracing::info!("background work has resumed"),
            _ => {}
        }
        last_failure = failure;
    }
}

#[derive(Default)]
struct Sweeper {
    ticks: u32,
    /// Where the log stood at earlier times.
    marks: VecDeque<(Instant, u64)>,
}

fn ids<'a>(tickets: impl Iterator<Item = &'a LiveTicket>) -> Vec<TicketId> {
    tickets.map(|live| live.record.ticket.id.clone()).collect()
}

impl Sweeper {
    async fn tick(&mut self, shared: &Arc<Shared>, barrier: &Barrier) -> Result<(), Error> {
        let fresh = barrier.pass(shared).await?;
        shared.install_first_key(false).await?;
        fresh.follow_rule_changes().await?;
        fresh.review_due_tickets().await?;
        self.ticks = self.ticks.wrapping_add(1);
        if self.ticks.is_multiple_of(TICKS_PER_CLEANUP) {
            self.trim_log(shared).await?;
            fresh.delete_expired_sessions().await?;
            fresh.review_due_requests().await?;
            fresh.maintain_outbox().await?;
            fresh.update_audit_retention(false).await?;
            // A backlog is worked off over several rounds, so that it does not hold up the next expiries.
            let started = Instant::now();
            while (fresh.delete_old_records().await? | fresh.delete_old_events().await?)
                && started.elapsed() < MAX_CLEANUP_TIME
            {}
        }
        fresh.maintain_signing_keys().await
    }

    async fn trim_log(&mut self, shared: &Shared) -> Result<(), Error> {
        let sequence = shared.follower.read()?.head.sequence;
        // After a reload the log may be a shorter one, to which the marks do not apply.
        self.marks.retain(|(_, mark)| *mark <= sequence);
        if self.marks.back().is_none_or(|(_, mark)| *mark != sequence) {
            self.marks.push_back((Instant::now(), sequence));
        }
        let old = self
            .marks
            .iter()
            .take_while(|(at, _)| at.elapsed() > Duration::from(shared.settings.log_retention))
            .count();
        match self.marks.drain(..old).next_back() {
            Some((_, mark)) => Ok(shared.store.trim(mark).await?),
            None => Ok(()),
        }
    }
}

impl Fresh {
    async fn review(&self, mut ids: Vec<TicketId>) -> Result<(), Error> {
        let actor = Actor::broker();
        while !ids.is_empty() {
            let step = ids.clone();
            let done = self.change_tickets(&actor, None, move |lifecycle| {
                lifecycle.one_step_of(&step, |lifecycle, id| lifecycle.review(id, "time passed"))
            });
            ids.drain(..done.await?);
        }
        Ok(())
    }

    /// Derives the tickets that a change of the rules has only marked, and takes over a change that its broker has left.
    async fn follow_rule_changes(&self) -> Result<(), Error> {
        let (now, replica) = (self.now, self.shared.follower.read()?);
        let (write, review) = (replica.large_write.clone(), replica.pending_review.clone());
        // While a review is under way, most of them are about to be written anyway.
        let outdated = if review.is_none() { in_steps(replica.tickets.outdated()) } else { Vec::new() };
        drop(replica);
        for step in outdated {
            self.shared.follower.derive_again(&step, None, now);
            // Decisions that wait for an entry get their turn.
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        match write {
            Some(write) if write.is_abandoned(now) => {
                let cancel = |transaction: &mut Transaction<'_>| {
                    let now = transaction.now;
                    large_write::cancel(transaction, |write| write.is_abandoned(now));
                    Ok(())
                };
                self.shared.writer.submit(&Actor::broker(), Batching::Alone, cancel).await
            }
            Some(write) if write.is_left_unfinished(now) => self.shared.finish_rule_change().await,
            None if review.is_some_and(|it| it.is_left_unfinished(now)) => self.shared.finish_rule_change().await,
            _ => Ok(()),
        }
    }

    async fn review_due_tickets(&self) -> Result<(), Error> {
        let steps = {
            let replica = self.shared.follower.read()?;
            // Those are for the broker that changed the rules.
            let is_taken = |live: &&LiveTicket| replica.pending_review.is_some() && live.is_unconfirmed();
            in_steps(replica.tickets.due(self.now).filter(|live| !is_taken(live)))
        };
        for chunk in steps {
            self.review(chunk.clone()).await?;
            // A relation that began or ended without changing a ticket leaves no entry in the log to do this.
            self.shared.follower.derive_again(&chunk, Some(self.now), self.now);
        }
        Ok(())
    }

    async fn reroute_untried(&self, tried: &mut HashSet<(TicketId, Timestamp)>) -> Result<(), Error> {
        let untried = {
            let replica = self.shared.follower.read()?;
            let waiting = replica.tickets.unrouted(self.now).map(|live| &live.record.ticket);
            waiting.filter(|it| tried.insert((it.id.clone(), it.updated_at))).take(CHUNK).cloned().collect()
        };
        self.reroute(untried).await
    }

    /// Looks at one chunk, a different one each round, so that role views get a bounded number of questions.
    async fn review_volatile_tickets(&self, round: usize) -> Result<(), Error> {
        let volatile = ids(self.shared.follower.read()?.tickets.volatile());
        let Some(chunk) = volatile.chunks(CHUNK).nth(round % volatile.len().div_ceil(CHUNK).max(1)) else {
            return Ok(());
        };
        let changed = self.read(|replica, snapshot| {
            Ok(ids(chunk
                .iter()
                .filter_map(|id| replica.tickets.get(id))
                .filter(|live| live.pending(snapshot).is_some())))
        });
        self.review(changed.await?).await
    }
}
