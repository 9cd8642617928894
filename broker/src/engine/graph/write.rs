//! Changing the graph. The tickets that a write affects follow.

use foldhash::HashSet;
use hallpass_dependency_map::{Draft, GraphChanges, GraphWrite};
use jiff::Timestamp;

use crate::engine::committed::CommittedState;
use crate::engine::credentials::sessions;
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::engine::ticket::live::LiveTicket;
use crate::engine::transaction::Transaction;
use crate::engine::{growth, requests, scim};
use crate::model::{
    Error, ErrorKind, Event, EventKind, GraphSummary, MAX_RENAMES, Table, Write, format, relation_key, relation_value,
};

pub(crate) fn summary_of(changes: &GraphChanges) -> GraphSummary {
    GraphSummary {
        objects: changes.objects.len(),
        relations: changes.relations.len(),
        removed_objects: changes.removed_objects.len(),
        removed_relations: changes.removed_relations.len(),
        renamed_objects: changes.renamed.len(),
    }
}

/// The stored graph stays as it is until the commit is applied. Tickets are reviewed on a draft.
pub(crate) fn draft(committed: CommittedState<'_>, write: &GraphWrite, now: Timestamp) -> Result<Draft, Error> {
    let draft = Draft::new(committed.graph, committed.policy, write)?;
    draft.check_staffing(committed.graph, now)?;
    super::stored_copies::check_write(draft.view(committed.graph), committed.policy, draft.changes())?;
    if committed.renames.len() + draft.changes().renamed.len() > MAX_RENAMES {
        return Err(ErrorKind::LimitExceeded.because(format!("a store may have {MAX_RENAMES} renames")));
    }
    Ok(draft)
}

pub(crate) fn stage_graph(transaction: &mut Transaction<'_>, write: &GraphWrite) -> Result<GraphSummary, Error> {
    stage_draft(transaction, &draft(transaction.committed, write, transaction.now)?)
}

/// `draft` must have been made from the transaction's graph and policy.
pub(crate) fn stage_draft(transaction: &mut Transaction<'_>, draft: &Draft) -> Result<GraphSummary, Error> {
    let (committed, changes) = (transaction.committed, draft.changes());
    let summary = summary_of(changes);
    if summary == GraphSummary::default() {
        return Ok(summary);
    }
    Lifecycle::new(transaction).end_lapsed_assignments()?;
    stage_records(transaction, changes);
    if growth::graph_grows(committed.graph.view(), committed.policy, changes) {
        transaction.mark_only_adds();
        // It matters only for overtaking a large write.
        if committed.unfinished.large_write.is_some()
            && growth::graph_may_take_away(committed.graph.view(), committed.policy, changes)
        {
            transaction.mark_also_takes_away();
        }
    }
    transaction
        .log(Event { graph: Some(changes.clone()), ..Event::new(EventKind::GraphChanged, "the graph was written") });
    let snapshot = Snapshot { view: draft.view(committed.graph), ..transaction.snapshot() };
    follow_graph(transaction, snapshot, changes, committed.tickets.watching(draft.touched())).map(|()| summary)
}

/// `snapshot` has the changes.
pub(super) fn follow_graph<'a>(
    transaction: &mut Transaction<'a>,
    snapshot: Snapshot<'_>,
    changes: &GraphChanges,
    affected: impl Iterator<Item = &'a LiveTicket>,
) -> Result<(), Error> {
    sessions::end_with_subjects(transaction, changes);
    scim::follow_graph(transaction, changes);
    let tickets = transaction.committed.tickets;
    let mut lifecycle = Lifecycle::within(snapshot, transaction);
    // A removed object's id can go to a renamed one in the same write, so its tickets end first.
    let renamed: HashSet<_> = changes.renamed.iter().map(|rename| &rename.from).collect();
    for object in changes.removed_objects.iter().filter(|object| !renamed.contains(object)) {
        let reason = || format!("`{object}` was removed");
        tickets.on_object(object).try_for_each(|live| lifecycle.cancel(&live.record.ticket.id, &reason()))?;
        tickets.naming(object).try_for_each(|live| lifecycle.remove_holder(&live.record.ticket.id, &reason()))?;
    }
    lifecycle.end_delegations(changes)?;
    if !changes.renamed.is_empty() {
        lifecycle.transaction.rename(&changes.renamed);
        lifecycle.follow_renames(&changes.renamed)?;
    }
    requests::following::follow_graph(&mut lifecycle, changes)?;
    lifecycle.find_requesters(&changes.objects)?;
    lifecycle.review_affected(affected, "the graph changed")
}

pub(super) fn stage_records(transaction: &mut Transaction<'_>, changes: &GraphChanges) {
    // Removals first, since a replaced relation or a reused id has the same key as its successor.
    for relation in &changes.removed_relations {
        transaction.write(Write::Delete { table: Table::Relations, key: relation_key(relation) });
    }
    for object in &changes.removed_objects {
        transaction.write(Write::Delete { table: Table::Objects, key: object.to_string() });
    }
    for object in &changes.objects {
        transaction.require_format(format::of_object(object));
        transaction.put(Table::Objects, object.id.as_str(), &object.attributes);
    }
    for relation in &changes.relations {
        transaction.write(Write::Put {
            table: Table::Relations,
            key: relation_key(relation),
            value: relation_value(relation),
        });
    }
}
