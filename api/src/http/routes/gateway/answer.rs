//! What a gateway is told. Only the page for a denial has a body: nginx reuses its connection only without one.

use std::collections::BTreeSet;

use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderName, HeaderValue};
use actix_web::{HttpResponse, HttpResponseBuilder};
use hallpass_broker::LiveToken;
use hallpass_metadata::{ObjectRef, TicketId};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::Judgement;
use super::denial::Denial;
use super::identity::Identity;
use super::original::Gateway;
use crate::http::problem::Problem;
use crate::http::routes::protected_resources;
use crate::http::site::{self, browser, cookies};

const SUBJECT: HeaderName = HeaderName::from_static("x-hallpass-subject");
const TICKET: HeaderName = HeaderName::from_static("x-hallpass-ticket");
const ROLES: HeaderName = HeaderName::from_static("x-hallpass-roles");
const ACTOR: HeaderName = HeaderName::from_static("x-hallpass-actor");
pub(super) const DENIAL: HeaderName = HeaderName::from_static("x-hallpass-denial");
/// Tells nginx to show the page for a denial.
const PAGE: HeaderName = HeaderName::from_static("x-hallpass-page");
/// Tells nginx which cookies the back end gets, or with `-` that it gets none.
const OTHER_COOKIES: HeaderName = HeaderName::from_static("x-hallpass-cookie");
/// What could end a header's value, split the list of roles, or be decoded in two ways by a back end.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b',').add(b'"').add(b'\\').add(b'{').add(b'}').add(b'+');

pub(super) fn refusal(problem: &Problem) -> HttpResponseBuilder {
    // nginx turns any other refusal into a 500.
    let mut response = problem.response_builder();
    if ![401, 503].contains(&problem.status) {
        response.status(StatusCode::FORBIDDEN);
    }
    response.insert_header((DENIAL, problem.code));
    response
}

impl Judgement<'_> {
    /// Every identity header is always set, since some gateways keep the client's value of one that is missing.
    pub(super) fn let_through(&self) -> HttpResponse {
        let escape = |text: &str| utf8_percent_encode(text, ESCAPED).to_string();
        let token = if let Some(Identity::Token(token)) = &self.identity { Some(token) } else { None };
        let decision = self.decided.as_ref().map(|(_, decision)| decision);
        // The back end learns of the token's own ticket and role even where another of the holder's roles allowed the
        // request.
        let ticket = token.map(LiveToken::ticket).or(decision.and_then(|decision| decision.ticket.as_ref()));
        let own_role = token.filter(|token| token.has_roles()).and_then(LiveToken::role);
        let roles: BTreeSet<_> = decision.into_iter().flat_map(|it| &it.roles).chain(own_role).collect();
        let mut response = HttpResponse::Ok();
        response
            .insert_header((
                SUBJECT,
                escape(self.identity.as_ref().map(Identity::subject).map_or("", ObjectRef::as_str)),
            ))
            .insert_header((ACTOR, escape(token.and_then(LiveToken::actor).map_or("", ObjectRef::as_str))))
            .insert_header((TICKET, escape(ticket.map_or("", TicketId::as_str))))
            .insert_header((ROLES, roles.into_iter().map(|role| escape(role.as_str())).collect::<Vec<_>>().join(",")));
        if let Some(header) = self.cookies_for_back_end() {
            response.insert_header(header);
        }
        response.finish()
    }

    fn cookies_for_back_end(&self) -> Option<(HeaderName, HeaderValue)> {
        let (others, had_own) = cookies::without_own(&self.incoming.request)?;
        match self.gateway {
            // Traefik drops the header if the answer lacks it.
            Gateway::Forwarded => (!others.is_empty()).then_some((header::COOKIE, others)),
            Gateway::Envoy => had_own.then_some((header::COOKIE, others)),
            Gateway::Nginx | Gateway::IngressNginx => {
                had_own.then(|| (OTHER_COOKIES, if others.is_empty() { HeaderValue::from_static("-") } else { others }))
            }
        }
    }

    fn challenge(&self, problem: &Problem) -> Option<String> {
        let policy = self.policy.as_ref().filter(|_| problem.status == 401)?;
        let original = self.gateway.read(&self.incoming.request).ok()?;
        protected_resources::challenge(policy, &original, problem)
    }

    /// A person with a browser is sent to sign in, or shown why they were denied.
    pub(super) async fn refuse(&self, problem: &Problem) -> HttpResponse {
        let (request, mut response) = (&self.incoming.request, refusal(problem));
        if let Some(challenge) = self.challenge(problem) {
            response.insert_header((header::WWW_AUTHENTICATE, challenge));
        }
        let page_request = self.policy.as_ref().filter(|_| browser::wants_page(request));
        let Some((policy, original)) = page_request.zip(self.gateway.read(request).ok()) else {
            return response.finish();
        };
        let Some(site) = original.host().and_then(|host| policy.site_at(host)) else { return response.finish() };
        match &self.identity {
            None if problem.code == "unauthorized" && ["GET", "HEAD"].contains(&original.method()) => {
                if self.gateway.relays_refusals() {
                    response.status(StatusCode::FOUND);
                }
                response.insert_header((header::LOCATION, site::sign_in_url(site, original.uri(), None)));
                response.insert_header((header::CACHE_CONTROL, "no-store")).finish()
            }
            Some(identity @ Identity::Session(_)) if problem.status != 503 && self.gateway.relays_refusals() => {
                let denial = Denial { incoming: self.incoming, gateway: self.gateway, policy, original: &original };
                // Boxed, so that the future of every other request stays small.
                Box::pin(denial.page(Some(identity), problem.code)).await.into_response(response)
            }
            Some(Identity::Session(_)) if problem.status != 503 => response.insert_header((PAGE, "denied")).finish(),
            _ => response.finish(),
        }
    }
}
