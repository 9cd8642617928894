//! Ending a session: by the person, or by their provider.

use actix_web::HttpResponse;
use actix_web::http::header;
use hallpass_broker::ErrorKind;
use hallpass_metadata::Label;
use jiff::Timestamp;
use serde_json::{Value, json};
use url::Url;

use super::{SitePage, Visit, browser, cookies, sign_in_url};
use crate::http::endpoint::{HttpResult, Incoming, path_id};
use crate::http::fields::Fields;
use crate::http::login::provider::{CLOCK_LEEWAY_SECONDS, has_audience};
use crate::http::problem::Problem;

const LOGOUT_EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";

/// Signing out takes a form, since any site can make a browser follow a link.
pub(super) async fn account(Visit { incoming, fresh, site, .. }: Visit) -> HttpResult<HttpResponse> {
    let page = match cookies::session(&incoming.request, &site, &fresh)? {
        Some(live) => {
            let until = live.session().expires_at.strftime("%Y-%m-%d %H:%M UTC").to_string();
            let facts = vec![("Signed in as", live.session().subject.to_string()), ("Until", until)];
            let links = vec![("My work".into(), crate::http::work::HOME.into())];
            SitePage { facts, links, offers_sign_out: true, ..SitePage::new("Signed in", "") }
        }
        None => {
            let links = vec![("Sign in".into(), sign_in_url(&site, "/_hallpass/", None))];
            SitePage { links, ..SitePage::new("Not signed in", "") }
        }
    };
    Ok(page.into_response(HttpResponse::Ok()))
}

pub(super) async fn sign_out(visit: Visit) -> HttpResult<HttpResponse> {
    let (Visit { incoming, fresh, site, .. }, request) = (&visit, &visit.incoming.request);
    browser::check_origin(request, site)?;
    let live = cookies::session(request, site, fresh)?;
    for secret in cookies::secrets(request, site) {
        fresh.end_session(secret).await?;
    }
    let mut links = vec![("Sign in again".into(), sign_in_url(site, "/", None))];
    let provider = live.and_then(|live| incoming.worker.logins.provider(&visit.policy, live.session().login.as_str()));
    if let Some((provider, client)) = provider.as_ref().and_then(|it| Some((it, it.settings.client.as_ref()?)))
        && let Some(endpoint) = provider.endpoints().await.ok().and_then(|all| all.end_session_endpoint.clone())
        && let Ok(url) = Url::parse_with_params(&endpoint, [("client_id", &client.id)])
    {
        links.push(("Also sign out at your provider".into(), url.into()));
    }
    let mut response = HttpResponse::Ok();
    response.cookie(cookies::removal(site, cookies::session_name(site)));
    Ok(SitePage { links, ..SitePage::new("Signed out", "You are signed out of this site.") }.into_response(response))
}

/// OpenID Connect Back-Channel Logout. The provider may call any site, or the broker itself.
pub(super) async fn back_channel(mut incoming: Incoming) -> HttpResult<HttpResponse> {
    let mut response = match follow_logout(&mut incoming).await {
        Ok(()) => HttpResponse::Ok().finish(),
        Err(problem) if problem.status >= 500 => problem.response(),
        Err(Problem { detail, .. }) => {
            crate::http::login::log_refusal(&format!("a back-channel logout: {detail}"));
            HttpResponse::BadRequest().json(json!({"error": "invalid_request", "error_description": detail}))
        }
    };
    response.headers_mut().insert(header::CACHE_CONTROL, header::HeaderValue::from_static("no-store"));
    Ok(response)
}

async fn follow_logout(incoming: &mut Incoming) -> HttpResult<()> {
    let token: String = Fields::parse(&incoming.bytes().await?).required("logout_token")?;
    let (login, broker) = (path_id::<Label>(&incoming.request, incoming.spec.path)?, &incoming.worker.broker);
    let provider = incoming.worker.logins.provider(&broker.fresh().await?.policy()?, login.as_str());
    let Some((provider, client)) = provider.as_ref().and_then(|it| Some((it, it.settings.client.as_ref()?))) else {
        return Err(ErrorKind::NotFound.because("there is no such login with a client").into());
    };
    // Its `exp` is not checked. A logout that comes late is still true.
    let signed = provider.verify(&token).await?;
    let claims = &signed.claims;
    let names = ["sub", "sid"].map(|name| claims.get(name).and_then(Value::as_str).map(str::to_owned));
    let is_logout =
        claims.get("events").is_some_and(|events| events[LOGOUT_EVENT].is_object()) && !claims.contains_key("nonce");
    if !is_logout || !has_audience(claims, &client.id) || names == [None, None] {
        return Err(Problem::invalid("this is not a logout token for this client, with a `sub` or a `sid`"));
    }
    let issued_by =
        Timestamp::from_second((signed.time("iat")? + CLOCK_LEEWAY_SECONDS) as i64).unwrap_or(Timestamp::MAX);
    broker.fresh().await?.end_sessions_for_provider((&login, &provider.settings), names, issued_by).await?;
    Ok(())
}
