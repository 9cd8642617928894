//! The HTTP server.

mod body;
mod endpoint;
mod problem;
mod routes;

use std::net::TcpListener;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::Server;
use actix_web::{App, HttpServer};
use hallpass_broker::Broker;

/// Longer than the 60 s for which nginx keeps an idle connection, so that it never reuses one that is just closing.
const KEEP_ALIVE: Duration = Duration::from_secs(75);
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
const DRAIN_SECONDS: u64 = 20;

pub(crate) struct ServerSettings {
    pub public_url: String,
    pub workers: Option<usize>,
}

impl ServerSettings {
    pub(crate) fn new(public_url: String) -> Self {
        Self { public_url, workers: None }
    }
}

/// What the handlers on one thread work with.
struct Worker {
    broker: Broker,
    settings: Arc<ServerSettings>,
}

/// The server runs while the result is polled, and stops on SIGTERM once its requests are answered.
pub(crate) fn start(broker: Broker, listener: TcpListener, settings: ServerSettings) -> std::io::Result<Server> {
    let (workers, settings) = (settings.workers, Arc::new(settings));
    let mut server = HttpServer::new(move || {
        let worker = Rc::new(Worker { broker: broker.for_worker(), settings: Arc::clone(&settings) });
        App::new().configure(|app| endpoint::mount(app, routes::all(), &worker))
    });
    if let Some(workers) = workers {
        server = server.workers(workers);
    }
    let server = server.keep_alive(KEEP_ALIVE).client_request_timeout(HEADER_TIMEOUT).shutdown_timeout(DRAIN_SECONDS);
    Ok(server.tcp_nodelay(true).listen(listener)?.run())
}
