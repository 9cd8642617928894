//! API keys and signing keys.

use std::collections::BTreeSet;

use actix_web::HttpResponse;
use actix_web::http::{Method, header};
use hallpass_broker::{ApiKey, NewApiKey, Page, Scope};
use hallpass_metadata::Label;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Done, Paging};
use crate::http::body::Json;
use crate::http::endpoint::{Answer, Call, Endpoint, Incoming, NoQuery, route};

const ADMIN: &[Scope] = &[Scope::Admin];

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::GET, "/.well-known/jwks.json", "The keys that verify tokens").open(key_set),
        route(Method::POST, "/v1/keys", "Create an API key").secret().keyed(ADMIN, create),
        route(Method::GET, "/v1/keys", "List API keys").keyed(ADMIN, list),
        route(Method::DELETE, "/v1/keys/{id}", "Revoke an API key").keyed(ADMIN, revoke),
        route(Method::POST, "/v1/signing-keys/rotate", "Move every broker to its next signing key")
            .keyed(ADMIN, rotate),
        route(Method::POST, "/v1/signing-keys/{id}/revoke", "Withdraw a signing key and its tokens")
            .keyed(ADMIN, withdraw),
    ]
}

async fn key_set(incoming: Incoming) -> Answer<HttpResponse> {
    let keys = incoming.worker.broker.fresh().await?.key_set()?;
    Ok(HttpResponse::Ok().insert_header((header::CACHE_CONTROL, "max-age=60")).json(keys))
}

/// A key to create.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct KeyRequest {
    /// What it is for. The audit trail shows it.
    name: Label,
    /// What it may do.
    #[schemars(length(min = 1))]
    scopes: BTreeSet<Scope>,
}

async fn create(call: Call, _: NoQuery, Json(request): Json<KeyRequest>) -> Answer<NewApiKey> {
    Ok(call.broker().create_api_key(call.actor(), &request.name, request.scopes).await?)
}

async fn list(call: Call, query: Paging, (): ()) -> Answer<Page<ApiKey>> {
    Ok(call.fresh.api_keys(&query.page()?)?)
}

async fn revoke(call: Call, _: NoQuery, (): ()) -> Answer<ApiKey> {
    Ok(call.broker().revoke_api_key(call.actor(), call.id::<Label>()?.to_string()).await?)
}

async fn rotate(call: Call, _: NoQuery, (): ()) -> Answer<Done> {
    call.broker().rotate_signing_keys(call.actor()).await?;
    Ok(Done {})
}

async fn withdraw(call: Call, _: NoQuery, (): ()) -> Answer<Done> {
    call.broker().revoke_signing_key(call.actor(), call.id::<Label>()?.to_string()).await?;
    Ok(Done {})
}
