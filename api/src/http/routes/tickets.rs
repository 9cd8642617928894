//! Tickets and their tokens.

use actix_web::HttpResponse;
use actix_web::http::Method;
use hallpass_broker::{
    Case, Close, Dependency, Fresh, IssuedToken, NextTask, Page, Scope, Ticket, TicketChange, TicketFilter, TicketSpec,
    TicketState, TokenRequest,
};
use hallpass_metadata::{Label, ObjectRef};

use super::{Paging, list_query};
use crate::http::answer;
use crate::http::body::{Body, Json};
use crate::http::endpoint::{
    ApiCall, Endpoint, HttpResult, Incoming, NoQuery, Spec, api_key, parse_body, path_id, route,
};

const CHANGE: &[Scope] = &[Scope::Tickets];
const READ: &[Scope] = &[Scope::Tickets, Scope::Audit];

pub(super) fn routes() -> Vec<Endpoint> {
    let post = |path, summary| route(Method::POST, path, summary);
    vec![
        changing(route(Method::PUT, "/v1/tickets/{id}", "State what a ticket should be"), |spec: TicketSpec| {
            TicketChange::Put(Box::new(spec))
        }),
        post("/v1/tickets/{id}/complete", "Close a ticket as done")
            .limited_keys()
            .scopes(CHANGE)
            .with_handler(complete)
            .accepts::<NoQuery, Json<Close>>()
            .returns::<Completion>(),
        changing(post("/v1/tickets/{id}/cancel", "Close a ticket as called off"), TicketChange::Cancel),
        post("/v1/tickets/{id}/token", "Get a token for the assignee")
            .secret()
            .limited_keys()
            .with_api_key(CHANGE, token),
        changing(post("/v1/tickets/{id}/claim", "Take an open ticket"), TicketChange::Claim),
        changing(post("/v1/tickets/{id}/delegate", "Hand a ticket on"), TicketChange::Delegate),
        changing(post("/v1/tickets/{id}/renew", "Give the assignment a new end"), TicketChange::Renew),
        changing(post("/v1/tickets/{id}/reopen", "Make a ticket open, with no assignee"), TicketChange::Reopen),
        route(Method::GET, "/v1/tickets/{id}", "Read a ticket").limited_keys().with_api_key(READ, get),
        route(Method::GET, "/v1/tickets/{id}/dependency-map", "List the objects that a ticket reaches")
            .limited_keys()
            .with_api_key(READ, dependency_map),
        route(Method::GET, "/v1/tickets", "List tickets").limited_keys().with_api_key(READ, list),
        route(Method::GET, "/v1/cases/{id}", "Read a case's history").limited_keys().with_api_key(READ, get_case),
        post("/v1/cases/{id}/close", "Call a case off").limited_keys().with_api_key(CHANGE, close_case),
    ]
}

/// A route that makes a change of its body, and answers with the ticket.
fn changing<B: 'static>(spec: Spec, into_change: fn(B) -> TicketChange) -> Endpoint
where
    Json<B>: Body,
{
    let handler = move |incoming| async move { answer::json(change(incoming, into_change).await?.0).await };
    spec.limited_keys().scopes(CHANGE).with_handler(handler).accepts::<NoQuery, Json<B>>().returns::<Ticket>()
}

/// The key is checked in the change's own commit, which spares the request the read barrier.
async fn change<B>(mut incoming: Incoming, into_change: fn(B) -> TicketChange) -> HttpResult<(Ticket, Fresh)>
where
    Json<B>: Body,
{
    api_key(&incoming.request)?;
    let bytes = incoming.bytes().await;
    let (key, broker) = (api_key(&incoming.request)?, &incoming.worker.broker);
    // Nothing is parsed for a stranger.
    if !broker.recognises(key, CHANGE) {
        incoming.authenticate().await?;
    }
    let input = async {
        let (bytes, NoQuery {}) = (bytes?, incoming.query()?);
        Json::<B>::check(&incoming.request)?;
        let Json(body) = parse_body(bytes).await?;
        Ok((path_id(&incoming.request, incoming.spec.path)?, into_change(body)))
    };
    match input.await {
        Ok((id, change)) => Ok(broker.change_ticket_with_key(key, CHANGE, id, change).await?),
        // A caller whose key was revoked hears of that first.
        Err(problem) => incoming.authenticate().await.and(Err(problem)),
    }
}

/// A completed ticket.
#[derive(serde::Serialize, schemars::JsonSchema)]
struct Completion {
    #[serde(flatten)]
    ticket: Ticket,
    /// For a task of a process, the tasks that follow.
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<Vec<NextTask>>,
}

async fn complete(incoming: Incoming) -> HttpResult<HttpResponse> {
    let (ticket, fresh) = change(incoming, TicketChange::Complete).await?;
    answer::json(Completion { next: fresh.next_tasks(&ticket).await?, ticket }).await
}

#[derive(serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
struct CaseQuery {
    /// The process that the case belongs to.
    process: Label,
}

async fn get_case(call: ApiCall, query: CaseQuery, (): ()) -> HttpResult<Case> {
    Ok(call.fresh.case(&query.process, &call.id()?).await?)
}

async fn close_case(call: ApiCall, query: CaseQuery, (): ()) -> HttpResult<Case> {
    Ok(call.fresh.close_case(call.actor(), query.process, call.id()?).await?)
}

async fn token(call: ApiCall, _: NoQuery, Json(request): Json<TokenRequest>) -> HttpResult<IssuedToken> {
    Ok(call.fresh.issue_token(&call.id()?, &request, call.actor().as_str()).await?)
}

async fn get(call: ApiCall, _: NoQuery, (): ()) -> HttpResult<Ticket> {
    Ok(call.fresh.ticket(&call.id()?).await?)
}

async fn dependency_map(call: ApiCall, query: Paging, (): ()) -> HttpResult<Page<Dependency>> {
    Ok(call.fresh.dependency_map(&call.id()?, query.page()?).await?)
}

list_query!(TicketQuery {
    /// Only tickets that this subject holds or held last.
    assignee: Option<ObjectRef>,
    /// Only tickets in this state.
    state: Option<TicketState>,
    /// Only tickets on this object.
    object: Option<ObjectRef>,
});

async fn list(call: ApiCall, query: TicketQuery, (): ()) -> HttpResult<Page<Ticket>> {
    let (page, mut filter) = (query.page()?, TicketFilter::default());
    (filter.assignee, filter.state, filter.object) = (query.assignee, query.state, query.object);
    Ok(call.fresh.tickets(filter, page).await?)
}
