//! The one way to change the store. Changes queue up, are planned against the replica, and share commits.

mod batch;
mod transaction;

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::sync::{mpsc, oneshot};

use self::batch::{Batch, Job, Plan};
pub(crate) use self::transaction::Transaction;
use crate::audit::Actor;
use crate::barrier::stopped;
use crate::error::{Error, ErrorKind};
use crate::replica::Follower;
use crate::secrets;
use crate::store::{Commit, Entry, Head, Outcome, Store, StoreError};

const MAX_QUEUED: usize = 10_000;
const MAX_BATCH: usize = 256;
/// How long a batch goes on trying while other brokers win the race.
const CONTENTION_PATIENCE: Duration = Duration::from_secs(30);
/// A broker that dies during its turn holds the others up this long, unless it was planning something slow.
const SHORTEST_TURN: Duration = Duration::from_millis(250);
const LONGEST_TURN: Duration = Duration::from_secs(10);
const BUSY_PAUSE: Duration = Duration::from_millis(1);
/// After waiting this long for another's turn, a plan's time is too old to commit.
const PLAN_SHELF_LIFE: Duration = Duration::from_millis(250);

/// Whether a change can share a commit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sharing {
    /// It reads only tickets and archived records by key, and so sees what others in the batch staged.
    Shared,
    /// It reads the replica's indexes, or changes what other changes would read from it.
    Alone,
}

pub(crate) struct Writer {
    queue: mpsc::Sender<Box<dyn Job>>,
}

impl Writer {
    /// The handle, and the task that serves it.
    pub(crate) fn new(
        store: Arc<dyn Store>,
        follower: Arc<Follower>,
    ) -> Result<(Self, impl Future<Output = ()>), Error> {
        let (queue, jobs) = mpsc::channel(MAX_QUEUED);
        let committer =
            Committer { store, follower, name: secrets::random_text::<9>()?, commits: 0, holds_turn: false };
        Ok((Self { queue }, committer.run(jobs)))
    }

    /// Runs `change` and answers once its effects are durable. It may run several times, and only the last run counts.
    /// If it fails, nothing that it staged is written.
    pub(crate) async fn submit<T: Send + 'static>(
        &self,
        actor: &Actor,
        sharing: Sharing,
        change: impl Fn(&mut Transaction<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.submit_reading(actor, sharing, None, change).await
    }

    /// As [`Self::submit`], for a change that is known to read the archived record `key`. That saves planning it twice.
    pub(crate) async fn submit_reading<T: Send + 'static>(
        &self,
        actor: &Actor,
        sharing: Sharing,
        key: Option<String>,
        change: impl Fn(&mut Transaction<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (reply, answer) = oneshot::channel();
        self.queue.try_send(batch::job(actor.clone(), sharing, key, change, reply)).map_err(|error| match error {
            mpsc::error::TrySendError::Full(_) => ErrorKind::StoreUnavailable.because("too many writes are waiting"),
            mpsc::error::TrySendError::Closed(_) => stopped(),
        })?;
        answer.await.map_err(|_| stopped())?
    }
}

struct Committer {
    store: Arc<dyn Store>,
    follower: Arc<Follower>,
    name: String,
    commits: u64,
    holds_turn: bool,
}

impl Committer {
    async fn run(mut self, mut queue: mpsc::Receiver<Box<dyn Job>>) {
        let mut held_back = None;
        loop {
            let first = match held_back.take() {
                Some(job) => job,
                None => match queue.recv().await {
                    Some(job) => job,
                    None => return,
                },
            };
            let mut jobs = vec![first];
            while jobs[0].sharing() == Sharing::Shared && jobs.len() < MAX_BATCH && held_back.is_none() {
                match queue.try_recv() {
                    Ok(job) if job.sharing() == Sharing::Shared => jobs.push(job),
                    Ok(job) => held_back = Some(job),
                    Err(_) => break,
                }
            }
            let mut batch = Batch::new(jobs);
            let failure = self.commit(&mut batch).await.err();
            batch.finish(failure.as_ref());
            // Those in the queue would each wait for the same time-out.
            if let Some(failure) = failure {
                let waiting = held_back.take().into_iter().chain(std::iter::from_fn(|| queue.try_recv().ok()));
                Batch::new(waiting.collect()).finish(Some(&failure));
            }
        }
    }

