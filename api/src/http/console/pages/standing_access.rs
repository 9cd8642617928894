//! The roles that nobody needed, and the grants that no ticket used.

use askama::Template;
use hallpass_broker::{GrantReport, GrantUsage, HolderUsage, Page, RoleNeed};
use hallpass_metadata::{Period, RoleName};
use jiff::Timestamp;

use super::USAGE;
use crate::http::console::context::PageContext;
use crate::http::console::html::HtmlPage;
use crate::http::console::links;
use crate::http::display;
use crate::http::endpoint::{Endpoint, HttpResult};
use crate::http::fields::PAGE_SIZE;

const DEFAULT_PERIOD: Period = Period::hours(30 * 24);

pub(super) fn routes() -> Vec<Endpoint> {
    vec![USAGE.page(USAGE.path, grants), USAGE.page("/console/role-holders", holders)]
}

fn start(context: &PageContext) -> HttpResult<Timestamp> {
    Ok(context.fields.time("from")?.unwrap_or_else(|| DEFAULT_PERIOD.before(context.fresh.now())))
}

fn badge(need: &RoleNeed) -> &'static str {
    match need {
        RoleNeed::Needed => "open",
        RoleNeed::Covered => "assigned",
        _ => "expired",
    }
}

#[derive(Template)]
#[template(path = "console/standing_access.html")]
struct Grants<'a> {
    context: &'a PageContext,
    from: Timestamp,
    counted_since: Option<Timestamp>,
    of_roles: Vec<GrantUsage>,
    unused_of_actions: Vec<GrantUsage>,
}

async fn grants(context: &PageContext) -> HttpResult<HtmlPage> {
    let from = start(context)?;
    let GrantReport { grants, counted_since, .. } = context.fresh.grant_usage(from..Timestamp::MAX).await?;
    let (of_roles, mut unused_of_actions): (Vec<_>, Vec<_>) = grants.into_iter().partition(|it| it.role.is_some());
    unused_of_actions.retain(|grant| !grant.unused.is_empty());
    HtmlPage::new("Standing access", &Grants { context, from, counted_since, of_roles, unused_of_actions })
}

#[derive(Template)]
#[template(path = "console/role_holders.html")]
struct Holders<'a> {
    context: &'a PageContext,
    from: Timestamp,
    found: Page<HolderUsage>,
}

async fn holders(context: &PageContext) -> HttpResult<HtmlPage> {
    let (role, from) = (context.fields.required::<RoleName>("role")?, start(context)?);
    let found = context.fresh.holder_usage(role.clone(), from, context.fields.page(PAGE_SIZE)?).await?;
    HtmlPage::new(format!("Holders of {role}"), &Holders { context, from, found })
}
