//! The read barrier: no decision uses state older than its request.

use std::sync::Arc;

use jiff::Timestamp;
use tokio::sync::{mpsc, oneshot};

use crate::access::Scene;
use crate::broker::Shared;
use crate::error::{Error, ErrorKind};
use crate::replica::{Follower, Replica};
use crate::store::Store;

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
        let replica = self.shared.follower.read()?;
        question(&replica, replica.scene(self.now))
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
