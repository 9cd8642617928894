//! Typed, dated and conditional edges.

use hallpass_metadata::{Expression, ObjectRef, RelationName, TimeSchema};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// One period of a relation between two objects, identified by all of `from`, `relation`, `to` and `valid_from`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Relation {
    /// Where it starts.
    pub from: ObjectRef,
    /// Its name.
    pub relation: RelationName,
    /// Where it leads.
    pub to: ObjectRef,
    /// Inclusive.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<TimeSchema>")]
    pub valid_from: Option<Timestamp>,
    /// Exclusive.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<TimeSchema>")]
    pub valid_until: Option<Timestamp>,
    /// A CEL condition over `context` and `now`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub when: Option<Expression>,
}

impl Relation {
    /// A relation that always holds.
    pub fn new(from: ObjectRef, relation: RelationName, to: ObjectRef) -> Self {
        Self { from, relation, to, valid_from: None, valid_until: None, when: None }
    }

    pub(crate) fn terms(&self) -> Terms {
        let Self { valid_from, valid_until, when, .. } = self;
        let is_plain = valid_from.is_none() && valid_until.is_none() && when.is_none();
        (!is_plain).then(|| Box::new(Limits { from: *valid_from, until: *valid_until, when: when.clone() }))
    }

    pub(crate) fn with_terms(mut self, terms: &Terms) -> Self {
        if let Some(limits) = terms {
            (self.valid_from, self.valid_until, self.when) = (limits.from, limits.until, limits.when.clone());
        }
        self
    }
}

/// When an edge counts. Most always do, and then cost one word.
pub(crate) type Terms = Option<Box<Limits>>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Limits {
    pub from: Option<Timestamp>,
    pub until: Option<Timestamp>,
    pub when: Option<Expression>,
}

pub(crate) fn start_of(terms: &Terms) -> Option<Timestamp> {
    terms.as_ref().and_then(|limits| limits.from)
}
