//! The read barrier: no decision uses state older than its request.
//!
//! A request waits for a read of the log that was sent after the request arrived. That read sees every commit that any
//! broker acknowledged before, so a revocation holds everywhere as soon as it is answered. A read that is already on
//! its way does not count: it may have left the store before the revocation.

use std::sync::Arc;

use jiff::Timestamp;
use tokio::sync::{mpsc, oneshot};

use super::broker::Shared;
use super::fresh::Fresh;
use crate::commit::follower::Follower;
use crate::model::{Error, stopped};
use crate::store::Store;

const MAX_GATHERING_ROUNDS: usize = 4;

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
            // The only writer is this process, which applies each commit before it answers.
            Some(now) => now,
            None => {
                let (waiter, answer) = oneshot::channel();
                self.waiters.send(waiter).map_err(|_| stopped())?;
                answer.await.map_err(|_| stopped())??
            }
        };
        Ok(Fresh::new(shared, now))
    }
}

async fn serve(mut queue: mpsc::UnboundedReceiver<Waiter>, store: Arc<dyn Store>, follower: Arc<Follower>) {
    let mut batch = Vec::new();
    // The batch is closed before its read is sent. Whoever comes later stays in the queue for the next one.
    while queue.recv_many(&mut batch, usize::MAX).await > 0 {
        let result = follower.catch_up(&*store).await;
        // Those who came meanwhile may share a failure, though never a success. They need not wait for a second
        // time-out.
        if result.is_err() {
            batch.extend(std::iter::from_fn(|| queue.try_recv().ok()));
        }
        for waiter in batch.drain(..) {
            let _ = waiter.send(result.clone());
        }
        // The answers go out first. As long as further requests come in, they get to share the next read.
        for round in 0..MAX_GATHERING_ROUNDS {
            let waiting = queue.len();
            tokio::task::yield_now().await;
            if round > 0 && queue.len() == waiting {
                break;
            }
        }
    }
}
