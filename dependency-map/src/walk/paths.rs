//! Walking whole paths: forward, backward, and from both ends at once.

use hallpass_metadata::{Direction, Segment};
use smallvec::SmallVec;

use super::automaton::Automaton;
use super::{Moment, WalkError, Walker};
use crate::model::NodeSet;

/// Segments of a path, and when they are walked.
pub type PathLeg<'p> = (&'p [Segment], Moment);

impl Walker<'_> {
    /// Where the segments lead from `starts`.
    pub fn path_forward(&mut self, (segments, moment): PathLeg<'_>, starts: NodeSet) -> Result<NodeSet, WalkError> {
        segments.iter().try_fold(starts, |nodes, segment| self.segment(segment, moment, false, &nodes))
    }

    /// From where the segments lead to one of `ends`.
    pub fn path_backward(&mut self, (segments, moment): PathLeg<'_>, ends: NodeSet) -> Result<NodeSet, WalkError> {
        segments.iter().rev().try_fold(ends, |nodes, segment| self.segment(segment, moment, true, &nodes))
    }

    /// Whether the legs, one after the other, lead from one of `starts` to one of `ends`.
    ///
    /// It advances whichever end looks cheaper, so neither a role with many holders nor a holder of many objects makes
    /// a check slow.
    pub fn path_connects(
        &mut self,
        legs: &[PathLeg<'_>],
        mut starts: NodeSet,
        mut ends: NodeSet,
    ) -> Result<bool, WalkError> {
        let all: SmallVec<[_; 8]> =
            legs.iter().flat_map(|(segments, moment)| segments.iter().map(|segment| (segment, *moment))).collect();
        let mut remaining = &all[..];
        // The legs connect exactly if `remaining` leads from `starts` to `ends`. Each round takes one segment off either
        // end, so the estimates affect only the speed and never the answer.
        while let (Some(first), Some(last), false) =
            (remaining.first(), remaining.last(), starts.is_empty() || ends.is_empty())
        {
            let backward = self.estimate_segment(last.0, true, &ends);
            if backward > 0 && self.estimate_segment(first.0, false, &starts) < backward {
                (starts, remaining) = (self.segment(first.0, first.1, false, &starts)?, &remaining[1..]);
            } else {
                (ends, remaining) = (self.segment(last.0, last.1, true, &ends)?, &remaining[..remaining.len() - 1]);
            }
        }
        Ok(starts.meets(&ends))
    }

    fn segment(
        &mut self,
        segment: &Segment,
        moment: Moment,
        reversed: bool,
        nodes: &NodeSet,
    ) -> Result<NodeSet, WalkError> {
        if let Segment::Step(step) = segment {
            return self.step(step, moment, reversed, nodes);
        }
        let automaton = Automaton::of(&[(std::slice::from_ref(segment), moment)])?;
        self.run(&if reversed { automaton.reversed() } else { automaton }, nodes)
    }

    fn estimate_segment(&self, segment: &Segment, reversed: bool, nodes: &NodeSet) -> usize {
        let group = match segment {
            Segment::Step(step) => return self.estimate_cost(step, reversed, nodes),
            Segment::Group(group) => group,
            _ => return 0,
        };
        let reversed = reversed != (group.direction == Direction::Backward);
        let inside = group.alternatives.iter().flatten();
        let edges =
            inside.fold(0_usize, |sum, inner| sum.saturating_add(self.estimate_segment(inner, reversed, nodes)));
        // Only the edges at the first objects are known, and each further level may fan out as far.
        let goes_on = group.is_repeated || group.alternatives.iter().any(|alternative| alternative.len() > 1);
        if goes_on { edges.saturating_mul(edges).saturating_mul(16) } else { edges }
    }
}
