//! The way of every request behind the sign-in: the read barrier, the cookie, a form's token, the scope.

use actix_web::http::{Method, header};
use actix_web::{HttpRequest, HttpResponse};
use hallpass_broker::{Actor, ErrorKind, Fresh, Scope};

use super::html::{HtmlPage, MenuSection};
use super::visitor::Visitor;
use super::{cookies, links, pages};
use crate::http::endpoint::{Endpoint, HttpResult, Incoming, route};
use crate::http::fields::Fields;
use crate::http::html::redirect;

/// A request by someone who is signed in.
pub(super) struct PageContext {
    pub request: HttpRequest,
    pub fresh: Fresh,
    pub visitor: Visitor,
    secret: String,
    /// The form of a `POST`, and otherwise the query.
    pub fields: Fields,
    /// For the forms on the page.
    pub form_token: String,
}

/// What a handler answers with.
pub(super) enum Reply {
    Show(HtmlPage),
    Redirect(String),
}

impl From<HtmlPage> for Reply {
    fn from(page: HtmlPage) -> Self {
        Self::Show(page)
    }
}

impl PageContext {
    /// Nothing if nobody is signed in. The barrier comes after the body, however slowly that arrives.
    pub(super) async fn authenticate(incoming: &mut Incoming) -> HttpResult<Option<Self>> {
        let (request, fields) = (incoming.request.clone(), Fields::read(incoming).await?);
        let fresh = incoming.worker.broker.fresh().await?;
        let found =
            Visitor::find(incoming, &fresh).await?.filter(|(visitor, _)| visitor.actor(pages::ANY_SCOPE).is_ok());
        let Some((visitor, secret)) = found else { return Ok(None) };
        let fresh = match &visitor {
            Visitor::Key(sign_in) => sign_in.authorise_limited(pages::ANY_SCOPE)?.1,
            Visitor::Person(..) => fresh,
        };
        if request.method() == Method::POST {
            cookies::check_form(incoming, Some(&secret), &fields)?;
        }
        Ok(Some(Self { request, fresh, visitor, fields, form_token: cookies::form_token(&secret), secret }))
    }

    /// On every broker.
    pub(super) async fn sign_out(&self) -> HttpResult<()> {
        match &self.visitor {
            Visitor::Key(sign_in) => Ok(sign_in.end().await?),
            Visitor::Person(..) => Ok(self.fresh.end_session(&self.secret).await?),
        }
    }

    pub(super) fn has_scope(&self, any_of: &[Scope]) -> bool {
        self.actor(any_of).is_ok()
    }

    /// The visitor as the audit trail names them, if they have one of the scopes.
    pub(super) fn actor(&self, any_of: &[Scope]) -> HttpResult<Actor> {
        self.visitor.actor(any_of)
    }

    pub(super) fn menu(&self) -> impl Iterator<Item = &'static MenuSection> {
        pages::MENU.into_iter().filter(|section| self.check_access(section, section.scopes).is_ok())
    }

    fn check_access(&self, section: &MenuSection, scopes: &[Scope]) -> HttpResult<()> {
        if self.fresh.limit().is_some() && !section.takes_limited_keys {
            return Err(ErrorKind::InsufficientScope
                .because("this key is limited, and does not reach this page")
                .into());
        }
        self.actor(scopes).map(drop)
    }
}

impl MenuSection {
    /// A page for those who see this entry of the menu.
    pub(super) fn page(
        &'static self,
        path: &'static str,
        handler: impl AsyncFn(&PageContext) -> HttpResult<HtmlPage> + Copy + 'static,
    ) -> Endpoint {
        self.serve(Method::GET, path, self.scopes, handler)
    }

    /// The handler runs only for a sign-in with one of `scopes`, and for a `POST` only if the form's token is right.
    pub(super) fn serve<T: Into<Reply>>(
        &'static self,
        method: Method,
        path: &'static str,
        scopes: &'static [Scope],
        handler: impl AsyncFn(&PageContext) -> HttpResult<T> + Copy + 'static,
    ) -> Endpoint {
        route(method, path, "A page or a form of the console").with_handler(move |mut incoming: Incoming| async move {
            let context = match PageContext::authenticate(&mut incoming).await {
                Ok(Some(context)) => context,
                Ok(None) => return Ok(to_sign_in(&incoming.request)),
                Err(problem) => return Ok(HtmlPage::error(problem, None).response(None, "")),
            };
            let reply = match context.check_access(self, scopes) {
                Ok(()) => handler(&context).await.map(Into::into),
                Err(problem) => Err(problem),
            };
            let refuse = |problem| HtmlPage::error(problem, referrer(&context.request).as_deref()).into();
            Ok(match reply.unwrap_or_else(refuse) {
                Reply::Show(page) => page.response(Some(&context), self.name),
                Reply::Redirect(address) => redirect(&address),
            })
        })
    }
}

fn to_sign_in(request: &HttpRequest) -> HttpResponse {
    // A form cannot be sent again by a redirect, so only a page is returned to.
    let wanted = request.uri().path_and_query().filter(|_| request.method() == Method::GET);
    match wanted.and_then(|wanted| links::console_page(wanted.as_str())) {
        Some(wanted) => redirect(&links::to("sign-in", "next", wanted)),
        None => redirect(links::SIGN_IN),
    }
}

/// The page of the console that the request came from, for the link back from an error.
fn referrer(request: &HttpRequest) -> Option<String> {
    let mut address = url::Url::parse(request.headers().get(header::REFERER)?.to_str().ok()?).ok()?;
    let kept: Vec<_> = address.query_pairs().into_owned().filter(|(name, _)| name != "done").collect();
    address.query_pairs_mut().clear().extend_pairs(kept);
    links::console_page(&address[url::Position::BeforePath..url::Position::AfterQuery]).map(str::to_owned)
}
