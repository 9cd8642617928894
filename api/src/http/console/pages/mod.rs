//! The pages and forms. Each needs the scopes of the API route that does the same.

mod access;
mod audit;
mod editing;
mod organisation;
mod processes;
mod query;
mod sign_in;
mod tickets;

use actix_web::http::Method;
use hallpass_broker::Scope::{self, Admin, Audit, Decide, Graph, Tickets};

use super::links;
use super::screen::{Screen, Section};
use super::visit::{Outcome, Visit};
use crate::http::endpoint::{Answer, Endpoint};

const ANY_SCOPE: &[Scope] = &[Admin, Graph, Tickets, Decide, Audit];

static HOME: Section = Section { name: "", path: links::HOME, scopes: ANY_SCOPE };
static TICKETS: Section = Section { name: "Tickets", path: "/console/tickets", scopes: &[Tickets, Audit] };
static PERMISSIONS: Section =
    Section { name: "Permissions", path: "/console/permissions", scopes: &[Decide, Tickets, Audit] };
static WHY: Section = Section { name: "Why?", path: "/console/why", scopes: &[Decide, Audit] };
static ORGANISATION: Section = Section { name: "Organisation", path: "/console/organisation", scopes: &[Graph] };
static QUERY: Section = Section { name: "Query", path: "/console/query", scopes: &[Decide, Tickets, Graph] };
static PROCESSES: Section = Section { name: "Processes", path: "/console/processes", scopes: &[Admin, Audit] };
static AUDIT: Section = Section { name: "Audit", path: "/console/audit", scopes: &[Audit] };

pub(super) static MENU: [&Section; 7] = [&TICKETS, &PERMISSIONS, &WHY, &ORGANISATION, &QUERY, &PROCESSES, &AUDIT];

pub(super) fn routes() -> Vec<Endpoint> {
    let groups = [
        sign_in::routes,
        tickets::routes,
        access::routes,
        organisation::routes,
        editing::routes,
        query::routes,
        processes::routes,
        audit::routes,
    ];
    let home = [HOME.path, "/console/"].map(|path| HOME.serve(Method::GET, path, HOME.scopes, home));
    groups
        .into_iter()
        .flat_map(|routes| routes())
        .chain(home)
        .chain([HOME.page("/console/{rest:.+}", unknown)])
        .collect()
}

async fn home(visit: &Visit) -> Answer<Outcome> {
    Ok(Outcome::GoTo(visit.menu().next().unwrap_or(&TICKETS).path.into()))
}

async fn unknown(_: &Visit) -> Answer<Screen> {
    Err(hallpass_broker::ErrorKind::NotFound.because("the console has no such page").into())
}
