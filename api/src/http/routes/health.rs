//! Liveness and readiness.

use actix_web::HttpResponse;
use actix_web::http::Method;
use serde_json::json;

use crate::http::endpoint::{Answer, Endpoint, Incoming, route};

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::GET, "/healthz", "Whether the process is alive").open(alive),
        route(Method::GET, "/readyz", "Whether the broker can decide").open(ready),
    ]
}

async fn alive(_: Incoming) -> Answer<HttpResponse> {
    Ok(HttpResponse::Ok().json(json!({"status": "alive"})))
}

async fn ready(incoming: Incoming) -> Answer<HttpResponse> {
    incoming.worker.broker.fresh().await?.policy()?;
    Ok(HttpResponse::Ok().json(json!({"status": "ready"})))
}
