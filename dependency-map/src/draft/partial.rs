//! The parts of a write that depend on what is stored: `patch` and `set`.

use foldhash::{HashMap, HashSet};
use hallpass_metadata::{Direction, ObjectRef, Policy, RelationName};

use super::{Draft, check_names};
use crate::graph::{Graph, View};
use crate::model::{GraphError, ObjectPatch, ObjectWrite, Relation, RelationTargets};

/// The patched objects with all their attributes. `written` are those that the write has stated before.
pub(super) fn patched<'a>(
    view: View<'_>,
    written: impl Iterator<Item = &'a ObjectWrite>,
    patches: &[ObjectPatch],
) -> Result<Vec<ObjectWrite>, GraphError> {
    let written: HashMap<_, _> = written.take_while(|_| !patches.is_empty()).map(|it| (&it.id, it)).collect();
    let (mut objects, mut positions) = (Vec::new(), HashMap::default());
    for ObjectPatch { id, attributes } in patches {
        let position = *positions.entry(id).or_insert(objects.len());
        if position == objects.len() {
            let stored = || Some(view.attributes(view.find(id)?)?.to_map());
            let before = written.get(id).map(|object| object.attributes.clone()).or_else(stored);
            objects.push(ObjectWrite::new(id.clone(), before.ok_or_else(|| GraphError::UnknownObject(id.clone()))?));
        }
        for (name, value) in attributes {
            match value.is_null() {
                true => objects[position].attributes.shift_remove(name),
                false => objects[position].attributes.insert(name.clone(), value.clone()),
            };
        }
    }
    Ok(objects)
}

/// The last `set` for each object and relation.
pub(super) struct Targets<'a>(HashMap<(&'a ObjectRef, &'a RelationName), HashSet<&'a ObjectRef>>);

impl<'a> Targets<'a> {
    pub(super) fn of(sets: &'a [RelationTargets]) -> Self {
        Self(sets.iter().map(|set| ((&set.from, &set.relation), set.to.iter().collect())).collect())
    }

    pub(super) fn allow(&self, Relation { from, relation, to, .. }: &Relation) -> bool {
        self.0.is_empty() || self.0.get(&(from, relation)).is_none_or(|targets| targets.contains(to))
    }
}

impl Draft {
    /// A target that has the relation already keeps its dates and its condition.
    pub(super) fn set_targets(
        &mut self,
        graph: &Graph,
        policy: &Policy,
        RelationTargets { from, relation, to }: &RelationTargets,
    ) -> Result<(), GraphError> {
        let view = self.view(graph);
        let stored = |name: &ObjectRef| view.find(name).ok_or_else(|| GraphError::UnknownObject(name.clone()));
        let (node, wanted) = (stored(from)?, to.iter().map(stored).collect::<Result<Vec<_>, _>>()?);
        let mut present: HashSet<_> = view.edges(node, relation, Direction::Forward).map(|(other, _)| other).collect();
        // As with a removal, a typo must not pass for a revocation.
        if present.is_empty() {
            policy.check_relation(relation.as_str()).map_err(GraphError::UnknownRelation)?;
        }
        let kept: HashSet<_> = wanted.iter().collect();
        for edge in graph.edges_at(node, relation, Direction::Forward).filter(|edge| !kept.contains(&edge.other)) {
            self.hide_edge(graph, node, relation, Direction::Forward, &edge);
        }
        for (target, _) in to.iter().zip(&wanted).filter(|(_, other)| present.insert(**other)) {
            let added = Relation::new(from.clone(), relation.clone(), target.clone());
            check_names(policy, &added)?;
            self.put_relation(graph, &added)?;
        }
        Ok(())
    }
}
