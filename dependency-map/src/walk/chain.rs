//! The relations by which a path gets from one object to another, for explanations.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::automaton::{Automaton, END, Move, START, State};
use super::{PathLeg, WalkError, Walker};
use crate::model::{NodeId, NodeSet, Relation};

type Place = (NodeId, State);

impl Walker<'_> {
    /// One way along the legs from `start` to any of `ends`: where it arrives, and its relations in order.
    pub fn path_chain(
        &mut self,
        legs: &[PathLeg<'_>],
        start: NodeId,
        ends: &NodeSet,
    ) -> Result<Option<(NodeId, Vec<Relation>)>, WalkError> {
        let (automaton, view, first) = (Automaton::of(legs)?, self.view(), (start, START));
        // The other walks keep only sets and cannot tell how they got somewhere.
        let mut came_from: HashMap<Place, Option<(Place, Option<Relation>)>> = [(first, None)].into_iter().collect();
        let mut queue = VecDeque::from([first]);
        while let Some(place @ (node, state)) = queue.pop_front() {
            if state == END && ends.contains(node) {
                let trail = std::iter::successors(came_from.get(&place), |link| came_from.get(&link.as_ref()?.0));
                let mut relations: Vec<_> = trail.filter_map(|link| link.as_ref()?.1.clone()).collect();
                relations.reverse();
                return Ok(Some((node, relations)));
            }
            self.visit_moves(&automaton, place, |next, made, validity| {
                came_from.entry(next).or_insert_with(|| {
                    let Move::Follow(relation, direction, _) = made else {
                        // A move that follows no relation goes first, so that the chain is a short one.
                        queue.push_front(next);
                        return Some((place, None));
                    };
                    queue.push_back(next);
                    Some((place, view.to_relation(node, relation, direction, next.0, validity)))
                });
            })?;
        }
        Ok(None)
    }
}
