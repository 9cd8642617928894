//! What the console and people's own pages share: their style, their headers and their answers.

use actix_web::HttpResponse;
use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{Method, StatusCode};
use askama::Template;

use super::endpoint::{Endpoint, HttpResult, route};
use super::problem::Problem;

const STYLE: &str = include_str!("../../templates/style.css");
const ICON: &str = include_str!("../../templates/icon.svg");
/// No script at all, so that text from the graph could not run even if it got past the escaping.
const CONTENT_SECURITY_POLICY: &str =
    "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

pub(super) fn assets(style_path: &'static str, icon_path: &'static str) -> [Endpoint; 2] {
    let asset = |path, media_type: &'static str, text: &'static str| {
        route(Method::GET, path, "A part of a page").with_handler(move |_| async move {
            let mut response = HttpResponse::Ok();
            response.insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"));
            Ok(response.insert_header((header::CACHE_CONTROL, "max-age=300")).content_type(media_type).body(text))
        })
    };
    [asset(style_path, "text/css; charset=utf-8", STYLE), asset(icon_path, "image/svg+xml", ICON)]
}

pub(super) fn render(template: &impl Template) -> HttpResult<String> {
    template.render().map_err(|cause| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "unrendered", cause))
}

/// With the status of `problem`, if the page shows one.
pub(super) fn page(template: &impl Template, problem: Option<&Problem>) -> HttpResponse {
    let mut response = problem.map_or_else(HttpResponse::Ok, Problem::response_builder);
    with_security_headers(match render(template) {
        Ok(html) => response.content_type("text/html; charset=utf-8").body(html),
        Err(problem) => problem.response(),
    })
}

pub(super) fn title_of(problem: &Problem) -> &'static str {
    match problem.status {
        403 => "Not allowed",
        404 => "Not found",
        409 => "Changed meanwhile",
        500.. => "Not available",
        _ => "Not accepted",
    }
}

pub(super) fn redirect(address: &str) -> HttpResponse {
    with_security_headers(HttpResponse::SeeOther().insert_header((header::LOCATION, address)).finish())
}

fn with_security_headers(mut response: HttpResponse) -> HttpResponse {
    let headers = [
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::X_FRAME_OPTIONS, "DENY"),
        (header::REFERRER_POLICY, "same-origin"),
    ];
    for (name, value) in headers {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
