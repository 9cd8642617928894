//! What is wrong with a policy, and where.

use std::fmt;

use schemars::JsonSchema;
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_saphyr::{Location, Spanned};

use crate::suggest::UnknownName;

/// More problems than this are of no use in one go.
pub(super) const MAX_PROBLEMS: usize = 50;

/// One thing that is wrong with a policy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct PolicyProblem {
    /// What is wrong.
    pub message: String,
    /// Where in the document, such as `roles.reader.grants[0].type`.
    pub path: String,
    /// Counted from 1.
    pub line: u64,
    /// Counted from 1.
    pub column: u64,
    /// The nearest valid name, if the problem is an unknown one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub suggestion: Option<String>,
}

/// Why a policy was refused: at least one problem.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PolicyError(pub(super) Vec<PolicyProblem>);

impl PolicyError {
    /// The problems, in the order of the text.
    pub fn problems(&self) -> &[PolicyProblem] {
        &self.0
    }

    pub(super) fn at(line: u64, column: u64, message: String) -> Self {
        let (line, column) = (line.max(1), column.max(1));
        Self(vec![PolicyProblem { message, path: String::new(), line, column, suggestion: None }])
    }
}

impl fmt::Display for PolicyProblem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "line {}, column {}: {}", self.line, self.column, self.message)
    }
}

impl fmt::Display for PolicyError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n"))
    }
}

impl std::error::Error for PolicyError {}

#[derive(Clone, Debug)]
enum Part {
    Key(String),
    Index(usize),
}

/// A place in the document, by keys and indexes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Place {
    parts: Vec<Part>,
    /// The last key itself is meant, not its value.
    on_key: bool,
}

impl Place {
    pub(crate) fn root(key: &str) -> Self {
        Self::default().key(key)
    }

    pub(crate) fn key(&self, key: impl AsRef<str>) -> Self {
        self.then(Part::Key(key.as_ref().to_owned()))
    }

    pub(crate) fn index(&self, index: usize) -> Self {
        self.then(Part::Index(index))
    }

    pub(crate) fn on_key(self) -> Self {
        Self { on_key: true, ..self }
    }

    fn then(&self, part: Part) -> Self {
        Self { parts: self.parts.iter().cloned().chain([part]).collect(), on_key: false }
    }

    pub(crate) fn fault(self, message: impl ToString) -> Fault {
        Fault { place: self, message: message.to_string(), suggestion: None }
    }

    pub(crate) fn unknown(self, name: &UnknownName) -> Fault {
        Fault { suggestion: name.nearest().map(str::to_owned), ..self.fault(name) }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.parts.iter().enumerate().try_for_each(|(position, part)| match part {
            Part::Key(key) if position == 0 => formatter.write_str(key),
            Part::Key(key) => write!(formatter, ".{key}"),
            Part::Index(index) => write!(formatter, "[{index}]"),
        })
    }
}

/// A problem whose line and column have not been looked up yet.
#[derive(Debug)]
pub(crate) struct Fault {
    place: Place,
    message: String,
    suggestion: Option<String>,
}

/// Reads the text a second time, for positions only. Validation stays free of them that way.
pub(super) fn locate(text: &str, faults: Vec<Fault>) -> PolicyError {
    let root: Option<Spanned<Outline>> = serde_saphyr::from_str_with_options(text, super::source::options()).ok();
    let locate_one = |Fault { place, message, suggestion }| {
        let location = root.as_ref().map(|root| find(root, &place));
        let (line, column) = location.map_or((1, 1), |location| (location.line().max(1), location.column().max(1)));
        PolicyProblem { message, path: place.to_string(), line, column, suggestion }
    };
    let mut problems: Vec<_> = faults.into_iter().take(MAX_PROBLEMS).map(locate_one).collect();
    problems.sort_by_key(|problem| (problem.line, problem.column));
    PolicyError(problems)
}

fn find(root: &Spanned<Outline>, place: &Place) -> Location {
    let (mut node, mut key_location) = (root, None);
    for part in &place.parts {
        let child = match (&node.value, part) {
            (Outline::List(items), Part::Index(index)) => items.get(*index).map(|item| (None, item)),
            (Outline::Map(entries), Part::Key(wanted)) => {
                entries.iter().find(|(key, _)| key.value == *wanted).map(|(key, value)| (Some(key.defined), value))
            }
            _ => None,
        };
        let Some(child) = child else { break };
        (key_location, node) = child;
    }
    let is_scalar = matches!(node.value, Outline::Scalar);
    key_location.filter(|_| place.on_key || !is_scalar).unwrap_or(node.defined)
}

enum Outline {
    Scalar,
    List(Vec<Spanned<Outline>>),
    Map(Vec<(Spanned<String>, Spanned<Outline>)>),
}

impl<'de> Deserialize<'de> for Outline {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(OutlineVisitor)
    }
}

struct OutlineVisitor;

macro_rules! scalars {
    ($($method:ident($($type:ty)?)),*) => {
        $(fn $method<E>(self $(, _: $type)?) -> Result<Outline, E> { Ok(Outline::Scalar) })*
    };
}

impl<'de> Visitor<'de> for OutlineVisitor {
    type Value = Outline;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("any value")
    }

    scalars!(
        visit_unit(),
        visit_none(),
        visit_bool(bool),
        visit_i64(i64),
        visit_u64(u64),
        visit_f64(f64),
        visit_str(&str)
    );

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Outline, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose()).collect::<Result<_, _>>().map(Outline::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Outline, A::Error> {
        std::iter::from_fn(|| entries.next_entry().transpose()).collect::<Result<_, _>>().map(Outline::Map)
    }
}
