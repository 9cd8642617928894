//! Everyone's requests, for operators. No key can approve one.

use actix_web::http::Method;
use hallpass_broker::{Page, Request, Scope};
use schemars::JsonSchema;
use serde::Deserialize;

use super::Paging;
use crate::http::body::Json;
use crate::http::endpoint::{ApiCall, Endpoint, HttpResult, NoQuery, route};

const READ: &[Scope] = &[Scope::Tickets, Scope::Audit];

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::GET, "/v1/requests", "List the requests that wait for a decision")
            .limited_keys()
            .with_api_key(READ, waiting),
        route(Method::GET, "/v1/requests/{id}", "Read a request").limited_keys().with_api_key(READ, get),
        route(Method::POST, "/v1/requests/{id}/deny", "Deny a request that no approver can decide")
            .with_api_key(&[Scope::Admin], deny),
    ]
}

/// What goes with a decision on a request.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Reason {
    /// Why, for the audit trail. The requester sees an approver's.
    #[schemars(length(max = 2_000))]
    pub reason: Option<String>,
}

async fn waiting(call: ApiCall, query: Paging, (): ()) -> HttpResult<Page<Request>> {
    Ok(call.fresh.waiting_requests(query.page()?).await?)
}

async fn get(call: ApiCall, _: NoQuery, (): ()) -> HttpResult<Request> {
    Ok(call.fresh.request(&call.id()?)?)
}

async fn deny(call: ApiCall, _: NoQuery, Json(Reason { reason }): Json<Reason>) -> HttpResult<Request> {
    Ok(call.fresh.deny_request(call.actor(), call.id()?, reason.unwrap_or_default()).await?)
}
