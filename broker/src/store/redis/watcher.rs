//! Follows the primary through failovers under Sentinel and Cluster.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::sightings::Sightings;
use super::url::Address;
use super::witness::Witness;
use crate::store::StoreError;

const INTERVAL: Duration = Duration::from_millis(250);
/// At start, how long slower witnesses get to correct the first answer.
const GRACE: Duration = Duration::from_millis(250);

/// Watches until it is dropped.
pub(super) struct Watcher(watch::Receiver<Sightings>);

impl Watcher {
    /// Returns once a primary is known.
    pub(super) async fn start(witnesses: Vec<Witness>) -> Result<Self, StoreError> {
        let (sender, mut sightings) = watch::channel(Sightings::new(witnesses.len()));
        // On a thread of its own, no busy or stopped runtime can keep a failover from being noticed.
        std::thread::Builder::new()
            .name("redis-watcher".into())
            .spawn(move || match tokio::runtime::Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => runtime.block_on(watch_all(witnesses, &sender)),
                Err(error) => tracing::error!(%error, "cannot watch the Redis primary"),
            })
            .map_err(|error| StoreError::Unavailable(format!("cannot watch the Redis primary: {error}")))?;

        let _ = sightings.wait_for(|seen| seen.primary().is_some() || seen.all_reported()).await;
        let _ = timeout(GRACE, sightings.wait_for(Sightings::all_reported)).await;
        let watcher = Self(sightings);
        watcher.primary().map(|_| watcher)
    }

    pub(super) fn primary(&self) -> Result<Address, StoreError> {
        let sightings = self.0.borrow();
        sightings.primary().cloned().ok_or_else(|| sightings.failure())
    }

    pub(super) fn is_primary(&self, address: &Address) -> bool {
        self.0.borrow().primary() == Some(address)
    }
}

/// Each witness is asked at its own pace, so a hung one delays no other.
async fn watch_all(witnesses: Vec<Witness>, sightings: &watch::Sender<Sightings>) {
    let watches = witnesses.into_iter().enumerate().map(|(number, witness)| watch_one(number, witness, sightings));
    tokio::select! {
        () = sightings.closed() => {}
        _ = join_all(watches) => {}
    }
}

async fn watch_one(number: usize, mut witness: Witness, sightings: &watch::Sender<Sightings>) {
    loop {
        let report = witness.ask().await.map_err(StoreError::from);
        let before = sightings.borrow().primary().cloned();
        sightings.send_modify(|sightings| sightings.record(number, report, Instant::now()));
        let after = sightings.borrow().primary().cloned();
        if let Some((from, to)) = before.zip(after).filter(|(from, to)| from != to) {
            tracing::warn!(%from, %to, "the Redis primary has changed");
        }
        sleep(INTERVAL).await;
    }
}
