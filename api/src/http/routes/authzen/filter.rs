//! A resource search as a condition for the app's own query.

use hallpass_broker::Filter;
use hallpass_metadata::{Operation, TypeName};
use schemars::JsonSchema;
use serde::Serialize;

use super::search::ANY;
use super::wire::Question;
use crate::http::body::{Json, Object};
use crate::http::endpoint::{ApiCall, HttpResult, NoQuery};

/// A filter, with the fields that Cerbos's clients expect beside it.
#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct QueryPlan {
    /// As in the header `X-Request-Id`.
    request_id: String,
    /// The operation that was asked about.
    action: Operation,
    /// The type of the rows.
    resource_kind: TypeName,
    /// Always `default`: a broker has one policy.
    policy_version: &'static str,
    filter: Filter,
}

pub(super) async fn filter(call: ApiCall, _: NoQuery, Json(mut question): Json<Question>) -> HttpResult<QueryPlan> {
    question.resource.iter_mut().for_each(|Object(resource)| resource.id = Some(ANY.into()));
    let request = question.into_request()??;
    let (action, resource_kind) = (request.operation.clone(), request.resource.id.kind().parse()?);
    let filter = call.fresh.filter(request).await?;
    Ok(QueryPlan { request_id: call.request_id.to_string(), action, resource_kind, policy_version: "default", filter })
}
