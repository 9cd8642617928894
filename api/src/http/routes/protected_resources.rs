//! The metadata of protected resources (RFC 9728), which tells a client where to get a token.

use actix_web::HttpResponse;
use actix_web::http::{Method, header};
use hallpass_broker::ErrorKind;
use hallpass_metadata::{HttpRequest, Policy, ProtectedResource};
use serde_json::json;

use crate::http::endpoint::{Endpoint, HttpResult, Incoming, route, single_header};
use crate::http::problem::Problem;

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::GET, ProtectedResource::METADATA_PREFIX, "The metadata of a protected site")
            .with_handler(metadata),
        route(Method::GET, "/.well-known/oauth-protected-resource/{path:.*}", "The metadata of a protected resource")
            .with_handler(metadata),
    ]
}

async fn metadata(Incoming { request, worker, .. }: Incoming) -> HttpResult<HttpResponse> {
    let policy = worker.broker.fresh().await?.policy()?;
    let path = request.uri().path().strip_prefix(ProtectedResource::METADATA_PREFIX).filter(|path| *path != "/");
    let found = Vec::from_iter(policy.protected_resources().iter().filter(|it| it.path() == path.unwrap_or_default()));
    let host = single_header(&request, &header::HOST).or(request.uri().host()).unwrap_or_default();
    // Some gateways send their own idea of the host. A client checks `resource` itself.
    let resource = found.iter().find(|it| it.is_at(host)).or(found.first().filter(|_| found.len() == 1));
    let resource = resource.ok_or_else(|| ErrorKind::NotFound.because("no route has this URL as its `audience`"))?;
    Ok(HttpResponse::Ok().insert_header((header::ACCESS_CONTROL_ALLOW_ORIGIN, "*")).json(json!({
        "resource": resource.url(),
        "authorization_servers": [worker.settings.public_url],
        "bearer_methods_supported": ["header"],
    })))
}

/// The `WWW-Authenticate` of a 401 for a request to a protected resource.
pub(super) fn challenge(policy: &Policy, original: &HttpRequest<'_>, problem: &Problem) -> Option<String> {
    let is_meant =
        |it: &&ProtectedResource| original.host().is_some_and(|host| it.is_at(host)) && it.covers(original.uri());
    let url = policy.protected_resources().iter().find(is_meant)?.metadata_url();
    Some(format!(r#"{}, resource_metadata="{url}""#, problem.challenge()))
}
