//! What needs an operator's attention. Each part is shown only to those whose scopes would show it elsewhere.

use askama::Template;
use hallpass_broker::{AuditExcerpt, AuditFilter, Census, ChannelStatus, Page, PageRequest, Request, TicketOverview};
use hallpass_metadata::Period;

use super::{AUDIT, HOME, TICKETS};
use crate::http::console::context::PageContext;
use crate::http::console::html::HtmlPage;
use crate::http::console::links;
use crate::http::display;
use crate::http::endpoint::{Endpoint, HttpResult};

const LIST_SIZE: usize = 8;
const EXPIRING_WITHIN: Period = Period::hours(1);
const REFUSED_WITHIN: Period = Period::hours(7 * 24);

pub(super) fn routes() -> Vec<Endpoint> {
    [HOME.path, "/console/"].map(|path| HOME.page(path, show)).into()
}

#[derive(Template)]
#[template(path = "console/overview.html")]
struct Overview<'a> {
    context: &'a PageContext,
    work: Option<(TicketOverview, Page<Request>)>,
    refused: Option<Page<AuditExcerpt>>,
    channels: Vec<ChannelStatus>,
    census: Census,
    warnings: Vec<String>,
}

async fn show(context: &PageContext) -> HttpResult<HtmlPage> {
    let (fresh, first) = (&context.fresh, PageRequest::new(Some(LIST_SIZE), None)?);
    let (census, warnings) = (fresh.census()?, fresh.store_warnings().await?);
    let mut page = Overview { context, work: None, refused: None, channels: Vec::new(), census, warnings };
    if context.has_scope(TICKETS.scopes) {
        let tickets = fresh.ticket_overview(EXPIRING_WITHIN, LIST_SIZE).await?;
        page.work = Some((tickets, fresh.waiting_requests(first.clone()).await?));
    }
    if context.has_scope(TICKETS.scopes) && fresh.limit().is_none() {
        page.channels = fresh.channels()?;
    }
    if context.has_scope(AUDIT.scopes) {
        let mut filter = AuditFilter::default();
        (filter.refused_deliveries, filter.newest_first) = (true, true);
        filter.from = Some(REFUSED_WITHIN.before(fresh.now()));
        page.refused = Some(fresh.audit_excerpts(&filter, &first, 0).await?);
    }
    HtmlPage::new("Overview", &page)
}
