//! The HTTP server.
//!
//! A request goes through `dispatch` to an `endpoint`, which checks its key and reads its `body`, and then to a
//! handler in `routes`, `console`, `site` or `work`. The handler calls the broker, and `problem` turns any error into the response.

mod answer;
mod api_doc;
mod body;
mod console;
mod decision_log;
mod dispatch;
pub(crate) mod display;
mod endpoint;
mod fields;
mod html;
mod loading;
mod login;
mod metrics;
mod off_thread;
mod openapi;
pub(crate) mod outbound;
mod path_pattern;
mod person;
mod problem;
mod request_id;
mod routes;
mod scim;
mod signals;
mod site;
mod throttle;
pub(crate) mod tls;
pub(crate) mod work;

use std::net::TcpListener;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::{Server, fn_service};
use actix_web::http::header::HeaderName;
use actix_web::{App, HttpServer};
use hallpass_broker::{Broker, ErrorKind, Fresh};
use hallpass_metadata::ObjectRef;

pub(crate) use self::decision_log::DecisionLog;
use self::dispatch::Dispatcher;
pub(crate) use self::loading::{Backend, BackendSender};
use self::login::Login;
pub(crate) use self::login::Logins;
use self::metrics::{Metrics, Via, WorkerMetrics};
pub(crate) use self::problem::status_and_code;
use self::request_id::RequestId;
use self::signals::Stop;
pub(crate) use self::signals::StopSignals;
pub(crate) use self::site::SitePage;

/// Longer than the 60 s for which nginx keeps an idle connection, so that it never reuses one that is just closing.
const KEEP_ALIVE: Duration = Duration::from_secs(75);
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
/// How long the rest of a refused body is read and dropped, so that a client that is still sending gets the refusal.
const LINGER: Duration = Duration::from_secs(15);
/// How long requests that are under way may take after SIGTERM.
const DRAIN_SECONDS: u64 = 20;

pub(crate) struct ServerSettings {
    pub public_url: String,
    pub workers: Option<usize>,
    pub tls: Option<rustls::ServerConfig>,
    pub decision_log: Option<DecisionLog>,
    /// The header in which gateways give the client's address.
    pub client_ip_header: Option<HeaderName>,
    /// Turns true on SIGTERM, so that endless answers do not hold up the drain.
    stopping: tokio::sync::watch::Sender<bool>,
}

impl ServerSettings {
    pub(crate) fn new(public_url: String) -> Self {
        Self {
            public_url,
            workers: None,
            tls: None,
            decision_log: None,
            client_ip_header: None,
            stopping: Default::default(),
        }
    }
}

/// What the handlers on one thread work with.
struct Worker {
    /// With a read barrier of this thread's own.
    broker: Broker,
    logins: Arc<Logins>,
    settings: Arc<ServerSettings>,
    metrics: WorkerMetrics,
}

impl Worker {
    /// Counts a decision. `line` is only built if there is a decision log.
    fn record_decision(
        &self,
        request_id: &RequestId,
        via: Via,
        is_allowed: bool,
        line: impl FnOnce() -> decision_log::Line,
    ) {
        self.metrics.count_decision(via, is_allowed);
        if let Some(log) = &self.settings.decision_log {
            log.record(decision_log::Line { request_id: request_id.to_string(), via: via.name(), ..line() });
        }
    }

    /// A user's own JWT, or nothing if the token is not from an identity provider. A refusal is logged.
    async fn try_log_in(&self, fresh: &mut Fresh, token: &str) -> endpoint::HttpResult<Option<Login>> {
        let checked = self.logins.check(&self.broker, fresh, token).await;
        checked.inspect_err(|problem| login::log_refusal(&problem.detail))
    }

    /// Like [`Self::try_log_in`], but fails for any other token, a ticket token included.
    async fn log_in(&self, token: &str) -> endpoint::HttpResult<(ObjectRef, Fresh)> {
        let mut fresh = self.broker.fresh().await?;
        let Some(login) = self.try_log_in(&mut fresh, token).await? else {
            self.log_foreign_token(token);
            return Err(ErrorKind::InvalidToken.because("the token is not from a configured identity provider").into());
        };
        Ok((login.subject, fresh))
    }

    /// For a token that is neither a login nor a good ticket token.
    fn log_foreign_token(&self, token: &str) {
        login::why_no_login(token, &self.settings.public_url).iter().for_each(|it| login::log_refusal(&it.to_string()));
    }
}

/// The server runs while it is polled, and stops on SIGTERM once its requests are answered. Until it is sent its
/// backend, it is alive but refuses all work.
pub(crate) fn start(
    listener: TcpListener,
    settings: ServerSettings,
    signals: StopSignals,
) -> std::io::Result<(Server, BackendSender)> {
    let (workers, tls, stopping) = (settings.workers, settings.tls.clone(), settings.stopping.clone());
    let (settings, metrics) = (Arc::new(settings), Metrics::new().map_err(std::io::Error::other)?);
    let (sender, backend) = loading::channel();
    // This closure runs once on each worker thread.
    let mut server = HttpServer::new(move || {
        let dispatcher = Rc::new(Dispatcher::new(routes::all(), backend.clone(), Arc::clone(&settings), &metrics));
        App::new().default_service(fn_service(move |request| Rc::clone(&dispatcher).answer(request)))
    });
    if let Some(workers) = workers {
        server = server.workers(workers);
    }
    let server = server.keep_alive(KEEP_ALIVE).client_request_timeout(HEADER_TIMEOUT).shutdown_timeout(DRAIN_SECONDS);
    // actix would listen for signals only once its threads have started, and miss one that came before.
    let server = server.client_disconnect_timeout(LINGER).tcp_nodelay(true).disable_signals();
    let server = match tls {
        Some(tls) => server.listen_rustls_0_23(listener, tls)?.run(),
        None => server.listen(listener)?.run(),
    };
    let handle = server.handle();
    tokio::spawn(async move {
        let stop = signals.first().await;
        stopping.send_replace(true);
        handle.stop(matches!(stop, Stop::Drain)).await;
    });
    Ok((server, sender))
}
