//! A checked write that is not applied yet.

#[cfg(test)]
pub(crate) mod fixtures;
mod hierarchy;
mod partial;
mod placing;
mod rename;
#[cfg(test)]
mod tests;

use foldhash::HashSet;
use hallpass_metadata::{Direction, Expression, ObjectRef, Policy, RelationName, check_json_limits};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use self::partial::{Targets, patched};
use self::rename::ResolvedRenames;
use crate::graph::{Edge, Graph, Object, Overlay, View};
use crate::model::{
    Attributes, Fact, GraphError, GraphWrite, NodeId, ObjectWrite, Relation, RelationRemoval, Rename, folded_name,
    period_start,
};

const MAX_WRITE_ITEMS: usize = 500_000;
const CONDITION_VARIABLES: &[&str] = &["context", "now"];

/// What a write really changes, in the order in which it applies. What was already so is left out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct GraphChanges {
    /// Periods that end, with those of removed objects and the old form of replaced ones.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub removed_relations: Vec<Relation>,
    /// Objects that are removed.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub removed_objects: Vec<ObjectRef>,
    /// Objects that are new or have new attributes.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub objects: Vec<ObjectWrite>,
    /// Periods that are new or have new terms.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub relations: Vec<Relation>,
    /// Objects with a new id. The other lists have each as removed and as new, with its relations.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub renamed: Vec<Rename>,
}

/// The differences between a graph and what a write would make of it.
///
/// Everything that can refuse a write happens while its draft is made. Replaying [`Draft::changes`] on the same graph
/// therefore cannot fail, and gives a graph that reads like [`Draft::view`], except for the ids of new objects.
#[derive(Debug, Default)]
pub struct Draft {
    changes: GraphChanges,
    touched: Vec<Fact>,
    overlay: Overlay,
}

impl Draft {
    /// Checks a write against the graph and the policy.
    pub fn new(graph: &Graph, policy: &Policy, write: &GraphWrite) -> Result<Self, GraphError> {
        let GraphWrite { objects, relations, remove, rename, patch, set } = write;
        let partial = patch.len() + set.iter().map(|set| set.to.len().max(1)).sum::<usize>();
        if objects.len() + relations.len() + remove.objects.len() + remove.relations.len() + rename.len() + partial
            > MAX_WRITE_ITEMS
        {
            return Err(GraphError::Limit(format!("one write may have {MAX_WRITE_ITEMS} objects and relations")));
        }
        // Each stage sees the result of those before it. Removals come first, so that one write can replace an object
        // or reuse an id that it frees.
        let mut draft = Self::default();
        remove.relations.iter().try_for_each(|removal| draft.remove_relation(graph, policy, removal))?;
        remove.objects.iter().try_for_each(|name| draft.remove_object(graph, policy, name))?;
        let renamed = ResolvedRenames::of(draft.view(graph), rename)?;
        renamed.renames.iter().try_for_each(|rename| draft.remove_object(graph, policy, &rename.from))?;
        // Only what the write brings is checked: what an older policy left behind moves with its object.
        objects.iter().try_for_each(|object| policy.check_type(object.id.kind())).map_err(GraphError::UnknownType)?;
        relations.iter().try_for_each(|relation| check_names(policy, relation))?;
        relations.iter().try_for_each(|relation| check_condition(graph, relation))?;
        // What a rename moves comes before what the write states, so that the write wins.
        let patched = patched(draft.view(graph), renamed.objects.iter().chain(objects), patch)?;
        for object in dedup_keeping_last(renamed.objects.iter().chain(objects).chain(&patched), |object| &object.id) {
            draft.put_object(graph, object)?;
        }
        let targets = Targets::of(set);
        for relation in
            dedup_keeping_last(renamed.relations.iter().chain(relations).filter(|it| targets.allow(it)), |one| {
                (&one.from, &one.relation, &one.to, one.valid_from)
            })
        {
            draft.put_relation(graph, relation)?;
        }
        for set in dedup_keeping_last(set.iter(), |set| (&set.from, &set.relation)) {
            draft.set_targets(graph, policy, set)?;
        }
        draft.changes.renamed = renamed.renames;
        // Only the end result must be free of cycles, so that one write can swap a parent and its child.
        let view = draft.view(graph);
        let reparented = draft.changes.relations.iter().filter(|relation| relation.relation == RelationName::PARENT);
        hierarchy::check(view, reparented.filter_map(|relation| view.find(&relation.from)))?;
        Ok(draft)
    }

