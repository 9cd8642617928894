//! Where decisions leave their counts. No decision waits for the store, or for another thread.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use parking_lot::Mutex;

use crate::engine::usage::counts::{Counts, Rows, TokenUse};
use crate::model::{AccessRequest, Decision};
use crate::service::fresh::Fresh;

const SHARDS: usize = 32;

/// On a cache line of its own.
#[derive(Default)]
#[repr(align(128))]
struct Shard(Mutex<Counts>);

/// Counts that have been taken from the shards.
#[derive(Default)]
pub(super) struct Unwritten {
    /// Each batch with its id.
    pub batches: VecDeque<Arc<(String, String)>>,
    pub holders_written: Option<Instant>,
}

#[derive(Default)]
pub(crate) struct Counters {
    shards: [Shard; SHARDS],
    pub(super) unwritten: tokio::sync::Mutex<Unwritten>,
}

impl Counters {
    pub(super) fn take(&self, max_holders: usize) -> Vec<Rows> {
        self.shards.iter().flat_map(|shard| shard.0.lock().take(max_holders)).filter(|rows| !rows.is_empty()).collect()
    }
}

impl Fresh {
    pub(crate) fn counts_uses(&self) -> bool {
        self.shared.settings.counts_uses
    }

    pub(crate) fn count_use(&self, request: &AccessRequest, decision: &Decision, token: Option<TokenUse<'_>>) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static OWN: usize = THREADS.fetch_add(1, Ordering::Relaxed) % SHARDS);
        if self.counts_uses() && (token.is_some() || decision.given_by.is_some() || decision.is_allowed()) {
            OWN.with(|own| self.shared.counters.shards[*own].0.lock().add(request, decision, token, self.now));
        }
    }
}
