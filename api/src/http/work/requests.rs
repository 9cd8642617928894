//! Asking for access, one request, and deciding on it.

use actix_web::HttpResponse;
use actix_web::http::Method;
use askama::Template;
use hallpass_broker::{ErrorKind, NewRequest, RequestChange, RequestItem, RequestState, TicketState, Vote};
use hallpass_metadata::{Action, ActionName, ObjectRef, RequestRules, Site};
use serde_json::json;

use super::context::{Context, page};
use super::{ASK, HOME, REQUEST, link, request_link, words};
use crate::http::display;
use crate::http::endpoint::{Endpoint, HttpResult};
use crate::http::html::redirect;
use crate::http::problem::Problem;
use crate::http::site::return_path;

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        page(Method::GET, ASK, async |context: &Context| form(context, None)),
        page(Method::POST, ASK, ask),
        page(Method::GET, REQUEST, show),
        page(Method::POST, REQUEST, change),
    ]
}

/// A request as one person sees it.
pub(super) struct RequestCard<'a> {
    pub context: &'a Context,
    pub item: &'a RequestItem,
}

impl RequestCard<'_> {
    pub(super) fn heading(&self) -> String {
        let request = &self.item.request;
        format!("{}: {}", words::title(&self.context.policy, &request.action), words::object_in_words(&request.object))
    }

    /// The text of its badge, and the badge's style.
    pub(super) fn status(&self) -> (String, &'static str) {
        let request = &self.item.request;
        match request.state {
            _ if request.needs_review && self.item.may_decide => ("emergency".into(), "denied"),
            RequestState::Pending if request.count > 1 => {
                (format!("{} of {} approvals", request.approvals.len(), request.count), "pending")
            }
            state => (state.as_str().into(), state.as_str()),
        }
    }

    pub(super) fn time(&self) -> String {
        let (request, length) = (&self.item.request, display::period(&self.item.request.ttl));
        match (request.starts_at, request.emergency) {
            (Some(start), _) => format!("{length}, from {}", display::short_time(&start)),
            (None, true) => format!("{length}, taken at once"),
            (None, false) => format!("{length}, from its approval"),
        }
    }

    pub(super) fn permissions(&self) -> Vec<String> {
        let Some(preview) = &self.item.preview else {
            return self
                .context
                .policy
                .action(self.item.request.action.as_str())
                .map(words::of_grants)
                .unwrap_or_default();
        };
        let more = Some(preview.tuple_count - preview.tuples.len()).filter(|more| *more > 0);
        words::of_tuples(&preview.tuples).into_iter().chain(more.map(|more| format!("And {more} more"))).collect()
    }

    /// Each with its label.
    pub(super) fn votes(&self) -> impl Iterator<Item = (&'static str, &Vote)> {
        let request = &self.item.request;
        request
            .approvals
            .iter()
            .map(|vote| ("Approved by", vote))
            .chain(request.denial.iter().map(|vote| ("Denied by", vote)))
    }
}

#[derive(Template)]
#[template(path = "work/request.html")]
struct Details<'a> {
    card: RequestCard<'a>,
    may_withdraw: bool,
    /// Where the access can be used, while it can.
    onward: Option<String>,
}

async fn show(context: &Context) -> HttpResult<HttpResponse> {
    let item = context.fresh.request_for(context.person.clone(), context.fields.required("id")?).await?;
    let (request, is_own) = (&item.request, item.request.requester == context.person);
    let ticket = match request.ticket.as_ref().filter(|_| is_own) {
        Some(id) => context.fresh.ticket(id).await.ok(),
        None => None,
    };
    let held = ticket.filter(|it| it.state == TicketState::Assigned && it.request.as_ref() == Some(&request.id));
    // The policy may have dropped the site since.
    let is_at_a_site =
        |url: &String| Site::of_url(url).is_some_and(|site| context.policy.logins_at(&site).next().is_some());
    let onward = held.as_ref().filter(|ticket| ticket.scheduled != Some(true)).and_then(|ticket| {
        let in_app =
            || context.policy.action(request.action.as_str())?.link.as_ref()?.fill(&request.object, &ticket.id);
        item.return_to.clone().filter(is_at_a_site).or_else(in_app)
    });
    let may_withdraw = is_own && (request.state == RequestState::Pending || held.is_some());
    context.show("Request", &Details { card: RequestCard { context, item: &item }, may_withdraw, onward }, None)
}