    /// As [`Draft::view`], with the graph that `view` shows.
    pub fn laid_over<'a>(&'a self, view: View<'a>) -> View<'a> {
        self.view(view.graph)
    }

    /// The graph as it would be. `graph` must be the unchanged one that the draft was made for.
    pub fn view<'a>(&'a self, graph: &'a Graph) -> View<'a> {
        View { graph, overlay: Some(&self.overlay) }
    }

    /// What would change.
    pub fn changes(&self) -> &GraphChanges {
        &self.changes
    }

    /// The facts that would change, with repeats.
    pub fn touched(&self) -> &[Fact] {
        &self.touched
    }

    fn hide_edge(
        &mut self,
        graph: &Graph,
        node: NodeId,
        relation: &RelationName,
        direction: Direction,
        edge: &Edge<'_>,
    ) {
        // An edge can come up more than once: from both of its ends, or by name and then with its object.
        if self.overlay.hidden_edges.insert(edge.id()) {
            self.touch_edge(node, relation, direction, edge.other);
            self.changes.removed_relations.extend(graph.view().to_relation(
                node,
                relation,
                direction,
                edge.other,
                edge.validity,
            ));
        }
    }

    /// An edge can be walked from either end, so it is part of two facts.
    fn touch_edge(&mut self, node: NodeId, relation: &RelationName, direction: Direction, other: NodeId) {
        self.touched
            .extend([Fact::edges(node, relation, direction), Fact::edges(other, relation, direction.reversed())]);
    }

    fn remove_relation(&mut self, graph: &Graph, policy: &Policy, removal: &RelationRemoval) -> Result<(), GraphError> {
        let mut found = false;
        if let Some((from, to)) = graph.find(removal.from.as_str()).zip(graph.find(removal.to.as_str())) {
            let is_selected =
                |edge: &Edge<'_>| removal.valid_from.is_none() || period_start(edge.validity) == removal.valid_from;
            for edge in graph.periods(from, &removal.relation, to).filter(is_selected) {
                self.hide_edge(graph, from, &removal.relation, Direction::Forward, &edge);
                found = true;
            }
        }
        // What an older policy left behind can be removed, but a typo must not pass for a revocation.
        if !found {
            policy.check_relation(removal.relation.as_str()).map_err(GraphError::UnknownRelation)?;
            for end in [&removal.from, &removal.to] {
                policy.check_type(end.kind()).map_err(GraphError::UnknownType)?;
            }
        }
        Ok(())
    }

    fn remove_object(&mut self, graph: &Graph, policy: &Policy, name: &ObjectRef) -> Result<(), GraphError> {
        let Some(node) = graph.find(name.as_str()) else {
            return policy.check_type(name.kind()).map_err(GraphError::UnknownType);
        };
        if !self.overlay.hidden_objects.insert(node) {
            return Ok(());
        }
        for relation in graph.relations_at(node) {
            for direction in [Direction::Forward, Direction::Backward] {
                graph
                    .edges_at(node, relation, direction)
                    .for_each(|edge| self.hide_edge(graph, node, relation, direction, &edge));
            }
        }
        self.touched.extend([Fact::object(node), Fact::objects_of_type(name.kind())]);
        self.touched
            .extend(graph.object(node).into_iter().flat_map(|old| Fact::name_index_entries(name, &old.attributes)));
        self.changes.removed_objects.push(name.clone());
        Ok(())
    }

