//! People's own pages: their tickets, their requests and their absences. They need no script.
//!
//! They are under `/_hallpass/` of every site at which people sign in, so its session counts for them.

mod away;
mod context;
mod requests;
mod tickets;
mod words;

use hallpass_metadata::{ActionName, ObjectRef, RequestId};
use url::form_urlencoded::Serializer;

pub(super) use self::words::object_in_words;
pub(crate) use self::words::title;
use super::endpoint::Endpoint;

pub(crate) const HOME: &str = "/_hallpass/work";
const ASK: &str = "/_hallpass/ask";
const REQUEST: &str = "/_hallpass/request";
const AWAY: &str = "/_hallpass/away";

pub(super) fn routes() -> Vec<Endpoint> {
    let pages = [tickets::routes(), requests::routes(), away::routes()];
    super::html::assets("/_hallpass/style.css", "/_hallpass/icon.svg")
        .into_iter()
        .chain(pages.into_iter().flatten())
        .collect()
}

fn link<'a>(path: &str, fields: impl IntoIterator<Item = (&'a str, Option<&'a str>)>) -> String {
    let given = fields.into_iter().filter_map(|(name, value)| Some((name, value?)));
    let query = Serializer::new(String::new()).extend_pairs(given).finish();
    if query.is_empty() { path.into() } else { format!("{path}?{query}") }
}

pub(crate) fn request_link(id: &RequestId) -> String {
    link(REQUEST, [("id", Some(id.as_str()))])
}

/// The form, filled in. `next` is the path and query to come back to.
pub(super) fn ask_link(wanted: Option<(&ActionName, &ObjectRef)>, next: Option<&str>) -> String {
    let (action, object) = wanted.map(|(action, object)| (action.as_str(), object.id())).unzip();
    link(ASK, [("action", action), ("object", object), ("next", next)])
}
