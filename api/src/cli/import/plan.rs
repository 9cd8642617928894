//! The changes that turn what is stored into what the files say, checked as a whole and put in a safe order.

use std::collections::{BTreeMap, HashMap};

use hallpass_broker::{ObjectWrite, Relation};
use hallpass_metadata::{JsonMap, ObjectRef, RelationName};
use indexmap::{IndexMap, IndexSet};
use jiff::Timestamp;
use petgraph::graph::{DiGraph, NodeIndex};
use serde_json::{Value, json};

use super::batch::{Batch, Period, Place, Problems, period};
use super::progress::warn;
use super::stored::Stored;
use super::{Options, sync};

const MAX_DEPTH: usize = 16_384;
const MAX_SHOWN: usize = 50;

pub(super) enum Change<'a> {
    RemoveObject(&'a ObjectRef),
    /// Removing a period without a start removes all periods, so those that stay are written again with it.
    RemoveRelation {
        gone: &'a Relation,
        kept: Vec<&'a Relation>,
    },
    Object(&'a ObjectWrite),
    Relation(&'a Relation),
}

/// What takes access away comes before what gives it, in case the import stops half way.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Deactivate,
    RemoveObject,
    RemoveRelation,
    RestrictRelation,
    ChangeObject,
    AddObject,
    ExtendRelation,
    AddRelation,
    Reactivate,
}

pub(super) struct Plan<'a> {
    pub changes: Vec<Change<'a>>,
    objects: Counts,
    relations: Counts,
}

#[derive(Default, serde::Serialize)]
struct Counts {
    added: usize,
    changed: usize,
    unchanged: usize,
    removed: usize,
}

fn is_deactivated(attributes: &JsonMap) -> bool {
    hallpass_broker::Attributes::is_off(attributes.get("active"))
}

/// A file that is silent about `active` does not let anyone back in.
fn keep_deactivated(batch: &mut Batch<'_>, stored: &Stored) {
    let is_silent = |object: &ObjectWrite| !object.attributes.contains_key("active");
    let objects = batch
        .objects
        .values_mut()
        .filter(|(object, _)| is_silent(object) && stored.objects.get(&object.id).is_some_and(is_deactivated));
    for (index, (object, place)) in objects.enumerate() {
        object.attributes.insert("active".into(), false.into());
        if index < MAX_SHOWN {
            warn(&format!("{place}: `{}` stays deactivated until a file sets `active` to true", object.id));
        }
    }
}

/// What goes, by `remove` or by `--sync`.
#[derive(Default)]
struct Removed<'a> {
    objects: IndexSet<&'a ObjectRef>,
    relations: IndexMap<Period, &'a Relation>,
}

impl<'a> Removed<'a> {
    fn find(batch: &'a Batch<'_>, stored: &'a Stored, options: &Options, problems: &mut Problems) -> Self {
        let (mut objects, mut relations) = match options.sync {
            true => sync::missing(batch, stored, options.max_removals, problems),
            false => Default::default(),
        };
        // What is already gone is passed over, but a typo must not pass for a revocation.
        for (id, place) in &batch.removed_objects {
            if stored.objects.contains_key(id) { objects.push(id) } else { problems.note(place, batch.check_type(id)) }
        }
        for (removal, place) in &batch.removed_relations {
            match stored.relations.get(&(removal.from.clone(), removal.relation.clone(), removal.to.clone())) {
                Some(periods) => relations.extend(
                    periods.iter().filter(|one| removal.valid_from.is_none() || removal.valid_from == one.valid_from),
                ),
                None => problems.note(place, batch.check_link(&removal.from, &removal.relation, &removal.to)),
            }
        }
        let relations = relations.into_iter().map(|one| (period(one), one));
        Self {
            objects: objects.into_iter().collect(),
            relations: relations.filter(|(key, _)| !batch.relations.contains_key(key)).collect(),
        }
    }

    fn spares(&self, relation: &Relation) -> bool {
        !self.objects.contains(&relation.from)
            && !self.objects.contains(&relation.to)
            && !self.relations.contains_key(&period(relation))
    }
}

fn check_ends(batch: &Batch<'_>, stored: &Stored, removed: &Removed<'_>, problems: &mut Problems) {
    for (relation, place) in batch.relations.values() {
        for end in [&relation.from, &relation.to].into_iter().filter(|end| !batch.objects.contains_key(*end)) {
            if removed.objects.contains(end) {
                problems.add(format_args!("{place}: `{end}` is removed by this import"));
            } else if !stored.objects.contains_key(end) {
                problems.add(format_args!("{place}: unknown object `{end}`: it is neither stored nor in the files"));
            }
        }
    }
}

fn check_hierarchy(batch: &Batch<'_>, stored: &Stored, removed: &Removed<'_>, problems: &mut Problems) {
    let listed = batch.relations.values().map(|(relation, place)| (relation, Some(place)));
    let kept = stored.relations.values().flatten().filter(|one| removed.spares(one)).map(|one| (one, None));
    let (mut graph, mut nodes) = (DiGraph::<&ObjectRef, Option<&Place>>::new(), HashMap::new());
    for (relation, place) in listed.chain(kept).filter(|(one, _)| one.relation == RelationName::PARENT) {
        let [child, parent] =
            [&relation.from, &relation.to].map(|id| *nodes.entry(id).or_insert_with(|| graph.add_node(id)));
        graph.add_edge(child, parent, place);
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
        if let Some(place) = edge.weight {
            problems.add(format_args!(
                "{place}: `{} parent {}` is part of a cycle",
                graph[edge.source()],
                graph[edge.target()]
            ));
        }
    }
    if let Some(node) = graph.node_indices().find(|node| depths[node.index()] > MAX_DEPTH) {
        problems.add(format!("the hierarchy above `{}` would be over {MAX_DEPTH} deep", graph[node]));
    }
}

