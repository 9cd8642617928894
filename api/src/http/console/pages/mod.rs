//! The pages and forms. Each needs the scopes of the API route that does the same.

mod access;
mod audit;
mod editing;
mod organisation;
mod overview;
mod processes;
mod query;
mod requests;
mod sign_in;
mod standing_access;
mod ticket_forms;
mod tickets;

use hallpass_broker::Scope::{self, Admin, Audit, Decide, Graph, Tickets};

use super::context::PageContext;
use super::html::{HtmlPage, MenuSection};
use super::links;
use crate::http::endpoint::{Endpoint, HttpResult};

pub(super) const ANY_SCOPE: &[Scope] = &[Admin, Graph, Tickets, Decide, Audit];

static HOME: MenuSection = MenuSection::new("Overview", links::HOME, ANY_SCOPE).limited_keys();
static TICKETS: MenuSection = MenuSection::new("Tickets", "/console/tickets", &[Tickets, Audit]).limited_keys();
static REQUESTS: MenuSection = MenuSection::new("Requests", "/console/requests", &[Tickets, Audit]).limited_keys();
static PERMISSIONS: MenuSection =
    MenuSection::new("Permissions", "/console/permissions", &[Decide, Tickets, Audit]).limited_keys();
static WHY: MenuSection = MenuSection::new("Why?", "/console/why", &[Decide, Audit]).limited_keys();
static ORGANISATION: MenuSection = MenuSection::new("Organisation", "/console/organisation", &[Graph]);
static QUERY: MenuSection = MenuSection::new("Query", "/console/query", &[Decide, Tickets, Graph]).limited_keys();
static PROCESSES: MenuSection = MenuSection::new("Processes", "/console/processes", &[Admin, Audit]);
static USAGE: MenuSection = MenuSection::new("Standing access", "/console/standing-access", &[Audit]);
static AUDIT: MenuSection = MenuSection::new("Audit", "/console/audit", &[Audit]).limited_keys();

pub(super) static MENU: [&MenuSection; 10] =
    [&HOME, &TICKETS, &REQUESTS, &PERMISSIONS, &WHY, &ORGANISATION, &QUERY, &PROCESSES, &USAGE, &AUDIT];

pub(super) fn routes() -> Vec<Endpoint> {
    let groups = [
        sign_in::routes,
        overview::routes,
        tickets::routes,
        ticket_forms::routes,
        requests::routes,
        access::routes,
        organisation::routes,
        editing::routes,
        query::routes,
        processes::routes,
        standing_access::routes,
        audit::routes,
    ];
    // The catch-all comes last, since the router takes the first path that matches.
    groups.into_iter().flat_map(|routes| routes()).chain([HOME.page("/console/{rest:.+}", unknown)]).collect()
}

async fn unknown(_: &PageContext) -> HttpResult<HtmlPage> {
    Err(hallpass_broker::ErrorKind::NotFound.because("the console has no such page").into())
}
