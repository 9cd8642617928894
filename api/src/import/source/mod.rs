//! A named source changes only what it brings, and removes only what it has brought.
//!
//! The broker keeps an entry for each object that a source has brought anything of. [`merge`] rewrites a dataset with
//! them, so that it says what the whole objects are to be. The plan is then made as for any import.

mod attributes;
mod identity;
mod removals;
mod stale;

use std::collections::{BTreeMap, HashMap, HashSet};

use hallpass_broker::{Relation, SourceEntry, SourceUpdate};
use hallpass_metadata::{ObjectRef, RelationName};
use jiff::Timestamp;

pub(super) use self::identity::IdentityChanges;
use super::{Dataset, Problems, Snapshot};

const MAX_WARNINGS: usize = 50;

/// What the broker has noted.
#[derive(Default)]
pub(crate) struct Entries {
    pub own: Vec<SourceEntry>,
    pub of_other_sources: Vec<SourceEntry>,
}

/// The two changes of a source's entries. Whenever an import stops, the entries have all that the source has written.
#[derive(Default)]
pub(crate) struct EntryUpdates {
    /// What the source is about to bring, beside what it is about to take back.
    pub before_writing: SourceUpdate,
    pub after_writing: SourceUpdate,
}

/// The entries of other sources, by object.
struct Others(HashMap<ObjectRef, Vec<SourceEntry>>);

impl Others {
    fn any(&self, id: &ObjectRef, test: impl Fn(&SourceEntry) -> bool) -> bool {
        self.0.get(id).is_some_and(|entries| entries.iter().any(test))
    }
}

/// As an entry has it.
type NotedRelation = (RelationName, ObjectRef, Option<Timestamp>, String);

fn noted(Relation { relation, to, valid_from, valid_until, when, .. }: &Relation) -> NotedRelation {
    let has_terms = valid_until.is_some() || when.is_some();
    let terms = has_terms.then(|| SourceEntry::digest(&serde_json::json!([valid_until, when])));
    (relation.clone(), to.clone(), *valid_from, terms.unwrap_or_default())
}

/// A stable key starts with a slash, which no id does.
fn stable_key(id: &ObjectRef, key: &str) -> String {
    format!("/{}/{key}", id.kind())
}

fn has_stable_key(entry: &SourceEntry) -> bool {
    entry.key.starts_with('/')
}

/// `stored` must have been fetched with the source's own entries. It is left as it will be after any renames.
pub(crate) fn merge(
    dataset: &mut Dataset<'_>,
    stored: &mut Snapshot,
    entries: Entries,
) -> Result<EntryUpdates, Problems> {
    let (Entries { mut own, of_other_sources: mut others }, mut problems) = (entries, Problems::default());
    let noted_keys = Vec::from_iter(own.iter().map(|entry| entry.key.clone()));
    let listed_as = stale::keep_stored_ids(dataset, stored, &own);
    let (mut own, mut gone): (Vec<_>, Vec<_>) = own.drain(..).partition(|it| stored.objects.contains_key(&it.id));
    let identities = IdentityChanges::find(dataset, stored, &own, &mut problems);
    identities.apply(stored, [&mut own, &mut gone, &mut others]);
    let relations = own.iter().chain(&gone).flat_map(|entry| entry.relations.iter().map(move |it| (entry, it)));
    let brought = relations.map(|(entry, (name, to, ..))| (entry.id.clone(), name.clone(), to.clone())).collect();
    let was_written = |entry: &&SourceEntry| !entry.pending && (entry.listed || !entry.attributes.is_empty());
    let removed_by_others = gone.iter().filter(was_written).map(|entry| entry.id.clone()).collect();
    let mut by_object = Others(HashMap::new());
    others.into_iter().for_each(|entry| by_object.0.entry(entry.id.clone()).or_default().push(entry));
    // After a rename by hand, two entries can be about one object. That with a stable key tells more.
    own.sort_by_key(has_stable_key);
    let old = BTreeMap::from_iter(own.into_iter().map(|entry| (entry.id.clone(), entry)));
    dataset.identities = identities;

    if dataset.context.options.existing_only {
        dataset.keep_only_stored(stored);
    }
    let skipped = stale::skip_dangling_relations(dataset, stored, (&old, &by_object), &brought);
    removals::check_extent(dataset, stored, &old, &mut problems);
    let mut new = old.clone();
    attributes::merge_listed(dataset, stored, (&by_object, &removed_by_others), &mut new);
    removals::take_back(dataset, stored, &by_object, &mut new);
    // Those that were skipped stay noted, so that the next run knows them too.
    for relation in dataset.relations.values().map(|(relation, _)| relation).chain(&skipped) {
        let from = &relation.from;
        let entry = new.entry(from.clone()).or_insert_with(|| SourceEntry::new(String::new(), from.clone()));
        entry.relations.insert(noted(relation));
    }
    new.retain(|id, entry| *entry != SourceEntry::new(entry.key.clone(), id.clone()));
    for entry in new.values_mut() {
        entry.pending = false;
        match dataset.keys.get(&entry.id) {
            Some(key) => entry.key = stable_key(&entry.id, key),
            None if has_stable_key(entry) => {}
            None => entry.key = listed_as.get(&entry.id).unwrap_or(&entry.id).to_string(),
        }
    }
    if problems.count() > 0 {
        return Err(problems);
    }
    // An entry that only notes skipped relations has no object, and must not be written again in every run.
    let mut old = old;
    gone.into_iter().filter(|it| new.get(&it.id) == Some(it)).for_each(|it| _ = old.insert(it.id.clone(), it));
    Ok(updates(noted_keys, &old, new, stored, &dataset.identities))
}

fn updates(
    noted_keys: Vec<String>,
    old: &BTreeMap<ObjectRef, SourceEntry>,
    new: BTreeMap<ObjectRef, SourceEntry>,
    stored: &Snapshot,
    identities: &IdentityChanges,
) -> EntryUpdates {
    let (mut updates, changing_hands) = (EntryUpdates::default(), identities.ids());
    let kept: HashSet<_> = new.values().map(|entry| &entry.key).collect();
    updates.after_writing.remove = noted_keys.into_iter().filter(|key| !kept.contains(key)).collect();
    for entry in new.into_values().filter(|entry| old.get(&entry.id) != Some(entry)) {
        let mut both = entry.clone();
        both.pending = entry.listed && !entry.deactivated && !stored.objects.contains_key(&entry.id);
        if let Some(old) = old.get(&entry.id).cloned() {
            both.listed |= old.listed;
            both.deactivated |= old.deactivated;
            both.attributes = old.attributes.into_iter().chain(both.attributes).collect();
            both.relations.extend(old.relations);
        }
        // Until the renames are written, a new id can still be another object's.
        if both != entry || !changing_hands.is_empty() {
            updates.after_writing.put.push(entry);
        }
        if !changing_hands.contains(&both.id) && old.get(&both.id) != Some(&both) {
            updates.before_writing.put.push(both);
        }
    }
    updates
}
