//! The audit trail.

use askama::Template;
use hallpass_broker::{AuditExcerpt, AuditFilter, Page};

use super::AUDIT;
use crate::http::console::context::PageContext;
use crate::http::console::html::HtmlPage;
use crate::http::console::links;
use crate::http::display;
use crate::http::endpoint::{Endpoint, HttpResult};
use crate::http::fields::PAGE_SIZE;
use crate::http::problem::Problem;
use crate::input::time;

pub(super) fn routes() -> Vec<Endpoint> {
    vec![AUDIT.page(AUDIT.path, trail)]
}

#[derive(Template)]
#[template(path = "console/audit.html")]
struct Trail<'a> {
    context: &'a PageContext,
    found: Option<&'a Page<AuditExcerpt>>,
}

async fn trail(context: &PageContext) -> HttpResult<HtmlPage> {
    let found = events(context).await;
    Ok(HtmlPage::new("Audit trail", &Trail { context, found: found.as_ref().ok() })?.with_error(found))
}

async fn events(PageContext { fields, fresh, .. }: &PageContext) -> HttpResult<Page<AuditExcerpt>> {
    let mut filter = AuditFilter::default();
    (filter.subject, filter.object) = (fields.optional("subject")?, fields.optional("object")?);
    (filter.from, filter.until) = (fields.time("from")?, fields.time("until")?);
    (filter.ticket, filter.newest_first) = (fields.optional("ticket")?, true);
    if let (Some(from), Some(until)) = (filter.from, filter.until) {
        time::check_range(from, until).map_err(Problem::invalid)?;
    }
    Ok(fresh.audit_excerpts(&filter, &fields.page(PAGE_SIZE)?, display::MAX_CHANGES).await?)
}
