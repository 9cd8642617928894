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
mod ticket_forms;
mod tickets;

use hallpass_broker::Scope::{self, Admin, Audit, Decide, Graph, Tickets};

use super::context::PageContext;
use super::html::{HtmlPage, MenuSection};
use super::links;
use crate::http::endpoint::{Endpoint, HttpResult};

pub(super) const ANY_SCOPE: &[Scope] = &[Admin, Graph, Tickets, Decide, Audit];

static HOME: MenuSection = MenuSection { name: "Overview", path: links::HOME, scopes: ANY_SCOPE };
static TICKETS: MenuSection = MenuSection { name: "Tickets", path: "/console/tickets", scopes: &[Tickets, Audit] };
static REQUESTS: MenuSection = MenuSection { name: "Requests", path: "/console/requests", scopes: &[Tickets, Audit] };
static PERMISSIONS: MenuSection =
    MenuSection { name: "Permissions", path: "/console/permissions", scopes: &[Decide, Tickets, Audit] };
static WHY: MenuSection = MenuSection { name: "Why?", path: "/console/why", scopes: &[Decide, Audit] };
static ORGANISATION: MenuSection =
    MenuSection { name: "Organisation", path: "/console/organisation", scopes: &[Graph] };
static QUERY: MenuSection = MenuSection { name: "Query", path: "/console/query", scopes: &[Decide, Tickets, Graph] };
static PROCESSES: MenuSection = MenuSection { name: "Processes", path: "/console/processes", scopes: &[Admin, Audit] };
static AUDIT: MenuSection = MenuSection { name: "Audit", path: "/console/audit", scopes: &[Audit] };

pub(super) static MENU: [&MenuSection; 9] =
    [&HOME, &TICKETS, &REQUESTS, &PERMISSIONS, &WHY, &ORGANISATION, &QUERY, &PROCESSES, &AUDIT];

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
        audit::routes,
    ];
    // The catch-all comes last, since the router takes the first path that matches.
    groups.into_iter().flat_map(|routes| routes()).chain([HOME.page("/console/{rest:.+}", unknown)]).collect()
}

async fn unknown(_: &PageContext) -> HttpResult<HtmlPage> {
    Err(hallpass_broker::ErrorKind::NotFound.because("the console has no such page").into())
}
