//! Whether the sources, what they remove and what is stored make a sound graph together.

use std::collections::HashMap;

use hallpass_broker::Relation;
use hallpass_metadata::{MAX_HIERARCHY_DEPTH, ObjectRef, RelationName};
use indexmap::{IndexMap, IndexSet};
use petgraph::graph::{DiGraph, NodeIndex};

use super::sync;
use crate::import::Snapshot;
use crate::import::dataset::{Dataset, PeriodKey, period_key};
use crate::import::problems::{Location, Problems};

/// What goes, by `remove` or by `--sync`.
pub(super) struct Removals<'a> {
    pub objects: IndexSet<&'a ObjectRef>,
    pub relations: IndexMap<PeriodKey, &'a Relation>,
}

impl<'a> Removals<'a> {
    pub(super) fn find(dataset: &'a Dataset<'_>, stored: &'a Snapshot, problems: &mut Problems) -> Self {
        let options = dataset.context.options;
        let (mut objects, mut relations) = match options.syncs_whole_types() {
            true => sync::missing(dataset, stored, options.max_removals, problems),
            false => Default::default(),
        };
        relations.extend(dataset.dropped_relations.iter().filter_map(|period| stored.period(period)));
        if options.source.is_none() {
            relations.extend(
                stored.relations.iter().filter(|(key, _)| dataset.states_all_like(key)).flat_map(|(_, all)| all),
            );
        }
        // What is already gone is passed over, but a typo must not pass for a revocation.
        for (id, location) in &dataset.removed_objects {
            if stored.objects.contains_key(id) {
                objects.push(id)
            } else {
                problems.add_at(location, dataset.check_type(id))
            }
        }
        for (removal, location) in &dataset.removed_relations {
            match stored.relations.get(&(removal.from.clone(), removal.relation.clone(), removal.to.clone())) {
                Some(periods) => relations.extend(
                    periods.iter().filter(|one| removal.valid_from.is_none() || removal.valid_from == one.valid_from),
                ),
                None => problems
                    .add_at(location, dataset.check_relation_names(&removal.from, &removal.relation, &removal.to)),
            }
        }
        // A period that is both removed and listed stays.
        let relations = relations.into_iter().map(|one| (period_key(one), one));
        Self {
            objects: objects.into_iter().collect(),
            relations: relations.filter(|(key, _)| !dataset.relations.contains_key(key)).collect(),
        }
    }

    /// False also for a relation that goes because one of its ends does.
    pub(super) fn keeps(&self, relation: &Relation) -> bool {
        !self.objects.contains(&relation.from)
            && !self.objects.contains(&relation.to)
            && !self.relations.contains_key(&period_key(relation))
    }
}

/// Both ends of every listed relation must exist once the import is done.
pub(super) fn check_endpoints(
    dataset: &Dataset<'_>,
    stored: &Snapshot,
    removed: &Removals<'_>,
    problems: &mut Problems,
) {
    for (relation, location) in dataset.relations.values() {
        for end in [&relation.from, &relation.to].into_iter().filter(|end| !dataset.objects.contains_key(*end)) {
            // This is asked first, since an object that is being removed is still in the snapshot.
            if removed.objects.contains(end) {
                problems.add(format_args!("{location}: `{end}` is removed by this import"));
            } else if !stored.objects.contains_key(end) {
                problems.add(format_args!("{location}: unknown object `{end}`: it is neither stored nor in the files"));
            }
        }
    }
}

/// Finds cycles and overlong chains of `parent`. As in the broker, dates and conditions play no part.
pub(super) fn check_hierarchy(
    dataset: &Dataset<'_>,
    stored: &Snapshot,
    removed: &Removals<'_>,
    problems: &mut Problems,
) {
    // The graph is the hierarchy as it would be afterwards. The snapshot has the stored `parent` relations only if the
    // dataset names that relation, and otherwise the import cannot add a cycle or a level.
    let listed = dataset.relations.values().map(|(relation, location)| (relation, Some(location)));
    let kept = stored.relations.values().flatten().filter(|one| removed.keeps(one)).map(|one| (one, None));
    let (mut graph, mut nodes) = (DiGraph::<&ObjectRef, Option<&Location>>::new(), HashMap::new());
    for (relation, location) in listed.chain(kept).filter(|(one, _)| one.relation == RelationName::PARENT) {
        let [child, parent] =
            [&relation.from, &relation.to].map(|id| *nodes.entry(id).or_insert_with(|| graph.add_node(id)));
        graph.add_edge(child, parent, location);
    }
    // Parents come before their children, and the objects of a cycle come as one group.
    let (mut groups, mut depths) = (vec![0; graph.node_count()], vec![0; graph.node_count()]);
    for (number, group) in petgraph::algo::kosaraju_scc(&graph).into_iter().enumerate() {
        for node in group {
            let below = |parent: NodeIndex| depths[parent.index()] + 1;
            (groups[node.index()], depths[node.index()]) =
                (number, graph.neighbors(node).map(below).max().unwrap_or(0));
        }
    }
    for edge in graph.raw_edges().iter().filter(|edge| groups[edge.source().index()] == groups[edge.target().index()]) {
        // The stored hierarchy has no cycle, so each one has a listed relation to blame.
        if let Some(location) = edge.weight {
            problems.add(format_args!(
                "{location}: `{} parent {}` is part of a cycle",
                graph[edge.source()],
                graph[edge.target()]
            ));
        }
    }
    // The broker would refuse only the batch that crosses the limit, with the earlier ones written.
    if let Some(node) = graph.node_indices().find(|node| depths[node.index()] > MAX_HIERARCHY_DEPTH) {
        problems.add(format!("the hierarchy above `{}` would be over {MAX_HIERARCHY_DEPTH} deep", graph[node]));
    }
}
