//! A person's own tickets, requests and settings.

use actix_web::http::Method;
use hallpass_broker::{InboxItem, NewRequest, OwnChange, Page, Presence, RequestChange, RequestItem, Ticket};
use hallpass_metadata::{Label, ObjectRef, Period};
use schemars::JsonSchema;
use serde::Deserialize;

use super::Paging;
use super::requests::Reason;
use crate::http::body::Json;
use crate::http::endpoint::{Endpoint, HttpResult, NoQuery, route};
use crate::http::person::{MAX_BODY_BYTES, OwnCall};

pub(super) fn routes() -> Vec<Endpoint> {
    let post = |path, summary| route(Method::POST, path, summary).body_limit(MAX_BODY_BYTES);
    vec![
        route(Method::GET, "/v1/me", "Read your own absences and deputies").with_login(presence),
        route(Method::PUT, "/v1/me", "Set your own absences and deputies").with_login(set_presence),
        route(Method::GET, "/v1/me/tickets", "List what you hold and could claim").with_login(tickets),
        post("/v1/me/tickets/{id}/claim", "Take an open ticket")
            .with_login(|call, NoQuery {}, Json(Nothing {})| change_ticket(call, OwnChange::Claim)),
        post("/v1/me/tickets/{id}/complete", "Close your ticket as done").with_login(
            |call, NoQuery {}, Json(OwnCompletion { outcome })| change_ticket(call, OwnChange::Complete(outcome)),
        ),
        post("/v1/me/tickets/{id}/release", "Give your ticket back")
            .with_login(|call, NoQuery {}, Json(Nothing {})| change_ticket(call, OwnChange::Release)),
        post("/v1/me/tickets/{id}/renew", "Give your assignment a new end")
            .with_login(|call, NoQuery {}, Json(OwnRenewal { ttl })| change_ticket(call, OwnChange::Renew(ttl))),
        post("/v1/me/tickets/{id}/delegate", "Hand your ticket on")
            .with_login(|call, NoQuery {}, Json(OwnDelegation { to })| change_ticket(call, OwnChange::Delegate(to))),
        route(Method::GET, "/v1/me/requests", "List the requests that wait for you, and your own").with_login(requests),
        post("/v1/me/requests", "Ask for a ticket").with_login(ask),
        route(Method::GET, "/v1/me/requests/{id}", "Read one of those requests").with_login(request),
        post("/v1/me/requests/{id}/approve", "Approve a request, or accept an emergency")
            .with_login(|call, NoQuery {}, body| change_request(call, RequestChange::Approve, body)),
        post("/v1/me/requests/{id}/deny", "Deny a request or an emergency")
            .with_login(|call, NoQuery {}, body| change_request(call, RequestChange::Deny, body)),
        post("/v1/me/requests/{id}/withdraw", "Call your request off")
            .with_login(|call, NoQuery {}, body| change_request(call, RequestChange::Withdraw, body)),
    ]
}

/// An empty object.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Nothing {}

/// Ends your work.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct OwnCompletion {
    /// How it ended.
    outcome: Option<Label>,
}

/// Gives your assignment a new end.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct OwnRenewal {
    /// Counted from now. The default is the ticket's own `ttl`, or as much of it as is left to give.
    ttl: Option<Period>,
}

/// Hands your ticket on. Its end stays where it is.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct OwnDelegation {
    /// Who gets it.
    to: ObjectRef,
}

/// `GET /v1/me` and `PUT /v1/me` have always passed over their query.
#[derive(Deserialize, JsonSchema)]
struct AnyQuery {}

async fn presence(call: OwnCall, _: AnyQuery, (): ()) -> HttpResult<Presence> {
    Ok(call.fresh.presence(&call.person).await?)
}

async fn set_presence(call: OwnCall, _: AnyQuery, Json(change): Json<Presence>) -> HttpResult<Presence> {
    Ok(call.fresh.set_presence(&call.person, change).await?)
}

async fn tickets(call: OwnCall, query: Paging, (): ()) -> HttpResult<Page<InboxItem>> {
    Ok(call.fresh.own_inbox(call.person, query.page()?).await?)
}

async fn change_ticket(call: OwnCall, change: OwnChange) -> HttpResult<Ticket> {
    Ok(call.fresh.change_own_ticket(&call.person, call.id()?, change).await?)
}

async fn requests(call: OwnCall, query: Paging, (): ()) -> HttpResult<Page<RequestItem>> {
    Ok(call.fresh.requests_of(call.person, query.page()?).await?)
}

async fn request(call: OwnCall, _: NoQuery, (): ()) -> HttpResult<RequestItem> {
    Ok(call.fresh.request_for(call.person.clone(), call.id()?).await?)
}

async fn ask(call: OwnCall, _: NoQuery, Json(new): Json<NewRequest>) -> HttpResult<RequestItem> {
    Ok(call.fresh.ask(&call.person, new).await?)
}

async fn change_request(call: OwnCall, change: RequestChange, Json(body): Json<Reason>) -> HttpResult<RequestItem> {
    Ok(call.fresh.change_request(&call.person, call.id()?, change, body.reason.unwrap_or_default()).await?)
}
