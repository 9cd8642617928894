//! Questions about people: what they may do, and who should get work.

use actix_web::http::Method;
use hallpass_broker::{
    Candidates, InboxItem, Menu, MenuRequest, Page, Permission, QueryAnswer, QueryRequest, RouteRequest, Scope,
};
use hallpass_metadata::ObjectRef;

use super::list_query;
use crate::http::body::Json;
use crate::http::endpoint::{ApiCall, Endpoint, HttpResult, NoQuery, bearer, route};

const READ: &[Scope] = &[Scope::Decide, Scope::Tickets, Scope::Audit];

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::GET, "/v1/permissions", "List a subject's permissions and their sources")
            .limited_keys()
            .with_api_key(READ, permissions),
        route(Method::GET, "/v1/inbox", "List what a subject holds and could claim")
            .limited_keys()
            .with_api_key(&[Scope::Tickets], inbox),
        route(Method::POST, "/v1/route", "Find who could take a ticket").limited_keys().with_api_key(READ, candidates),
        route(Method::POST, "/v1/menu", "Find a user's roles, views and next steps on an object")
            .limited_keys()
            .with_api_key(READ, menu),
        route(Method::POST, "/v1/query", "Find people by description")
            .limited_keys()
            .with_api_key(&[Scope::Decide, Scope::Tickets, Scope::Graph], query),
    ]
}

list_query!(SubjectQuery {
    /// The subject to list for, such as `user:maya`.
    subject: ObjectRef,
});

async fn permissions(call: ApiCall, query: SubjectQuery, (): ()) -> HttpResult<Page<Permission>> {
    Ok(call.fresh.permissions(query.subject.clone(), query.page()?).await?)
}

async fn inbox(call: ApiCall, query: SubjectQuery, (): ()) -> HttpResult<Page<InboxItem>> {
    Ok(call.fresh.inbox(query.subject.clone(), query.page()?).await?)
}

async fn candidates(call: ApiCall, _: NoQuery, Json(request): Json<RouteRequest>) -> HttpResult<Candidates> {
    Ok(call.fresh.route(request).await?)
}

async fn menu(call: ApiCall, _: NoQuery, Json(request): Json<MenuRequest>) -> HttpResult<Menu> {
    Ok(call.fresh.menu(request).await?)
}

async fn query(call: ApiCall, _: NoQuery, Json(request): Json<QueryRequest>) -> HttpResult<QueryAnswer> {
    // `select` shows attributes, which takes the scope that reading objects does.
    if request.select.is_some() {
        call.fresh.authenticate(bearer(&call.request).unwrap_or_default(), &[Scope::Graph])?;
    }
    Ok(call.fresh.query(request).await?)
}
