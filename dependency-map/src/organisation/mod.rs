//! The organisation in the graph: positions in units, the people who occupy them, queries and deputies.

mod absence;
mod asking;
mod deputies;
mod evaluate;
mod filter;
mod seats;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

use hallpass_metadata::{ObjectRef, Query, QueryName, UnknownName};

pub use self::absence::absences;
pub use self::asking::Asking;
pub use self::deputies::{Agent, Reached};
pub use self::seats::{Group, Seat};
use crate::attributes::Attributes;
use crate::view::View;
use crate::walk::WalkError;

const PERSON: &str = "user";
const POSITION: &str = "position";
const UNIT: &str = "org_unit";
const UNIT_TYPE: &str = "unit_type";

/// The folded name under which a position, a unit or a unit type is found: its `name`, or else its id.
pub(crate) fn folded_name(object: &ObjectRef, attributes: &Attributes) -> Option<String> {
    [POSITION, UNIT, UNIT_TYPE].contains(&object.kind()).then(|| QueryName::fold(&display_name(object, attributes)))
}

fn display_name<'a>(object: &'a ObjectRef, attributes: &'a Attributes) -> Cow<'a, str> {
    #[derive(serde::Deserialize)]
    struct Named {
        name: serde_json::Value,
    }
    match serde_json::from_str(attributes.as_json()).map(|Named { name }| name) {
        Ok(serde_json::Value::String(name)) => name.into(),
        Ok(serde_json::Value::Number(name)) => name.to_string().into(),
        _ => object.id().into(),
    }
}

/// Why a query has no answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum QueryError {
    /// No position has this name.
    UnknownPosition(QueryName),
    /// No unit or unit type has this name.
    UnknownUnit(QueryName),
    /// This is neither a relation nor a position.
    UnknownRelation(QueryName),
    /// This subject is not stored.
    UnknownSubject(ObjectRef),
    /// The query says `initiator`, and there is none.
    NoInitiator,
    /// It grew too large.
    Walk(WalkError),
}

impl From<WalkError> for QueryError {
    fn from(error: WalkError) -> Self {
        Self::Walk(error)
    }
}

impl QueryError {
    /// A message with the place and the nearest name. Finding that takes a look at all names, so it is done only here.
    pub fn explain(&self, query: &Query, view: View<'_>, policy: &hallpass_metadata::Policy) -> String {
        let names = |kinds: &'static [&str]| {
            let nodes = kinds.iter().flat_map(move |kind| view.of_type(kind));
            nodes
                .filter_map(move |node| Some(display_name(view.name(node)?, view.attributes(node)?)))
                .collect::<std::collections::BTreeSet<_>>()
        };
        let (what, name, known) = match self {
            Self::UnknownPosition(name) => ("position", name, names(&[POSITION])),
            Self::UnknownUnit(name) => ("unit", name, names(&[UNIT, UNIT_TYPE])),
            Self::UnknownRelation(name) => {
                let relations = policy.relations().map(|relation| relation.as_str().into());
                ("relation or position", name, names(&[POSITION]).into_iter().chain(relations).collect())
            }
            Self::UnknownSubject(subject) => return format!("the query names `{subject}`, which is not stored"),
            Self::NoInitiator => {
                return "the query needs an initiator: the ticket's requester, or `context.initiator`".into();
            }
            Self::Walk(error) => return error.to_string(),
        };
        query.point_at(name.span.start, UnknownName::new(what, &name.text, known))
    }
}
