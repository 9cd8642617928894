//! The nearest valid name for one that is unknown.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fmt;

use crate::text_type::excerpt;

/// Comparing two names takes the product of their lengths in steps. This many take a millisecond or so.
const MAX_STEPS: usize = 400_000;

/// A name that is not among the known ones.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UnknownName {
    what: &'static str,
    name: String,
    nearest: Option<String>,
    has_alternatives: bool,
}

impl UnknownName {
    /// `what` is the kind of name, such as "type".
    pub fn new<N: AsRef<str>>(what: &'static str, name: &str, known: impl IntoIterator<Item = N>) -> Self {
        // Shortened first: the name comes from outside, and the distance costs the product of the two lengths.
        let name = excerpt(name);
        let known = Vec::from_iter(known);
        let close = nearest(&name, &known).filter(|nearest| is_close(&name, nearest.as_ref()));
        // The name that this one is short for can be many edits away.
        let close = close.or_else(|| known.iter().find(|other| name.len() >= 3 && other.as_ref().starts_with(&name)));
        Self { what, nearest: close.map(|it| it.as_ref().to_owned()), has_alternatives: !known.is_empty(), name }
    }

    /// Recovers an unknown key or value from serde's message, which offers the valid names only as prose:
    /// "unknown field `x`, expected one of `a`, `b`".
    pub fn from_serde(message: &str) -> Option<Self> {
        [("unknown field `", "key"), ("unknown variant `", "value")].into_iter().find_map(|(prefix, what)| {
            let (name, expected) = message.strip_prefix(prefix)?.rsplit_once("`, expected ")?;
            // The valid names are every second piece between backticks.
            Some(Self::new(what, name, expected.split('`').skip(1).step_by(2)))
        })
    }

    /// The known name that is spelled most like the unknown one, if it is close.
    pub(crate) fn nearest(&self) -> Option<&str> {
        self.nearest.as_deref()
    }
}

impl fmt::Display for UnknownName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "unknown {} `{}`", self.what, self.name)?;
        match &self.nearest {
            Some(nearest) => write!(formatter, "; did you mean `{nearest}`?"),
            None if self.has_alternatives => Ok(()),
            None => write!(formatter, "; there are none"),
        }
    }
}

impl std::error::Error for UnknownName {}

/// Whether one name could be a slip for the other, or short for it: a third of it differs at most, or it starts the other.
fn is_close(name: &str, other: &str) -> bool {
    let mut names = [name, other].map(str::to_lowercase);
    names.sort_by_key(|name| name.chars().count());
    let ([short, long], [least, most]) = (&names, names.each_ref().map(|name| name.chars().count()));
    (least >= 3 && long.starts_with(short))
        || (most - least <= most / 3 + 1 && strsim::osa_distance(short, long) <= (most / 3).max(usize::from(most > 1)))
}

/// The first of the names with the fewest edits to `name`, whatever their letter case. The likeliest are compared first,
/// and the search ends after [`MAX_STEPS`].
fn nearest<N: AsRef<str>>(name: &str, known: impl IntoIterator<Item = N>) -> Option<N> {
    let (name, mut known) = (name.to_lowercase(), known.into_iter().collect::<Vec<_>>());
    let counts = CharCounts::of(&name);
    let bounds = known.iter().map(|other| counts.fewest_edits_to(&CharCounts::of(other.as_ref())));
    let mut queue: BinaryHeap<_> = bounds.zip(0_usize..).map(Reverse).collect();
    let (mut best, mut steps) = ((usize::MAX, queue.peek()?.0.1), 0);
    while let Some(Reverse((_, position))) = queue.pop().filter(|Reverse(bound)| *bound < best) {
        let other = known[position].as_ref().to_lowercase();
        steps += name.len() * other.len();
        if steps > MAX_STEPS {
            break;
        }
        best = best.min((strsim::osa_distance(&name, &other), position));
    }
    Some(known.swap_remove(best.1))
}

/// How often a text has each character in lower case. Characters share counters, which only lowers the bound.
struct CharCounts([u16; 64]);

impl CharCounts {
    fn of(text: &str) -> Self {
        let mut counts = [0_u16; 64];
        let mut count = |c: char| counts[c as usize % 64] = counts[c as usize % 64].saturating_add(1);
        match text.is_ascii() {
            true => text.bytes().for_each(|byte| count(byte.to_ascii_lowercase().into())),
            false => text.to_lowercase().chars().for_each(count),
        }
        Self(counts)
    }

    /// A lower bound: one edit takes away at most one character, and adds at most one.
    fn fewest_edits_to(&self, other: &Self) -> usize {
        let surplus = |one: &Self, other: &Self| -> usize {
            one.0.iter().zip(&other.0).map(|(own, theirs)| usize::from(own.saturating_sub(*theirs))).sum()
        };
        surplus(self, other).max(surplus(other, self))
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn among_few_names_it_is_the_first_with_the_fewest_edits(
            name in "[abcAB!é]{0,6}",
            known in vec("[abcAB!É]{0,6}", 0..20),
        ) {
            let distance = |other: &&String| strsim::osa_distance(&name.to_lowercase(), &other.to_lowercase());
            prop_assert_eq!(nearest(&name, &known), known.iter().min_by_key(distance));
        }
    }

    #[test]
    fn only_a_close_name_is_offered() {
        let message = |name| UnknownName::new("type", name, ["user", "document", "x"]).to_string();
        for (name, meant) in [("usr", "user"), ("USER", "user"), ("doc", "document"), ("dokumnet", "document")] {
            assert_eq!(message(name), format!("unknown type `{name}`; did you mean `{meant}`?"));
        }
        for name in ["invoice", "y", "team", ""] {
            assert_eq!(message(name), format!("unknown type `{name}`"));
        }
    }

    #[test]
    fn a_slip_is_found_among_more_names_than_can_be_compared() {
        let known = (0..50_000).map(|number| format!("regional-sales-office-{number}"));
        assert_eq!(nearest("regional-slaes-office-49876", known).unwrap(), "regional-sales-office-49876");
    }
}
