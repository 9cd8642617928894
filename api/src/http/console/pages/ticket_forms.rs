//! The forms that change tickets. Each sends back who its page showed as the holder, so that a ticket which has changed
//! hands since is not taken from someone else.

use actix_web::http::Method;
use askama::Template;
use hallpass_broker::{ErrorKind, Scope, Ticket, TicketEdit, TicketSpec, Withdrawal};
use hallpass_metadata::{Policy, TicketId};

use super::TICKETS;
use crate::http::console::context::{PageContext, Reply};
use crate::http::console::html::HtmlPage;
use crate::http::console::links;
use crate::http::display;
use crate::http::endpoint::{Endpoint, HttpResult};

pub(super) const CHANGE: &[Scope] = &[Scope::Tickets];

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        TICKETS.serve(Method::GET, "/console/new-ticket", CHANGE, async |context: &PageContext| new_form(context)),
        TICKETS.serve(Method::POST, "/console/new-ticket", CHANGE, create),
        TICKETS.serve(Method::POST, "/console/assign", CHANGE, assign),
        TICKETS.serve(Method::POST, "/console/renew", CHANGE, renew),
        TICKETS.serve(Method::GET, "/console/revoke", CHANGE, confirm),
        TICKETS.serve(Method::POST, "/console/revoke", CHANGE, revoke),
    ]
}

fn back_to(id: &TicketId, done: &str) -> Reply {
    Reply::Redirect(format!("{}&done={done}", links::ticket(id)))
}

async fn edit(context: &PageContext, edit: TicketEdit, done: &str) -> HttpResult<Reply> {
    let ticket = context.fresh.edit_ticket(&context.actor(CHANGE)?, context.fields.required("id")?, edit).await?;
    Ok(back_to(&ticket.id, done))
}

#[derive(Template)]
#[template(path = "console/new_ticket.html")]
struct NewTicket<'a> {
    context: &'a PageContext,
    policy: &'a Policy,
}

fn new_form(context: &PageContext) -> HttpResult<HtmlPage> {
    HtmlPage::new("New ticket", &NewTicket { context, policy: &*context.fresh.policy()? })
}

async fn create(context: &PageContext) -> HttpResult<Reply> {
    let attempt = async {
        let fields = &context.fields;
        let mut spec = TicketSpec::new(fields.required("action")?, fields.required("object")?);
        (spec.assignee, spec.requester) = (fields.optional("assignee")?, fields.optional("requester")?);
        (spec.ttl, spec.starts_at, spec.context) =
            (fields.period("ttl")?, fields.time("starts_at")?, fields.json("context")?);
        edit(context, TicketEdit::Create(Box::new(spec)), "created").await
    };
    attempt.await.or_else(|problem| Ok(new_form(context)?.with_error(Err::<(), _>(problem)).into()))
}

async fn assign(context: &PageContext) -> HttpResult<Reply> {
    let (holder, to) = (context.fields.optional("holder")?, context.fields.required("assignee")?);
    edit(context, TicketEdit::Assign { holder, to }, "assigned").await
}

async fn renew(context: &PageContext) -> HttpResult<Reply> {
    let (holder, ttl) = (context.fields.optional("holder")?, context.fields.period("ttl")?);
    edit(context, TicketEdit::Renew { holder, ttl }, "renewed").await
}

#[derive(Template)]
#[template(path = "console/confirm.html")]
struct Confirmation<'a> {
    context: &'a PageContext,
    ticket: &'a Ticket,
    cancels: bool,
}

async fn confirm(context: &PageContext) -> HttpResult<HtmlPage> {
    let (ticket, cancels) =
        (&context.fresh.ticket(&context.fields.required("id")?).await?, context.fields.given("cancel").is_some());
    if ticket.state.is_closed() {
        return Err(ErrorKind::TicketClosed
            .because(format!("ticket `{}` is {}", ticket.id, ticket.state.as_str()))
            .into());
    }
    let question = format!("{} ticket {}?", if cancels { "Cancel" } else { "Revoke" }, ticket.id);
    HtmlPage::new(question, &Confirmation { context, ticket, cancels })
}

async fn revoke(context: &PageContext) -> HttpResult<Reply> {
    let (fields, cancel) = (&context.fields, context.fields.given("cancel").is_some());
    let withdrawal = Withdrawal { ticket: fields.required("id")?, holder: fields.optional("holder")?, cancel };
    let back = back_to(&withdrawal.ticket, if cancel { "cancelled" } else { "revoked" });
    context.fresh.withdraw(&context.actor(CHANGE)?, withdrawal).await?;
    Ok(back)
}
