//! What ticket systems and cleanup jobs call.

use actix_web::HttpResponse;
use actix_web::http::Method;
use actix_web::http::header::HeaderName;
use actix_web::web::Bytes;
use hallpass_broker::{Cleanup, Delivery, ErrorKind, Reconciliation, Revocation, Scope};
use schemars::SchemaGenerator;
use serde_json::{Value, json};

use crate::http::body::{Body, Json, MIB, content};
use crate::http::endpoint::{Answer, Call, Endpoint, Incoming, NoQuery, path_id, route, sole_header};

const TICKETS: &[Scope] = &[Scope::Tickets];
const PAYLOAD_LIMIT: usize = 2 * MIB;

pub(super) fn routes() -> Vec<Endpoint> {
    let post = |path, summary| route(Method::POST, path, summary);
    vec![
        post("/v1/hooks/{name}", "Receive a signed delivery from a ticket system")
            .body_limit(PAYLOAD_LIMIT)
            .open(deliver)
            .takes::<NoQuery, Bytes>()
            .gives::<Delivery>(),
        post("/v1/hooks/{name}/test", "Show what a payload would do")
            .body_limit(PAYLOAD_LIMIT)
            .keyed(TICKETS, rehearse),
        post("/v1/reconcile", "End the tickets that a source no longer has open")
            .body_limit(64 * MIB)
            .keyed(TICKETS, reconcile),
        post("/v1/revoke", "Take many tickets from their holders").keyed(TICKETS, revoke),
    ]
}

/// A payload, exactly as it was sent.
impl Body for Bytes {
    fn parse(bytes: Bytes) -> Answer<Self> {
        Ok(bytes)
    }

    fn describe(_: &mut SchemaGenerator) -> Option<Value> {
        Some(content("application/json", json!({})))
    }
}

async fn deliver(mut incoming: Incoming) -> Answer<HttpResponse> {
    let name = path_id(&incoming.request, incoming.spec.path)
        .map_err(|_| ErrorKind::NotFound.because("there is no such hook"))?;
    let body = incoming.bytes().await?;
    let header = |name| sole_header(&incoming.request, &HeaderName::from_static(name));
    Ok(HttpResponse::Ok().json(incoming.worker.broker.fresh().await?.deliver(&name, header, &body).await?))
}

async fn rehearse(call: Call, _: NoQuery, payload: Bytes) -> Answer<Delivery> {
    Ok(call.fresh.rehearse_delivery(&call.id()?, &payload).await?)
}

async fn reconcile(call: Call, _: NoQuery, Json(asked): Json<Reconciliation>) -> Answer<Cleanup> {
    Ok(call.fresh.reconcile(call.actor(), asked).await?)
}

async fn revoke(call: Call, _: NoQuery, Json(asked): Json<Revocation>) -> Answer<Cleanup> {
    Ok(call.fresh.revoke(call.actor(), asked).await?)
}