    fn put_object(&mut self, graph: &Graph, object: &ObjectWrite) -> Result<(), GraphError> {
        check_json_limits(&object.attributes, format_args!("the attributes of `{}`", object.id))
            .map_err(|error| GraphError::Limit(error.to_string()))?;
        let attributes = Attributes::new(&object.attributes);
        let view = self.view(graph);
        let node = match view.find(&object.id) {
            // A feed that sends everything again must touch no fact, or every ticket would be minted again.
            Some(node) if view.attributes(node) == Some(&attributes) => return Ok(()),
            Some(node) => node,
            None => {
                let node = NodeId(graph.id_limit() + self.overlay.new_objects.len() as u32);
                self.overlay.new_objects.insert(object.id.clone(), node);
                self.touched.extend([Fact::missing_object(&object.id), Fact::objects_of_type(object.id.kind())]);
                node
            }
        };
        self.touched.push(Fact::object(node));
        // Queries that looked for the old name are affected, and so are those that looked for the new one.
        let versions = graph.object(node).map(|old| &old.attributes).into_iter().chain([&attributes]);
        self.touched.extend(versions.flat_map(|attributes| Fact::name_index_entries(&object.id, attributes)));
        folded_name(&object.id, &attributes)
            .into_iter()
            .for_each(|name| self.overlay.by_folded_name.entry(name).or_default().push(node));
        self.overlay.objects.insert(node, Object::new(object.id.clone(), attributes));
        self.changes.objects.push(object.clone());
        Ok(())
    }

    fn put_relation(&mut self, graph: &Graph, relation: &Relation) -> Result<(), GraphError> {
        let Relation { from, relation: name, to, valid_from, valid_until, when } = relation;

        let invalid = |cause: &dyn std::fmt::Display| GraphError::Invalid(format!("`{from} {name} {to}`: {cause}"));
        if valid_from.zip(*valid_until).is_some_and(|(start, end)| end < start) {
            return Err(invalid(&"`valid_until` is before `valid_from`"));
        }
        when.iter().try_for_each(|when| when.check_variables(CONDITION_VARIABLES)).map_err(|error| invalid(&error))?;
        let stored = |end: &ObjectRef| self.view(graph).find(end).ok_or_else(|| GraphError::UnknownObject(end.clone()));
        let (from, to, validity) = (stored(from)?, stored(to)?, relation.validity());
        if let Some(old) =
            graph.period(from, name, to, *valid_from).filter(|old| !self.overlay.hidden_edges.contains(&old.id()))
        {
            if *old.validity == validity {
                return Ok(());
            }
            // A stored edge cannot be changed in an overlay, so it is hidden and added again.
            self.hide_edge(graph, from, name, Direction::Forward, &old);
        }
        self.touch_edge(from, name, Direction::Forward, to);
        self.overlay.edges.entry((from, name.clone(), Direction::Forward)).or_default().push((to, validity.clone()));
        self.overlay.edges.entry((to, name.clone(), Direction::Backward)).or_default().push((from, validity));
        self.changes.relations.push(relation.clone());
        Ok(())
    }
}

fn check_names(policy: &Policy, Relation { from, relation, to, .. }: &Relation) -> Result<(), GraphError> {
    policy.check_relation(relation.as_str()).map_err(GraphError::UnknownRelation)?;
    [from, to].iter().try_for_each(|end| policy.check_type(end.kind())).map_err(GraphError::UnknownType)
}

/// A relation that is stored with such a condition can still be sent again, or be given an end.
fn check_condition(graph: &Graph, Relation { from, relation, to, when, .. }: &Relation) -> Result<(), GraphError> {
    let Some(Err(error)) =
        when.as_ref().filter(|when| when.check_variables(CONDITION_VARIABLES).is_ok()).map(Expression::check_can_work)
    else {
        return Ok(());
    };
    match graph.periods_between(from, relation, to).iter().any(|stored| stored.when == *when) {
        true => Ok(()),
        false => Err(GraphError::Invalid(format!("`{from} {relation} {to}`: {error}"))),
    }
}

/// Where a write names something twice, the later mention wins.
fn dedup_keeping_last<'a, T, K: std::hash::Hash + Eq>(
    items: impl DoubleEndedIterator<Item = &'a T>,
    key: impl Fn(&'a T) -> K,
) -> Vec<&'a T> {
    let mut seen = HashSet::default();
    let mut kept: Vec<_> = items.rev().filter(|item| seen.insert(key(item))).collect();
    kept.reverse();
    kept
}
