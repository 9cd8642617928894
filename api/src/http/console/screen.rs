//! What all pages share: the frame around them and their headers.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};
use askama::Template;
use hallpass_broker::Scope;

use super::visit::Visit;
use super::{links, words};
use crate::http::endpoint::Answer;
use crate::http::problem::Problem;

const CONTENT_SECURITY_POLICY: &str =
    "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

/// An entry of the menu.
pub(super) struct Section {
    pub name: &'static str,
    pub path: &'static str,
    /// A key needs one of these.
    pub scopes: &'static [Scope],
}

/// A page without its frame.
pub(super) struct Screen {
    title: String,
    html: String,
    problem: Option<Problem>,
}

#[derive(Template)]
#[template(path = "console/frame.html")]
struct Frame<'a> {
    screen: &'a Screen,
    visit: Option<&'a Visit>,
    current: &'a str,
}

#[derive(Template)]
#[template(source = r#"<p><a href="{{ back }}">Go back</a></p>"#, ext = "html")]
struct WayBack<'a> {
    back: &'a str,
}

fn render(template: &impl Template) -> Answer<String> {
    template.render().map_err(|cause| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "unrendered", cause))
}

impl Screen {
    pub(super) fn new(title: impl ToString, content: &impl Template) -> Answer<Self> {
        Ok(Self { title: title.to_string(), html: render(content)?, problem: None })
    }

    /// Shows why there is no result above the page, whose form keeps what was typed.
    pub(super) fn noting<T>(self, result: Answer<T>) -> Self {
        Self { problem: result.err(), ..self }
    }

    pub(super) fn refusal(problem: Problem, back: Option<&str>) -> Self {
        let title = match problem.status {
            403 => "Not allowed",
            404 => "Not found",
            409 => "Changed meanwhile",
            500.. => "Not available",
            _ => "Not accepted",
        };
        let html = render(&WayBack { back: back.unwrap_or(links::HOME) }).unwrap_or_default();
        Self { title: title.into(), html, problem: Some(problem) }
    }

    /// `current` is the name of the menu's entry that the page belongs to.
    pub(super) fn response(&self, visit: Option<&Visit>, current: &str) -> HttpResponse {
        let mut response = self.problem.as_ref().map_or_else(HttpResponse::Ok, Problem::head);
        match render(&Frame { screen: self, visit, current }) {
            Ok(html) => guarded(response.content_type("text/html; charset=utf-8").body(html)),
            Err(problem) => guarded(problem.response()),
        }
    }
}

pub(super) fn redirect(address: &str) -> HttpResponse {
    guarded(HttpResponse::SeeOther().insert_header((header::LOCATION, address)).finish())
}

fn guarded(mut response: HttpResponse) -> HttpResponse {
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
