//! My work: what someone holds, could claim and has to decide, and the forms that change a ticket.

use actix_web::HttpResponse;
use actix_web::http::Method;
use askama::Template;
use hallpass_broker::{OwnChange, Page, RequestItem, Ticket, TicketState};
use hallpass_metadata::{Action, Label, ObjectRef, Verb};

use super::context::{Context, page};
use super::requests::RequestCard;
use super::{HOME, link, request_link, words};
use crate::http::display;
use crate::http::endpoint::{Endpoint, HttpResult};
use crate::http::html::redirect;
use crate::http::problem::Problem;

const LIST_SIZE: usize = 25;
const TUPLES_SHOWN: usize = 12;

pub(super) fn routes() -> Vec<Endpoint> {
    vec![page(Method::GET, HOME, show), page(Method::POST, "/_hallpass/ticket", change)]
}

/// A ticket with what its person can do to it.
struct TicketCard<'a> {
    context: &'a Context,
    ticket: &'a Ticket,
    action: Option<&'a Action>,
}

impl TicketCard<'_> {
    fn heading(&self) -> String {
        let title = self.ticket.action.iter().map(|action| words::title(&self.context.policy, action));
        title.chain(self.ticket.object.iter().map(words::object_in_words)).collect::<Vec<_>>().join(": ")
    }

    fn is_in_force(&self) -> bool {
        self.ticket.state == TicketState::Assigned && self.ticket.scheduled != Some(true)
    }

    /// The text of its badge, and the badge's style.
    fn status(&self) -> (String, &'static str) {
        let left = display::time_left(self.ticket, self.context.fresh.now());
        match self.ticket.state {
            TicketState::Open => ("open".into(), "open"),
            TicketState::Assigned if self.is_in_force() => (format!("{left} left"), "assigned"),
            TicketState::Assigned => (left, "open"),
            _ => ("ran out".into(), "expired"),
        }
    }

    /// What it lets them do, or would.
    fn permissions(&self) -> Vec<String> {
        if !self.is_in_force() {
            return self.action.map(words::of_grants).unwrap_or_default();
        }
        let (shown, rest) = self.ticket.tuples.split_at(self.ticket.tuples.len().min(TUPLES_SHOWN));
        let more = (!rest.is_empty()).then(|| format!("And {} more", rest.len()));
        words::of_tuples(shown).into_iter().chain(more).collect()
    }

    fn link(&self) -> Option<String> {
        self.action?.link.as_ref().filter(|_| self.is_in_force())?.fill(self.ticket.object.as_ref()?, &self.ticket.id)
    }

    fn may(&self, verb: Verb) -> bool {
        let Ticket { state, request, scheduled, .. } = self.ticket;
        self.action.is_some_and(|action| action.self_service.contains(&verb))
            && match verb {
                Verb::Claim => *state == TicketState::Open,
                _ if *state == TicketState::Open => false,
                Verb::Complete => *scheduled != Some(true),
                Verb::Delegate => *state == TicketState::Assigned && request.is_none(),
                Verb::Renew => request.is_none(),
                _ => true,
            }
    }

    /// Those that its task in a process can end with.
    fn outcomes(&self) -> Vec<&Label> {
        let process = self.ticket.process.as_ref().and_then(|name| self.context.policy.process(name));
        let task = process.zip(self.ticket.task.as_ref()).and_then(|(process, task)| process.tasks.get(task));
        task.into_iter().flat_map(|task| task.next.options()).filter_map(|(outcome, _)| outcome).collect()
    }
}

#[derive(Template)]
#[template(path = "work/work.html")]
struct Work<'a> {
    context: &'a Context,
    held: Page<Ticket>,
    claimable: Page<Ticket>,
    requests: Page<RequestItem>,
}

impl Work<'_> {
    fn cards<'a>(&'a self, tickets: &'a Page<Ticket>) -> impl Iterator<Item = TicketCard<'a>> {
        tickets.items.iter().map(|ticket| {
            let action = ticket.action.as_ref().and_then(|name| self.context.policy.action(name.as_str()));
            TicketCard { context: self.context, ticket, action }
        })
    }

    fn request_cards(&self, may_decide: bool) -> Vec<RequestCard<'_>> {
        let items = self.requests.items.iter().filter(|item| item.may_decide == may_decide);
        items.map(|item| RequestCard { context: self.context, item }).collect()
    }

    fn later(&self, list: &str, cursor: &str) -> String {
        format!("{}#{list}", link(HOME, [(list, Some(cursor))]))
    }

    /// What the form before this page has done.
    fn confirmation(&self) -> Option<&'static str> {
        Some(match self.context.fields.text("done") {
            "claim" => "The ticket is yours.",
            "complete" => "The ticket is completed, and its access has ended.",
            "release" => "You have given the ticket back.",
            "renew" => "The ticket is renewed.",
            "delegate" => "You have handed the ticket on.",
            "approve" => "Your approval is recorded.",
            "deny" => "The request is denied.",
            "withdraw" => "Your request is withdrawn.",
            _ => return None,
        })
    }
}

async fn show(context: &Context) -> HttpResult<HttpResponse> {
    let Context { fresh, person, fields, .. } = context;
    let open = fields.page_at("open", LIST_SIZE)?;
    let (held, claimable, requests) = tokio::try_join!(
        fresh.own_tickets(person.clone(), fields.page_at("held", LIST_SIZE)?),
        fresh.own_claimable(person.clone(), &open),
        fresh.requests_of(person.clone(), fields.page_at("requests", LIST_SIZE)?),
    )?;
    context.show("My work", &Work { context, held, claimable, requests }, None)
}

/// Someone of the person's own type, unless the text names another.
pub(super) fn colleague(context: &Context, field: &str) -> HttpResult<ObjectRef> {
    let text = context.fields.text(field).trim();
    let whole = text.parse().ok().filter(|name: &ObjectRef| context.policy.has_type(name.kind()));
    Ok(whole.map_or_else(|| ObjectRef::new(context.person.kind(), text), Ok)?)
}

async fn change(context: &Context) -> HttpResult<HttpResponse> {
    let (fields, verb) = (&context.fields, context.fields.text("verb"));
    let change = match verb {
        "claim" => OwnChange::Claim,
        "complete" => OwnChange::Complete(fields.optional("outcome")?),
        "release" => OwnChange::Release,
        "renew" => OwnChange::Renew(fields.period("ttl")?),
        "delegate" => OwnChange::Delegate(colleague(context, "to")?),
        _ => return Err(Problem::invalid("there is no such thing to do to a ticket")),
    };
    let changed = context.fresh.change_own_ticket(&context.person, fields.required("id")?, change).await;
    changed.map_err(|error| match error.kind() {
        kind @ hallpass_broker::ErrorKind::UnknownTicket => {
            kind.because("this ticket is not yours, or no longer open to you")
        }
        _ => error,
    })?;
    Ok(redirect(&link(HOME, [("done", Some(verb))])))
}
