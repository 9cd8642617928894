//! Liveness, readiness and metrics.

use actix_web::HttpResponse;
use actix_web::http::Method;
use hallpass_broker::{ErrorKind, Scope};
use serde_json::json;

use crate::http::DecisionLog;
use crate::http::endpoint::{Endpoint, HttpResult, Incoming, bearer, route};

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::GET, "/healthz", "Whether the process is alive")
            .probe()
            .while_loading(|_| Ok(alive()))
            .with_handler(async |_| Ok(alive())),
        route(Method::GET, "/readyz", "Whether the broker can decide").probe().with_handler(ready),
        route(Method::GET, "/metrics", "Prometheus metrics")
            .limited_keys()
            .scopes(&[Scope::Metrics])
            .with_handler(metrics)
            .returns_text("text/plain"),
    ]
}

fn alive() -> HttpResponse {
    HttpResponse::Ok().json(json!({"status": "alive"}))
}

async fn ready(incoming: Incoming) -> HttpResult<HttpResponse> {
    incoming.worker.broker.fresh().await?.policy()?;
    Ok(HttpResponse::Ok().json(json!({"status": "ready"})))
}

/// An outage is when metrics matter most, so then a key that was good at the last look will do.
async fn metrics(Incoming { request, worker, spec, .. }: Incoming) -> HttpResult<HttpResponse> {
    let key = bearer(&request).unwrap_or_default();
    let state = match worker.broker.fresh().await {
        Ok(mut fresh) => spec.check_key(&mut fresh, key).map(|_| fresh.census().ok().zip(fresh.channels().ok()))?,
        Err(_) if worker.broker.recognises(key, spec.scopes) => None,
        Err(error) => return Err(error.into()),
    };
    let dropped = worker.settings.decision_log.as_ref().map_or(0, DecisionLog::dropped);
    let text =
        worker.metrics.shared.render(state, dropped).map_err(|cause| ErrorKind::StoreUnavailable.because(cause))?;
    Ok(HttpResponse::Ok().content_type(prometheus::TEXT_FORMAT).body(text))
}
