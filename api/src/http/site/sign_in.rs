//! Sending a person to their provider, and taking them back.

use std::sync::Arc;

use actix_web::http::header;
use actix_web::{HttpResponse, HttpResponseBuilder};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hallpass_broker::ErrorKind;
use hallpass_metadata::{JsonMap, Label, LoginClient, Site};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::code_flow::{Attempt, CodeFlow};
use super::{SitePage, Visit, cookies};
use crate::http::endpoint::{HttpResult, path_id};
use crate::http::login::log_refusal;
use crate::http::login::provider::{Provider, has_audience, quoted, refused};
use crate::http::problem::Problem;

const ATTEMPT_SECONDS: i64 = 15 * 60;
/// It must fit into a cookie. From a longer address, a person comes back to the home page.
const MAX_NEXT_BYTES: usize = 2_600;
/// The oldest attempts make way, or many tabs would make every request too large for the gateway.
const MAX_ATTEMPT_BYTES: usize = 6_000;
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'&').add(b'+').add(b'#').add(b'"').add(b'\\');

/// Only a path counts, and it is put behind the site's own origin. So no return address leads elsewhere.
pub(in crate::http) fn return_path(given: Option<&str>) -> &str {
    let is_path = |path: &&str| {
        path.starts_with('/') && path.len() <= MAX_NEXT_BYTES && path.bytes().all(|byte| byte.is_ascii_graphic())
    };
    // A back end that redirects to its own path would take `//host` for another site.
    given.filter(is_path).filter(|path| !path[1..].starts_with(['/', '\\'])).unwrap_or("/")
}

pub(in crate::http) fn sign_in_url(site: &Site, next: &str, login: Option<&Label>) -> String {
    let login = login.map_or(String::new(), |login| format!("login={login}&"));
    format!("{site}/_hallpass/sign-in?{login}next={}", utf8_percent_encode(return_path(Some(next)), ESCAPED))
}

fn redirect(url: String) -> HttpResponseBuilder {
    let mut response = HttpResponse::SeeOther();
    response.insert_header((header::LOCATION, url)).insert_header((header::CACHE_CONTROL, "no-store"));
    response
}

impl Visit {
    fn login(&self, name: &str) -> HttpResult<(&Label, Arc<Provider>, &LoginClient)> {
        let found = self.policy.logins_at(&self.site).find(|(own, ..)| own.as_str() == name);
        let found = found.zip(self.incoming.worker.logins.provider(&self.policy, name));
        let ((name, _, client), provider) =
            found.ok_or_else(|| ErrorKind::NotFound.because("this site has no such login"))?;
        Ok((name, provider, client))
    }
}

pub(super) async fn start(visit: Visit) -> HttpResult<HttpResponse> {
    let (site, next) = (&visit.site, return_path(visit.parameter("next").as_deref()).to_owned());
    let names: Vec<_> = visit.policy.logins_at(site).map(|(name, ..)| name).collect();
    let name = match (visit.parameter("login"), &names[..]) {
        (Some(name), _) => name,
        (None, [only]) => only.to_string(),
        (None, _) => {
            let links =
                names.into_iter().map(|name| (name.to_string(), sign_in_url(site, &next, Some(name)))).collect();
            return Ok(SitePage { links, ..SitePage::new("Sign in", "Choose your account.") }
                .into_response(HttpResponse::Ok()));
        }
    };
    let (_, provider, client) = visit.login(&name)?;
    let flow = CodeFlow::new(site, &name, client, &*provider.endpoints().await?)?;
    let (url, state, attempt) = flow.start(&name, &client.scopes, next);
    let value = BASE64_URL_SAFE_NO_PAD.encode(serde_json::to_vec(&attempt).unwrap_or_default());

    let (mut response, prefix, mut bytes) = (redirect(url), cookies::attempt_name(site, ""), value.len());
    let earlier: Vec<_> = cookies::own(&visit.incoming.request).filter(|(name, _)| name.starts_with(&prefix)).collect();
    for (name, value) in earlier.into_iter().rev() {
        bytes += name.len() + value.len();
        if bytes > MAX_ATTEMPT_BYTES {
            response.cookie(cookies::removal(site, name.to_owned()));
        }
    }
    Ok(response.cookie(cookies::new(site, cookies::attempt_name(site, &state), value, ATTEMPT_SECONDS)).finish())
}

pub(super) async fn finish(visit: Visit) -> HttpResult<HttpResponse> {
    begin_session(&visit)
        .await
        .inspect_err(|problem| log_refusal(&format!("request {}: {}", visit.incoming.request_id, problem.detail)))
}

async fn begin_session(visit: &Visit) -> HttpResult<HttpResponse> {
    let (Visit { incoming, site, .. }, state) = (visit, visit.parameter("state").unwrap_or_default());
    let (login, cookie) =
        (path_id::<Label>(&incoming.request, incoming.spec.path)?, cookies::attempt_name(site, &state));
    let kept = cookies::own(&incoming.request).find(|(name, _)| *name == cookie);
    let attempt =
        kept.and_then(|(_, value)| serde_json::from_slice::<Attempt>(&BASE64_URL_SAFE_NO_PAD.decode(value).ok()?).ok());
    let attempt = attempt.filter(|attempt| attempt.login == login.as_str());
    let attempt =
        attempt.ok_or_else(|| Problem::invalid("this sign-in was not begun in this browser, or took too long"))?;

    let (name, provider, client) = visit.login(login.as_str())?;
    let claims = verified_claims(visit, &provider, client, &attempt).await?;
    let (secret, session) = visit.fresh.begin_session((name, &provider.settings), site, claims).await?;
    for replaced in cookies::secrets(&incoming.request, site) {
        visit.fresh.end_session(replaced).await?;
    }
    let seconds = session.expires_at.duration_since(session.created_at).as_secs();
    let mut response = redirect(format!("{site}{}", return_path(Some(&attempt.next))));
    response.cookie(cookies::new(site, cookies::session_name(site), secret, seconds));
    Ok(response.cookie(cookies::removal(site, cookie)).finish())
}

/// The claims of the ID token for this attempt.
async fn verified_claims(
    visit: &Visit,
    provider: &Provider,
    client: &LoginClient,
    attempt: &Attempt,
) -> HttpResult<JsonMap> {
    let endpoints = provider.endpoints().await?;
    let is_from_provider = match visit.parameter("iss") {
        Some(issuer) => issuer == provider.settings.issuer,
        None => !endpoints.authorization_response_iss_parameter_supported,
    };
    let code = match (visit.parameter("code"), visit.parameter("error")) {
        (Some(code), None) if is_from_provider => code,
        (Some(_), None) => return Err(refused("is from another issuer than the one that was asked").into()),
        (_, error) => {
            return Err(refused(format_args!("was not issued: the provider says {}", quoted(&error.into()))).into());
        }
    };
    let flow = CodeFlow::new(&visit.site, &attempt.login, client, &endpoints)?;
    let signed = provider.verify(&flow.exchange(code, attempt, visit.fresh.client_secret(client)?).await?).await?;
    let claims = &signed.claims;
    if !has_audience(claims, &client.id) || claims.get("azp").is_some_and(|party| *party != client.id) {
        return Err(refused("is meant for another client").into());
    }
    if claims.get("nonce").is_none_or(|nonce| *nonce != attempt.nonce) {
        return Err(refused("has another `nonce` than this sign-in").into());
    }
    signed.check_kind()?;
    signed.check_times(visit.fresh.now())?;
    provider.check_subject_claim(claims)?;
    Ok(signed.claims)
}
