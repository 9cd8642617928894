//! The relations by which a path gets from one object to another, for explanations.

use std::collections::VecDeque;

use foldhash::HashMap;
use hallpass_metadata::{Repeat, Step};

use crate::graph::NodeId;
use crate::node_set::NodeSet;
use crate::relation::Relation;
use crate::walk::{Leg, WalkError, Walker, edges_of};

/// An object, how many steps are done, and whether the next one has already followed an edge.
type State = (NodeId, usize, bool);

impl Walker<'_> {
    /// One way along the legs from `start` to any of `ends`: where it arrives, and its relations in order.
    pub fn chain(
        &mut self,
        legs: &[Leg<'_>],
        start: NodeId,
        ends: &NodeSet,
    ) -> Result<Option<(NodeId, Vec<Relation>)>, WalkError> {
        let steps: Vec<_> = legs.iter().flat_map(|(steps, moment)| steps.iter().map(|step| (step, *moment))).collect();
        let (view, first) = (self.view(), (start, 0, false));
        let mut came_from: HashMap<State, Option<(State, Option<Relation>)>> = [(first, None)].into_iter().collect();
        let mut queue = VecDeque::from([first]);
        while let Some(state @ (node, done, has_moved)) = queue.pop_front() {
            let Some(&(step, moment)) = steps.get(done) else {
                if !ends.contains(node) {
                    continue;
                }
                let trail = std::iter::successors(came_from.get(&state), |link| came_from.get(&link.as_ref()?.0));
                let mut relations: Vec<_> = trail.filter_map(|link| link.as_ref()?.1.clone()).collect();
                relations.reverse();
                return Ok(Some((node, relations)));
            };
            let (relation, direction, repeat) = edges_of(step, false);
            let (may_stop, may_go) = match step {
                Step::Nearest(kind, _) => (view.is_a(node, kind.as_str()), !view.is_a(node, kind.as_str())),
                _ => (has_moved || repeat == Repeat::ZeroOrMore, !has_moved || repeat != Repeat::Once),
            };
            let mut reach = |next: State, relation: &dyn Fn() -> Option<Relation>| {
                came_from.entry(next).or_insert_with(|| {
                    queue.push_back(next);
                    Some((state, relation()))
                });
            };
            if may_stop {
                reach((node, done + 1, false), &|| None);
            }
            if may_go {
                self.follow(node, relation, direction, moment, |other, terms| {
                    reach((other, done, true), &|| view.describe(node, relation, direction, other, terms));
                })?;
            }
        }
        Ok(None)
    }
}
