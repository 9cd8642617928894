//! The way of every request for a person's own page: the read barrier, the site, the session, a form's origin.

use std::sync::Arc;

use actix_web::HttpResponse;
use actix_web::http::Method;
use askama::Template;
use hallpass_broker::{ErrorKind, Fresh};
use hallpass_metadata::{ObjectRef, Policy, Site};

use super::{ASK, AWAY, HOME};
use crate::http::display;
use crate::http::endpoint::{Endpoint, HttpResult, Incoming, route};
use crate::http::fields::Fields;
use crate::http::html::{self, redirect, render};
use crate::http::person::{MAX_BODY_BYTES, count_change};
use crate::http::problem::Problem;
use crate::http::site::{self, browser, cookies};

/// A request by someone who is signed in.
pub(super) struct Context {
    pub person: ObjectRef,
    pub fresh: Fresh,
    pub policy: Arc<Policy>,
    pub site: Site,
    /// The form of a `POST`, and otherwise the query.
    pub fields: Fields,
    path: &'static str,
}

#[derive(Template)]
#[template(path = "work/frame.html")]
struct Frame<'a> {
    context: &'a Context,
    title: &'a str,
    /// Included unescaped, so it must come from a template.
    html: String,
    problem: Option<&'a Problem>,
}

#[derive(Template)]
#[template(source = r#"<p><a href="{{ self::HOME }}">Back to my work</a></p>"#, ext = "html")]
struct BackLink;

impl Context {
    /// Each entry's text and path.
    fn menu(&self) -> impl Iterator<Item = (&'static str, &'static str)> {
        let (can_ask, own) = (self.policy.actions().any(|(_, it)| it.request.is_some()), self.policy.self_service());
        let entries =
            [(true, "My work", HOME), (can_ask, "Ask for access", ASK), (own.absence || own.deputies, "Absence", AWAY)];
        entries.into_iter().filter_map(|(is_shown, text, path)| is_shown.then_some((text, path)))
    }

    /// With a `problem`, it says why a form was refused above that form, which keeps what was typed.
    pub(super) fn show(
        &self,
        title: &str,
        content: &impl Template,
        problem: Option<&Problem>,
    ) -> HttpResult<HttpResponse> {
        Ok(html::page(&Frame { context: self, title, html: render(content)?, problem }, problem))
    }

    /// The barrier comes after the body, however slowly that arrives. Without a session it gives the site.
    async fn open(incoming: &mut Incoming) -> HttpResult<Result<Self, Site>> {
        let fields = Fields::read(incoming).await?;
        let (fresh, request) = (incoming.worker.broker.fresh().await?, &incoming.request);
        let policy = fresh.policy()?;
        let site = site::site_of(request, &policy)?;
        let Some(live) = cookies::session(request, &site, &fresh)? else { return Ok(Err(site)) };
        let person = live.session().subject.clone();
        if request.method() == Method::POST {
            browser::check_origin(request, &site)?;
            count_change(&person)?;
        }
        Ok(Ok(Self { person, fresh, policy, site, fields, path: incoming.spec.path }))
    }
}

pub(super) fn page(
    method: Method,
    path: &'static str,
    handler: impl AsyncFn(&Context) -> HttpResult<HttpResponse> + Copy + 'static,
) -> Endpoint {
    route(method, path, "A person's own page").body_limit(MAX_BODY_BYTES).with_handler(
        move |mut incoming: Incoming| async move {
            let problem = match Context::open(&mut incoming).await {
                Ok(Ok(context)) => {
                    let refuse = |problem| context.show(html::title_of(&problem), &BackLink, Some(&problem));
                    return handler(&context).await.or_else(refuse);
                }
                Ok(Err(site)) if incoming.request.method() == Method::GET => {
                    let wanted = incoming.request.uri().path_and_query().map_or(HOME, |wanted| wanted.as_str());
                    return Ok(redirect(&site::sign_in_url(&site, wanted, None)));
                }
                // A form may not lead on to the provider, and could not be sent again from there.
                Ok(Err(_)) => {
                    ErrorKind::NotAllowed.because("you are no longer signed in, so nothing was changed").into()
                }
                Err(problem) => problem,
            };
            Ok(site::failure(&problem, &incoming.request_id))
        },
    )
}
