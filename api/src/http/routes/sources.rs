//! What named sources have brought to the graph. `hallpass import` and `hallpass sync` keep these records.

use actix_web::http::Method;
use hallpass_broker::{Page, Scope, SourceEntry, SourceUpdate};
use hallpass_metadata::Label;
use schemars::JsonSchema;
use serde::Serialize;

use super::{Done, Paging};
use crate::http::body::{Json, MIB};
use crate::http::endpoint::{ApiCall, Endpoint, HttpResult, NoQuery, route};

const GRAPH: &[Scope] = &[Scope::Graph];

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::GET, "/v1/sources", "List the graph's named sources").with_api_key(GRAPH, list_sources),
        route(Method::GET, "/v1/sources/{name}/entries", "List what a source has brought")
            .with_api_key(GRAPH, list_entries),
        route(Method::POST, "/v1/sources/{name}/entries", "Note what a source has brought")
            .body_limit(64 * MIB)
            .with_api_key(GRAPH, update_entries),
    ]
}

#[derive(Serialize, JsonSchema)]
struct Sources {
    /// Their names.
    items: Vec<Label>,
}

async fn list_sources(call: ApiCall, _: NoQuery, (): ()) -> HttpResult<Sources> {
    Ok(Sources { items: call.fresh.sources().await? })
}

async fn list_entries(call: ApiCall, query: Paging, (): ()) -> HttpResult<Page<SourceEntry>> {
    Ok(call.fresh.source_entries(&call.id()?, query.page()?).await?)
}

async fn update_entries(call: ApiCall, _: NoQuery, Json(update): Json<SourceUpdate>) -> HttpResult<Done> {
    call.fresh.update_source(call.actor(), &call.id()?, update).await?;
    Ok(Done {})
}
