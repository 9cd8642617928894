//! SCIM's Users and Groups. Each change of one is a write of the graph, in the same commit.

pub(crate) mod members;
pub(crate) mod reading;
pub(crate) mod writing;

use foldhash::HashMap;
use hallpass_dependency_map::GraphChanges;
use hallpass_metadata::scim::Kind;

use super::committed::CommittedState;
use super::transaction::Transaction;
use crate::model::{Error, ErrorKind, ScimRecord, Table, Write};

fn record_of<'a>(committed: CommittedState<'a>, kind: Kind, id: &str) -> Result<&'a ScimRecord, Error> {
    let record = committed.scim.get(id).filter(|record| record.kind == kind);
    record.ok_or_else(|| ErrorKind::NotFound.because(format!("there is no {} with this id", kind.name())))
}

/// A resource must never come to stand for another object that gets its object's id.
pub(crate) fn follow_graph(transaction: &mut Transaction<'_>, changes: &GraphChanges) {
    let new_ids: HashMap<_, _> = changes.renamed.iter().map(|rename| (&rename.from, &rename.to)).collect();
    let records = transaction.committed.scim;
    for record in changes.removed_objects.iter().filter_map(|object| records.of_object(object)) {
        match new_ids.get(&record.object) {
            Some(&to) => {
                transaction.put(Table::Settings, record.key(), &ScimRecord { object: to.clone(), ..record.clone() })
            }
            None => transaction.write(Write::Delete { table: Table::Settings, key: record.key() }),
        }
    }
}
