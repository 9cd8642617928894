//! What `--sync` removes without a named source.

use std::collections::{BTreeMap, HashSet};

use hallpass_broker::Relation;
use hallpass_metadata::ObjectRef;

use crate::import::dataset::{Dataset, period_key};
use crate::import::guard::{Guard, SyncCounts};
use crate::import::{Problems, Snapshot};

/// The stored objects and relations that the files cover but no longer have.
pub(super) fn missing<'a>(
    dataset: &Dataset<'_>,
    stored: &'a Snapshot,
    max_removals: Option<usize>,
    problems: &mut Problems,
) -> (Vec<&'a ObjectRef>, Vec<&'a Relation>) {
    // A sync covers only what its sources speak of: the types that they list, and each relation from the types that it
    // is listed for.
    let (mut types, mut names) = (BTreeMap::<_, SyncCounts>::new(), BTreeMap::<_, SyncCounts>::new());
    dataset.objects.keys().for_each(|id| types.entry(id.kind()).or_default().listed += 1);
    for ((from, name, _), _) in dataset.relations.keys() {
        names.entry((name.as_str(), from.kind())).or_default().listed += 1;
    }
    // A file of products' parents says nothing about the parents of positions, unless the export lists positions too.
    for name in names.keys().map(|(name, _)| *name).collect::<HashSet<_>>() {
        types.keys().for_each(|kind| _ = names.entry((name, *kind)).or_default());
    }
    let objects: Vec<_> = (stored.objects.keys())
        .filter(|id| types.get_mut(id.kind()).is_some_and(|counts| counts.count(dataset.objects.contains_key(*id))))
        .collect();
    let relations: Vec<_> = (stored.relations.values().flatten())
        .filter(|one| {
            names
                .get_mut(&(one.relation.as_str(), one.from.kind()))
                .is_some_and(|counts| counts.count(dataset.relations.contains_key(&period_key(one))))
        })
        .collect();

    Guard { types, relations: names }.check(max_removals, problems);
    (objects, relations)
}
