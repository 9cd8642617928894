//! Objects that a source knows by a stable key: the same one under a new id, and a new one under an old id.

use std::collections::{HashMap, HashSet};

use hallpass_broker::{GraphWrite, Rename, SourceEntry};
use hallpass_metadata::ObjectRef;

use super::{has_stable_key, stable_key};
use crate::import::dataset::period_key;
use crate::import::{Dataset, Problems, Snapshot};

#[derive(Default)]
pub(in crate::import) struct IdentityChanges {
    /// They have gone, and their ids are now those of others, who must inherit nothing.
    pub replaced: Vec<ObjectRef>,
    /// They apply at once, so one's `to` can be another's `from`.
    pub renames: Vec<Rename>,
}

impl IdentityChanges {
    pub(super) fn find(dataset: &Dataset<'_>, stored: &Snapshot, own: &[SourceEntry], problems: &mut Problems) -> Self {
        let listed: HashMap<_, _> = dataset.keys.iter().map(|(id, key)| (stable_key(id, key), id)).collect();
        let mut changes = Self::default();
        for entry in own.iter().filter(|entry| has_stable_key(entry)) {
            match listed.get(&entry.key) {
                Some(id) if **id != entry.id => changes.renames.push(Rename::new(entry.id.clone(), (*id).clone())),
                None if dataset.keys.contains_key(&entry.id) => changes.replaced.push(entry.id.clone()),
                _ => {}
            }
        }
        let moving: HashSet<_> = changes.renames.iter().map(|rename| &rename.from).collect();
        changes.replaced.retain(|id| !moving.contains(id));
        let freed: HashSet<_> = moving.into_iter().chain(&changes.replaced).collect();
        for Rename { from, to, .. } in &changes.renames {
            if stored.objects.contains_key(to) && !freed.contains(to) {
                problems.add(format_args!(
                    "`{from}` is now called `{to}`, which is stored already; a rename never merges, so remove one of the two"
                ));
            }
        }
        changes
    }

    pub(in crate::import) fn is_empty(&self) -> bool {
        self.replaced.is_empty() && self.renames.is_empty()
    }

    pub(super) fn ids(&self) -> HashSet<&ObjectRef> {
        self.renames.iter().flat_map(|rename| [&rename.from, &rename.to]).chain(&self.replaced).collect()
    }

    pub(super) fn apply(&self, stored: &mut Snapshot, entries: [&mut Vec<SourceEntry>; 3]) {
        if self.is_empty() {
            return;
        }
        let replaced: HashSet<_> = self.replaced.iter().collect();
        let new_ids: HashMap<_, _> = self.renames.iter().map(|rename| (&rename.from, &rename.to)).collect();
        let rename = |id: &mut ObjectRef| new_ids.get(id).into_iter().for_each(|new| id.clone_from(new));
        let Snapshot { objects, relations } = std::mem::take(stored);
        for (mut id, attributes) in objects.into_iter().filter(|(id, _)| !replaced.contains(id)) {
            rename(&mut id);
            stored.objects.insert(id, attributes);
        }
        let relations = relations.into_values().flatten();
        for mut relation in relations.filter(|it| !replaced.contains(&it.from) && !replaced.contains(&it.to)) {
            [&mut relation.from, &mut relation.to].into_iter().for_each(rename);
            stored.relations.entry(period_key(&relation).0).or_default().push(relation);
        }
        for entries in entries {
            entries.retain(|entry| !replaced.contains(&entry.id));
            entries.iter_mut().for_each(|entry| entry.rename(rename));
        }
    }

    /// For a write whose other parts have the new ids.
    pub(in crate::import) fn add_to(&self, write: &mut GraphWrite) {
        // Removals apply before renames.
        let old_ids: HashMap<_, _> = self.renames.iter().map(|rename| (&rename.to, &rename.from)).collect();
        for end in write.remove.relations.iter_mut().flat_map(|removal| [&mut removal.from, &mut removal.to]) {
            old_ids.get(end).into_iter().for_each(|old| end.clone_from(old));
        }
        write.remove.objects.extend(self.replaced.iter().cloned());
        // Renames apply in turn, so each object first moves out of the way.
        let (mut second_steps, stamp) = (Vec::new(), std::process::id());
        for (number, Rename { from, to, .. }) in self.renames.iter().enumerate() {
            let between =
                ObjectRef::new(from.kind(), &format!("~renaming~{stamp}~{number}")).unwrap_or_else(|_| to.clone());
            write.rename.push(Rename::new(from.clone(), between.clone()));
            second_steps.push(Rename::new(between, to.clone()));
        }
        write.rename.append(&mut second_steps);
    }
}
