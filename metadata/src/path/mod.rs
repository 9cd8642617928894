//! The path language: how one object leads to others.

mod parse;

use std::fmt;

use crate::ids::{RelationName, TypeName};

/// The most `parent` relations in one chain. A write that would make a longer chain is refused.
pub const MAX_HIERARCHY_DEPTH: usize = 16_384;

/// Which way a relation is followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Direction {
    /// From the relation's `from` to its `to`. Along `parent` this is upwards.
    Forward,
    /// From its `to` to its `from`.
    Backward,
}

impl Direction {
    /// The other way.
    #[must_use]
    pub fn reversed(self) -> Self {
        match self {
            Self::Forward => Self::Backward,
            Self::Backward => Self::Forward,
        }
    }
}

/// How often a relation is followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeat {
    /// `rel`: exactly one edge.
    Once,
    /// `rel+`: one edge or more. The start is reached only by a cycle.
    OneOrMore,
    /// `rel*`: any number of edges, so the start is always reached.
    ZeroOrMore,
}

/// One step of a path. `self` is no step at all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// `rel`, `^rel` and their repeated forms.
    Follow(RelationName, Direction, Repeat),
    /// `up(type)` and `down(type)`: on each branch of the hierarchy, the first object of the type.
    Nearest(TypeName, Direction),
    /// `below`: all descendants, without the object itself. Only ever the last step.
    Below,
}

/// What stands between two `/` of a path.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Segment {
    /// One step.
    Step(Step),
    /// Parentheses, or a step with `?`.
    Group(PathGroup),
}

/// `(a|b/c)`, with what stands around it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PathGroup {
    /// Any one of these is followed. None has `below`.
    pub alternatives: Vec<Vec<Segment>>,
    /// Backward after `^`.
    pub direction: Direction,
    /// With `?` or `*`: the start is reached too.
    pub is_optional: bool,
    /// With `+` or `*`: it is followed again from where it leads.
    pub is_repeated: bool,
}

impl Segment {
    /// All its steps, as they are written.
    pub fn steps(&self) -> Vec<&Step> {
        match self {
            Self::Step(step) => vec![step],
            Self::Group(group) => group.alternatives.iter().flatten().flat_map(Self::steps).collect(),
        }
    }

    /// Whether any of its steps follows `parent`, up or down.
    pub fn uses_hierarchy(&self) -> bool {
        match self {
            Self::Step(Step::Follow(relation, ..)) => *relation == RelationName::PARENT,
            Self::Step(_) => true,
            Self::Group(group) => group.alternatives.iter().flatten().any(Self::uses_hierarchy),
        }
    }

    fn includes_start(&self) -> bool {
        match self {
            Self::Step(step) => matches!(step, Step::Follow(.., Repeat::ZeroOrMore)),
            Self::Group(group) => {
                group.is_optional || group.alternatives.iter().any(|path| path.iter().all(Self::includes_start))
            }
        }
    }
}

/// Segments joined by `/`. The default is `self`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Path {
    segments: Vec<Segment>,
    /// Only for the deprecated accessors. Nothing for `self`, and for a path with a group.
    pub(crate) plain_steps: Option<Vec<Step>>,
}

impl Path {
    fn new(segments: Vec<Segment>) -> Self {
        let plain = |segment: &Segment| if let Segment::Step(step) = segment { Some(step.clone()) } else { None };
        Self {
            plain_steps: segments.iter().map(plain).collect::<Option<Vec<_>>>().filter(|all| !all.is_empty()),
            segments,
        }
    }

    /// The path that follows one relation once.
    pub(crate) fn along(relation: RelationName) -> Self {
        Self::new(vec![Segment::Step(Step::Follow(relation, Direction::Forward, Repeat::Once))])
    }

    /// All segments, in order. `self` has none.
    pub fn segments(&self) -> &[Segment] {
        &self.segments
    }

    /// The segments before a final `below`, if the path ends in one.
    pub fn scope_segments(&self) -> Option<&[Segment]> {
        self.segments.strip_suffix(&[Segment::Step(Step::Below)])
    }