    async fn commit(&mut self, batch: &mut Batch) -> Result<(), Error> {
        let started = Instant::now();
        while started.elapsed() < CONTENTION_PATIENCE {
            let attempt = Instant::now();
            let (plan, now) = self.plan(batch).await?;
            let turn = (attempt.elapsed() * 4).clamp(SHORTEST_TURN, LONGEST_TURN);
            let (head, writes, revokes_only, is_current) = match plan {
                Plan::Ready { head, writes, .. } if writes.is_empty() => {
                    return Ok(self.store.settle(&head, &self.name, std::mem::take(&mut self.holds_turn)).await?);
                }
                Plan::Ready { head, writes, revokes_only } => (head, writes, revokes_only, true),
                // An empty commit on an old head is sure to lose, which is how to ask for a turn.
                Plan::Outdated(head) => (head, Vec::new(), true, false),
            };
            let commit =
                Commit { entry: self.entry(&head, &writes), writes, revokes_only, writer: self.name.clone(), turn };
            self.follower.expect(Some(commit.entry.clone()));
            let outcome = self.send(&commit).await;
            if matches!(outcome, Ok(Outcome::Committed)) {
                batch.off_thread(|| self.follower.accept(&commit.entry, now));
            }
            self.follower.expect(None);
            match outcome {
                Ok(Outcome::Committed) => {
                    self.holds_turn = false;
                    if is_current {
                        return Ok(());
                    }
                }
                Ok(outcome) => self.holds_turn = outcome == Outcome::Conflict,
                Err(full @ StoreError::Full(_)) => batch.make_room(full.into()),
                Err(error) => return Err(error.into()),
            }
        }
        Err(ErrorKind::StoreUnavailable.because("other brokers kept the store too busy for this write"))
    }

    /// Catches up, and plans until the batch has every archived record that it asks for, all read at the replica's head.
    async fn plan(&self, batch: &mut Batch) -> Result<(Plan, Timestamp), Error> {
        batch.forget_records();
        let (now, mut read_at) = tokio::try_join!(biased; self.follower.catch_up(&*self.store), self.read_for(batch))?;
        loop {
            if let Some(plan) = batch.plan(&self.follower, read_at.as_ref(), now)? {
                return Ok((plan, now));
            }
            let head = self.read_for(batch).await?;
            if let Some(earlier) = read_at.filter(|earlier| Some(earlier) != head.as_ref()) {
                return Ok((Plan::Outdated(earlier), now));
            }
            read_at = head;
        }
    }

    /// Reads the records that the batch wants, if any, and returns the head at which it did.
    async fn read_for(&self, batch: &mut Batch) -> Result<Option<Head>, Error> {
        let wanted = batch.wanted_records();
        if wanted.is_empty() {
            return Ok(None);
        }
        let (head, values) = self.store.get(&wanted).await?;
        batch.learn_records(wanted, values);
        Ok(Some(head))
    }

    fn entry(&mut self, head: &Head, writes: &[crate::store::Write]) -> Entry {
        self.commits += 1;
        Entry::after(head, crate::replica::records::encode_entry(writes, &format!("{}.{}", self.name, self.commits)))
    }

    async fn send(&self, commit: &Commit) -> Result<Outcome, StoreError> {
        let started = Instant::now();
        loop {
            match self.store.commit(commit).await? {
                Outcome::Busy if started.elapsed() < PLAN_SHELF_LIFE => tokio::time::sleep(BUSY_PAUSE).await,
                outcome => return Ok(outcome),
            }
        }
    }
}
