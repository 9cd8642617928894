//! The console's two cookies, and the tokens that tie a form to one of them.

use actix_web::HttpRequest;
use actix_web::cookie::time::Duration;
use actix_web::cookie::{Cookie, SameSite};
use actix_web::http::{StatusCode, header};
use aws_lc_rs::{constant_time, hmac};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hallpass_broker::{ErrorKind, SignIn};
use jiff::Timestamp;

use crate::http::endpoint::{HttpResult, Incoming};
use crate::http::fields::Fields;
use crate::http::problem::Problem;

/// Holds the secret of a sign-in.
pub(super) const SIGN_IN: &str = "hallpass_sign_in";
/// Holds a random value before that, for the sign-in form's own token.
pub(super) const PRE_SIGN_IN: &str = "hallpass_guest";

pub(super) fn read(request: &HttpRequest, name: &str) -> Option<String> {
    request.cookie(name).map(|cookie| cookie.value().to_owned()).filter(|value| !value.is_empty())
}

/// Without a value, it removes the cookie.
pub(super) fn write(incoming: &Incoming, name: &'static str, value: Option<String>) -> Cookie<'static> {
    let life = if value.is_some() { SignIn::LIFE.after(Timestamp::UNIX_EPOCH).as_second() } else { 0 };
    Cookie::build(name, value.unwrap_or_default())
        .path("/console")
        .http_only(true)
        .same_site(SameSite::Strict)
        .secure(incoming.worker.settings.public_url.starts_with("https:"))
        .max_age(Duration::seconds(life))
        .finish()
}

pub(super) fn random_value() -> HttpResult<String> {
    let mut bytes = [0; 32];
    aws_lc_rs::rand::fill(&mut bytes).map_err(|_| ErrorKind::Misconfigured.because("the system gave no randomness"))?;
    Ok(BASE64_URL_SAFE_NO_PAD.encode(bytes))
}

/// Any broker can work it out from the cookie, and nobody can work the cookie out from it.
pub(super) fn form_token(cookie: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, cookie.as_bytes()), b"console form"))
}

/// Browsers send `Sec-Fetch-Site` only to HTTPS and to loopback, and `Origin` with every form.
fn is_same_origin(Incoming { request, worker, .. }: &Incoming) -> bool {
    match (request.headers().get("sec-fetch-site"), request.headers().get(header::ORIGIN)) {
        (Some(site), _) => site == "same-origin",
        (None, Some(origin)) => {
            let host = |url: &str| url.split('/').nth(2).map(str::to_ascii_lowercase);
            let own = [Some(request.connection_info().host().to_ascii_lowercase()), host(&worker.settings.public_url)];
            origin.to_str().ok().and_then(host).is_some_and(|origin| own.contains(&Some(origin)))
        }
        // Not a browser, so not a forged request. The form's token is still required.
        (None, None) => true,
    }
}

/// A neighbouring subdomain or port can plant a cookie whose token it knows, so the browser's word counts too.
pub(super) fn check_form(incoming: &Incoming, cookie: Option<&str>, form: &Fields) -> HttpResult<()> {
    // The token is derived from the cookie, so nothing is stored for a form, and any broker can check it.
    let has_token = cookie.is_some_and(|cookie| {
        constant_time::verify_slices_are_equal(form_token(cookie).as_bytes(), form.text("csrf").as_bytes()).is_ok()
    });
    if is_same_origin(incoming) && has_token {
        return Ok(());
    }
    let cause = "this form is out of date or comes from another site; open the page again";
    Err(Problem::new(StatusCode::FORBIDDEN, "invalid_form", cause))
}
