//! Which leaves of one type a path would reach, told by their parents, without knowing the leaves.

use hallpass_metadata::{Direction, RelationName};
use smallvec::SmallVec;

use super::automaton::{Automaton, END, Move, START, State};
use super::{PathLeg, WalkError, Walker};
use crate::model::{NodeId, NodeSet};

/// What [`Walker::reach_leaves`] found. The sets hold objects of the walker's view.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct LeafReach {
    /// A child of the type is reached below each of these.
    pub parents: NodeSet,
    /// Of the type, and reached wherever they are placed.
    pub objects: NodeSet,
    /// Of the type, and reached as the children of their stored parents.
    pub children: NodeSet,
    /// The path goes down from these, or would if they had children.
    pub descended_from: Vec<NodeId>,
    /// The path goes up from these, or would if they had parents.
    pub climbed_from: Vec<NodeId>,
    /// A start of the type reaches itself.
    pub includes_start: bool,
    /// The path can go up from a start of the type.
    pub climbs_from_start: bool,
    /// Below an object that is not among `parents`, the path goes down to a child of the type and up again.
    pub turns_back: bool,
    /// After going down, the path can follow something other than further steps down.
    pub goes_on_below: bool,
}

fn along_parent(next: &Move<'_>) -> Option<Direction> {
    match next {
        Move::Follow(relation, direction, _) if **relation == RelationName::PARENT => Some(*direction),
        _ => None,
    }
}

impl Automaton<'_> {
    /// The states that `may_take` leads to from `starts`, those included.
    fn closure(&self, starts: &[State], may_take: impl Fn(&Move<'_>) -> bool) -> SmallVec<[State; 8]> {
        let (mut states, mut next) = (SmallVec::from_slice(starts), 0);
        while let Some(&state) = states.get(next) {
            next += 1;
            for (_, _, to) in self.moves.iter().filter(|(from, step, _)| *from == state && may_take(step)) {
                states.extend((!states.contains(to)).then_some(*to));
            }
        }
        states
    }

    /// The states that are reached without leaving an object, of which `is_a` tells the type.
    fn staying(&self, state: State, is_a: impl Fn(&str) -> bool) -> SmallVec<[State; 8]> {
        self.closure(&[state], |step| match step {
            Move::Free => true,
            Move::OfType(kind, wanted) => is_a(kind) == *wanted,
            Move::Follow(..) => false,
        })
    }

    fn follows<'s>(&'s self, states: &'s [State]) -> impl Iterator<Item = &'s (State, Move<'s>, State)> {
        self.moves.iter().filter(|(from, step, _)| matches!(step, Move::Follow(..)) && states.contains(from))
    }
}

impl Walker<'_> {
    /// Walks the legs from `starts`, as if every object had one more child of the type, with no other relations.
    pub fn reach_leaves(&mut self, legs: &[PathLeg<'_>], starts: &NodeSet, kind: &str) -> Result<LeafReach, WalkError> {
        let (automaton, view) = (Automaton::of(legs)?, self.view());
        let goes = |way| move |(_, step, _): &&(State, Move<'_>, State)| along_parent(step) == Some(way);
        // For each state: whether an object of the type is at the end there, and whether the path can go up from it.
        let (ends, climbs): (Vec<_>, Vec<_>) = (0..automaton.states)
            .map(|state| automaton.staying(state, |other| other == kind))
            .map(|all| (all.contains(&END), automaton.follows(&all).any(|it| goes(Direction::Forward)(&it))))
            .unzip();
        let below = Vec::from_iter(automaton.moves.iter().filter(goes(Direction::Backward)).map(|(.., to)| *to));
        let below = automaton.closure(&below, |_| true);
        let mut reach = LeafReach {
            includes_start: ends[START],
            climbs_from_start: climbs[START],
            goes_on_below: automaton.follows(&below).any(|it| !goes(Direction::Backward)(&it)),
            objects: starts.iter().filter(|node| ends[START] && view.is_a(*node, kind)).collect(),
            ..LeafReach::default()
        };
        let (mut seen, mut turning) = (vec![NodeSet::default(); automaton.states], Vec::new());
        let mut open = Vec::from_iter(starts.iter().map(|node| (node, START)));
        while let Some((node, state)) = open.pop() {
            for &(_, step, to) in automaton.follows(&automaton.staying(state, |other| view.is_a(node, other))) {
                let (Move::Follow(relation, direction, moment), way) = (step, along_parent(&step)) else { continue };
                match way {
                    Some(Direction::Backward) => {
                        reach.descended_from.push(node);
                        reach.parents.extend(ends[to].then_some(node));
                        turning.extend(climbs[to].then_some(node));
                    }
                    Some(Direction::Forward) => reach.climbed_from.push(node),
                    None => {}
                }
                let found = if way == Some(Direction::Backward) { &mut reach.children } else { &mut reach.objects };
                self.visit_edges(node, relation, direction, moment, |other, _| {
                    found.extend((ends[to] && view.is_a(other, kind)).then_some(other));
                    open.extend(seen[to].insert(other).then_some((other, to)));
                })?;
            }
        }
        reach.turns_back = turning.into_iter().any(|node| !reach.parents.contains(node));
        Ok(reach)
    }
}
