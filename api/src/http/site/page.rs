//! The one small page that a site's visitors see of Hallpass.

use actix_web::http::{StatusCode, header};
use actix_web::{HttpResponse, HttpResponseBuilder};
use askama::Template;
use hallpass_metadata::{HttpRequest, ObjectRef, Policy};

use crate::http::decision_log::RequestLine;
use crate::http::problem::Problem;
use crate::http::request_id::RequestId;
use crate::http::work;

/// The style is in the page, which a gateway relays without anything that it links to.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

#[derive(Default, Template)]
#[template(path = "site/page.html")]
pub(crate) struct SitePage {
    pub title: &'static str,
    pub text: String,
    /// Each with its label.
    pub facts: Vec<(&'static str, String)>,
    /// The links that are most likely wanted.
    pub offers: Vec<(String, String)>,
    /// Each text with its URL.
    pub links: Vec<(String, String)>,
    pub offers_sign_out: bool,
}

impl SitePage {
    pub(crate) fn new(title: &'static str, text: impl Into<String>) -> Self {
        Self { title, text: text.into(), ..Self::default() }
    }

    pub(crate) fn into_response(self, mut response: HttpResponseBuilder) -> HttpResponse {
        let headers = [
            (header::CONTENT_TYPE, "text/html; charset=utf-8"),
            (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
            (header::CACHE_CONTROL, "no-store"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::REFERRER_POLICY, "strict-origin"),
        ];
        headers.into_iter().for_each(|header| _ = response.insert_header(header));
        response.body(self.render().unwrap_or_default())
    }

    pub(in crate::http) fn with_request_id(mut self, id: &RequestId) -> Self {
        self.facts.push(("Request id", id.to_string()));
        self
    }
}

/// It is the same whether or not the object exists. Only its offers differ, for someone who may ask for that object.
pub(in crate::http) fn denial(
    policy: &Policy,
    request: &HttpRequest<'_>,
    subject: Option<&ObjectRef>,
    code: &str,
) -> SitePage {
    let text = match code {
        "no_route" => "This site has no rule for this address, so nobody can open it.",
        "ambiguous_request" => "This address can be read in more than one way.",
        "foreign_origin" => "This request would change something, and it did not come from this site.",
        _ => "None of your roles or tickets lets you do this.",
    };
    let RequestLine { method, path, .. } = RequestLine::of(request);
    let target = policy.route(request).ok().filter(|_| subject.is_some() && code == "not_allowed");
    let facts = [
        ("Refused", Some(format!("{method} {path}"))),
        ("It needs", target.map(|target| format!("{} on this {}", target.operation, target.object.kind()))),
        ("Signed in as", subject.map(ToString::to_string)),
    ];
    SitePage {
        facts: facts.into_iter().filter_map(|(label, text)| Some((label, text?))).collect(),
        links: [("My work", work::HOME), ("Home page", "/")].map(|(text, url)| (text.into(), url.into())).into(),
        offers_sign_out: subject.is_some(),
        ..SitePage::new("Not allowed", text)
    }
}

/// Why a token was refused is for the log, since the person can do nothing about it.
pub(in crate::http) fn failure(problem: &Problem, request_id: &RequestId) -> HttpResponse {
    let (status, text) = match (problem.status, problem.code) {
        (_, "invalid_token" | "not_eligible") => {
            (403, "Your account cannot sign in here. Give the request id to whoever runs this site.".into())
        }
        (500.., _) => (503, "Signing in and out does not work right now. Try again in a moment.".into()),
        (status, _) => (status, problem.sentence()),
    };
    let page = SitePage { links: vec![("Start again".into(), "/".into())], ..SitePage::new("That did not work", text) };
    page.with_request_id(request_id)
        .into_response(HttpResponse::build(StatusCode::from_u16(status).unwrap_or_default()))
}
