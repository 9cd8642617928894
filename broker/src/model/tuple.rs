//! Permissions, as tickets store them and callers list them.

use std::collections::BTreeSet;

use hallpass_metadata::{Expression, Grant, Label, ObjectRef, Operation, RoleName, TicketId, TypeName};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// One permission: an operation on one object, on everything of a type below an object, or on a whole type.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Tuple {
    /// What may be done.
    pub operation: Operation,
    /// The one object that it may be done to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub object: Option<ObjectRef>,
    /// The type of the objects that it may be done to.
    #[serde(default, rename = "type", skip_serializing_if = "Option::is_none")]
    pub kind: Option<TypeName>,
    /// Limits the type to the descendants of this object.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub below: Option<ObjectRef>,
    /// What each request must also meet: a condition, `holds("ROLE")`, `!holds("ROLE")` and `!forbidden("RULE")`, joined
    /// by `&&`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub when: Option<Box<str>>,
}

impl Tuple {
    /// The grant's tuples for one anchor, or for its whole type.
    pub(crate) fn all_of<'a>(grant: &'a Grant, anchor: Option<&'a ObjectRef>) -> impl Iterator<Item = Self> + 'a {
        let is_scope = anchor.is_none() || grant.path.scope_segments().is_some();
        let when = Self::condition_of(grant);
        grant.operations.iter().map(move |operation| Self {
            operation: operation.clone(),
            object: anchor.filter(|_| !is_scope).cloned(),
            kind: is_scope.then(|| grant.kind.clone()),
            below: anchor.filter(|_| is_scope).cloned(),
            when: when.clone(),
        })
    }

    /// Role tests are part of the text, so that a reader who knows only `when` does not overlook them.
    pub(crate) fn condition_of(grant: &Grant) -> Option<Box<str>> {
        let tests = [("", &grant.also), ("!", &grant.unless)].into_iter();
        let tests = tests.flat_map(|(not, roles)| roles.iter().map(move |role| format!("{not}holds({role:?})")));
        joined(grant.when.as_ref().map(|when| when.source()), tests.collect())
    }

    pub(crate) fn provided(self, conditions: &[&Expression]) -> Self {
        Self { when: joined(self.when.as_deref(), conditions.iter().map(|it| format!("({it})")).collect()), ..self }
    }

    pub(crate) fn unless_forbidden_by(self, rules: &[&Label]) -> Self {
        Self {
            when: joined(self.when.as_deref(), rules.iter().map(|name| format!("!forbidden({name:?})")).collect()),
            ..self
        }
    }

    /// The type of the objects that the tuple is about.
    pub fn type_name(&self) -> &str {
        self.kind.as_ref().map(TypeName::as_str).or(self.object.as_ref().map(ObjectRef::kind)).unwrap_or_default()
    }
}

fn joined(condition: Option<&str>, tests: Vec<String>) -> Option<Box<str>> {
    if tests.is_empty() {
        return condition.map(Box::from);
    }
    Some(
        Vec::from_iter(condition.map(|condition| format!("({condition})")).into_iter().chain(tests))
            .join(" && ")
            .into(),
    )
}

/// Those of `tuples` that `others` lacks. Both are sorted.
pub(crate) fn missing_from(others: &[Tuple], tuples: &[Tuple]) -> Vec<Tuple> {
    let mut others = others.iter().peekable();
    let is_missing = |tuple: &&Tuple| {
        if others.next_if_eq(tuple).is_some() {
            return false;
        }
        while others.next_if(|other| other < tuple).is_some() {}
        others.next_if_eq(tuple).is_none()
    };
    tuples.iter().filter(is_missing).cloned().collect()
}

impl std::fmt::Display for Tuple {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (&self.object, &self.below) {
            (Some(object), _) => write!(formatter, "{} {object}", self.operation)?,
            (_, Some(below)) => write!(formatter, "{} any {} below {below}", self.operation, self.type_name())?,
            _ => write!(formatter, "{} any {}", self.operation, self.type_name())?,
        }
        self.when.iter().try_for_each(|when| write!(formatter, " when {when}"))
    }
}

/// Where a permission comes from.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Source {
    /// A role that the subject holds.
    Role(RoleName),
    /// A ticket that is assigned to the subject.
    Ticket(TicketId),
}

/// A tuple and everything that gives it.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Permission {
    /// The tuple, whose fields stand beside `sources` in JSON.
    #[serde(flatten)]
    pub tuple: Tuple,
    /// The roles or the tickets that give it.
    pub sources: BTreeSet<Source>,
}
