//! `/scim/v2`. SCIM has its own forms of errors, lists and queries, and describes itself, so it is one route here.

mod discovery;
mod query;

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode, header};
use actix_web::web::Bytes;
use hallpass_broker::{Error, ErrorKind, Scope};
use hallpass_metadata::JsonMap;
use hallpass_metadata::scim::{Edit, Kind, ScimError};
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use self::query::Query;
use super::body::{Body, Json, MIB};
use super::endpoint::{ApiCall, Endpoint, Incoming, route};
use super::off_thread;
use super::problem::Problem;

const ROOT: &str = "/scim/v2";
const MEDIA_TYPE: &str = "application/scim+json";

pub(super) fn routes() -> Vec<Endpoint> {
    let spec = route(None, "/scim/v2/{path:.*}", "SCIM 2.0").scopes(&[Scope::Scim]).body_limit(16 * MIB);
    let spec = spec.while_loading(|problem| Ok(Refusal::from(problem).response()));
    vec![spec.with_handler(async |incoming| Ok(answer(incoming).await.unwrap_or_else(|refusal| refusal.response())))]
}

/// A problem, with its `scimType`.
struct Refusal(Box<Problem>, Option<&'static str>);

impl From<Problem> for Refusal {
    fn from(problem: Problem) -> Self {
        let kind = (problem.status == 400).then_some("invalidSyntax");
        Self(Box::new(problem), kind)
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let (kind, mut problem) = (error.scim_type(), Problem::from(error));
        // Clients know no 422.
        let kind = kind.or((problem.status == 422).then_some("invalidValue"));
        kind.into_iter().for_each(|kind| problem.status = if kind == "uniqueness" { 409 } else { 400 });
        Self(Box::new(problem), kind)
    }
}

impl From<ScimError> for Refusal {
    fn from(error: ScimError) -> Self {
        Error::from(error).into()
    }
}

impl Refusal {
    fn response(&self) -> HttpResponse {
        let Problem { status, detail, .. } = &*self.0;
        let mut body = json!({"schemas": ["urn:ietf:params:scim:api:messages:2.0:Error"], "status": status.to_string(), "detail": detail});
        self.1.into_iter().for_each(|kind| body["scimType"] = kind.into());
        self.0.response_builder().content_type(MEDIA_TYPE).json(body)
    }
}

struct RawBody(Bytes);

impl Body for RawBody {
    fn parse(bytes: Bytes) -> Result<Self, Problem> {
        Ok(Self(bytes))
    }

    fn describe(_: &mut schemars::SchemaGenerator) -> Option<Value> {
        None
    }
}

impl RawBody {
    async fn read<T: Send + 'static>(
        self,
        read: impl FnOnce(&JsonMap) -> Result<T, ScimError> + Send + 'static,
    ) -> Result<T, Refusal> {
        off_thread::run(move || Ok(read(&Json::parse(self.0)?.0)?)).await?
    }
}

fn list(total: usize, start: usize, resources: Vec<Value>) -> Value {
    json!({
        "schemas": ["urn:ietf:params:scim:api:messages:2.0:ListResponse"],
        "totalResults": total, "startIndex": start, "itemsPerPage": resources.len(), "Resources": resources,
    })
}

/// `body` is made away from the request threads, since a group can be large.
async fn respond(status: StatusCode, body: impl FnOnce() -> Value + Send + 'static) -> Result<HttpResponse, Refusal> {
    let text = off_thread::run(move || body().to_string()).await?;
    Ok(HttpResponse::build(status).content_type(MEDIA_TYPE).body(text))
}

fn not_allowed() -> Refusal {
    Problem::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", "this endpoint does not take this method").into()
}

fn not_found() -> Refusal {
    ErrorKind::NotFound.because("there is no such endpoint or resource").into()
}

