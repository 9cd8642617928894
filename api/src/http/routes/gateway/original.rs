//! Reading the client's request from what a gateway sends.
//!
//! Each gateway sets one family of headers and lets the client send the others. So each has its own route, which reads
//! that family and never falls back to another.

use std::net::IpAddr;

use actix_web::HttpRequest;
use actix_web::http::header::{self, HeaderName};
use hallpass_metadata as metadata;

use super::forbidden;
use crate::http::endpoint::last_address;
use crate::http::endpoint::{HttpResult, single_header};
use crate::http::problem::Problem;

const ENVOY_PREFIX: &str = "/v1/gateway/envoy";
/// Many frameworks run another method than the one that the gateway saw if one of these is set.
const METHOD_OVERRIDES: [&str; 3] = ["x-http-method-override", "x-http-method", "x-method-override"];
const ORIGINAL_METHOD: HeaderName = HeaderName::from_static("x-original-method");
const ORIGINAL_URI: HeaderName = HeaderName::from_static("x-original-uri");
const ORIGINAL_URL: HeaderName = HeaderName::from_static("x-original-url");

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Gateway {
    Nginx,
    IngressNginx,
    /// Traefik and Caddy.
    Forwarded,
    Envoy,
}

impl Gateway {
    pub(super) fn read(self, request: &HttpRequest) -> HttpResult<metadata::HttpRequest<'_>> {
        match self {
            Self::Nginx => from_nginx(request),
            Self::IngressNginx => from_ingress_nginx(request),
            Self::Forwarded => from_forwarded(request),
            Self::Envoy => from_envoy(request),
        }
    }

    /// nginx takes only the status from an answer, and whatever headers its configuration asks for.
    pub(super) fn relays_refusals(self) -> bool {
        matches!(self, Self::Forwarded | Self::Envoy)
    }
}

fn missing() -> Problem {
    forbidden("missing_request")
}

pub(super) fn ambiguous() -> Problem {
    forbidden("ambiguous_request")
}

fn required(request: &HttpRequest, name: HeaderName) -> HttpResult<&str> {
    single_header(request, &name).ok_or_else(missing)
}

/// The host and the URI. The client writes the host, so one that could hide the start of the path is refused.
fn split_url(url: &str) -> Option<(&str, &str)> {
    let rest = url.strip_prefix("https://").or_else(|| url.strip_prefix("http://"))?;
    let (host, uri) = rest.split_at(rest.find('/')?);
    host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte)).then_some((host, uri))
}

/// nginx sets one of `X-Original-URI` and `X-Original-URL`, ingress-nginx the other, and both pass on the client's.
/// Where they differ, nothing shows which of them is the gateway's.
fn check_originals_agree(request: &HttpRequest) -> HttpResult<()> {
    if !request.headers().contains_key(ORIGINAL_URI) || !request.headers().contains_key(ORIGINAL_URL) {
        return Ok(());
    }
    let both = single_header(request, &ORIGINAL_URI).zip(single_header(request, &ORIGINAL_URL));
    let agree = both.is_some_and(|(uri, url)| uri == split_url(url).map_or(url, |(_, uri)| uri));
    agree.then_some(()).ok_or_else(ambiguous)
}

/// The host comes from `Host`, the one header that nginx never copies from the client unless it is told to.
fn from_nginx(request: &HttpRequest) -> HttpResult<metadata::HttpRequest<'_>> {
    check_originals_agree(request)?;
    let (method, uri) = (required(request, ORIGINAL_METHOD)?, required(request, ORIGINAL_URI)?);
    Ok(metadata::HttpRequest::new(method, single_header(request, &header::HOST), uri))
}

/// The URL has the client's `Host`, but a request line with an absolute URL chooses the back end by another host. So the
/// URL's host counts only if `?host=$host` confirms it.
fn from_ingress_nginx(request: &HttpRequest) -> HttpResult<metadata::HttpRequest<'_>> {
    check_originals_agree(request)?;
    let (host, uri) = split_url(required(request, ORIGINAL_URL)?).ok_or_else(ambiguous)?;
    let served = request.query_string().strip_prefix("host=");
    if served.is_some_and(|served| !served.eq_ignore_ascii_case(host_name(host))) {
        return Err(ambiguous());
    }
    Ok(metadata::HttpRequest::new(required(request, ORIGINAL_METHOD)?, served.and(Some(host)), uri))
}

/// Without a port or a final dot, as nginx's `$host` has it.
fn host_name(host: &str) -> &str {
    let port = host.rsplit_once(':').filter(|(_, port)| port.bytes().all(|byte| byte.is_ascii_digit()));
    port.map_or(host, |(name, _)| name).trim_end_matches('.')
}

fn from_forwarded(request: &HttpRequest) -> HttpResult<metadata::HttpRequest<'_>> {
    Ok(metadata::HttpRequest::new(
        required(request, HeaderName::from_static("x-forwarded-method"))?,
        single_header(request, &header::X_FORWARDED_HOST),
        required(request, HeaderName::from_static("x-forwarded-uri"))?,
    ))
}

fn from_envoy(request: &HttpRequest) -> HttpResult<metadata::HttpRequest<'_>> {
    let uri = request.uri().path_and_query().and_then(|own| own.as_str().strip_prefix(ENVOY_PREFIX));
    let host = single_header(request, &header::HOST).or(request.uri().host());
    Ok(metadata::HttpRequest::new(request.method().as_str(), host, uri.ok_or_else(missing)?))
}

/// CGI and its heirs read `_` and `.` in a header's name as `-`.
pub(super) fn overrides_method(name: &HeaderName) -> bool {
    let loosely = || name.as_str().bytes().map(|byte| if matches!(byte, b'_' | b'.') { b'-' } else { byte });
    METHOD_OVERRIDES.iter().any(|known| known.len() == name.as_str().len() && loosely().eq(known.bytes()))
}

/// The header's last entry, which is the gateway's own. The client can write those before it.
pub(super) fn client_address(gateway: Gateway, request: &HttpRequest, name: &HeaderName) -> Option<IpAddr> {
    // Envoy marks its question so and puts its own address last, by which every client would pass for an internal one.
    if gateway == Gateway::Envoy
        && name == header::X_FORWARDED_FOR
        && request.headers().contains_key("x-envoy-internal")
    {
        return None;
    }
    last_address(request, name)
}
