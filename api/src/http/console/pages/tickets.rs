//! The list of tickets, and one ticket with its map.

use askama::Template;
use hallpass_broker::{
    AuditExcerpt, AuditFilter, Dependency, Page, PageRequest, Scope, Ticket, TicketFilter, TicketState, TicketUsage,
};

use super::ticket_forms::CHANGE;
use super::{AUDIT, TICKETS};
use crate::http::console::context::PageContext;
use crate::http::console::drawing::{Arrangement, Drawing, Node, Picture};
use crate::http::console::html::HtmlPage;
use crate::http::console::links;
use crate::http::display;
use crate::http::endpoint::{Endpoint, HttpResult};
use crate::http::fields::PAGE_SIZE;
use crate::http::problem::Problem;

/// Those who can learn of relations through the API. The dependency map itself names only paths.
const SEE_RELATIONS: &[Scope] = &[Scope::Graph, Scope::Decide, Scope::Audit];
const MAP_SIZE: usize = 20;
const HISTORY_SIZE: usize = 20;
const STATES: [&str; 6] = ["assigned", "open", "expired", "completed", "cancelled", "any"];

pub(super) fn routes() -> Vec<Endpoint> {
    vec![TICKETS.page(TICKETS.path, list), TICKETS.page("/console/ticket", show)]
}

#[derive(Template)]
#[template(path = "console/tickets.html")]
struct List<'a> {
    context: &'a PageContext,
    state: &'a str,
    found: Option<&'a Page<Ticket>>,
}

async fn list(context: &PageContext) -> HttpResult<HtmlPage> {
    let (fields, state) = (&context.fields, context.fields.given("state").unwrap_or(STATES[0]));
    let found: HttpResult<_> = async {
        let mut filter = TicketFilter::default();
        (filter.assignee, filter.object) = (fields.optional("assignee")?, fields.optional("object")?);
        if state != "any" {
            filter.state = serde_json::from_value(state.into()).map_err(Problem::invalid)?;
        }
        Ok(context.fresh.tickets(filter, fields.page(PAGE_SIZE)?).await?)
    }
    .await;
    Ok(HtmlPage::new("Tickets", &List { context, state, found: found.as_ref().ok() })?.with_error(found))
}

#[derive(Template)]
#[template(path = "console/ticket.html")]
struct Details<'a> {
    context: &'a PageContext,
    ticket: &'a Ticket,
    map: Option<&'a (Page<Dependency>, Picture)>,
    skipped_tuples: usize,
    usage: Option<&'a TicketUsage>,
    history: Option<Page<AuditExcerpt>>,
}

impl Details<'_> {
    /// What the form before this page has done. Anyone can write the address, and the ticket may have changed since.
    fn confirmation(&self) -> Option<&'static str> {
        Some(match (self.context.fields.text("done"), self.ticket.state) {
            ("created", _) => "The ticket is created.",
            ("assigned", TicketState::Assigned) => "The ticket is assigned.",
            ("renewed", TicketState::Assigned) => "The ticket is renewed.",
            ("revoked", TicketState::Open | TicketState::Cancelled) => {
                "The ticket is revoked, and its tuples are gone."
            }
            ("cancelled", TicketState::Cancelled) => "The ticket is cancelled, and its tuples are gone.",
            _ => return None,
        })
    }
}

async fn show(context: &PageContext) -> HttpResult<HtmlPage> {
    let ticket = context.fresh.ticket(&context.fields.required("id")?).await?;
    let mut filter = AuditFilter::default();
    (filter.ticket, filter.newest_first, filter.without_tokens) = (Some(ticket.id.clone()), true, true);
    let page = PageRequest::new(Some(HISTORY_SIZE), None)?;
    let history = match context.has_scope(AUDIT.scopes) {
        true => Some(context.fresh.audit_excerpts(&filter, &page, display::MAX_CHANGES).await?),
        false => None,
    };
    // A ticket whose map is too costly to walk must still be there to revoke.
    let map = map(context, &ticket).await;
    let skipped_tuples = context.fields.optional("tuples")?.unwrap_or(0).min(ticket.tuples.len());
    let usage = context.fresh.usage(&ticket.id, &context.fields.page_at("uses", PAGE_SIZE)?).await.ok();
    let page =
        Details { context, ticket: &ticket, skipped_tuples, usage: usage.as_ref(), map: map.as_ref().ok(), history };
    Ok(HtmlPage::new(format!("Ticket {}", ticket.id), &page)?.with_error(map))
}

async fn map(context: &PageContext, ticket: &Ticket) -> HttpResult<(Page<Dependency>, Picture)> {
    let map = context.fresh.dependency_map(&ticket.id, context.fields.page(MAP_SIZE)?).await?;
    let mut drawing = Drawing::default();
    drawing.is_cut = map.next.is_some() || context.fields.given("cursor").is_some();
    ticket.object.iter().for_each(|object| _ = drawing.add(Node { class: "focus", ..Node::object(object) }));
    for Dependency { object, operations, .. } in &map.items {
        if let Some(node) = drawing.add(Node { class: "granted", ..Node::object(object) }) {
            node.note = display::list(operations);
        }
    }
    if context.has_scope(SEE_RELATIONS) {
        let objects = map.items.iter().map(|reached| reached.object.clone()).collect();
        let chains = context.fresh.dependency_chains(ticket.clone(), objects).await?;
        chains.iter().flatten().for_each(|relation| drawing.add_relation(relation, context.fresh.now()));
    } else if let Some(start) = &ticket.object {
        for Dependency { object, paths, .. } in map.items.iter().filter(|reached| reached.object != *start) {
            drawing.connect(start.as_str(), object.as_str(), display::list(paths), "");
        }
    }
    Ok((map, drawing.finish(Arrangement::Outwards, "The objects that the ticket reaches")))
}
