//! The steps of a graph write that is too large for one commit. [`LargeWrite`] says how they fit together.

use hallpass_dependency_map::{GraphChanges, GraphWrite, ObjectWrite, Relation, View};
use hallpass_metadata::{Direction, JsonMap, ObjectRef};
use jiff::Timestamp;
use serde_json::Value;

use super::write::{follow_graph, stage_records, summary_of};
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::engine::transaction::Transaction;
use crate::model::{
    Error, Event, EventKind, GraphSummary, LargeWrite, StepSizes, Table, Write, format, part_key, setting, to_json,
};

/// An object or a relation counts once more for each so many bytes.
const BYTES_PER_COST: usize = 500;

/// About as many as it has in JSON.
fn bytes_in(value: &Value) -> usize {
    match value {
        Value::String(text) => text.len() + 3,
        Value::Array(items) => items.iter().map(bytes_in).sum::<usize>() + 3,
        Value::Object(map) => map.iter().map(|(key, value)| key.len() + 3 + bytes_in(value)).sum::<usize>() + 3,
        _ => 8,
    }
}

fn attributes_cost(id: &ObjectRef, attributes: &JsonMap) -> usize {
    let attributes: usize = attributes.iter().map(|(key, value)| key.len() + bytes_in(value)).sum();
    1 + (id.as_str().len() + attributes) / BYTES_PER_COST
}

fn object_cost(object: &ObjectWrite) -> usize {
    attributes_cost(&object.id, &object.attributes)
}

fn relation_cost(Relation { from, to, when, .. }: &Relation) -> usize {
    1 + (from.as_str().len() + to.as_str().len() + when.as_ref().map_or(0, |when| when.source().len())) / BYTES_PER_COST
}

/// It stops counting once it is over what one commit takes.
fn total(items: usize, costs: impl Iterator<Item = usize>) -> usize {
    items + costs.take(StepSizes::default().graph_write + 1).sum::<usize>()
}

/// What the write states. It can change less, or more by removing an object with many relations.
pub(crate) fn cost_of_write(GraphWrite { objects, relations, remove, rename, patch, set, .. }: &GraphWrite) -> usize {
    let costs = objects.iter().map(object_cost).chain(relations.iter().map(relation_cost));
    let costs = costs.chain(patch.iter().map(|it| attributes_cost(&it.id, &it.attributes)));
    let costs = costs.chain(set.iter().map(|set| set.to.len().max(1)));
    total(remove.objects.len() + remove.relations.len() + rename.len(), costs)
}

/// The relations of the objects that the write removes or renames, and those that its `set` may replace.
pub(crate) fn relations_taken_along<'a>(view: View<'a>, write: &'a GraphWrite) -> impl Iterator<Item = Relation> + 'a {
    let leaving = write.remove.objects.iter().chain(write.rename.iter().map(|rename| &rename.from));
    let replaced = write.set.iter().take(StepSizes::default().graph_write).flat_map(move |set| {
        view.find(&set.from).into_iter().flat_map(move |node| view.relations(node, &set.relation, Direction::Forward))
    });
    let leaving = leaving.take(StepSizes::default().graph_write).filter_map(move |name| view.find(name));
    replaced.chain(leaving.flat_map(move |node| {
        let both_ways =
            view.relation_names(node).flat_map(|name| [(name, Direction::Forward), (name, Direction::Backward)]);
        both_ways.flat_map(move |(name, direction)| view.relations(node, name, direction))
    }))
}

pub(crate) fn is_large(changes: &GraphChanges, sizes: StepSizes) -> bool {
    let relations = changes.relations.iter().chain(&changes.removed_relations).map(relation_cost);
    total(changes.removed_objects.len(), changes.objects.iter().map(object_cost).chain(relations)) > sizes.graph_write
}

/// The parts' texts. They keep the order of the changes, so each leaves a graph without dangling relations.
pub(crate) fn into_parts(changes: &GraphChanges, sizes: StepSizes) -> Vec<String> {
    #[derive(Default)]
    struct Parts {
        texts: Vec<String>,
        open: GraphChanges,
        cost: usize,
        size: usize,
    }
    impl Parts {
        fn with_room(&mut self, cost: usize) -> &mut GraphChanges {
            if self.cost > 0 && self.cost + cost > self.size {
                self.texts.push(to_json(&std::mem::take(&mut self.open)));
                self.cost = 0;
            }
            self.cost += cost;
            &mut self.open
        }
    }
    let GraphChanges { removed_relations, removed_objects, objects, relations, renamed, .. } = changes;
    let mut parts = Parts { size: sizes.graph_part, ..Parts::default() };
    removed_relations.iter().for_each(|one| parts.with_room(relation_cost(one)).removed_relations.push(one.clone()));
    removed_objects.iter().for_each(|one| parts.with_room(1).removed_objects.push(one.clone()));
    objects.iter().for_each(|one| parts.with_room(object_cost(one)).objects.push(one.clone()));
    relations.iter().for_each(|one| parts.with_room(relation_cost(one)).relations.push(one.clone()));
    renamed.iter().for_each(|one| parts.with_room(1).renamed.push(one.clone()));
    parts.texts.push(to_json(&parts.open));
    parts.texts
}

