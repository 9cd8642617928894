//! A draft that puts objects where a request or a database says that they are. It is for walking, and never applied.

use hallpass_metadata::{Direction, ObjectRef, RelationName};

use super::Draft;
use crate::graph::{Object, View};
use crate::model::{Attributes, NodeId};

impl Draft {
    /// Gives each object the one parent beside it, or none, in place of those that are stored. A parent that is neither
    /// stored nor placed is none. Whatever is laid over `view` plays no part.
    ///
    /// Objects that are not stored get ids in their order, so a longer list keeps the ids of a shorter one.
    pub fn placing<'p>(
        view: View<'_>,
        objects: impl Iterator<Item = (&'p ObjectRef, Option<&'p ObjectRef>)> + Clone,
    ) -> Self {
        let (graph, mut draft) = (view.graph, Self::default());
        for (name, _) in objects.clone() {
            if let Some(node) = draft.view(graph).find(name) {
                let edges = graph.edges_at(node, &RelationName::PARENT, Direction::Forward);
                draft.overlay.hidden_edges.extend(edges.map(|edge| edge.id()));
                continue;
            }
            let node = NodeId(graph.id_limit() + draft.overlay.new_objects.len() as u32);
            draft.overlay.new_objects.insert(name.clone(), node);
            draft.overlay.objects.insert(node, Object::new(name.clone(), Attributes::default()));
        }
        for (name, parent) in objects {
            let view = draft.view(graph);
            let Some((child, parent)) = view.find(name).zip(parent.and_then(|parent| view.find(parent))) else {
                continue;
            };
            for (from, direction, to) in [(child, Direction::Forward, parent), (parent, Direction::Backward, child)] {
                draft.overlay.edges.entry((from, RelationName::PARENT, direction)).or_default().push((to, None));
            }
        }
        draft
    }
}
