//! What is wrong with a policy, and where.

use std::fmt;

use schemars::JsonSchema;
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_saphyr::{Location, Spanned};

use crate::expression::Flaw;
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
enum PathSegment {
    Key(String),
    Index(usize),
}

/// A place in the document, by keys and indexes.
#[derive(Clone, Debug, Default)]
pub(crate) struct DocumentPath {
    segments: Vec<PathSegment>,
    /// The last key itself is meant, not its value.
    on_key: bool,
}

impl DocumentPath {
    pub(crate) fn root(key: &str) -> Self {
        Self::default().key(key)
    }

    pub(crate) fn key(&self, key: impl AsRef<str>) -> Self {
        self.child(PathSegment::Key(key.as_ref().to_owned()))
    }

    pub(crate) fn index(&self, index: usize) -> Self {
        self.child(PathSegment::Index(index))
    }

    pub(crate) fn on_key(self) -> Self {
        Self { on_key: true, ..self }
    }

    fn child(&self, segment: PathSegment) -> Self {
        Self { segments: self.segments.iter().cloned().chain([segment]).collect(), on_key: false }
    }

    pub(crate) fn fault(self, message: impl ToString) -> Fault {
        Fault { place: self, message: message.to_string(), suggestion: None }
    }

    pub(crate) fn flaw(self, flaw: &Flaw) -> Fault {
        Fault { suggestion: flaw.suggestion.clone(), ..self.fault(&flaw.message) }
    }

    pub(crate) fn unknown_name(self, name: &UnknownName) -> Fault {
        Fault { suggestion: name.nearest().map(str::to_owned), ..self.fault(name) }
    }
}

impl fmt::Display for DocumentPath {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.segments.iter().enumerate().try_for_each(|(position, segment)| match segment {
            PathSegment::Key(key) if position == 0 => formatter.write_str(key),
            PathSegment::Key(key) => write!(formatter, ".{key}"),
            PathSegment::Index(index) => write!(formatter, "[{index}]"),
        })
    }
}

/// A problem whose line and column have not been looked up yet.
#[derive(Clone, Debug)]
pub(crate) struct Fault {
    place: DocumentPath,
    message: String,
    suggestion: Option<String>,
}

/// Reads the text a second time, for positions only. Validation stays free of them that way.
pub(super) fn locate(text: &str, faults: Vec<Fault>) -> PolicyError {
    let root: Option<Spanned<SpanTree>> = serde_saphyr::from_str_with_options(text, super::source::yaml_options()).ok();
    let locate_one = |Fault { place, message, suggestion }| {
        let location = root.as_ref().map(|root| find_location(root, &place));
        let (line, column) = location.map_or((1, 1), |location| (location.line().max(1), location.column().max(1)));
        PolicyProblem { message, path: place.to_string(), line, column, suggestion }
    };
    let mut problems: Vec<_> = faults.into_iter().take(MAX_PROBLEMS).map(locate_one).collect();
    problems.sort_by_key(|problem| (problem.line, problem.column));
    PolicyError(problems)
}

fn find_location(root: &Spanned<SpanTree>, place: &DocumentPath) -> Location {
    let (mut node, mut key_location) = (root, None);
    for segment in &place.segments {
        let child = match (&node.value, segment) {
            (SpanTree::List(items), PathSegment::Index(index)) => items.get(*index).map(|item| (None, item)),
            (SpanTree::Map(entries), PathSegment::Key(wanted)) => {
                entries.iter().find(|(key, _)| key.value == *wanted).map(|(key, value)| (Some(key.defined), value))
            }
            _ => None,
        };
        // The path may lead to a default that the text does not have. The nearest thing that is written is then used.
        let Some(child) = child else { break };
        (key_location, node) = child;
    }
    // A map or a list often starts on the line after its key, and the key is what a reader looks for.
    let is_scalar = matches!(node.value, SpanTree::Scalar);
    key_location.filter(|_| place.on_key || !is_scalar).unwrap_or(node.defined)
}

enum SpanTree {
    Scalar,
    List(Vec<Spanned<SpanTree>>),
    Map(Vec<(Spanned<String>, Spanned<SpanTree>)>),
}

impl<'de> Deserialize<'de> for SpanTree {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(SpanTreeVisitor)
    }
}

struct SpanTreeVisitor;

macro_rules! scalars {
    ($($method:ident($($type:ty)?)),*) => {
        $(fn $method<E>(self $(, _: $type)?) -> Result<SpanTree, E> { Ok(SpanTree::Scalar) })*
    };
}

impl<'de> Visitor<'de> for SpanTreeVisitor {
    type Value = SpanTree;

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

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<SpanTree, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose()).collect::<Result<_, _>>().map(SpanTree::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<SpanTree, A::Error> {
        std::iter::from_fn(|| entries.next_entry().transpose()).collect::<Result<_, _>>().map(SpanTree::Map)
    }
}