fn save(transaction: &mut Transaction<'_>, write: LargeWrite) {
    transaction.put(Table::Settings, setting::LARGE_WRITE, &LargeWrite { updated_at: transaction.now, ..write });
}

/// The write, if it still stands with all the parts that its broker has stored. A failover can lose some of them, and
/// what is left is then dropped.
fn own<'a>(transaction: &mut Transaction<'a>, id: &str, stored_parts: usize) -> Option<&'a LargeWrite> {
    let unfinished = transaction.committed.unfinished;
    let write = unfinished.large_write.filter(|write| write.id == id && write.in_force_since.is_none())?;
    if unfinished.parts.len() != stored_parts {
        cancel(transaction, |_| true);
        return None;
    }
    Some(write)
}

/// From here on the graph and the policy stay as they are, or the write is cancelled.
pub(crate) fn begin(transaction: &mut Transaction<'_>, id: &str, yields: bool) {
    let (actor, updated_at) = (transaction.actor().clone(), transaction.now);
    save(transaction, LargeWrite { id: id.into(), actor, yields, in_force_since: None, updated_at });
    transaction.require_format(format::SECOND_FORMAT);
}

/// Shows that a write without parts is still being worked on.
pub(crate) fn keep_alive(transaction: &mut Transaction<'_>, id: &str) {
    if let Some(write) = own(transaction, id, 0) {
        save(transaction, write.clone());
    }
}

/// False if the write was cancelled.
pub(crate) fn add_part(transaction: &mut Transaction<'_>, id: &str, number: u32, text: &str) -> bool {
    let Some(write) = own(transaction, id, number as usize) else { return false };
    transaction.write(Write::Put { table: Table::Settings, key: part_key(number), value: text.into() });
    save(transaction, write.clone());
    true
}

/// Puts the parts in force, all at once. False if the write was cancelled.
pub(crate) fn put_in_force(
    transaction: &mut Transaction<'_>,
    id: &str,
    changes: &GraphChanges,
    parts: usize,
) -> Result<bool, Error> {
    let committed = transaction.committed;
    let Some((write, (graph, affected))) = own(transaction, id, parts).zip(committed.unfinished.next_graph) else {
        return Ok(false);
    };
    Lifecycle::new(transaction).end_lapsed_assignments()?;
    save(transaction, LargeWrite { in_force_since: Some(transaction.now), ..write.clone() });
    let GraphSummary { objects, relations, removed_objects, removed_relations, .. } = summary_of(changes);
    let count = objects + relations + removed_objects + removed_relations;
    let reason = format!("the graph was written; its {count} changes follow in {parts} events");
    transaction.log(Event { graph: Some(GraphChanges::default()), ..Event::new(EventKind::GraphChanged, reason) });
    let snapshot = Snapshot { view: graph.view(), ..transaction.snapshot() };
    follow_graph(transaction, snapshot, changes, affected.iter().filter_map(|id| committed.tickets.get(id)))?;
    Ok(true)
}

/// Turns the first part of a write that is in force into records and its event. False if there was none left.
pub(crate) fn record_part(transaction: &mut Transaction<'_>) -> Result<bool, Error> {
    let unfinished = transaction.committed.unfinished;
    let in_force =
        |write: &LargeWrite| -> Option<(LargeWrite, Timestamp)> { Some((write.clone(), write.in_force_since?)) };
    let Some((write, since)) = unfinished.large_write.and_then(in_force) else { return Ok(false) };
    let Some((number, text)) = unfinished.parts.get_min() else {
        transaction.write(Write::Delete { table: Table::Settings, key: setting::LARGE_WRITE.into() });
        return Ok(false);
    };
    let changes = serde_json::from_str(text).map_err(|cause| Error::unreadable("a part of a graph write", cause))?;
    stage_records(transaction, &changes);
    let event = Event { graph: Some(changes), ..Event::new(EventKind::GraphChanged, "a part of a large write") };
    transaction.on_behalf_of(&write.actor, since, |transaction| transaction.log(event));
    transaction.write(Write::Delete { table: Table::Settings, key: part_key(*number) });
    save(transaction, write);
    Ok(true)
}

/// Drops the write if it is not in force and `is_meant`.
pub(crate) fn cancel(transaction: &mut Transaction<'_>, is_meant: impl Fn(&LargeWrite) -> bool) {
    let unfinished = transaction.committed.unfinished;
    if unfinished.large_write.is_some_and(|write| write.in_force_since.is_none() && is_meant(write)) {
        for key in unfinished.parts.keys().copied().map(part_key).chain([setting::LARGE_WRITE.into()]) {
            transaction.write(Write::Delete { table: Table::Settings, key });
        }
    }
}
