//! Segments as a finite automaton. Walking the pairs of an object and a state looks at each edge once for each step,
//! however the groups are nested.

use hallpass_metadata::{Direction, RelationName, Repeat, Segment, Step};
use smallvec::SmallVec;

use super::walker::step_edges;
use super::{Moment, PathLeg, WalkError, Walker};
use crate::model::{NodeId, NodeSet, Validity};

pub(super) type State = usize;

pub(super) const START: State = 0;
pub(super) const END: State = 1;

#[derive(Clone, Copy)]
pub(super) enum Move<'p> {
    /// Stays on the object.
    Free,
    /// Stays on the object, if whether it has the type is as given.
    OfType(&'p str, bool),
    Follow(&'p RelationName, Direction, Moment),
}

pub(super) struct Automaton<'p> {
    pub moves: SmallVec<[(State, Move<'p>, State); 8]>,
    pub states: usize,
}

// Each `add` links `from` to `to` with no move into `from` and none out of `to`, so alternatives can share both.
impl<'p> Automaton<'p> {
    pub(super) fn of(legs: &[PathLeg<'p>]) -> Result<Self, WalkError> {
        let mut automaton = Self { moves: SmallVec::new(), states: END + 1 };
        let segments = legs.iter().flat_map(|(segments, moment)| segments.iter().map(|segment| (segment, *moment)));
        automaton.add_sequence(segments, START, END).map(|()| automaton)
    }

    /// The same ways, from their ends to their starts.
    pub(super) fn reversed(mut self) -> Self {
        self.reverse_from(0);
        let swap = |state| if state <= END { END - state } else { state };
        self.moves.iter_mut().for_each(|(from, _, to)| (*from, *to) = (swap(*from), swap(*to)));
        self
    }

    fn reverse_from(&mut self, first: usize) {
        for (from, next, to) in self.moves.iter_mut().skip(first) {
            std::mem::swap(from, to);
            if let Move::Follow(_, direction, _) = next {
                *direction = direction.reversed();
            }
        }
    }

    fn new_state(&mut self) -> State {
        self.states += 1;
        self.states - 1
    }

    fn add_sequence(
        &mut self,
        segments: impl Iterator<Item = (&'p Segment, Moment)>,
        mut from: State,
        to: State,
    ) -> Result<(), WalkError> {
        let mut segments = segments.peekable();
        self.moves.extend(segments.peek().is_none().then_some((from, Move::Free, to)));
        while let Some((segment, moment)) = segments.next() {
            let next = if segments.peek().is_some() { self.new_state() } else { to };
            self.add_segment(segment, moment, from, next)?;
            from = next;
        }
        Ok(())
    }

    /// Gives the two states between which one round belongs.
    fn add_repetition(&mut self, is_optional: bool, is_repeated: bool, from: State, to: State) -> (State, State) {
        self.moves.extend(is_optional.then_some((from, Move::Free, to)));
        if !is_repeated {
            return (from, to);
        }
        let (first, last) = (self.new_state(), self.new_state());
        self.moves.extend([(from, Move::Free, first), (last, Move::Free, to), (last, Move::Free, first)]);
        (first, last)
    }

    fn add_segment(&mut self, segment: &'p Segment, moment: Moment, from: State, to: State) -> Result<(), WalkError> {
        match segment {
            Segment::Step(step) => self.add_step(step, moment, from, to),
            Segment::Group(group) => {
                let (from, to) = self.add_repetition(group.is_optional, group.is_repeated, from, to);
                let (first_move, is_reversed) = (self.moves.len(), group.direction == Direction::Backward);
                let (from, to) = if is_reversed { (to, from) } else { (from, to) };
                for alternative in &group.alternatives {
                    self.add_sequence(alternative.iter().map(|segment| (segment, moment)), from, to)?;
                }
                if is_reversed {
                    self.reverse_from(first_move);
                }
            }
            // Reaching nothing could lift a prohibition.
            _ => return Err(WalkError),
        }
        Ok(())
    }

    fn add_step(&mut self, step: &'p Step, moment: Moment, from: State, to: State) {
        let (relation, direction, repeat) = step_edges(step, false);
        let follow = Move::Follow(relation, direction, moment);
        if let Step::Nearest(kind, _) = step {
            let (arrived, leaving, kind) = (self.new_state(), self.new_state(), kind.as_str());
            self.moves.extend([
                (from, Move::Free, arrived),
                (arrived, Move::OfType(kind, true), to),
                (arrived, Move::OfType(kind, false), leaving),
                (leaving, follow, arrived),
            ]);
        } else {
            let (from, to) = self.add_repetition(repeat == Repeat::ZeroOrMore, repeat != Repeat::Once, from, to);
            self.moves.push((from, follow, to));
        }
    }
}

impl<'a> Walker<'a> {
    /// Visits all that one move leads to, with the move and the validity of its edge.
    pub(super) fn visit_moves<'p>(
        &mut self,
        automaton: &Automaton<'p>,
        (node, state): (NodeId, State),
        mut visit: impl FnMut((NodeId, State), Move<'p>, &'a Validity),
    ) -> Result<(), WalkError> {
        for &(_, next, to) in automaton.moves.iter().filter(|(from, ..)| *from == state) {
            match next {
                Move::Follow(relation, direction, moment) => {
                    self.visit_edges(node, relation, direction, moment, |other, validity| {
                        visit((other, to), next, validity)
                    })?
                }
                Move::OfType(kind, wanted) if self.view().is_a(node, kind) != wanted => {}
                Move::Free | Move::OfType(..) => visit((node, to), next, &None),
            }
        }
        Ok(())
    }

    /// Where the automaton leads from `starts`.
    pub(super) fn run(&mut self, automaton: &Automaton<'_>, starts: &NodeSet) -> Result<NodeSet, WalkError> {
        let mut reached: SmallVec<[NodeSet; 4]> = smallvec::smallvec![NodeSet::default(); automaton.states];
        let mut open: SmallVec<[_; 8]> = starts.iter().map(|node| (node, START)).collect();
        while let Some(place) = open.pop() {
            self.visit_moves(automaton, place, |(node, state), _, _| {
                open.extend((reached[state].insert(node) && state != END).then_some((node, state)))
            })?;
        }
        Ok(reached.swap_remove(END))
    }
}
