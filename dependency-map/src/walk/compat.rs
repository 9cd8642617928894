//! Released items that have been outgrown.

use hallpass_metadata::Segment;

use super::{Leg, PathLeg, WalkError, Walker};
use crate::model::{NodeId, NodeSet, Relation};

fn with_segments<T>(legs: &[Leg<'_>], walk: impl FnOnce(&[PathLeg<'_>]) -> T) -> T {
    let all = Vec::from_iter(legs.iter().map(|(steps, _)| Vec::from_iter(steps.iter().cloned().map(Segment::Step))));
    walk(&Vec::from_iter(all.iter().zip(legs).map(|(segments, (_, moment))| (&segments[..], *moment))))
}

impl<'a> Walker<'a> {
    /// Whether the legs, one after the other, lead from one of `starts` to one of `ends`.
    #[deprecated(note = "use `path_connects`, which takes groups too")]
    pub fn connects(&mut self, legs: &[Leg<'_>], starts: NodeSet, ends: NodeSet) -> Result<bool, WalkError> {
        with_segments(legs, |legs| self.path_connects(legs, starts, ends))
    }
}

impl Walker<'_> {
    /// One way along the legs from `start` to any of `ends`: where it arrives, and its relations in order.
    #[deprecated(note = "use `path_chain`, which takes groups too")]
    pub fn chain(
        &mut self,
        legs: &[Leg<'_>],
        start: NodeId,
        ends: &NodeSet,
    ) -> Result<Option<(NodeId, Vec<Relation>)>, WalkError> {
        with_segments(legs, |legs| self.path_chain(legs, start, ends))
    }
}
