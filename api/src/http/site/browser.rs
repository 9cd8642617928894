//! What a browser's headers say about a request.

use actix_web::HttpRequest;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderName};
use hallpass_metadata::Site;

use crate::http::endpoint::{HttpResult, bearer, single_header};
use crate::http::problem::Problem;

const FETCH_MODE: HeaderName = HeaderName::from_static("sec-fetch-mode");
const FETCH_SITE: HeaderName = HeaderName::from_static("sec-fetch-site");

/// Whether a person will see the answer as a page. A script or a program can do nothing with a redirect to sign in.
pub(in crate::http) fn wants_page(request: &HttpRequest) -> bool {
    single_header(request, &header::ACCEPT).is_some_and(|types| types.contains("text/html"))
        && request.headers().get(FETCH_MODE).is_none_or(|mode| mode == "navigate")
        && request.headers().get("x-requested-with").is_none_or(|client| client != "XMLHttpRequest")
        && bearer(request).is_none()
}

/// A WebSocket begins as a `GET`, and any site can open one. Gateways do not pass `Upgrade` on to Hallpass.
pub(in crate::http) fn may_change(request: &HttpRequest, method: &str) -> bool {
    !["GET", "HEAD", "OPTIONS"].contains(&method) || request.headers().contains_key(header::SEC_WEBSOCKET_VERSION)
}

/// Whether the browser says that a page of this very site made the request. `SameSite` would trust its siblings too.
pub(in crate::http) fn is_from(request: &HttpRequest, site: &Site) -> bool {
    let has = |name| request.headers().contains_key(name);
    match single_header(request, &header::ORIGIN) {
        // A page with `Referrer-Policy: no-referrer` hides its origin even from itself.
        Some("null") => single_header(request, &FETCH_SITE) == Some("same-origin"),
        Some(origin) => origin == site.as_str(),
        None if has(header::ORIGIN) => false,
        None if has(FETCH_SITE) => single_header(request, &FETCH_SITE) == Some("same-origin"),
        None => single_header(request, &header::REFERER)
            .is_some_and(|page| page.strip_prefix(site.as_str()).is_some_and(|path| path.starts_with('/'))),
    }
}

/// For a request with a session's cookie that would change something.
pub(in crate::http) fn check_origin(request: &HttpRequest, site: &Site) -> HttpResult<()> {
    match is_from(request, site) {
        true => Ok(()),
        false => Err(Problem::new(StatusCode::FORBIDDEN, "foreign_origin", "this form comes from another site")),
    }
}