async fn answer(incoming: Incoming) -> Result<HttpResponse, Refusal> {
    let (call, parameters, body): (ApiCall, JsonMap, RawBody) = incoming.authenticate_and_parse().await?;
    let base = format!("{}{ROOT}", call.worker.settings.public_url.trim_end_matches('/'));
    let path = percent_decode_str(call.request.path()).decode_utf8_lossy();
    let (method, segments) =
        (call.request.method(), Vec::from_iter(path.split('/').filter(|it| !it.is_empty()).skip(2)));
    let (endpoint, id) = match segments[..] {
        [] => ("", None),
        [".search"] => ("", Some(".search")),
        [endpoint] => (endpoint, None),
        [endpoint, id] => (endpoint, Some(id)),
        _ => return Err(not_found()),
    };
    if let Some(document) = discovery::document(&base, endpoint, id) {
        let document = if method == Method::GET { document.ok_or_else(not_found)? } else { return Err(not_allowed()) };
        return respond(StatusCode::OK, || document).await;
    }
    let is_meant = |kind: &Kind| endpoint.is_empty() || endpoint.eq_ignore_ascii_case(&format!("{}s", kind.name()));
    let kinds = Vec::from_iter(Kind::ALL.into_iter().filter(is_meant));
    match (method.as_str(), &kinds[..], id) {
        (_, [], _) => Err(not_found()),
        ("GET", _, None) => search(&call, &kinds, Query::new(base, &parameters)?).await,
        ("POST", _, Some(".search")) => search(&call, &kinds, body.read(|body| Query::new(base, body)).await?).await,
        ("GET", &[kind], Some(id)) => {
            show(&call, StatusCode::OK, kind, id.into(), Query::new(base, &parameters)?).await
        }
        ("DELETE", &[kind], Some(id)) => {
            call.fresh.delete_scim_resource(call.actor(), kind, id.into()).await?;
            Ok(HttpResponse::NoContent().finish())
        }
        ("POST", &[kind], None) | ("PUT" | "PATCH", &[kind], Some(_)) => {
            let (query, is_patch) = (Query::new(base, &parameters)?, method == Method::PATCH);
            let edit =
                body.read(move |body| if is_patch { Edit::patch(kind, body) } else { Edit::whole(kind, body) }).await?;
            let (fresh, actor, own) = (call.fresh.clone(), call.actor().clone(), id.map(str::to_owned));
            // In a task of its own, so that a client that goes away leaves no group half changed.
            let saving = tokio::spawn(async move { fresh.save_scim_resource(&actor, kind, own, edit).await });
            let saved = saving.await.map_err(|cause| ErrorKind::StoreUnavailable.because(cause))??;
            // Listing a group would make each change of one member cost as much as all of them.
            if is_patch && kind == Kind::Group && !query.names_attributes() {
                return Ok(HttpResponse::NoContent().finish());
            }
            show(&call, if id.is_none() { StatusCode::CREATED } else { StatusCode::OK }, kind, saved, query).await
        }
        _ => Err(not_allowed()),
    }
}

async fn show(
    call: &ApiCall,
    status: StatusCode,
    kind: Kind,
    id: String,
    query: Query,
) -> Result<HttpResponse, Refusal> {
    let location = query.location(kind, &id).parse();
    let resource = call.fresh.scim_resource(kind, id, query.shows_members()).await?;
    let mut response = respond(status, move || query.present(kind, resource)).await?;
    location.into_iter().for_each(|location| _ = response.headers_mut().insert(header::LOCATION, location));
    Ok(response)
}

async fn search(call: &ApiCall, kinds: &[Kind], query: Query) -> Result<HttpResponse, Refusal> {
    let (mut total, mut found, mut refusals) = (0, Vec::new(), Vec::new());
    for &kind in kinds {
        let skipped = (query.start - 1).saturating_sub(total);
        let page = skipped..skipped.saturating_add(query.count - found.len());
        match call.fresh.scim_resources(kind, query.filter.clone(), page, query.shows_members()).await {
            Ok((count, resources)) => {
                total += count;
                found.extend(resources.into_iter().map(|resource| (kind, resource)));
            }
            // A search of both kinds may name an attribute that only one has.
            Err(error) if error.scim_type().is_some() && refusals.len() + 1 < kinds.len() => refusals.push(error),
            Err(error) => return Err(error.into()),
        }
    }
    let body = move || list(total, query.start, found.into_iter().map(|(kind, it)| query.present(kind, it)).collect());
    respond(StatusCode::OK, body).await
}
