//! The requests that wait, and one request.

use actix_web::http::Method;
use askama::Template;
use hallpass_broker::{Page, Request, Scope};

use super::{AUDIT, REQUESTS};
use crate::http::console::context::{PageContext, Reply};
use crate::http::console::html::HtmlPage;
use crate::http::console::links;
use crate::http::display;
use crate::http::endpoint::{Endpoint, HttpResult};
use crate::http::fields::PAGE_SIZE;

const DENY: &[Scope] = &[Scope::Admin];

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        REQUESTS.page(REQUESTS.path, list),
        REQUESTS.page("/console/request", show),
        REQUESTS.serve(Method::POST, "/console/request", DENY, deny),
    ]
}

#[derive(Template)]
#[template(path = "console/requests.html")]
struct List<'a> {
    context: &'a PageContext,
    waiting: Page<Request>,
}

async fn list(context: &PageContext) -> HttpResult<HtmlPage> {
    let waiting = context.fresh.waiting_requests(context.fields.page(PAGE_SIZE)?).await?;
    HtmlPage::new("Waiting requests", &List { context, waiting })
}

#[derive(Template)]
#[template(path = "console/request.html")]
struct Details<'a> {
    context: &'a PageContext,
    request: Request,
}

async fn show(context: &PageContext) -> HttpResult<HtmlPage> {
    let request = context.fresh.request(&context.fields.required("id")?)?;
    HtmlPage::new(format!("Request {}", request.id), &Details { context, request })
}

async fn deny(context: &PageContext) -> HttpResult<Reply> {
    let (id, reason) = (context.fields.required("id")?, context.fields.text("reason").into());
    let denied = context.fresh.deny_request(&context.actor(DENY)?, id, reason).await?;
    Ok(Reply::Redirect(links::to("request", "id", denied.id)))
}
