//! What the graph may not say about objects that a view places. Each refusal is of something that a walk would
//! get wrong, which under `unless` or `forbid` would allow too much.

use hallpass_dependency_map::{GraphChanges, NodeId, NodeSet, View};
use hallpass_metadata::{Direction, ObjectRef, Policy, RelationName};

use crate::model::{Error, ErrorKind};

static PARENT: RelationName = RelationName::PARENT;

/// The objects, and all that the stored hierarchy leads to from them, whatever its dates and conditions.
fn along_hierarchy(view: View<'_>, start: impl Iterator<Item = NodeId>, direction: Direction) -> NodeSet {
    let mut seen = NodeSet::from_iter(start);
    let mut open = Vec::from_iter(seen.iter());
    while let Some(node) = open.pop() {
        let others = view.relations(node, &PARENT, direction).filter_map(|relation| {
            view.find(if direction == Direction::Forward { &relation.to } else { &relation.from })
        });
        open.extend(others.filter(|other| seen.insert(*other)));
    }
    seen
}

/// `nodes` are stored copies, or lie below one.
fn check_relations(view: View<'_>, policy: &Policy, nodes: &NodeSet) -> Result<(), String> {
    for (node, name) in nodes.iter().filter_map(|node| Some((node, view.name(node)?))) {
        let is_copy = policy.is_placed_by_view(name.kind());
        let ruled_out = policy.relations_beside_hierarchy().iter().filter(|it| is_copy || it.is_far);
        if let Some(found) = ruled_out.flat_map(|it| view.relations(node, &it.relation, it.direction)).next() {
            let (from, relation, to) = (found.from, found.relation, found.to);
            return Err(format!(
                "`{from} {relation} {to}`: a path uses `{relation}` next to the parents of `{name}`, which only an \
                 object view knows; relate the parent instead, or use a relation of another name"
            ));
        }
    }
    Ok(())
}

fn is_copy(view: View<'_>, policy: &Policy, node: NodeId) -> bool {
    view.name(node).is_some_and(|name| policy.is_placed_by_view(name.kind()))
}

pub(crate) fn check_policy(view: View<'_>, old: &Policy, new: &Policy) -> Result<(), Error> {
    let placed = |policy: &Policy| {
        let kinds = policy.object_views().map(|(kind, ..)| kind.clone());
        Vec::from_iter(kinds.filter(|kind| policy.is_placed_by_view(kind.as_str())))
    };
    let (kinds, relations) = (placed(new), new.relations_beside_hierarchy());
    if relations.is_empty() || (relations == old.relations_beside_hierarchy() && kinds == placed(old)) {
        return Ok(());
    }
    let copies = kinds.iter().flat_map(|kind| view.of_type(kind.as_str()));
    check_relations(view, new, &along_hierarchy(view, copies, Direction::Backward))
        .map_err(|cause| ErrorKind::InvalidPolicy.because(format!("the graph has {cause}")))
}

fn check_rename(policy: &Policy, object: &ObjectRef) -> Result<(), String> {
    if policy.has_object_view(object.kind()) {
        return Err(format!("`{object}` cannot be renamed: its id is the key of a row in an object view"));
    }
    let mut named = policy.object_views().flat_map(|(_, view, _)| view.parents.iter().flatten());
    if policy.has_restrictions() && named.any(|kind| kind.as_str() == object.kind()) {
        return Err(format!(
            "`{object}` cannot be renamed: rows that name it as their parent would escape `unless` and `forbid`; \
             store the new id beside it until they have moved"
        ));
    }
    Ok(())
}

/// `view` has the changes.
pub(crate) fn check_write(view: View<'_>, policy: &Policy, changes: &GraphChanges) -> Result<(), Error> {
    if !policy.has_object_views() {
        return Ok(());
    }
    let refuse = |cause: String| ErrorKind::InvalidRelation.because(cause);
    changes.renamed.iter().try_for_each(|rename| check_rename(policy, &rename.from)).map_err(refuse)?;
    let ruled_out = policy.relations_beside_hierarchy();
    let ends = changes.relations.iter().filter(|_| !ruled_out.is_empty()).flat_map(|new| {
        let matters = new.relation == PARENT || ruled_out.iter().any(|it| it.relation == new.relation);
        [&new.from, &new.to].into_iter().filter(move |_| matters).filter_map(|end| view.find(end))
    });
    let above = along_hierarchy(view, ends, Direction::Forward);
    let copies = above.iter().filter(|node| is_copy(view, policy, *node));
    check_relations(view, policy, &along_hierarchy(view, copies, Direction::Backward)).map_err(refuse)
}
