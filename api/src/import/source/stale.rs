//! What a source still says of objects that have been renamed or removed. None of it may hold up the rest of a sync,
//! since that would keep every leaver in.

use std::collections::{BTreeMap, HashMap, HashSet};

use hallpass_broker::{Relation, SourceEntry};
use hallpass_metadata::ObjectRef;

use super::removals::is_removed_with;
use super::{MAX_WARNINGS, Others, has_stable_key, stable_key};
use crate::import::dataset::RelationKey;
use crate::import::{Context, Dataset, Snapshot};

/// Puts stored ids in place of two kinds of listed ones: an id that someone else has renamed, and a new id that another
/// object has. It returns what the source calls each.
pub(super) fn keep_stored_ids(
    dataset: &mut Dataset<'_>,
    stored: &Snapshot,
    own: &[SourceEntry],
) -> HashMap<ObjectRef, ObjectRef> {
    let by_key: HashMap<_, _> = dataset.keys.iter().map(|(id, key)| (stable_key(id, key), id)).collect();
    let with_stable_key: HashSet<_> = own.iter().filter(|it| has_stable_key(it)).map(|it| &it.id).collect();
    let starts: HashSet<_> = dataset.relations.keys().map(|((from, ..), _)| from).collect();
    let is_named = |id: &ObjectRef| dataset.objects.contains_key(id) || starts.contains(id);
    let (mut stored_ids, mut warnings) = (HashMap::new(), 0..MAX_WARNINGS);
    for entry in own.iter().filter(|entry| !is_named(&entry.id)) {
        let is_taken = |id: &&ObjectRef| stored.objects.contains_key(*id) && !with_stable_key.contains(id);
        let (listed, why) = match by_key.get(&entry.key) {
            Some(id) => (Some(*id).filter(is_taken).cloned(), "another object has that id, and a rename never merges"),
            None => (entry.key.parse().ok().filter(|id| !has_stable_key(entry) && is_named(id)), "it has been renamed"),
        };
        let Some(listed) = listed else { continue };
        if warnings.next().is_some() {
            dataset.context.observer.warn(&format!("`{listed}` is taken for `{}`: {why}", entry.id));
        }
        stored_ids.insert(listed, entry.id.clone());
    }
    dataset.replace_ids(&stored_ids);
    stored_ids.into_iter().map(|(listed, stored)| (stored, listed)).collect()
}

/// Takes the relations out of the dataset that lead to or from an object that has gone, and returns them. One that the
/// source has never `brought` is left to be refused, since it may be a slip, unless it is a foreign key.
pub(super) fn skip_dangling_relations(
    dataset: &mut Dataset<'_>,
    stored: &Snapshot,
    (entries, others): (&BTreeMap<ObjectRef, SourceEntry>, &Others),
    brought: &HashSet<RelationKey>,
) -> Vec<Relation> {
    let Context { options, vocabulary, observer } = dataset.context;
    let is_gone = |id: &ObjectRef| {
        let is_leaving = || entries.get(id).is_some_and(|entry| entry.listed && is_removed_with(entry, others));
        !dataset.objects.contains_key(id) && (!stored.objects.contains_key(id) || is_leaving())
    };
    let dangling = dataset.relations.iter().filter(|((link @ (from, name, to), _), _)| {
        // Without its target, such a relation would leave an object unrestricted.
        let may_go = is_gone(from) || (is_gone(to) && !vocabulary.restricting_relations.contains(name));
        options.sync && may_go && (brought.contains(link) || dataset.states_all_like(link))
    });
    let (periods, skipped): (HashSet<_>, Vec<_>) = dangling.map(|(key, (it, _))| (key.clone(), it.clone())).unzip();
    for Relation { from, relation, to, .. } in skipped.iter().take(MAX_WARNINGS) {
        observer.warn(&format!("`{from} {relation} {to}` is left out, since one of the two is not in the graph"));
    }
    dataset.relations.retain(|period, _| !periods.contains(period));
    skipped
}
