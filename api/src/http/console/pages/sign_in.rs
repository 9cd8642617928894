//! Signing in and out.

use std::net::IpAddr;
use std::sync::LazyLock;
use std::time::Instant;

use actix_web::HttpResponse;
use actix_web::cookie::Cookie;
use actix_web::http::Method;
use askama::Template;
use hallpass_metadata::ObjectRef;

use crate::http::console::context::PageContext;
use crate::http::console::html::HtmlPage;
use crate::http::console::visitor::{Visitor, own_site};
use crate::http::console::{cookies, links};
use crate::http::endpoint::{Endpoint, HttpResult, Incoming, last_address, route};
use crate::http::fields::Fields;
use crate::http::html::redirect;
use crate::http::login::log_refusal;
use crate::http::problem::Problem;
use crate::http::site::sign_in_url;
use crate::http::throttle::Throttle;

const FORM_LIMIT: usize = 16 * 1024;
static FAILURES: LazyLock<Throttle> = LazyLock::new(|| Throttle::new(10, "failed sign-ins from one address"));

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::GET, links::SIGN_IN, "The console's sign-in form").with_handler(
            |incoming: Incoming| async move {
                form(&incoming, &Fields::parse(incoming.request.query_string().as_bytes()), Ok(())).await
            },
        ),
        route(Method::POST, links::SIGN_IN, "Sign in to the console").body_limit(FORM_LIMIT).with_handler(sign_in),
        route(Method::POST, "/console/sign-out", "Sign out of the console")
            .body_limit(FORM_LIMIT)
            .with_handler(sign_out),
    ]
}

#[derive(Template)]
#[template(path = "console/sign_in.html")]
struct SignInForm<'a> {
    form_token: String,
    next: &'a str,
    /// Where people sign in with their own login, if the policy lets any of them in.
    own_login: Option<String>,
    /// Someone who has done that in vain.
    without_scopes: Option<ObjectRef>,
}

impl SignInForm<'_> {
    async fn offer_own_login(&mut self, incoming: &Incoming) -> HttpResult<()> {
        let fresh = incoming.worker.broker.fresh().await?;
        let next = links::console_page(self.next).unwrap_or(links::HOME);
        self.own_login = own_site(incoming, &*fresh.policy()?).map(|site| sign_in_url(&site, next, None));
        if let Some((Visitor::Person(person, scopes), _)) = Visitor::find(incoming, &fresh).await? {
            self.without_scopes = scopes.is_empty().then_some(person);
        }
        Ok(())
    }
}

/// Whose failures these are. One machine can have a whole IPv6 network to itself.
fn client_of(Incoming { request, worker, .. }: &Incoming) -> String {
    let forwarded = worker.settings.client_ip_header.as_ref().and_then(|name| last_address(request, name));
    match forwarded.or(request.peer_addr().map(|peer| peer.ip().to_canonical())) {
        Some(IpAddr::V6(address)) => format!("{:x?}", &address.segments()[..4]),
        other => other.map(|address| address.to_string()).unwrap_or_default(),
    }
}

fn with_cookie(mut response: HttpResponse, cookie: &Cookie<'_>) -> HttpResult<HttpResponse> {
    response.add_cookie(cookie).map_err(Problem::invalid)?;
    Ok(response)
}

async fn form(incoming: &Incoming, fields: &Fields, attempt: HttpResult<()>) -> HttpResult<HttpResponse> {
    // An existing cookie is kept, so that a second tab does not invalidate the first one's form.
    let nonce = cookies::read(&incoming.request, cookies::PRE_SIGN_IN).map_or_else(cookies::random_value, Ok)?;
    let (form_token, next) = (cookies::form_token(&nonce), fields.text("next"));
    let mut page = SignInForm { form_token, next, own_login: None, without_scopes: None };
    // The form for a key is shown even while the store is down.
    let _ = page.offer_own_login(incoming).await;
    let response = HtmlPage::new("Sign in", &page)?.with_error(attempt).response(None, "");
    match cookies::read(&incoming.request, cookies::PRE_SIGN_IN) {
        Some(_) => Ok(response),
        None => with_cookie(response, &cookies::write(incoming, cookies::PRE_SIGN_IN, Some(nonce))),
    }
}

async fn sign_in(mut incoming: Incoming) -> HttpResult<HttpResponse> {
    let fields = Fields::parse(&incoming.bytes().await?);
    let attempt = async {
        // Otherwise another site could sign the browser in with a key of its own choosing.
        cookies::check_form(&incoming, cookies::read(&incoming.request, cookies::PRE_SIGN_IN).as_deref(), &fields)?;
        let (mut fresh, key) = (incoming.worker.broker.fresh().await?, fields.text("key").trim());
        let client = client_of(&incoming);
        FAILURES.take(&client, Instant::now())?;
        let refused = |error: &_| log_refusal(&format!("a sign-in to the console from {client}: {error}"));
        fresh.limit_to_key(key, super::ANY_SCOPE).inspect_err(refused)?;
        FAILURES.give_back(&client);
        Ok(fresh.sign_in(key).await?)
    };
    match attempt.await {
        Ok(secret) => with_cookie(
            redirect(links::console_page(fields.text("next")).unwrap_or(links::HOME)),
            &cookies::write(&incoming, cookies::SIGN_IN, Some(secret)),
        ),
        Err(problem) => form(&incoming, &fields, Err(problem)).await,
    }
}

async fn sign_out(mut incoming: Incoming) -> HttpResult<HttpResponse> {
    let attempt = async {
        let Some(context) = PageContext::authenticate(&mut incoming).await? else { return Ok(false) };
        context.sign_out().await?;
        Ok(true)
    };
    match attempt.await {
        Ok(true) => with_cookie(redirect(links::SIGN_IN), &cookies::write(&incoming, cookies::SIGN_IN, None)),
        // Another site's form comes without the cookie, and must not be able to remove it.
        Ok(false) => Ok(redirect(links::SIGN_IN)),
        Err(problem) => Ok(HtmlPage::error(problem, None).response(None, "")),
    }
}
