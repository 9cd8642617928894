//! Tickets and their tokens.

use actix_web::http::Method;
use hallpass_broker::{
    Case, Claim, Close, Delegation, Dependency, IssuedToken, NextTask, Page, Renewal, Reopening, Scope, Ticket,
    TicketChange, TicketFilter, TicketSpec, TicketState, TokenRequest,
};
use hallpass_metadata::{Label, ObjectRef};

use super::{Paging, list_query};
use crate::http::body::Json;
use crate::http::endpoint::{Answer, Call, Endpoint, NoQuery, route};

const CHANGE: &[Scope] = &[Scope::Tickets];
const READ: &[Scope] = &[Scope::Tickets, Scope::Audit];

pub(super) fn routes() -> Vec<Endpoint> {
    let post = |path, summary| route(Method::POST, path, summary);
    vec![
        route(Method::PUT, "/v1/tickets/{id}", "State what a ticket should be")
            .keyed(CHANGE, |call, _: NoQuery, Json::<TicketSpec>(spec)| {
                change(call, TicketChange::Put(Box::new(spec)))
            }),
        post("/v1/tickets/{id}/complete", "Close a ticket as done").keyed(CHANGE, complete),
        post("/v1/tickets/{id}/cancel", "Close a ticket as called off")
            .keyed(CHANGE, |call, _: NoQuery, Json::<Close>(body)| change(call, TicketChange::Cancel(body))),
        post("/v1/tickets/{id}/token", "Get a token for the assignee").secret().keyed(CHANGE, token),
        post("/v1/tickets/{id}/claim", "Take an open ticket")
            .keyed(CHANGE, |call, _: NoQuery, Json::<Claim>(body)| change(call, TicketChange::Claim(body))),
        post("/v1/tickets/{id}/delegate", "Hand a ticket on")
            .keyed(CHANGE, |call, _: NoQuery, Json::<Delegation>(body)| change(call, TicketChange::Delegate(body))),
        post("/v1/tickets/{id}/renew", "Give the assignment a new end")
            .keyed(CHANGE, |call, _: NoQuery, Json::<Renewal>(body)| change(call, TicketChange::Renew(body))),
        post("/v1/tickets/{id}/reopen", "Make a ticket open, with no assignee")
            .keyed(CHANGE, |call, _: NoQuery, Json::<Reopening>(body)| change(call, TicketChange::Reopen(body))),
        route(Method::GET, "/v1/tickets/{id}", "Read a ticket").keyed(READ, get),
        route(Method::GET, "/v1/tickets/{id}/dependency-map", "List the objects that a ticket reaches")
            .keyed(READ, dependency_map),
        route(Method::GET, "/v1/tickets", "List tickets").keyed(READ, list),
        route(Method::GET, "/v1/cases/{id}", "Read a case's history").keyed(READ, get_case),
        post("/v1/cases/{id}/close", "Call a case off").keyed(CHANGE, close_case),
    ]
}

async fn change(call: Call, change: TicketChange) -> Answer<Ticket> {
    Ok(call.fresh.change_ticket(call.actor(), call.id()?, change).await?)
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

async fn complete(call: Call, _: NoQuery, Json(close): Json<Close>) -> Answer<Completion> {
    let ticket = call.fresh.change_ticket(call.actor(), call.id()?, TicketChange::Complete(close)).await?;
    Ok(Completion { next: call.fresh.next_tasks(&ticket).await?, ticket })
}

#[derive(serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
struct CaseQuery {
    /// The process that the case belongs to.
    process: Label,
}

async fn get_case(call: Call, query: CaseQuery, (): ()) -> Answer<Case> {
    Ok(call.fresh.case(&query.process, &call.id()?).await?)
}

async fn close_case(call: Call, query: CaseQuery, (): ()) -> Answer<Case> {
    Ok(call.fresh.close_case(call.actor(), query.process, call.id()?).await?)
}

async fn token(call: Call, _: NoQuery, Json(request): Json<TokenRequest>) -> Answer<IssuedToken> {
    Ok(call.fresh.issue_token(&call.id()?, &request, call.actor().as_str()).await?)
}

async fn get(call: Call, _: NoQuery, (): ()) -> Answer<Ticket> {
    Ok(call.fresh.ticket(&call.id()?).await?)
}

async fn dependency_map(call: Call, query: Paging, (): ()) -> Answer<Page<Dependency>> {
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

async fn list(call: Call, query: TicketQuery, (): ()) -> Answer<Page<Ticket>> {
    let (page, mut filter) = (query.page()?, TicketFilter::default());
    (filter.assignee, filter.state, filter.object) = (query.assignee, query.state, query.object);
    Ok(call.fresh.tickets(filter, page).await?)
}
