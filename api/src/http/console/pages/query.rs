//! Finding people by description.

use askama::Template;
use hallpass_broker::{Fresh, QueryAnswer};
use hallpass_metadata::JsonMap;
use serde_json::json;

use super::QUERY;
use crate::http::console::context::PageContext;
use crate::http::console::html::HtmlPage;
use crate::http::console::links;
use crate::http::display;
use crate::http::endpoint::{Endpoint, HttpResult};
use crate::http::fields::PAGE_SIZE;
use crate::http::problem::Problem;

const EVERYONE: &str = "*(*)";

pub(super) fn routes() -> Vec<Endpoint> {
    vec![QUERY.page(QUERY.path, query)]
}

#[derive(Template)]
#[template(path = "console/query.html")]
struct Query<'a> {
    context: &'a PageContext,
    found: Option<&'a QueryAnswer>,
    /// Each with what it describes. There is always one.
    examples: Vec<(String, &'static str)>,
}

async fn query(context: &PageContext) -> HttpResult<HtmlPage> {
    let found = run_query(context).await;
    let mut examples = vec![(EVERYONE.to_owned(), "The holders of any position in any unit, or their deputies")];
    if !matches!(found, Ok(Some(_))) {
        examples.extend(own_examples(&context.fresh).await.into_iter().flatten());
    }
    Ok(HtmlPage::new("Query", &Query { context, found: found.iter().flatten().next(), examples })?.with_error(found))
}

/// With this organisation's own names, since made-up ones would find nobody.
async fn own_examples(fresh: &Fresh) -> Option<[(String, &'static str); 2]> {
    let first = serde_json::from_value(json!({"query": EVERYONE, "limit": 1, "deputies": false})).ok()?;
    let position = fresh.query(first).await.ok()?.agents.pop()?.found.through.pop()?;
    let name = fresh.object(&position).ok()?.attributes.get("name")?.as_str()?.replace('"', "\"\"");
    Some([
        (format!("\"{name}\"(*)"), "The holders of that position. A unit's name can stand in place of the star."),
        (format!("{EVERYONE} NOT \"{name}\"(*)"), "Everyone else. Descriptions also combine with OR and AND."),
    ])
}

async fn run_query(PageContext { fields, fresh, .. }: &PageContext) -> HttpResult<Option<QueryAnswer>> {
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
