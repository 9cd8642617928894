//! Laying a source's attributes over those that others have set.

use std::collections::BTreeMap;

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hallpass_broker::{Attributes, SourceEntry};
use hallpass_metadata::{JsonMap, ObjectRef};
use serde_json::Value;

use super::{MAX_WARNINGS, Others};
use crate::import::{Dataset, Snapshot};

fn digest_of(value: &Value) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(&digest(&SHA256, value.to_string().as_bytes()).as_ref()[..6])
}

/// The stored attributes without the source's, except for a deactivation and for values that another source brings too.
pub(super) fn without_own(stored: &JsonMap, entry: &SourceEntry, others: &Others) -> JsonMap {
    let stays = |(name, value): &(&String, &Value)| {
        !entry.attributes.contains_key(*name)
            || (*name == "active" && Attributes::is_off(Some(value)))
            || others.any(&entry.id, |other| other.attributes.get(*name) == Some(&digest_of(value)))
    };
    stored.iter().filter(stays).map(|(name, value)| (name.clone(), value.clone())).collect()
}

pub(super) fn merge_listed(
    dataset: &mut Dataset<'_>,
    stored: &Snapshot,
    others: &Others,
    entries: &mut BTreeMap<ObjectRef, SourceEntry>,
) {
    let (observer, mut warnings) = (dataset.context.observer, 0..MAX_WARNINGS);
    for (id, (object, location)) in &mut dataset.objects {
        let entry = entries.entry(id.clone()).or_insert_with(|| SourceEntry::new(String::new(), id.clone()));
        let before = stored.objects.get(id);
        let mut merged = before.map(|before| without_own(before, entry, others)).unwrap_or_default();
        let mut brought = std::mem::take(&mut object.attributes);
        (entry.listed, entry.created) = (true, entry.created || before.is_none());
        entry.attributes = brought.iter().map(|(name, value)| (name.clone(), digest_of(value))).collect();

        // A sync that runs every minute must not undo a deactivation by an operator, or by another source.
        let may_reactivate = entry.deactivated && !others.any(id, |other| other.deactivated);
        let (says_off, says_nothing) = (Attributes::deactivates(&brought), !brought.contains_key("active"));
        if before.is_some_and(Attributes::deactivates) && !says_off && (says_nothing || !may_reactivate) {
            brought.shift_remove("active");
            let until = if may_reactivate { "this source sets" } else { "whoever deactivated it sets" };
            if warnings.next().is_some() {
                observer.warn(&format!("{location}: `{id}` stays deactivated until {until} `active` to true"));
            }
        }
        entry.deactivated = says_off || (says_nothing && entry.deactivated);
        merged.extend(brought);
        object.attributes = merged;
    }
}