    /// The segments that lead to what its tuples name: all of them, but for a final `below`.
    pub fn anchor_segments(&self) -> &[Segment] {
        self.scope_segments().unwrap_or(&self.segments)
    }

    /// Whether it leads from any object to that object itself, without needing a relation.
    pub(crate) fn includes_start(&self) -> bool {
        self.segments.iter().all(Segment::includes_start)
    }

    pub(crate) fn has_group(&self) -> bool {
        self.segments.iter().any(|segment| matches!(segment, Segment::Group(_)))
    }
}

impl fmt::Display for Step {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Follow(relation, direction, repeat) => {
                let before = if *direction == Direction::Backward { "^" } else { "" };
                let after = match repeat {
                    Repeat::Once => "",
                    Repeat::OneOrMore => "+",
                    Repeat::ZeroOrMore => "*",
                };
                write!(formatter, "{before}{relation}{after}")
            }
            Self::Nearest(kind, Direction::Forward) => write!(formatter, "up({kind})"),
            Self::Nearest(kind, Direction::Backward) => write!(formatter, "down({kind})"),
            Self::Below => formatter.write_str("below"),
        }
    }
}

impl fmt::Display for Segment {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let group = match self {
            Self::Step(step) => return step.fmt(formatter),
            Self::Group(group) => group,
        };
        let before = if group.direction == Direction::Backward { "^" } else { "" };
        let after = match (group.is_optional, group.is_repeated) {
            (false, false) => "",
            (false, true) => "+",
            (true, false) => "?",
            (true, true) => "*",
        };
        let inside = Vec::from_iter(group.alternatives.iter().map(|path| joined(path))).join("|");
        match (before, after) {
            ("", "?") if !inside.contains(['/', '|', '+', '*', '?']) => write!(formatter, "{inside}?"),
            _ => write!(formatter, "{before}({inside}){after}"),
        }
    }
}

fn joined(segments: &[Segment]) -> String {
    if segments.is_empty() { "self".into() } else { Vec::from_iter(segments.iter().map(Segment::to_string)).join("/") }
}

impl fmt::Display for Path {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&joined(&self.segments))
    }
}

impl_string_serde!(Path, "a path", {"minLength": 1, "examples": ["up(org_unit)/below"]});

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_step_reads_back() {
        for text in ["self", "a/^b/c+/d*/^e+/^f*", "up(unit)/down(team)/below", "upstream/download/selfie/up"] {
            assert_eq!(text.parse::<Path>().unwrap().to_string(), text);
        }
        assert_eq!(" self / up( unit ) ".parse::<Path>().unwrap().to_string(), "up(unit)");
    }

    #[test]
    fn groups_read_back() {
        for text in ["(a|b)/c", "(a/b)+", "(a/^b|self)*/below", "a?/^b?/up(x)?", "^(a/(b|c)+)", "(a+)?", "(a|b)?"] {
            assert_eq!(text.parse::<Path>().unwrap().to_string(), text);
        }
        for (text, shown) in [(" ( a | b / c ) ", "(a|b/c)"), ("a|^b|(c/d)", "(a|^b|(c/d))"), ("(a)?", "a?")] {
            assert_eq!(text.parse::<Path>().unwrap().to_string(), shown);
        }
    }

    #[test]
    fn errors_name_the_place_or_the_cause() {
        let refusal = |text: &str| text.parse::<Path>().expect_err(text).to_string();
        let (deep, wide) = (format!("{}a{}", "(".repeat(9), ")".repeat(9)), format!("({})", ["a"; 33].join("|")));
        for (text, expected) in [
            ("a//b", "character 3"),
            ("(a|)/b", "character 4"),
            ("a|b/c", "parentheses"),
            ("(a|below)", "`below`"),
            ("a/below?", "`below`"),
            (&deep, "8 deep"),
            (&"(".repeat(100_000), "8 deep"),
            (&wide, "32 steps"),
        ] {
            assert!(refusal(text).contains(expected), "{}", refusal(text));
        }
        for text in ["", "a/", "^", "a++", "a+?", "()", "(a", "a)", "up(", "up()", "up(a)+", "below/a", "below/self"] {
            refusal(text);
        }
        refusal(&["self"; 33].join("/"));
    }
}
