//! The pages under `/_hallpass/` of a protected site, to which its gateway lets every request through.
//!
//! They are on the site's own host, since a cookie counts only at the host that set it.

pub(super) mod browser;
mod code_flow;
pub(super) mod cookies;
mod page;
mod sign_in;
mod sign_out;

use std::sync::Arc;

use actix_web::http::{Method, header};
use actix_web::{HttpRequest, HttpResponse};
use hallpass_broker::{ErrorKind, Fresh};
use hallpass_metadata::{Policy, Site};

pub(crate) use self::page::SitePage;
pub(super) use self::page::{denial, failure};
pub(super) use self::sign_in::{return_path, sign_in_url};
use super::endpoint::{Endpoint, HttpResult, Incoming, route, single_header};

const MAX_FORM_BYTES: usize = 64 * 1024;

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        page(Method::GET, "/_hallpass/", sign_out::account),
        page(Method::GET, "/_hallpass/sign-in", sign_in::start),
        page(Method::GET, "/_hallpass/callback/{login}", sign_in::finish),
        page(Method::GET, "/_hallpass/sign-out", sign_out::account),
        page(Method::POST, "/_hallpass/sign-out", sign_out::sign_out),
        route(Method::POST, "/_hallpass/logout/{login}", "Take a provider's back-channel logout")
            .body_limit(MAX_FORM_BYTES)
            .with_handler(sign_out::back_channel),
    ]
}

/// A request for one of the policy's sites, past the read barrier.
struct Visit {
    incoming: Incoming,
    fresh: Fresh,
    policy: Arc<Policy>,
    site: Site,
}

/// The site that a request for one of Hallpass's own paths was sent to.
pub(super) fn site_of(request: &HttpRequest, policy: &Policy) -> HttpResult<Site> {
    let host = single_header(request, &header::HOST).or(request.uri().host());
    let site = host.and_then(|host| policy.site_at(host)).cloned();
    Ok(site.ok_or_else(|| ErrorKind::NotFound.because("no login has this host and port among its `sites`"))?)
}

impl Visit {
    async fn of(incoming: Incoming) -> HttpResult<Self> {
        let fresh = incoming.worker.broker.fresh().await?;
        let policy = fresh.policy()?;
        Ok(Self { site: site_of(&incoming.request, &policy)?, incoming, fresh, policy })
    }

    /// The first value of a query parameter.
    fn parameter(&self, wanted: &str) -> Option<String> {
        let mut all = url::form_urlencoded::parse(self.incoming.request.query_string().as_bytes());
        all.find(|(name, _)| name == wanted).map(|(_, value)| value.into_owned())
    }
}

/// A route whose errors are pages too.
fn page<F>(method: Method, path: &'static str, handler: fn(Visit) -> F) -> Endpoint
where
    F: Future<Output = HttpResult<HttpResponse>> + 'static,
{
    route(method, path, "A page of a protected site").with_handler(move |incoming: Incoming| async move {
        let request_id = incoming.request_id.clone();
        let answer = async { handler(Visit::of(incoming).await?).await };
        Ok(answer.await.unwrap_or_else(|problem| page::failure(&problem, &request_id)))
    })
}
