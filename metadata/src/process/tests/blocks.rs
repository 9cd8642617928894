//! Random processes as nested blocks, whose runs can be listed without knowing about links.

use std::collections::BTreeSet;

use proptest::prelude::*;
use serde_json::{Value, json};

pub(super) type Run = Vec<usize>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Sequence,
    Choice,
    Parallel,
    /// The first part, and then any number of times the second and the first again.
    Loop,
}

#[derive(Clone, Debug)]
pub(super) enum Block {
    Skip,
    Task(usize),
    Pair(Kind, Box<Block>, Box<Block>),
}

fn pairs_of<'a>(left: &'a BTreeSet<Run>, right: &'a BTreeSet<Run>) -> impl Iterator<Item = (&'a Run, &'a Run)> {
    left.iter().flat_map(move |one| right.iter().map(move |other| (one, other)))
}

fn in_turn(left: &BTreeSet<Run>, right: &BTreeSet<Run>) -> BTreeSet<Run> {
    pairs_of(left, right).map(|(one, other)| [&one[..], other].concat()).collect()
}

fn shuffles(one: &[usize], other: &[usize]) -> Vec<Run> {
    if one.is_empty() || other.is_empty() {
        return vec![[one, other].concat()];
    }
    let led_by = |one: &[usize], other| {
        shuffles(&one[1..], other).into_iter().map(|rest| [&one[..1], &rest].concat()).collect::<Vec<_>>()
    };
    [led_by(one, other), led_by(other, one)].concat()
}

impl Block {
    pub(super) fn random() -> impl Strategy<Value = Self> {
        let kind = || prop::sample::select(vec![Kind::Sequence, Kind::Choice, Kind::Parallel, Kind::Loop]);
        let leaf = prop_oneof![1 => Just(Self::Skip), 6 => Just(Self::Task(0))];
        let pair = move |inner: BoxedStrategy<Self>| {
            (kind(), inner.clone(), inner).prop_map(|(kind, left, right)| Self::Pair(kind, left.into(), right.into()))
        };
        pair(leaf.prop_recursive(3, 12, 2, pair).boxed())
            .prop_map(|block| block.numbered(&mut 0))
            .prop_filter("small enough to list", |block| block.tasks().len() > 1 && block.longest() <= 10)
    }

    fn numbered(self, count: &mut usize) -> Self {
        match self {
            Self::Skip => self,
            Self::Task(_) => Self::Task(std::mem::replace(count, *count + 1)),
            Self::Pair(kind, left, right) => {
                Self::Pair(kind, left.numbered(count).into(), right.numbered(count).into())
            }
        }
    }

    fn longest(&self) -> usize {
        match self {
            Self::Pair(Kind::Loop, left, right) => 3 * left.longest() + 2 * right.longest(),
            Self::Pair(Kind::Choice, left, right) => left.longest().max(right.longest()),
            Self::Pair(_, left, right) => left.longest() + right.longest(),
            _ => self.tasks().len(),
        }
    }

    pub(super) fn tasks(&self) -> Vec<usize> {
        match self {
            Self::Skip => Vec::new(),
            Self::Task(task) => vec![*task],
            Self::Pair(_, left, right) => [left.tasks(), right.tasks()].concat(),
        }
    }

    /// Every run that goes back at most twice in each loop, which is enough to put any two tasks in either order.
    pub(super) fn runs(&self) -> BTreeSet<Run> {
        let Self::Pair(kind, left, right) = self else { return [self.tasks()].into() };
        let (left, right) = (left.runs(), right.runs());
        match kind {
            Kind::Sequence => in_turn(&left, &right),
            Kind::Choice => &left | &right,
            Kind::Parallel => pairs_of(&left, &right).flat_map(|(one, other)| shuffles(one, other)).collect(),
            Kind::Loop => (0..2).fold(left.clone(), |runs, _| &runs | &in_turn(&in_turn(&runs, &right), &left)),
        }
    }

    /// The kinds of the blocks that hold both tasks, from the innermost outwards.
    pub(super) fn around(&self, one: usize, other: usize) -> Vec<Kind> {
        match self {
            Self::Pair(kind, left, right) if [one, other].iter().all(|task| self.tasks().contains(task)) => {
                [left.around(one, other), right.around(one, other), vec![*kind]].concat()
            }
            _ => Vec::new(),
        }
    }

    /// Writes the block into a process, followed by `next`, and returns where it begins.
    pub(super) fn link(&self, process: &mut Value, place: &str, next: &Value) -> Value {
        let (kind, left, right) = match self {
            Self::Skip => return next.clone(),
            Self::Task(task) => {
                process["tasks"][format!("t{task}")]["next"] = next.clone();
                return json!([format!("t{task}")]);
            }
            Self::Pair(kind, left, right) => (kind, left, right),
        };
        let (entry, exit) = (format!("{place}_in"), format!("{place}_out"));
        let (to_entry, to_exit) = (json!([entry]), json!([exit]));
        let after_right = if *kind == Kind::Loop { &to_entry } else { &to_exit };
        let second = right.link(process, &format!("{place}r"), after_right);
        let first = left.link(process, &format!("{place}l"), if *kind == Kind::Sequence { &second } else { &to_exit });
        process["gateways"][exit]["next"] =
            if *kind == Kind::Loop { json!({"again": second, "done": next}) } else { next.clone() };
        process["gateways"][entry]["next"] = match kind {
            Kind::Sequence | Kind::Loop => first,
            Kind::Choice => json!({"left": first, "right": second}),
            Kind::Parallel => json!([first[0], second[0]]),
        };
        to_entry
    }
}
