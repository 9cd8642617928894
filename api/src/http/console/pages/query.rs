//! Finding people by description.

use askama::Template;
use hallpass_broker::QueryAnswer;
use hallpass_metadata::JsonMap;
use serde_json::json;

use super::QUERY;
use crate::http::console::fields::PAGE_SIZE;
use crate::http::console::screen::Screen;
use crate::http::console::visit::Visit;
use crate::http::console::{links, words};
use crate::http::endpoint::{Answer, Endpoint};
use crate::http::problem::Problem;

pub(super) fn routes() -> Vec<Endpoint> {
    vec![QUERY.page(QUERY.path, query)]
}

#[derive(Template)]
#[template(path = "console/query.html")]
struct Query<'a> {
    visit: &'a Visit,
    found: Option<&'a QueryAnswer>,
}

async fn query(visit: &Visit) -> Answer<Screen> {
    let found = ask(visit).await;
    Ok(Screen::new("Query", &Query { visit, found: found.iter().flatten().next() })?.noting(found))
}

async fn ask(Visit { fields, fresh, .. }: &Visit) -> Answer<Option<QueryAnswer>> {
    let Some(query) = fields.given("query") else { return Ok(None) };
    let request = json!({
        "query": query,
        "context": fields.json::<JsonMap>("context")?,
        "at": fields.time("at")?,
        "deputies": fields.given("holders").is_none(),
        "limit": PAGE_SIZE,
        "cursor": fields.given("cursor"),
    });
    Ok(Some(fresh.query(serde_json::from_value(request).map_err(Problem::invalid)?).await?))
}
