//! The language that describes people by their place in the organisation.

mod parse;

use std::fmt;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;

use serde_json::Value;

use crate::JsonMap;
use crate::ids::ObjectRef;
use crate::text_type::{SyntaxError, excerpt};

/// A parsed query. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Query(Arc<(String, People)>);

/// A name in a query.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct QueryName {
    /// As written, without quotes.
    pub text: String,
    /// As it is compared: see [`QueryName::fold`].
    pub folded: String,
    /// Where it stands, in bytes.
    pub span: Range<usize>,
}

impl QueryName {
    /// Names are the same if they differ only in letter case and spacing.
    pub fn fold(name: &str) -> String {
        // Upper case first, so that `ß` and `SS` fold to the same text.
        name.split_whitespace().collect::<Vec<_>>().join(" ").to_uppercase().to_lowercase()
    }
}

/// A set of people.
#[derive(Clone, Debug, PartialEq)]
pub enum People {
    /// `Position(Unit)`. No name stands for `*`.
    Holders {
        /// The position's name.
        position: Option<QueryName>,
        /// The name of a unit or a unit type.
        unit: Option<QueryName>,
        /// `Unit/*`: with all units below it.
        with_subunits: bool,
    },
    /// `relation(People)`, or `Position(People)` for that position in their units.
    Related(QueryName, Box<People>),
    /// `initiator`: the ticket's requester or, without one, `context.initiator`.
    Initiator,
    /// One stored subject, written like `user:maya`.
    One(ObjectRef),
    /// `People.attribute > 1`
    Filtered(Box<People>, Comparison),
    /// `AND`: those who are in all of two or more parts.
    All(Vec<People>),
    /// `OR`: those who are in any of two or more parts.
    Any(Vec<People>),
    /// `NOT`: every user who is not in the part.
    Not(Box<People>),
}

/// A test on a person.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Comparison {
    /// The left side.
    pub left: Term,
    /// The orderings of left against right that pass.
    pub passing: &'static [std::cmp::Ordering],
    /// The right side.
    pub right: Term,
}

/// One side of a comparison.
#[derive(Clone, Debug, PartialEq)]
pub enum Term {
    /// A number, text, `TRUE` or `FALSE`. A list stands for a value of the context: see [`Term::context_keys`].
    Constant(Value),
    /// `Now()`: the time at which the query is answered.
    Now,
    /// An attribute of the person or their position.
    Attribute(String),
    /// `a - b`. Between times it is in years.
    Difference(Box<Term>, Box<Term>),
}

impl Term {
    /// The keys of `context.claim.amount`. It has no variant of its own, since programs match on this enum.
    pub fn context_keys(&self) -> Option<impl Iterator<Item = &str> + Clone> {
        let Self::Constant(Value::Array(keys)) = self else { return None };
        Some(keys.iter().filter_map(Value::as_str))
    }

    /// The value of the context that the term names, if it names one that is there.
    pub fn in_context<'c>(&self, context: &'c JsonMap) -> Option<&'c Value> {
        let mut keys = self.context_keys()?;
        let first = context.get(keys.next()?)?;
        keys.try_fold(first, |value, key| value.get(key)).filter(|value| !value.is_null())
    }

    /// Those of its parts that name a value of the context.
    pub fn context_reads(&self) -> Vec<&Self> {
        match self {
            Self::Difference(left, right) => [left.context_reads(), right.context_reads()].concat(),
            _ => Vec::from_iter(self.context_keys().map(|_| self)),
        }
    }
}

impl People {
    fn context_reads(&self) -> Vec<&Term> {
        match self {
            Self::Holders { .. } | Self::Initiator | Self::One(_) => Vec::new(),
            Self::Related(_, inner) | Self::Not(inner) => inner.context_reads(),
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::context_reads).collect(),
            Self::Filtered(inner, test) => {
                [inner.context_reads(), test.left.context_reads(), test.right.context_reads()].concat()
            }
        }
    }
}

impl Query {
    /// Its terms that name a value of the context.
    pub fn context_reads(&self) -> Vec<&Term> {
        self.people().context_reads()
    }

    /// What it describes.
    pub fn people(&self) -> &People {
        &self.0.1
    }

    /// A message that points at a byte of the query.
    pub fn point_at(&self, offset: usize, message: impl fmt::Display) -> String {
        point_at(&self.0.0, offset, message)
    }
}

fn point_at(source: &str, offset: usize, message: impl fmt::Display) -> String {
    let (before, rest) = source.split_at_checked(offset).unwrap_or((source, ""));
    let place = if rest.is_empty() { "the end".to_owned() } else { format!("`{}`", excerpt(rest)) };
    format!("{message} (in the query at character {}: {place})", before.chars().count() + 1)
}

impl FromStr for Query {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        let people = parse::query(text).map_err(|(offset, message)| SyntaxError(point_at(text, offset, message)))?;
        Ok(Self(Arc::new((text.to_owned(), people))))
    }
}

impl fmt::Display for Query {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.0)
    }
}

impl_string_serde!(Query, "a query such as `Manager(Sales)`", {"minLength": 1, "examples": ["Manager(*)"]});
