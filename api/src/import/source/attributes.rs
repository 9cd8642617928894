//! Laying a source's attributes over those that others have set.

use std::collections::{BTreeMap, HashSet};

use hallpass_broker::{Attributes, SourceEntry};
use hallpass_metadata::{JsonMap, ObjectRef};
use serde_json::Value;

use super::{MAX_WARNINGS, Others};
use crate::import::{Context, Dataset, Snapshot};

/// The stored attributes without the source's, except for a deactivation and for values that another source brings too.
pub(super) fn without_own(stored: &JsonMap, entry: &SourceEntry, others: &Others) -> JsonMap {
    let stays = |(name, value): &(&String, &Value)| {
        !entry.attributes.contains_key(*name)
            || (*name == "active" && Attributes::is_off(Some(value)))
            || others.any(&entry.id, |other| other.attributes.get(*name) == Some(&SourceEntry::digest(value)))
    };
    stored.iter().filter(stays).map(|(name, value)| (name.clone(), value.clone())).collect()
}

pub(super) fn merge_listed(
    dataset: &mut Dataset<'_>,
    stored: &Snapshot,
    (others, removed_by_others): (&Others, &HashSet<ObjectRef>),
    entries: &mut BTreeMap<ObjectRef, SourceEntry>,
) {
    let (Context { options, observer, .. }, mut warnings) = (dataset.context, 0..MAX_WARNINGS);
    for (id, (object, location)) in &mut dataset.objects {
        let is_new_here = !entries.contains_key(id);
        let entry = entries.entry(id.clone()).or_insert_with(|| SourceEntry::new(String::new(), id.clone()));
        let before = stored.objects.get(id);
        let mut merged = before.map(|before| without_own(before, entry, others)).unwrap_or_default();
        let mut brought = std::mem::take(&mut object.attributes);
        (entry.listed, entry.created) = (!options.existing_only, entry.created || before.is_none());
        entry.attributes = brought.iter().map(|(name, value)| (name.clone(), SourceEntry::digest(value))).collect();

        // A sync that runs every minute must not undo a deactivation by an operator, or by another source.
        let may_reactivate = entry.deactivated && !others.any(id, |other| other.deactivated);
        let (says_off, says_nothing) = (Attributes::deactivates(&brought), !brought.contains_key("active"));
        let was_off = before.is_some_and(Attributes::deactivates);
        if was_off && !says_off && (says_nothing || !may_reactivate) {
            brought.shift_remove("active");
            let until = if may_reactivate { "this source sets" } else { "whoever deactivated it sets" };
            if warnings.next().is_some() {
                observer.warn(&format!("{location}: `{id}` stays deactivated until {until} `active` to true"));
            }
        }
        // An operator's deactivation does not become the source's because the source agrees for a while.
        let is_own = !was_off || is_new_here || entry.deactivated || others.any(id, |other| other.deactivated);
        entry.deactivated = (says_off && is_own) || (says_nothing && entry.deactivated);
        if before.is_none() && removed_by_others.contains(id) {
            if says_nothing {
                brought.insert("active".into(), false.into());
                entry.deactivated = true;
            }
            let outcome =
                if says_nothing { "so it comes back deactivated" } else { "and comes back with its attributes" };
            if warnings.next().is_some() {
                observer.warn(&format!("{location}: `{id}` was removed by someone else, {outcome}"));
            }
        }
        merged.extend(brought);
        object.attributes = merged;
    }
}
