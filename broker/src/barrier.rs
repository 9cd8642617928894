//! The read barrier: no decision uses state older than its request.

use std::sync::Arc;

use hallpass_metadata::TicketId;
use jiff::Timestamp;
use tokio::sync::{mpsc, oneshot};

use crate::access::Scene;
use crate::audit::Actor;
use crate::broker::Shared;
use crate::error::{Error, ErrorKind};
use crate::replica::{Follower, Replica};
use crate::role_views::Answers;
use crate::store::Store;
use crate::ticket::{Lifecycle, storage};
use crate::writer::{Sharing, Transaction};

type Waiter = oneshot::Sender<Result<Timestamp, Error>>;

/// Has one read of the log in flight at a time. Each read serves all who were waiting before it was sent.
#[derive(Clone)]
pub(crate) struct Barrier {
    /// Bounded by the server's connections, each of which waits at most once.
    waiters: mpsc::UnboundedSender<Waiter>,
}

impl Barrier {
    pub(crate) fn new(store: Arc<dyn Store>, follower: Arc<Follower>) -> Self {
        let (waiters, queue) = mpsc::unbounded_channel();
        tokio::spawn(serve(queue, store, follower));
        Self { waiters }
    }

    pub(crate) async fn pass(&self, shared: &Arc<Shared>) -> Result<Fresh, Error> {
        let now = match shared.store.exclusive_clock() {
            Some(now) => now,
            None => {
                let (waiter, answer) = oneshot::channel();
                self.waiters.send(waiter).map_err(|_| stopped())?;
                answer.await.map_err(|_| stopped())??
            }
        };
        Ok(Fresh { shared: Arc::clone(shared), now })
    }
}

pub(crate) fn stopped() -> Error {
    ErrorKind::StoreUnavailable.because("the broker is shutting down")
}

async fn serve(mut queue: mpsc::UnboundedReceiver<Waiter>, store: Arc<dyn Store>, follower: Arc<Follower>) {
    let mut batch = Vec::new();
    while queue.recv_many(&mut batch, usize::MAX).await > 0 {
        let result = follower.catch_up(&*store).await;
        // Those who came meanwhile may share a failure, though never a success. They need not wait for a second time-out.
        if result.is_err() {
            batch.extend(std::iter::from_fn(|| queue.try_recv().ok()));
        }
        for waiter in batch.drain(..) {
            let _ = waiter.send(result.clone());
        }
        // The answers go out and further requests come in first, so that more of them share the next read.
        tokio::task::yield_now().await;
    }
}

/// Proof of having passed the read barrier, with the store's time. Get one for each request and do not keep it.
#[derive(Clone)]
pub struct Fresh {
    pub(crate) shared: Arc<Shared>,
    pub(crate) now: Timestamp,
}

impl Fresh {
    /// The store's clock.
    pub fn now(&self) -> Timestamp {
        self.now
    }

    /// Answers a short question on the calling thread.
    pub(crate) async fn ask<T>(&self, question: impl Fn(&Replica, Scene<'_>) -> Result<T, Error>) -> Result<T, Error> {
        let (answers, mut now) = (Answers::default(), self.now);
        loop {
            let (policy, wanted) = {
                let replica = self.shared.follower.read()?;
                let result = question(&replica, replica.scene(now).with(&answers));
                let wanted = answers.take_wanted(result.is_ok());
                if wanted.is_empty() {
                    return result;
                }
                (Arc::clone(&replica.policy), wanted)
            };
            // A grant can run out while a database is slow.
            let started = std::time::Instant::now();
            Box::pin(self.shared.databases.ask(&policy, wanted, now, &answers)).await?;
            now = now.checked_add(started.elapsed()).unwrap_or(now);
        }
    }

    /// Runs a change of tickets that may have to ask role views. The writer never waits for them: a change that lacks
    /// an answer is dropped from its batch, and queues again once it has it. `about` is the ticket, if it is one.
    pub(crate) async fn change_tickets<T: Send + 'static>(
        &self,
        actor: &Actor,
        about: Option<&TicketId>,
        change: impl Fn(&mut Lifecycle<'_, '_, '_>) -> Result<T, Error> + Send + Sync + 'static,
    ) -> Result<T, Error> {
        let shared = Arc::new((change, Answers::default()));
        loop {
            let own = Arc::clone(&shared);
            let attempt = move |transaction: &mut Transaction<'_>| {
                let (change, answers) = &*own;
                answers.take_wanted(true);
                let result = change(&mut Lifecycle::within(transaction.scene().with(answers), transaction));
                if answers.is_lacking() {
                    transaction.discard();
                    return Ok(None);
                }
                result.map(Some)
            };
            let is_live = |id| self.shared.follower.read().is_ok_and(|replica| replica.tickets.get(id).is_some());
            let archive_key = about.filter(|id| !is_live(id)).map(storage::archive_key);
            match self.shared.writer.submit_reading(actor, Sharing::Shared, archive_key, attempt).await? {
                Some(done) => return Ok(done),
                None => {
                    self.shared
                        .databases
                        .ask(&*self.policy()?, shared.1.take_wanted(false), self.now, &shared.1)
                        .await?
                }
            }
        }
    }

    /// Answers a question that may walk far, on a thread where it does not hold up other requests.
    pub(crate) async fn study<T: Send + 'static>(
        &self,
        question: impl Fn(&Replica, Scene<'_>) -> Result<T, Error> + Send + Sync + 'static,
    ) -> Result<T, Error> {
        let (fresh, runtime) = (self.clone(), tokio::runtime::Handle::current());
        tokio::task::spawn_blocking(move || runtime.block_on(fresh.ask(question))).await.map_err(|_| stopped())?
    }
}
