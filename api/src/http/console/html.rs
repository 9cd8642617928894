//! What all pages share: the frame around them.

use actix_web::HttpResponse;
use askama::Template;
use hallpass_broker::Scope;

use super::context::PageContext;
use super::links;
use crate::http::display;
use crate::http::endpoint::HttpResult;
use crate::http::html::{self, render};
use crate::http::problem::Problem;

/// An entry of the menu.
pub(super) struct MenuSection {
    pub name: &'static str,
    pub path: &'static str,
    /// A visitor needs one of these.
    pub scopes: &'static [Scope],
    pub takes_limited_keys: bool,
}

impl MenuSection {
    pub(super) const fn new(name: &'static str, path: &'static str, scopes: &'static [Scope]) -> Self {
        Self { name, path, scopes, takes_limited_keys: false }
    }

    /// Only for pages that reach tickets through their `Fresh` alone, which then heeds the key's limit.
    pub(super) const fn limited_keys(self) -> Self {
        Self { takes_limited_keys: true, ..self }
    }
}

/// A page without its frame.
pub(super) struct HtmlPage {
    title: String,
    /// The frame includes it unescaped, so it must come from a template.
    html: String,
    problem: Option<Problem>,
}

#[derive(Template)]
#[template(path = "console/frame.html")]
struct Frame<'a> {
    page: &'a HtmlPage,
    context: Option<&'a PageContext>,
    current: &'a str,
}

#[derive(Template)]
#[template(source = r#"<p><a href="{{ back }}">Go back</a></p>"#, ext = "html")]
struct BackLink<'a> {
    back: &'a str,
}

impl HtmlPage {
    pub(super) fn new(title: impl ToString, content: &impl Template) -> HttpResult<Self> {
        Ok(Self { title: title.to_string(), html: render(content)?, problem: None })
    }

    /// Shows why there is no result above the page, whose form keeps what was typed.
    pub(super) fn with_error<T>(self, result: HttpResult<T>) -> Self {
        Self { problem: result.err(), ..self }
    }

    pub(super) fn error(problem: Problem, back: Option<&str>) -> Self {
        let html = render(&BackLink { back: back.unwrap_or(links::HOME) }).unwrap_or_default();
        Self { title: html::title_of(&problem).into(), html, problem: Some(problem) }
    }

    /// `current` is the name of the menu's entry that the page belongs to.
    pub(super) fn response(&self, context: Option<&PageContext>, current: &str) -> HttpResponse {
        html::page(&Frame { page: self, context, current }, self.problem.as_ref())
    }
}
