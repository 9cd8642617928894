//! What ticket systems and cleanup jobs call.

mod unverified;

use actix_web::HttpResponse;
use actix_web::http::Method;
use actix_web::http::header::HeaderName;
use actix_web::web::Bytes;
use hallpass_broker::{Cleanup, Delivery, Error, ErrorKind, Reconciliation, Revocation, Scope};
use schemars::SchemaGenerator;
use serde_json::{Value, json};

use self::unverified::BODIES;
use crate::http::answer;
use crate::http::body::{self, Body, Json, MIB, content};
use crate::http::endpoint::{ApiCall, Endpoint, HttpResult, Incoming, NoQuery, path_id, route, single_header_value};
use crate::http::off_thread::{self, INLINE_BYTES};

const TICKETS: &[Scope] = &[Scope::Tickets];
/// The most that GitHub sends.
const PAYLOAD_LIMIT: usize = 25 * MIB;

pub(super) fn routes() -> Vec<Endpoint> {
    let post = |path, summary| route(Method::POST, path, summary);
    vec![
        post("/v1/hooks/{name}", "Receive a signed delivery from a ticket system")
            .body_limit(PAYLOAD_LIMIT)
            .with_handler(deliver)
            .accepts::<NoQuery, Bytes>()
            .returns::<Delivery>(),
        post("/v1/hooks/{name}/test", "Show what a payload would do")
            .body_limit(PAYLOAD_LIMIT)
            .with_api_key(TICKETS, test_delivery),
        post("/v1/reconcile", "End the tickets that a source no longer has open")
            .body_limit(64 * MIB)
            .limited_keys()
            .with_api_key(TICKETS, reconcile),
        post("/v1/revoke", "Take many tickets from their holders").limited_keys().with_api_key(TICKETS, revoke),
    ]
}

/// A payload, exactly as it was sent.
impl Body for Bytes {
    fn parse(bytes: Bytes) -> HttpResult<Self> {
        Ok(bytes)
    }

    fn describe(_: &mut SchemaGenerator) -> Option<Value> {
        Some(content("application/json", json!({})))
    }
}

/// Takes no API key. The broker checks the hook's signature, which needs the whole body first.
async fn deliver(mut incoming: Incoming) -> HttpResult<HttpResponse> {
    let name = path_id(&incoming.request, incoming.spec.path)
        .map_err(|_| ErrorKind::NotFound.because("there is no such hook"))?;
    let mut body = BODIES.begin(body::declared_length(&incoming.request).unwrap_or(PAYLOAD_LIMIT));
    body::read_chunks(&incoming.request, &mut incoming.payload, PAYLOAD_LIMIT, |chunk| body.append(&chunk)).await?;
    // The body stays within the bound through each wait. One that is checked inline has no further wait before that.
    let length = body.length();
    let permit = if length > INLINE_BYTES { Some(body.check_permit().await?) } else { None };
    let fresh = incoming.worker.broker.fresh().await?;
    let (headers, body) = (incoming.request.headers().clone(), body.into_bytes()?);
    let process = async move || {
        // Moved in, so that it is held until the check ends, even if the client hangs up.
        let _permit = permit;
        fresh.deliver(&name, |name| single_header_value(&headers, &HeaderName::from_static(name)), &body).await
    };
    answer::json(off_thread_if_large(length, process).await?).await
}

async fn test_delivery(call: ApiCall, _: NoQuery, payload: Bytes) -> HttpResult<Delivery> {
    let (name, fresh) = (call.id()?, call.fresh);
    off_thread_if_large(payload.len(), async move || fresh.rehearse_delivery(&name, &payload).await).await
}

/// Hashing and parsing a large body would hold up the decisions on this thread.
async fn off_thread_if_large(
    length: usize,
    process: impl AsyncFnOnce() -> Result<Delivery, Error> + Send + 'static,
) -> HttpResult<Delivery> {
    if length <= INLINE_BYTES {
        return Ok(process().await?);
    }
    Ok(off_thread::call(process).await?)
}

async fn reconcile(call: ApiCall, _: NoQuery, Json(request): Json<Reconciliation>) -> HttpResult<Cleanup> {
    // The list can have millions of ids, which take a while even to drop.
    let (actor, fresh) = (call.actor().clone(), call.fresh);
    Ok(off_thread::call(async move || fresh.reconcile(&actor, request).await).await?)
}

async fn revoke(call: ApiCall, _: NoQuery, Json(request): Json<Revocation>) -> HttpResult<Cleanup> {
    Ok(call.fresh.revoke(call.actor(), request).await?)
}
