//! A site's cookies: one for the session, and one for each sign-in that is under way.

use actix_web::HttpRequest;
use actix_web::cookie::time::Duration;
use actix_web::cookie::{Cookie, SameSite};
use actix_web::http::header::{self, HeaderValue};
use hallpass_broker::{Error, Fresh, LiveSession};
use hallpass_metadata::Site;

const NAME: &str = "hallpass_session";
/// A browser takes such a cookie only from the very host, so no sibling can plant one.
const HOST_PREFIX: &str = "__Host-";
const MAX_SECRETS_TRIED: usize = 4;

/// With the port, since a browser shares cookies among the ports of a host.
pub(super) fn session_name(site: &Site) -> String {
    let prefix = if site.is_secure() { HOST_PREFIX } else { "" };
    site.port().map_or_else(|| [prefix, NAME].concat(), |port| format!("{prefix}{NAME}-{port}"))
}

/// Each attempt has its own cookie, or two tabs would spoil each other's.
pub(super) fn attempt_name(site: &Site, state: &str) -> String {
    format!("{}_{state}", session_name(site))
}

/// Each `name=value`, as bytes. One odd cookie of the site's own must not hide the others.
fn pairs(request: &HttpRequest) -> impl Iterator<Item = &[u8]> {
    let all = request.headers().get_all(header::COOKIE).flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    all.map(<[u8]>::trim_ascii).filter(|pair| !pair.is_empty())
}

fn is_own(pair: &[u8]) -> bool {
    pair.strip_prefix(HOST_PREFIX.as_bytes()).unwrap_or(pair).starts_with(NAME.as_bytes())
}

/// The names and values of Hallpass's cookies.
pub(super) fn own(request: &HttpRequest) -> impl Iterator<Item = (&str, &str)> {
    pairs(request).filter(|pair| is_own(pair)).filter_map(|pair| str::from_utf8(pair).ok()?.split_once('='))
}

pub(in crate::http) fn secrets<'a>(request: &'a HttpRequest, site: &Site) -> impl Iterator<Item = &'a str> + use<'a> {
    let wanted = session_name(site);
    own(request).filter(move |(name, _)| *name == wanted).map(|(_, secret)| secret).take(MAX_SECRETS_TRIED)
}

pub(in crate::http) fn session(
    request: &HttpRequest,
    site: &Site,
    fresh: &Fresh,
) -> Result<Option<LiveSession>, Error> {
    secrets(request, site).find_map(|secret| fresh.session(secret, site).transpose()).transpose()
}

/// The `Cookie` header without Hallpass's cookies, and whether it had any. Nothing if there is no such header.
pub(in crate::http) fn without_own(request: &HttpRequest) -> Option<(HeaderValue, bool)> {
    request.headers().get(header::COOKIE)?;
    // Envoy joins two `Cookie` headers with a comma, which a cookie's value can have too.
    let has_own = |pair: &[u8]| pair.split(|byte| *byte == b',').any(|part| is_own(part.trim_ascii()));
    let parts = pairs(request).flat_map(|pair| {
        let is_joined = has_own(pair);
        pair.split(move |byte| is_joined && *byte == b',').map(<[u8]>::trim_ascii)
    });
    let others: Vec<_> = parts.filter(|pair| !is_own(pair)).collect();
    let value = HeaderValue::from_bytes(&others.join(&b"; "[..])).unwrap_or(HeaderValue::from_static(""));
    Some((value, pairs(request).any(has_own)))
}

/// `Lax`, since a browser must send it on the way back from the provider.
pub(super) fn new(site: &Site, name: String, value: String, seconds: i64) -> Cookie<'static> {
    let cookie = Cookie::build(name, value).path("/").http_only(true).same_site(SameSite::Lax);
    cookie.secure(site.is_secure()).max_age(Duration::seconds(seconds)).finish()
}

pub(super) fn removal(site: &Site, name: String) -> Cookie<'static> {
    new(site, name, String::new(), 0)
}
