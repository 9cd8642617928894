//! API keys and signing keys.

use actix_web::HttpResponse;
use actix_web::http::{Method, header};
use hallpass_broker::{ApiKey, KeyRequest, NewApiKey, Page, Scope};
use hallpass_metadata::Label;

use super::{Done, Paging};
use crate::http::body::Json;
use crate::http::endpoint::{ApiCall, Endpoint, HttpResult, Incoming, NoQuery, route};

const ADMIN: &[Scope] = &[Scope::Admin];

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::GET, "/.well-known/jwks.json", "The keys that verify tokens").with_handler(key_set),
        route(Method::POST, "/v1/keys", "Create an API key").secret().with_api_key(ADMIN, create),
        route(Method::GET, "/v1/keys", "List API keys").with_api_key(ADMIN, list),
        route(Method::DELETE, "/v1/keys/{id}", "Revoke an API key").with_api_key(ADMIN, revoke),
        route(Method::POST, "/v1/signing-keys/rotate", "Move every broker to its next signing key")
            .with_api_key(ADMIN, rotate),
        route(Method::POST, "/v1/signing-keys/{id}/revoke", "Withdraw a signing key and its tokens")
            .with_api_key(ADMIN, revoke_signing_key),
    ]
}

async fn key_set(incoming: Incoming) -> HttpResult<HttpResponse> {
    let keys = incoming.worker.broker.fresh().await?.key_set()?;
    Ok(HttpResponse::Ok().insert_header((header::CACHE_CONTROL, "max-age=60")).json(keys))
}

async fn create(call: ApiCall, _: NoQuery, Json(request): Json<KeyRequest>) -> HttpResult<NewApiKey> {
    Ok(call.broker().create_key(call.actor(), request).await?)
}

async fn list(call: ApiCall, query: Paging, (): ()) -> HttpResult<Page<ApiKey>> {
    Ok(call.fresh.api_keys(&query.page()?)?)
}

async fn revoke(call: ApiCall, _: NoQuery, (): ()) -> HttpResult<ApiKey> {
    Ok(call.broker().revoke_api_key(call.actor(), call.id::<Label>()?.to_string()).await?)
}

async fn rotate(call: ApiCall, _: NoQuery, (): ()) -> HttpResult<Done> {
    call.broker().rotate_signing_keys(call.actor()).await?;
    Ok(Done {})
}

async fn revoke_signing_key(call: ApiCall, _: NoQuery, (): ()) -> HttpResult<Done> {
    call.broker().revoke_signing_key(call.actor(), call.id::<Label>()?.to_string()).await?;
    Ok(Done {})
}
