//! Subject, resource and action search.

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hallpass_broker::{AccessRequest, Error, Page, PageRequest};
use hallpass_metadata::{ObjectRef, Operation};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::wire::{Action, AnyQuery, Question};
use crate::http::body::{DeclaredJson, Object};
use crate::http::endpoint::{ApiCall, HttpResult};
use crate::http::off_thread;
use crate::http::problem::Problem;

/// Stands in for the part that is searched for, which the broker ignores.
pub(super) const ANY: &str = "*";

#[derive(Default, Deserialize, JsonSchema)]
struct SearchPaging {
    /// The `next_token` of the page before.
    token: Option<String>,
    /// The most results on a page: 1,000 by default, and never more than 10,000.
    limit: Option<usize>,
}

/// An evaluation request with one end left open.
#[derive(Deserialize, JsonSchema)]
pub(super) struct Search {
    #[serde(flatten)]
    question: Question,
    page: Option<Object<SearchPaging>>,
}

#[derive(Serialize, JsonSchema)]
struct SearchProgress {
    /// Empty on the last page.
    next_token: String,
    /// The number of results on this page.
    count: usize,
}

/// One page of a search.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "{T}Results")]
pub(super) struct Results<T> {
    page: SearchProgress,
    results: Vec<T>,
}

/// A subject or a resource.
#[derive(Serialize, JsonSchema)]
pub(super) struct FoundEntity {
    r#type: String,
    id: String,
}

impl From<ObjectRef> for FoundEntity {
    fn from(object: ObjectRef) -> Self {
        Self { r#type: object.kind().to_owned(), id: object.id().to_owned() }
    }
}

/// An operation that the subject may perform on the resource.
#[derive(Serialize, JsonSchema)]
pub(super) struct FoundAction {
    name: Operation,
}

impl From<Operation> for FoundAction {
    fn from(name: Operation) -> Self {
        Self { name }
    }
}

pub(super) async fn subjects(
    call: ApiCall,
    _: AnyQuery,
    DeclaredJson(mut search): DeclaredJson<Search>,
) -> HttpResult<Results<FoundEntity>> {
    search.question.subject.iter_mut().for_each(|Object(subject)| subject.id = Some(ANY.into()));
    run(search, |request, page| call.fresh.search_subjects(request, page)).await
}

pub(super) async fn resources(
    call: ApiCall,
    _: AnyQuery,
    DeclaredJson(mut search): DeclaredJson<Search>,
) -> HttpResult<Results<FoundEntity>> {
    search.question.resource.iter_mut().for_each(|Object(resource)| resource.id = Some(ANY.into()));
    run(search, |request, page| call.fresh.search_resources(request, page)).await
}

pub(super) async fn actions(
    call: ApiCall,
    _: AnyQuery,
    DeclaredJson(mut search): DeclaredJson<Search>,
) -> HttpResult<Results<FoundAction>> {
    search.question.action = Some(Object(Action { name: Some(ANY.into()), properties: None }));
    run(search, |request, page| call.fresh.search_operations(request, page)).await
}

/// A token is `fingerprint.limit.cursor`: it belongs to one search, and carries its page size along.
async fn run<T, R: From<T>, F>(
    search: Search,
    find: impl FnOnce(AccessRequest, PageRequest) -> F,
) -> HttpResult<Results<R>>
where
    F: Future<Output = Result<Page<T>, Error>>,
{
    // A name that cannot exist matches nothing.
    let Ok(request) = search.question.into_request()? else {
        return Ok(Results { page: SearchProgress { next_token: String::new(), count: 0 }, results: Vec::new() });
    };
    let SearchPaging { token, limit } = search.page.map(|Object(paging)| paging).unwrap_or_default();
    // Properties and context can fill a megabyte.
    let (fingerprint, request) = off_thread::run(move || (fingerprint(&request), request)).await?;
    let resumed = token.as_deref().filter(|token| !token.is_empty()).map(|token| {
        let parts = token.strip_prefix(&fingerprint).and_then(|rest| rest.strip_prefix('.')?.split_once('.'));
        parts.ok_or_else(|| Problem::invalid("`page.token` does not belong to this search"))
    });
    let (earlier_limit, cursor) = resumed.transpose()?.unzip();
    // A token writes 0 for "no limit was given".
    let limit = limit.or_else(|| earlier_limit?.parse().ok()).filter(|limit| *limit > 0);
    let page = find(request, PageRequest::new(limit, cursor)?).await?;
    let next_token =
        page.next.map(|cursor| format!("{fingerprint}.{}.{cursor}", limit.unwrap_or(0))).unwrap_or_default();
    Ok(Results {
        page: SearchProgress { next_token, count: page.items.len() },
        results: page.items.into_iter().map(R::from).collect(),
    })
}

/// The same for requests that differ only in the order of their keys. It catches a mixed-up token and is no secret:
/// every page is decided afresh.
fn fingerprint(request: &AccessRequest) -> String {
    let AccessRequest { subject, operation, action_properties, resource, context, .. } = request;
    let mut all = json!([
        subject.id,
        subject.properties,
        operation,
        action_properties,
        resource.id,
        resource.properties,
        context
    ]);
    all.sort_all_objects();
    BASE64_URL_SAFE_NO_PAD.encode(&digest(&SHA256, all.to_string().as_bytes()).as_ref()[..9])
}
