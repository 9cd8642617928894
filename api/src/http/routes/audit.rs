//! The audit trail.

use std::ops::Range;

use actix_web::http::Method;
use actix_web::http::header::ContentType;
use actix_web::{HttpResponse, web};
use hallpass_broker::{
    AccessSpan, AuditEnds, AuditExcerpt, AuditFilter, AuditLine, Erasure, ErasureReport, ErrorKind, Page, Scope,
};
use hallpass_metadata::{ObjectRef, TicketId, TimeSchema};
use jiff::Timestamp;

use super::list_query;
use crate::http::body::Json;
use crate::http::endpoint::{ApiCall, Endpoint, HttpResult, Incoming, NoQuery, route};
use crate::http::off_thread;
use crate::http::problem::Problem;
use crate::input::time;

const AUDIT: &[Scope] = &[Scope::Audit];

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::GET, "/v1/audit", "List audit events")
            .limited_keys()
            .scopes(AUDIT)
            .with_handler(events)
            .accepts::<AuditQuery, ()>()
            .returns::<Page<AuditLine>>(),
        route(Method::GET, "/v1/audit/access", "List the tickets and roles that gave access to an object")
            .with_api_key(AUDIT, access),
        route(Method::GET, "/v1/audit/head", "Read the two ends of the hash chain")
            .limited_keys()
            .with_api_key(AUDIT, ends),
        route(Method::POST, "/v1/audit/erase", "Erase a subject's past attributes, or a ticket's context and reasons")
            .with_api_key(&[Scope::Admin], erase),
    ]
}

list_query!(AuditQuery {
    /// Only events about this ticket.
    ticket: Option<TicketId>,
    /// Only events in which this subject gained, lost or was refused a ticket, or that name it in the graph.
    subject: Option<ObjectRef>,
    /// Only events whose ticket is on this object, whose tuples name it, or that name it in the graph.
    object: Option<ObjectRef>,
    /// Only from this time on, inclusive.
    #[schemars(with = "Option<TimeSchema>")]
    from: Option<Timestamp>,
    /// Only before this time, exclusive.
    #[schemars(with = "Option<TimeSchema>")]
    until: Option<Timestamp>,
    /// Start with the newest.
    newest_first: Option<bool>,
});

pub(super) fn range(from: Option<Timestamp>, until: Option<Timestamp>) -> HttpResult<Range<Timestamp>> {
    let range = from.unwrap_or(Timestamp::MIN)..until.unwrap_or(Timestamp::MAX);
    time::check_range(range.start, range.end).map_err(Problem::invalid)?;
    Ok(range)
}

async fn events(incoming: Incoming) -> HttpResult<HttpResponse> {
    let (call, query, ()): (_, AuditQuery, _) = incoming.authenticate_and_parse().await?;
    range(query.from, query.until)?;
    let (page, mut filter) = (query.page()?, AuditFilter::default());
    (filter.ticket, filter.subject, filter.object) = (query.ticket, query.subject, query.object);
    (filter.from, filter.until, filter.newest_first) = (query.from, query.until, query.newest_first == Some(true));
    let found = call.fresh.audit_excerpts(&filter, &page, 0).await?;
    let body = web::block(|| page_as_json(found)).await.map_err(|cause| ErrorKind::StoreUnavailable.because(cause))?;
    Ok(HttpResponse::Ok().content_type(ContentType::json()).body(body))
}

/// The stored texts go out as they are, in a buffer that never has to grow.
fn page_as_json(page: Page<AuditExcerpt>) -> String {
    let (start, end) = (r#"{"items":["#, format!(r#"],"next":{}}}"#, serde_json::Value::from(page.next)));
    let bytes: usize = page.items.iter().map(|event| event.text.len() + 1).sum();
    let mut json = String::with_capacity(start.len() + bytes + end.len());
    json.push_str(start);
    for (index, event) in page.items.into_iter().enumerate() {
        json.extend([if index == 0 { "" } else { "," }, &event.text]);
    }
    json + &end
}

list_query!(AccessQuery {
    /// The object, whether it is still stored or not.
    object: ObjectRef,
    /// Add the times in which roles gave access.
    roles: Option<bool>,
    /// Only from this time on, inclusive.
    #[schemars(with = "Option<TimeSchema>")]
    from: Option<Timestamp>,
    /// Only before this time, exclusive.
    #[schemars(with = "Option<TimeSchema>")]
    until: Option<Timestamp>,
});

async fn access(call: ApiCall, query: AccessQuery, (): ()) -> HttpResult<Page<AccessSpan>> {
    let (asked, page) = (range(query.from, query.until)?, query.page()?);
    Ok(match query.roles {
        Some(true) => call.fresh.past_access_with_roles(&query.object, asked, &page).await?,
        _ => call.fresh.past_access(&query.object, asked, &page).await?.map(AccessSpan::Ticket),
    })
}

async fn erase(call: ApiCall, _: NoQuery, Json(asked): Json<Erasure>) -> HttpResult<ErasureReport> {
    let (actor, fresh) = (call.actor().clone(), call.fresh);
    Ok(off_thread::call(async move || fresh.erase(&actor, asked).await).await?)
}

async fn ends(call: ApiCall, _: NoQuery, (): ()) -> HttpResult<AuditEnds> {
    Ok(call.fresh.audit_ends()?)
}
