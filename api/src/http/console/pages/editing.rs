//! The forms that change the graph. Each sends back what its page showed, in `seen`.

use actix_web::http::Method;
use hallpass_broker::{GraphEdit, Relation};
use hallpass_metadata::ObjectRef;
use serde_json::{Value, json};
use url::form_urlencoded;

use super::ORGANISATION;
use crate::http::console::context::{PageContext, Reply};
use crate::http::console::links;
use crate::http::endpoint::{Endpoint, HttpResult};
use crate::http::fields::Fields;
use crate::http::problem::Problem;
use crate::input::attributes::{built_in_attribute, check_absence, parse_flag};

pub(super) const ABSENT: &str = "absent";
/// In the query of an object's page, the period that was just saved with an end.
pub(super) const ENDED: &str = "ended";

/// Reads a form about the object whose page it is on.
type ReadForm = fn(&Fields, ObjectRef) -> HttpResult<GraphEdit>;

pub(super) fn routes() -> Vec<Endpoint> {
    let form = |path, read: ReadForm| {
        ORGANISATION.serve(Method::POST, path, ORGANISATION.scopes, async move |context: &PageContext| {
            apply(context, read).await
        })
    };
    vec![
        form("/console/new-object", |_, id| Ok(GraphEdit::NewObject(id))),
        form("/console/attribute", attribute),
        form("/console/absence", absence),
        form("/console/relation", relation),
    ]
}

async fn apply(context: &PageContext, read: ReadForm) -> HttpResult<Reply> {
    let id: ObjectRef = context.fields.required("id")?;
    let mut back = format!("{}&done=saved", links::object(&id));
    let (actor, edit) = (context.actor(ORGANISATION.scopes)?, read(&context.fields, id)?);
    // The next page warns if another period outlasts this one.
    if let GraphEdit::Relation { new: Some(new), .. } = &edit
        && new.valid_until.is_some()
    {
        let mut ended = new.clone();
        ended.when = None;
        back = form_urlencoded::Serializer::for_suffix(back, 0).append_pair(ENDED, &json!(ended).to_string()).finish();
    }
    context.fresh.edit_graph(&actor, edit).await?;
    Ok(Reply::Redirect(back))
}

/// An attribute as its form shows it.
pub(super) struct AttributeField<'a> {
    pub name: &'a str,
    pub stored: &'a Value,
    pub is_text: bool,
    pub text: String,
}

impl<'a> AttributeField<'a> {
    /// Nothing for a list of absences, which has forms of its own.
    pub(super) fn of(name: &'a str, stored: &'a Value) -> Option<Self> {
        // A text field would drop line breaks, which JSON spells out.
        let plain = stored.as_str().filter(|text| !text.contains(char::is_control));
        let text = plain.map_or_else(|| stored.to_string(), str::to_owned);
        (name != ABSENT || !stored.is_array()).then_some(Self { name, stored, is_text: plain.is_some(), text })
    }
}

fn attribute(fields: &Fields, object: ObjectRef) -> HttpResult<GraphEdit> {
    let new = match fields.text("type") {
        _ if fields.given("remove").is_some() => None,
        "json" => Some(fields.json("value")?.ok_or_else(|| Problem::invalid("`value`: this is required"))?),
        _ => Some(fields.text("value").into()),
    };
    let name: String = fields.required("name")?;
    let new = new.map(|value| validate_built_in(&name, value)).transpose().map_err(Problem::invalid)?;
    Ok(GraphEdit::Attribute { object, name, seen: fields.optional("seen")?, new })
}

/// "Saved" must not follow a deactivation that does nothing.
fn validate_built_in(name: &str, value: Value) -> Result<Value, String> {
    match built_in_attribute(name) {
        None => Ok(value),
        Some(meant) if meant != name => Err(format!("`{name}` is not the usual spelling; write `{meant}`")),
        Some(ABSENT) => Err("absences have a form of their own".into()),
        Some(_) => parse_flag(&value),
    }
}

fn absence(fields: &Fields, object: ObjectRef) -> HttpResult<GraphEdit> {
    // The new list is made from the one that the page showed. The broker refuses the edit if the stored one is no
    // longer that, so an index cannot remove the wrong absence.
    let mut absences: Vec<Value> = fields.json("seen")?.unwrap_or_default();
    match (fields.optional::<usize>("remove")?, fields.time("from")?, fields.time("until")?) {
        (Some(index), ..) if index < absences.len() => drop(absences.remove(index)),
        (None, from @ Some(_), until @ Some(_)) if check_absence(from, until).is_ok() => {
            absences.push(json!({"from": from, "until": until}))
        }
        _ => return Err(Problem::invalid("an absence needs a start and a later end")),
    }
    let new = (!absences.is_empty()).then_some(absences.into());
    Ok(GraphEdit::Attribute { object, name: ABSENT.into(), seen: fields.optional("seen")?, new })
}

fn relation(fields: &Fields, _: ObjectRef) -> HttpResult<GraphEdit> {
    let seen: Option<Box<Relation>> = fields.json("seen")?;
    if fields.given("remove").is_some() {
        return Ok(GraphEdit::Relation { seen, new: None });
    }
    let mut new = match &seen {
        Some(seen) => seen.clone(),
        None => Box::new(Relation::new(fields.required("from")?, fields.required("relation")?, fields.required("to")?)),
    };
    (new.valid_from, new.valid_until) = (fields.time("valid_from")?, fields.time("valid_until")?);
    // A browser sends each line break of a text area as CR LF.
    new.when = fields.given("when").map(|when| when.replace("\r\n", "\n").parse()).transpose()?;
    Ok(GraphEdit::Relation { seen, new: Some(new) })
}
