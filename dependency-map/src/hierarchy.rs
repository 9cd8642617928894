//! The shape that `parent` must keep: no cycles, and a bounded depth. Dates and conditions play no part, so the
//! hierarchy is sound at every time and in every context.

use foldhash::HashMap;
use hallpass_metadata::{Direction, RelationName};

use crate::graph::NodeId;
use crate::view::View;
use crate::write::GraphError;

const MAX_DEPTH: usize = 16_384;

/// Checks the chains that run through objects which got a new parent.
pub(crate) fn check(view: View<'_>, placed: impl Iterator<Item = NodeId>) -> Result<(), GraphError> {
    let (mut above, mut below) = (HashMap::default(), HashMap::default());
    for node in placed {
        let depth = longest_chain(view, node, Direction::Forward, &mut above)?
            + longest_chain(view, node, Direction::Backward, &mut below)?;
        if let Some(name) = view.name(node).filter(|_| depth > MAX_DEPTH) {
            return Err(GraphError::Limit(format!("the hierarchy through `{name}` would be over {MAX_DEPTH} deep")));
        }
    }
    Ok(())
}

/// A depth-first search on a stack of its own. In `known`, an object without a length is still on that stack.
fn longest_chain(
    view: View<'_>,
    start: NodeId,
    direction: Direction,
    known: &mut HashMap<NodeId, Option<usize>>,
) -> Result<usize, GraphError> {
    if let Some(Some(length)) = known.get(&start) {
        return Ok(*length);
    }
    let enter = |node| (node, view.edges(node, &RelationName::PARENT, direction), 0);
    known.insert(start, None);
    let (mut stack, mut finished) = (vec![enter(start)], None);
    while let Some((node, edges, longest)) = stack.last_mut() {
        *longest = finished.take().map_or(*longest, |length: usize| (length + 1).max(*longest));
        let Some((next, _)) = edges.next() else {
            finished = Some(*longest);
            known.insert(*node, finished);
            stack.pop();
            continue;
        };
        match (known.get(&next), view.name(next)) {
            (Some(None), Some(name)) => return Err(GraphError::Cycle(name.clone())),
            (Some(length), _) => finished = *length,
            (None, _) => {
                known.insert(next, None);
                stack.push(enter(next));
            }
        }
    }
    Ok(finished.unwrap_or(0))
}