async fn change(context: &Context) -> HttpResult<HttpResponse> {
    let (fields, verb) = (&context.fields, context.fields.text("verb"));
    let change = match verb {
        "approve" => RequestChange::Approve,
        "deny" => RequestChange::Deny,
        "withdraw" => RequestChange::Withdraw,
        _ => return Err(Problem::invalid("there is no such thing to do to a request")),
    };
    context.fresh.change_request(&context.person, fields.required("id")?, change, fields.text("reason").into()).await?;
    Ok(redirect(&link(HOME, [("done", Some(verb))])))
}

#[derive(Template)]
#[template(path = "work/ask.html")]
struct AskForm<'a> {
    context: &'a Context,
    chosen: Option<(&'a Action, &'a RequestRules)>,
}

impl AskForm<'_> {
    /// Each action that can be asked for, with the link to its form.
    fn choices(&self) -> impl Iterator<Item = (String, String)> {
        let Context { policy, fields, .. } = self.context;
        policy.actions().filter(|(_, action)| action.request.is_some()).map(|(name, _)| {
            (words::title(policy, name), link(ASK, [("action", Some(name.as_str())), ("next", fields.given("next"))]))
        })
    }
}

fn chosen(context: &Context) -> HttpResult<Option<(ActionName, &Action, &RequestRules)>> {
    let Some(name) = context.fields.optional::<ActionName>("action")? else { return Ok(None) };
    let found = context.policy.action(name.as_str()).and_then(|action| Some((action, action.request.as_ref()?)));
    let (action, rules) = found.ok_or_else(|| ErrorKind::NotFound.because("nobody can ask for this"))?;
    Ok(Some((name, action, rules)))
}

fn form(context: &Context, problem: Option<&Problem>) -> HttpResult<HttpResponse> {
    let Some((name, action, rules)) = chosen(context)? else {
        return context.show("Ask for access", &AskForm { context, chosen: None }, problem);
    };
    let title = format!("Ask for access: {}", words::title(&context.policy, &name));
    context.show(&title, &AskForm { context, chosen: Some((action, rules)) }, problem)
}

async fn ask(context: &Context) -> HttpResult<HttpResponse> {
    let (fields, now) = (&context.fields, context.fresh.now());
    let attempt = async {
        let (name, action, _) = chosen(context)?.ok_or_else(|| Problem::invalid("choose what to ask for"))?;
        let written = json!({
            "action": name, "object": ObjectRef::new(action.object.as_str(), fields.text("object").trim())?,
            "reason": fields.text("reason"), "ttl": fields.period("ttl")?, "starts_at": fields.time("starts_at")?,
            "emergency": fields.given("emergency").is_some(),
        });
        let mut new: NewRequest = serde_json::from_value(written).map_err(Problem::invalid)?;
        new.return_to = fields.given("next").map(|next| format!("{}{}", context.site, return_path(Some(next))));
        Ok(context.fresh.ask(&context.person, new).await?)
    };
    match attempt.await {
        Ok(RequestItem { request, return_to, .. }) => {
            let is_usable =
                request.state == RequestState::Approved && request.starts_at.is_none_or(|start| start <= now);
            Ok(redirect(&return_to.filter(|_| is_usable).unwrap_or_else(|| request_link(&request.id))))
        }
        Err(problem) => form(context, Some(&problem)),
    }
}
