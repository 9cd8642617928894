//! From grants and a starting object to tuples. Roles and tickets both come through here.

use hallpass_dependency_map::{Moment, NodeSet, View, WalkError, Walker};
use hallpass_metadata::Grant;

use crate::model::Tuple;

/// The objects that a grant's tuples name: those it reaches or, for a path that ends in `below`, the roots of its
/// scopes.
pub(crate) fn anchors(walker: &mut Walker<'_>, grant: &Grant, starts: NodeSet) -> Result<NodeSet, WalkError> {
    if let Some(segments) = grant.path.scope_segments() {
        return walker.path_forward((segments, Moment::Present), starts);
    }
    let reached = walker.path_forward((grant.path.segments(), Moment::Present), starts)?;
    Ok(reached.iter().filter(|node| walker.view().is_a(*node, grant.kind.as_str())).collect())
}

/// Joins a grant's universal tuples with its anchors.
pub(crate) fn tuples_of<'a>(
    view: View<'a>,
    grant: &'a Grant,
    anchors: &'a NodeSet,
) -> impl Iterator<Item = Tuple> + 'a {
    anchors.iter().filter_map(move |node| view.name(node)).flat_map(move |anchor| Tuple::all_of(grant, Some(anchor)))
}