impl<'a> Plan<'a> {
    pub(super) fn new(batch: &'a mut Batch<'_>, stored: &'a Stored, options: &Options) -> Result<Self, Problems> {
        keep_deactivated(batch, stored);
        let mut problems = Problems::default();
        let removed = Removed::find(batch, stored, options, &mut problems);
        check_ends(batch, stored, &removed, &mut problems);
        check_hierarchy(batch, stored, &removed, &mut problems);
        if problems.count() > 0 { Err(problems) } else { Ok(Self::compare(batch, stored, &removed)) }
    }

    fn compare(batch: &'a Batch<'_>, stored: &'a Stored, removed: &Removed<'a>) -> Self {
        let mut stages = BTreeMap::<Stage, Vec<Change<'a>>>::new();
        let mut stage = |stage, change| stages.entry(stage).or_default().push(change);
        let mut objects = Counts { removed: removed.objects.len(), ..Counts::default() };
        let mut relations = Counts { removed: removed.relations.len(), ..Counts::default() };
        removed.objects.iter().for_each(|id| stage(Stage::RemoveObject, Change::RemoveObject(id)));
        for ((link, start), gone) in &removed.relations {
            let periods = stored.relations.get(link).filter(|_| start.is_none()).into_iter().flatten();
            stage(
                Stage::RemoveRelation,
                Change::RemoveRelation { gone, kept: periods.filter(|one| removed.spares(one)).collect() },
            );
        }
        for (object, _) in batch.objects.values() {
            let old = stored.objects.get(&object.id).filter(|_| !removed.objects.contains(&object.id));
            let Some(when) = objects.note(old, &object.attributes, Stage::AddObject, |old| {
                match (is_deactivated(old), is_deactivated(&object.attributes)) {
                    (false, true) => Stage::Deactivate,
                    (true, false) => Stage::Reactivate,
                    _ => Stage::ChangeObject,
                }
            }) else {
                continue;
            };
            stage(when, Change::Object(object));
        }
        for ((link, start), (relation, _)) in &batch.relations {
            let old = stored
                .relations
                .get(link)
                .into_iter()
                .flatten()
                .find(|old| old.valid_from == *start && removed.spares(old));
            let end = |relation: &Relation| relation.valid_until.unwrap_or(Timestamp::MAX);
            let only_widens =
                |old: &Relation| end(relation) >= end(old) && (relation.when.is_none() || relation.when == old.when);
            let changed =
                |old: &Relation| if only_widens(old) { Stage::ExtendRelation } else { Stage::RestrictRelation };
            if let Some(when) = relations.note(old, relation, Stage::AddRelation, changed) {
                stage(when, Change::Relation(relation));
            }
        }
        Self { changes: stages.into_values().flatten().collect(), objects, relations }
    }

    fn removals(&self) -> impl Iterator<Item = String> {
        self.changes.iter().filter_map(|change| match change {
            Change::RemoveObject(id) => Some(id.to_string()),
            Change::RemoveRelation { gone: Relation { from, relation, to, valid_from, .. }, .. } => Some(format!(
                "{from} {relation} {to}{}",
                valid_from.map(|start| format!(" from {start}")).unwrap_or_default()
            )),
            Change::Object(_) | Change::Relation(_) => None,
        })
    }

    pub(super) fn report(&self) -> Value {
        json!({"objects": self.objects, "relations": self.relations, "removals": self.removals().collect::<Vec<_>>()})
    }

    pub(super) fn describe(&self, is_dry_run: bool) -> Vec<String> {
        let verb = if is_dry_run { "would remove" } else { "removed" };
        let mut lines: Vec<_> = self.removals().take(MAX_SHOWN).map(|item| format!("{verb}  {item}")).collect();
        let unlisted = self.objects.removed + self.relations.removed - lines.len();
        lines.extend((unlisted > 0).then(|| format!("and {unlisted} more, which --json lists")));
        for (what, Counts { added, changed, unchanged, removed }) in
            [("Objects", &self.objects), ("Relations", &self.relations)]
        {
            lines.push(format!("{what}: {added} added, {changed} changed, {unchanged} unchanged, {removed} removed"));
        }
        lines.extend(is_dry_run.then(|| "This was a dry run. Nothing was written.".to_owned()));
        lines
    }
}

impl Counts {
    /// Counts an item of the files, and returns the stage in which it is written, if it differs from the `old` one.
    fn note<T: PartialEq>(
        &mut self,
        old: Option<&T>,
        new: &T,
        added: Stage,
        changed: impl Fn(&T) -> Stage,
    ) -> Option<Stage> {
        let (count, stage) = match old {
            None => (&mut self.added, Some(added)),
            Some(old) if old == new => (&mut self.unchanged, None),
            Some(old) => (&mut self.changed, Some(changed(old))),
        };
        *count += 1;
        stage
    }
}
