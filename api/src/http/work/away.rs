//! A person's absences and deputies.

use actix_web::HttpResponse;
use actix_web::http::Method;
use askama::Template;
use hallpass_broker::Presence;
use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::context::{Context, page};
use super::tickets::colleague;
use super::{AWAY, link};
use crate::http::display;
use crate::http::endpoint::{Endpoint, HttpResult};
use crate::http::html::redirect;
use crate::http::problem::Problem;

pub(super) fn routes() -> Vec<Endpoint> {
    vec![page(Method::GET, AWAY, async |context: &Context| show(context, None).await), page(Method::POST, AWAY, change)]
}

#[derive(Template)]
#[template(path = "work/away.html")]
struct Away<'a> {
    context: &'a Context,
    presence: Presence,
}

fn span(from: &Option<Timestamp>, until: &Option<Timestamp>) -> String {
    match [from, until].map(|time| time.as_ref().map(display::short_time)) {
        [Some(from), Some(until)] => format!("From {from} until {until}"),
        [Some(from), None] => format!("From {from}"),
        [None, Some(until)] => format!("Until {until}"),
        [None, None] => "At any time".into(),
    }
}

async fn show(context: &Context, problem: Option<&Problem>) -> HttpResult<HttpResponse> {
    let presence = context.fresh.presence(&context.person).await?;
    context.show("Absence and deputies", &Away { context, presence }, problem)
}

/// The list with the form's entry added, or without the one that the form names by its JSON.
fn edited<T: serde::Serialize + DeserializeOwned>(
    context: &Context,
    list: Option<Vec<T>>,
    new: impl FnOnce() -> HttpResult<Value>,
) -> HttpResult<Option<Vec<T>>> {
    let mut list = list.unwrap_or_default();
    match context.fields.given("remove") {
        Some(removed) => list.retain(|entry| display::json(entry) != removed),
        None => list.push(serde_json::from_value(new()?).map_err(Problem::invalid)?),
    }
    Ok(Some(list))
}

async fn change(context: &Context) -> HttpResult<HttpResponse> {
    let attempt = async {
        let (fields, stored, mut change) =
            (&context.fields, context.fresh.presence(&context.person).await?, Presence::default());
        let (from, until) = (fields.time("from")?, fields.time("until")?);
        match fields.text("part") {
            "available" => change.available = Some(fields.text("available") == "yes"),
            "absent" => change.absent = edited(context, stored.absent, || Ok(json!({"from": from, "until": until})))?,
            _ => {
                let new =
                    || Ok(json!({"subject": colleague(context, "deputy")?, "valid_from": from, "valid_until": until}));
                change.deputies = edited(context, stored.deputies, new)?;
            }
        }
        Ok(context.fresh.set_presence(&context.person, change).await?)
    };
    match attempt.await {
        Ok(_) => Ok(redirect(&link(AWAY, [("done", Some("saved"))]))),
        Err(problem) => show(context, Some(&problem)).await,
    }
}
