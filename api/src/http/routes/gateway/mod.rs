//! What gateways ask before they pass a request on.

mod answer;
mod denial;
mod identity;
mod mcp;
mod original;

use std::sync::Arc;

use actix_web::HttpResponse;
use actix_web::http::{Method, StatusCode};
use hallpass_broker::{AccessRequest, Claims, Decision, Fresh};
use hallpass_metadata::{Allow, HttpRequest, JsonMap, Policy, RouteMatch, RouteMiss, RouteTarget, check_json_limits};

use self::identity::{Identity, identify};
use self::original::{Gateway, ambiguous, client_address, overrides_method};
use crate::http::api_doc::Credential;
use crate::http::decision_log::{Line, RequestLine};
use crate::http::endpoint::{Endpoint, HttpResult, Incoming, bearer, route};
use crate::http::metrics::Via;
use crate::http::problem::Problem;

pub(super) fn routes() -> Vec<Endpoint> {
    let gateway = |path, summary, gateway| {
        route(None, path, summary)
            .while_loading(|problem| Ok(answer::refusal(&problem).finish()))
            .with_handler(move |incoming| judge(incoming, gateway))
            .requires(Credential::UserToken)
            .returns_nothing()
    };
    vec![
        gateway("/v1/gateway/nginx", "Judge a request for nginx's auth_request", Gateway::Nginx),
        gateway("/v1/gateway/ingress-nginx", "Judge a request for ingress-nginx's auth-url", Gateway::IngressNginx),
        gateway("/v1/gateway/forwarded", "Judge a request for Traefik or Caddy", Gateway::Forwarded),
        gateway("/v1/gateway/envoy/{path:.*}", "Judge a request for Envoy's ext_authz", Gateway::Envoy),
        route(Method::GET, "/v1/gateway/nginx/denied", "The page for a denial behind nginx")
            .with_handler(denial::page_for_nginx),
    ]
}

fn forbidden(code: &'static str) -> Problem {
    Problem::new(StatusCode::FORBIDDEN, code, "")
}

/// One request, and what has been found out about it so far.
struct Judgement<'a> {
    incoming: &'a Incoming,
    gateway: Gateway,
    policy: Option<Arc<Policy>>,
    identity: Option<Identity>,
    /// Those of a ticket token that was good once.
    ended_token: Option<Box<Claims>>,
    route: Option<RouteMatch>,
    decided: Option<(AccessRequest, Decision)>,
}

async fn judge(incoming: Incoming, gateway: Gateway) -> HttpResult<HttpResponse> {
    let mut judgement = Judgement {
        incoming: &incoming,
        gateway,
        policy: None,
        identity: None,
        ended_token: None,
        route: None,
        decided: None,
    };
    let outcome = judgement.authorise().await;
    let is_allowed = outcome.is_ok() && !judgement.is_denied();
    let line = || judgement.with_token(Line { decision: is_allowed, ..judgement.line(outcome.as_ref()) });
    incoming.worker.record_decision(&incoming.request_id, Via::Gateway, is_allowed, line);
    Ok(match outcome {
        Ok(_) => judgement.let_through(),
        Err(problem) => judgement.refuse(&problem).await,
    })
}

