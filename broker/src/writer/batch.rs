//! Changes that are planned together and share one commit.

use std::panic::{AssertUnwindSafe, catch_unwind};

use foldhash::HashMap;
use jiff::Timestamp;
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::oneshot;

use super::Sharing;
use super::transaction::{RecordKey, Transaction};
use crate::audit::Actor;
use crate::error::{Error, ErrorKind};
use crate::replica::Follower;
use crate::store::{Head, Table, Write};

/// A change and whoever waits for it.
pub(super) trait Job: Send {
    fn sharing(&self) -> Sharing;
    /// The archived record that the change is known to read.
    fn foreseen_record(&self) -> Option<RecordKey>;
    /// Runs the change and keeps its result. `no_room` is the answer to anything that a full store would refuse.
    fn plan(&mut self, transaction: &mut Transaction<'_>, no_room: Option<&Error>);
    fn finish(self: Box<Self>, failure: Option<&Error>);
}

struct Submitted<T, F> {
    actor: Actor,
    sharing: Sharing,
    archive_key: Option<String>,
    change: F,
    result: Option<Result<T, Error>>,
    reply: oneshot::Sender<Result<T, Error>>,
}

pub(super) fn job<T: Send + 'static>(
    actor: Actor,
    sharing: Sharing,
    archive_key: Option<String>,
    change: impl Fn(&mut Transaction<'_>) -> Result<T, Error> + Send + 'static,
    reply: oneshot::Sender<Result<T, Error>>,
) -> Box<dyn Job> {
    Box::new(Submitted { actor, sharing, archive_key, change, result: None, reply })
}

impl<T: Send, F: Fn(&mut Transaction<'_>) -> Result<T, Error> + Send> Job for Submitted<T, F> {
    fn sharing(&self) -> Sharing {
        self.sharing
    }

    fn foreseen_record(&self) -> Option<RecordKey> {
        self.archive_key.clone().map(|key| (Table::Archive, key))
    }

    fn plan(&mut self, transaction: &mut Transaction<'_>, no_room: Option<&Error>) {
        transaction.begin(&self.actor);
        // One change's bug must not take down the writer that every revocation depends on.
        let mut result = catch_unwind(AssertUnwindSafe(|| (self.change)(transaction)))
            .unwrap_or_else(|_| Err(ErrorKind::Misconfigured.because("the change failed unexpectedly")));
        if let Some(error) = no_room.filter(|_| result.is_ok() && transaction.needs_room()) {
            result = Err(error.clone());
        }
        transaction.end(result.is_ok(), no_room.is_none());
        self.result = Some(result);
    }

    fn finish(self: Box<Self>, failure: Option<&Error>) {
        if let Some(result) = failure.cloned().map(Err).or(self.result) {
            let _ = self.reply.send(result);
        }
    }
}

pub(super) enum Plan {
    Ready {
        head: Head,
        writes: Vec<Write>,
        revokes_only: bool,
    },
    /// The log moved on from this head while records were read.
    Outdated(Head),
}

pub(super) struct Batch {
    jobs: Vec<Box<dyn Job>>,
    records: HashMap<RecordKey, Option<String>>,
    wanted: Vec<RecordKey>,
    no_room: Option<Error>,
    /// The store refused even the revocations.
    is_hopeless: bool,
}

impl Batch {
    pub(super) fn new(jobs: Vec<Box<dyn Job>>) -> Self {
        let wanted = jobs.iter().filter_map(|job| job.foreseen_record()).collect();
        Self { jobs, records: HashMap::default(), wanted, no_room: None, is_hopeless: false }
    }

    /// From now on only the changes that take access away are planned.
    pub(super) fn make_room(&mut self, error: Error) {
        self.is_hopeless = self.no_room.replace(error).is_some();
    }

    pub(super) fn forget_records(&mut self) {
        self.wanted.extend(self.records.drain().map(|(key, _)| key));
    }

    pub(super) fn wanted_records(&mut self) -> Vec<RecordKey> {
        std::mem::take(&mut self.wanted)
    }

    pub(super) fn learn_records(&mut self, keys: Vec<RecordKey>, values: Vec<Option<String>>) {
        self.records.extend(keys.into_iter().zip(values));
    }

    /// Lets the runtime's other tasks move to another thread while a change that may be large is worked on.
    pub(super) fn off_thread<T>(&self, work: impl FnOnce() -> T) -> T {
        off_thread(self.is_alone(), work)
    }

    fn is_alone(&self) -> bool {
        self.jobs.first().is_some_and(|job| job.sharing() == Sharing::Alone)
    }

    /// Nothing, if a change asked for records that must be read first.
    pub(super) fn plan(
        &mut self,
        follower: &Follower,
        read_at: Option<&Head>,
        now: Timestamp,
    ) -> Result<Option<Plan>, Error> {
        if let Some(error) = self.no_room.as_ref().filter(|_| self.is_hopeless) {
            return Err(error.clone());
        }
        off_thread(self.is_alone(), || {
            let replica = follower.read()?;
            if let Some(read_at) = read_at.filter(|read_at| **read_at != replica.head) {
                let older = if read_at.sequence < replica.head.sequence { read_at } else { &replica.head };
                return Ok(Some(Plan::Outdated(older.clone())));
            }
            let mut transaction = Transaction::new(&replica, &self.records, now);
            self.jobs.iter_mut().for_each(|job| job.plan(&mut transaction, self.no_room.as_ref()));
            self.wanted = transaction.missing_records();
            if !self.wanted.is_empty() {
                return Ok(None);
            }
            let (writes, revokes_only) = transaction.seal();
            Ok(Some(Plan::Ready { head: replica.head.clone(), writes, revokes_only }))
        })
    }

    pub(super) fn finish(self, failure: Option<&Error>) {
        self.jobs.into_iter().for_each(|job| job.finish(failure));
    }
}

fn off_thread<T>(may_be_large: bool, work: impl FnOnce() -> T) -> T {
    if may_be_large && Handle::current().runtime_flavor() == RuntimeFlavor::MultiThread {
        return tokio::task::block_in_place(work);
    }
    work()
}
