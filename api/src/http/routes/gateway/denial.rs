//! The page for a person who was denied, with the requests that would let them in.

use std::time::Duration;

use actix_web::HttpResponse;
use hallpass_broker::AccessRequest;
use hallpass_metadata::{HttpRequest, Policy};

use super::answer::DENIAL;
use super::context;
use super::identity::{Identity, by_cookie};
use super::original::Gateway;
use crate::http::endpoint::{HttpResult, Incoming, single_header};
use crate::http::site::{self, SitePage};
use crate::http::work;

/// Envoy waits 200 ms for the whole answer.
const ENVOY_SEARCH_TIME: Duration = Duration::from_millis(120);
const SEARCH_TIME: Duration = Duration::from_secs(2);

pub(super) struct Denial<'a> {
    pub incoming: &'a Incoming,
    pub gateway: Gateway,
    pub policy: &'a Policy,
    pub original: &'a HttpRequest<'a>,
}

impl Denial<'_> {
    pub(super) async fn page(self, identity: Option<&Identity>, code: &str) -> SitePage {
        let mut page = site::denial(self.policy, self.original, identity.map(Identity::subject), code);
        let can_be_asked_for = self.policy.actions().any(|(_, action)| action.request.is_some());
        if let Some(identity) = identity.filter(|_| code == "not_allowed" && can_be_asked_for) {
            // A form cannot be sent again by a link, so only a page is returned to.
            let next = Some(self.original.uri()).filter(|_| self.original.method() == "GET");
            let time = if self.gateway == Gateway::Envoy { ENVOY_SEARCH_TIME } else { SEARCH_TIME };
            let found = tokio::time::timeout(time, self.offers(identity, next)).await.ok().flatten();
            page.offers = found.unwrap_or_else(|| vec![("Ask for access".into(), work::ask_link(None, next))]);
        }
        page.with_request_id(&self.incoming.request_id)
    }

    /// Each text with its URL. Nothing, if they cannot be found.
    async fn offers(&self, identity: &Identity, next: Option<&str>) -> Option<Vec<(String, String)>> {
        let Ok(mut target) = self.policy.route(self.original) else { return Some(Vec::new()) };
        target.context = context(self.incoming, self.gateway, self.original, identity);
        let fresh = self.incoming.worker.broker.fresh().await.ok()?;
        let offers = fresh.offers(AccessRequest::routed(identity.subject().clone(), target)).await.ok()?;
        let link = |(action, object): &(_, _)| {
            let text =
                format!("Ask for access: {}, {}", work::title(self.policy, action), work::object_in_words(object));
            (text, work::ask_link(Some((action, object)), next))
        };
        Some(offers.iter().map(link).collect())
    }
}

/// nginx asks for this with the headers of the request that was denied, and with the denial's cause and id.
pub(super) async fn page_for_nginx(incoming: Incoming) -> HttpResult<HttpResponse> {
    let (gateway, request) = (Gateway::Nginx, &incoming.request);
    let (original, fresh) = (gateway.read(request)?, incoming.worker.broker.fresh().await?);
    let (policy, identity) = (fresh.policy()?, by_cookie(request, Some(&original), &fresh)?);
    let denial = Denial { incoming: &incoming, gateway, policy: &policy, original: &original };
    let page = denial.page(identity.as_ref(), single_header(request, &DENIAL).unwrap_or_default()).await;
    Ok(page.into_response(HttpResponse::Forbidden()))
}