impl Judgement<'_> {
    /// Succeeds if the request may pass.
    async fn authorise(&mut self) -> HttpResult<Fresh> {
        let (mut fresh, original) =
            (self.incoming.worker.broker.fresh().await?, self.gateway.read(&self.incoming.request));
        let identity = identify(self.incoming, original.as_ref().ok(), &mut fresh).await;
        if identity.is_err() {
            let claims = bearer(&self.incoming.request).and_then(|token| fresh.claims_of_ended_token(token));
            self.ended_token = claims.map(Box::new);
        }
        let policy = fresh.policy()?;
        let found = original.and_then(|original| Ok((self.find_route(&policy, &original)?, original)));
        (self.policy, self.route) = (Some(policy), found.as_ref().ok().map(|(route, _)| route.clone()));
        if let Some(RouteMatch { allow: Some(Allow::Anyone), .. }) = &self.route {
            // The back end learns who it is where that is sure. A credential that has ended keeps nobody out.
            self.identity = identity.ok().filter(|identity| {
                found
                    .is_ok_and(|(_, original)| identity.check_origin(&self.incoming.request, original.method()).is_ok())
                    && identity.is_signed_in(None, &fresh).unwrap_or(false)
            });
            return Ok(fresh);
        }
        // The credential comes before the route, so that a stranger cannot find out which routes exist.
        let identity = &*self.identity.insert(identity?);
        let (route, original) = found?;
        identity.check_origin(&self.incoming.request, original.method())?;
        if route.is_mcp {
            mcp::check(&route, identity, &fresh)?;
        }
        let may_pass = match route.target {
            Some(mut target) => {
                target.context = context(self.incoming, self.gateway, &original, identity);
                let (access, decision) = self.decided.insert(decide(&fresh, identity, target).await?);
                let is_excused = !route.is_enforced
                    && !identity.is_narrow()
                    && !decision.is_allowed()
                    && decision.forbidden_by.is_none();
                if is_excused {
                    // Boxed, so that the future of every other request stays small.
                    decision.forbidden_by = Box::pin(fresh.prohibition(access)).await?;
                }
                decision.is_allowed()
                    || (is_excused
                        && decision.forbidden_by.is_none()
                        && identity.is_signed_in(route.audience.as_ref(), &fresh)?)
            }
            None => route.allow == Some(Allow::SignedIn) && identity.is_signed_in(route.audience.as_ref(), &fresh)?,
        };
        if may_pass { Ok(fresh) } else { Err(forbidden("not_allowed")) }
    }

    fn find_route(&self, policy: &Policy, original: &HttpRequest<'_>) -> HttpResult<RouteMatch> {
        let headers = self.incoming.request.headers();
        if headers.keys().any(overrides_method) {
            return Err(ambiguous());
        }
        let headers: Vec<_> = headers.iter().map(|(name, value)| (name.as_str(), value.as_bytes())).collect();
        policy.match_route(original, &headers).map_err(|miss| match miss {
            RouteMiss::Unmatched | RouteMiss::NearlyNarrower { .. } => forbidden("no_route"),
            // Any other miss, also one that is added later, is a denial too.
            _ => ambiguous(),
        })
    }

    fn is_denied(&self) -> bool {
        self.decided.as_ref().is_some_and(|(_, decision)| !decision.is_allowed())
    }

    /// Names the token's ticket whatever came of the request, so that an attempt to overreach can be traced to it.
    fn with_token(&self, line: Line) -> Line {
        match (&self.identity, self.ended_token.as_deref()) {
            (Some(Identity::Token(token)), _) => {
                Line { ticket: Some(token.ticket().clone()), actor: token.actor().cloned(), ..line }
            }
            (_, Some(Claims { sub, ticket, act, .. })) => Line {
                subject: sub.parse().ok(),
                ticket: ticket.clone(),
                actor: act.as_ref().and_then(|act| act.sub.parse().ok()),
                ..line
            },
            _ => line,
        }
    }

    fn line(&self, outcome: Result<&Fresh, &Problem>) -> Line {
        let time = outcome.map_or_else(|_| jiff::Timestamp::now(), Fresh::now);
        let request = || self.gateway.read(&self.incoming.request).ok().map(|original| RequestLine::of(&original));
        match &self.decided {
            Some((access, decision)) if outcome.is_ok() && !decision.is_allowed() => {
                Line { enforced: Some(false), request: request(), ..Line::decided(time, access, decision) }
            }
            Some((access, decision)) => Line::decided(time, access, decision),
            None => Line {
                time,
                subject: self.identity.as_ref().map(|identity| identity.subject().clone()),
                refusal: outcome.err().map(|problem| problem.code),
                allow: self.route.as_ref().and_then(|route| route.allow).map(Allow::as_str),
                request: request().filter(|_| self.route.as_ref().is_none_or(|route| route.allow.is_some())),
                ..Line::default()
            },
        }
    }
}

/// What conditions see of the request.
fn context(incoming: &Incoming, gateway: Gateway, original: &HttpRequest<'_>, identity: &Identity) -> JsonMap {
    let address = incoming
        .worker
        .settings
        .client_ip_header
        .as_ref()
        .and_then(|name| client_address(gateway, &incoming.request, name));
    let entries = [
        ("method", Some(original.method().into())),
        ("host", original.host_name().map(Into::into)),
        ("ip", address.map(|address| address.to_string().into())),
        ("claims", identity.claims().map(Into::into)),
    ];
    let mut context = entries.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))).collect();
    // Claims that no condition could be given must not cost their owner every other permission.
    if check_json_limits(&context, "the context").is_err() {
        context.remove("claims");
    }
    context
}

async fn decide(fresh: &Fresh, identity: &Identity, target: RouteTarget) -> HttpResult<(AccessRequest, Decision)> {
    if let Identity::Token(token) = identity {
        return Ok(fresh.decide_for_token(token, target).await?);
    }
    let access = AccessRequest::routed(identity.subject().clone(), target);
    let decision = fresh.decide(&access).await?;
    Ok((access, decision))
}
