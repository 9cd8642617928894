//! The path language's grammar.
//!
//! ```text
//! path     = sequence {"|" sequence}
//! sequence = segment {"/" segment}
//! segment  = ["^"] (relation | "(" path ")") ["?" | "+" | "*"] | ("up" | "down") "(" type ")" ["?"]
//! ```

use std::str::FromStr;

use winnow::ascii::space0;
use winnow::combinator::{alt, cut_err, delimited, opt, preceded, separated, terminated};
use winnow::prelude::*;
use winnow::token::{one_of, take_while};

use super::{Direction, Path, PathGroup, Repeat, Segment, Step};
use crate::ids::{RelationName, is_name_char};
use crate::text_type::{SyntaxError, excerpt};

const MAX_STEPS: usize = 32;
/// Bounds the recursion of the parser and of everything that reads its result.
const MAX_DEPTH: usize = 8;

/// `self` is there as nothing.
type Sequence = Vec<Option<Segment>>;

fn name<T: FromStr>(input: &mut &str) -> ModalResult<T> {
    take_while(1.., is_name_char).parse_to().parse_next(input)
}

fn group_of(alternatives: Vec<Sequence>, direction: Direction, suffix: Option<char>) -> Segment {
    Segment::Group(PathGroup {
        alternatives: alternatives.into_iter().map(|sequence| sequence.into_iter().flatten().collect()).collect(),
        direction,
        is_optional: matches!(suffix, Some('?' | '*')),
        is_repeated: matches!(suffix, Some('+' | '*')),
    })
}

fn with_suffix(step: Option<Step>, suffix: Option<char>) -> Option<Segment> {
    let segment = Segment::Step(step?);
    Some(if suffix == Some('?') { group_of(vec![vec![Some(segment)]], Direction::Forward, suffix) } else { segment })
}

fn direction(input: &mut &str) -> ModalResult<Direction> {
    Ok(opt('^').parse_next(input)?.map_or(Direction::Forward, |_| Direction::Backward))
}

fn suffix(input: &mut &str) -> ModalResult<Option<char>> {
    opt(one_of(['?', '+', '*'])).parse_next(input)
}

fn nearest(input: &mut &str) -> ModalResult<Option<Segment>> {
    let direction = alt(("up".value(Direction::Forward), "down".value(Direction::Backward))).parse_next(input)?;
    // The `(` is what tells `up(unit)` from a relation named `up` or `upstream`, so errors are final only after it.
    let kind = preceded((space0, '('), cut_err(delimited(space0, name, (space0, ')')))).parse_next(input)?;
    Ok(with_suffix(Some(Step::Nearest(kind, direction)), opt('?').parse_next(input)?))
}

fn follow(input: &mut &str) -> ModalResult<Option<Segment>> {
    let (direction, relation, suffix): (_, RelationName, _) = (direction, name, suffix).parse_next(input)?;
    let repeat = match suffix {
        Some('+') => Repeat::OneOrMore,
        Some('*') => Repeat::ZeroOrMore,
        _ => Repeat::Once,
    };
    let step = match (relation.as_str(), direction, repeat) {
        ("self", Direction::Forward, Repeat::Once) => None,
        ("below", Direction::Forward, Repeat::Once) => Some(Step::Below),
        _ => Some(Step::Follow(relation, direction, repeat)),
    };
    Ok(with_suffix(step, suffix))
}

fn group(input: &mut &str) -> ModalResult<Option<Segment>> {
    let direction = terminated(direction, '(').parse_next(input)?;
    let (inside, suffix) = (cut_err(terminated(alternatives, ')')), suffix).parse_next(input)?;
    Ok(Some(group_of(inside, direction, suffix)))
}

fn sequence(input: &mut &str) -> ModalResult<Sequence> {
    separated(1.., cut_err(delimited(space0, alt((group, nearest, follow)), space0)), '/').parse_next(input)
}

fn alternatives(input: &mut &str) -> ModalResult<Vec<Sequence>> {
    separated(1.., sequence, '|').parse_next(input)
}

fn depth_of(text: &str) -> usize {
    let depths = text.chars().scan(0_usize, |depth, c| {
        *depth = (*depth + usize::from(c == '(')).saturating_sub(usize::from(c == ')'));
        Some(*depth)
    });
    depths.max().unwrap_or(0)
}

impl FromStr for Path {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        if depth_of(text) > MAX_DEPTH {
            return Err(SyntaxError(format!("the parentheses of a path may be {MAX_DEPTH} deep")));
        }
        let mut written = alternatives.parse(text).map_err(|error| {
            SyntaxError(format!(
                "cannot read the path `{}` at character {}: a step is `self`, `rel`, `^rel`, `rel?`, `rel+`, `rel*`, \
                 `up(type)`, `down(type)`, `below` or a group such as `(a|b)`, and steps are joined by `/`",
                excerpt(text),
                text.get(..error.offset()).map_or(0, |before| before.chars().count()) + 1,
            ))
        })?;
        let steps = text.matches(['/', '|']).count() + 1;
        if steps > MAX_STEPS {
            return Err(SyntaxError(format!("a path may have {MAX_STEPS} steps, and this one has {steps}")));
        }
        // Half of all readers would take `a|b/c` for `(a|b)/c`.
        if written.len() > 1 && written.iter().any(|sequence| sequence.len() > 1) {
            let advice = "needs parentheses around its alternatives, as in `(a|b)/c` or `(a|b/c)`";
            return Err(SyntaxError(format!("the path `{}` {advice}", excerpt(text))));
        }
        let sequence = match written.len() {
            1 => written.remove(0),
            _ => vec![Some(group_of(written, Direction::Forward, None))],
        };
        // A final `below` is granted as one scope instead of being walked, which no later step could start from.
        let walked = sequence.strip_suffix(&[Some(Segment::Step(Step::Below))]).unwrap_or(&sequence);
        if walked.iter().flatten().flat_map(Segment::steps).any(|step| *step == Step::Below) {
            return Err(SyntaxError(format!("`below` may only be the last step of the path `{}`", excerpt(text))));
        }
        Ok(Self::new(sequence.into_iter().flatten().collect()))
    }
}
