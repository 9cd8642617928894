//! The time between opening the port and having a broker to answer with.

use std::sync::Arc;
use std::time::Duration;

use actix_web::http::StatusCode;
use hallpass_broker::Broker;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};

use super::Logins;
use super::problem::Problem;

/// A small store loads within this time from the start, and requests wait for it. So a script that has only waited for
/// the port finds a working broker.
const SHORT_LOAD: Duration = Duration::from_secs(2);

/// What takes time to open.
#[derive(Clone)]
pub(crate) struct Backend {
    pub broker: Broker,
    pub logins: Arc<Logins>,
    /// Sends notices until the last clone is dropped.
    pub _sender: Arc<JoinSet<()>>,
}

/// Gives a running server its backend.
pub(crate) struct BackendSender(watch::Sender<Option<Backend>>);

impl BackendSender {
    /// Every request that arrives after this is served.
    pub(crate) fn send(self, backend: Backend) {
        self.0.send_replace(Some(backend));
    }
}

#[derive(Clone)]
pub(super) struct BackendReceiver {
    backend: watch::Receiver<Option<Backend>>,
    wait_until: Instant,
}

pub(super) fn channel() -> (BackendSender, BackendReceiver) {
    let (sender, backend) = watch::channel(None);
    (BackendSender(sender), BackendReceiver { backend, wait_until: Instant::now() + SHORT_LOAD })
}

impl BackendReceiver {
    pub(super) fn get(&self) -> Option<Backend> {
        self.backend.borrow().clone()
    }

    /// Returns at once if the load has already turned out to be long.
    pub(super) async fn wait_for_short_load(&self) {
        let _ = timeout_at(self.wait_until, self.backend.clone().wait_for(Option::is_some)).await;
    }
}

pub(super) fn still_loading() -> Problem {
    Problem::new(StatusCode::SERVICE_UNAVAILABLE, "store_unavailable", "the broker is still loading its store")
}
