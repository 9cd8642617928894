//! What a source has brought before and brings no longer.

use std::collections::BTreeMap;

use hallpass_broker::{Attributes, ObjectWrite, SourceEntry};
use hallpass_metadata::ObjectRef;

use super::attributes::without_own;
use super::{MAX_WARNINGS, NotedRelation, Others, noted};
use crate::import::dataset::PeriodKey;
use crate::import::guard::Guard;
use crate::import::{Dataset, Problems, Snapshot};

fn period_of(from: &ObjectRef, (relation, to, start, _): &NotedRelation) -> PeriodKey {
    ((from.clone(), relation.clone(), to.clone()), *start)
}

/// Whether the object goes when this source stops listing it.
pub(super) fn is_removed_with(entry: &SourceEntry, others: &Others) -> bool {
    (entry.created || others.any(&entry.id, |other| other.created)) && !others.any(&entry.id, |other| other.listed)
}

/// Puts a sync to the guard. It counts only what is the source's own.
pub(super) fn check_extent(
    dataset: &Dataset<'_>,
    stored: &Snapshot,
    entries: &BTreeMap<ObjectRef, SourceEntry>,
    problems: &mut Problems,
) {
    if !dataset.context.options.sync {
        return;
    }
    let mut guard = Guard::default();
    dataset.objects.keys().for_each(|id| guard.types.entry(id.kind()).or_default().listed += 1);
    for ((from, name, _), _) in dataset.relations.keys() {
        guard.relations.entry((name.as_str(), from.kind())).or_default().listed += 1;
    }
    for id in &dataset.identities.replaced {
        guard.types.entry(id.kind()).or_default().count(false);
    }
    for (id, entry) in entries {
        if entry.listed {
            guard.types.entry(id.kind()).or_default().count(dataset.objects.contains_key(id));
        }
        for (name, period) in entry.relations.iter().map(|it| (&it.0, period_of(id, it))) {
            if stored.period(&period).is_some() {
                let counts = guard.relations.entry((name.as_str(), id.kind())).or_default();
                counts.count(dataset.relations.contains_key(&period));
            }
        }
    }
    guard.check(dataset.context.options.max_removals, problems);
}

/// Adds to the dataset what is to go, and takes that out of the entries.
pub(super) fn take_back(
    dataset: &mut Dataset<'_>,
    stored: &Snapshot,
    others: &Others,
    entries: &mut BTreeMap<ObjectRef, SourceEntry>,
) {
    let (is_sync, location) = (dataset.context.options.sync, dataset.start(None, "row"));
    let mut warnings = 0..MAX_WARNINGS;
    for (id, entry) in entries {
        // Those that are listed are noted again afterwards, with their present terms.
        entry.relations.retain(|relation| {
            let period = period_of(id, relation);
            let (is_listed, is_covered) =
                (dataset.relations.contains_key(&period), is_sync || dataset.states_all_like(&period.0));
            let is_shared = || {
                stored.period(&period).is_some_and(|it| others.any(id, |other| other.relations.contains(&noted(it))))
            };
            if !is_listed && is_covered && !is_shared() {
                dataset.dropped_relations.push(period);
            }
            !is_listed && !is_covered
        });
        let has_left = is_sync && (entry.listed || !entry.attributes.is_empty()) && !dataset.objects.contains_key(id);
        let Some(attributes) = stored.objects.get(id).filter(|_| has_left) else { continue };
        if entry.listed && is_removed_with(entry, others) {
            dataset.removed_objects.push((id.clone(), location.clone()));
            *entry = SourceEntry::new(String::new(), id.clone());
            continue;
        }
        // The object is not this source's to remove, but a leaver must not keep the access that others have given.
        let (mut rest, says_active) =
            (without_own(attributes, entry, others), |it: &SourceEntry| it.attributes.contains_key("active"));
        if entry.listed && !Attributes::deactivates(attributes) {
            entry.deactivated = says_active(entry) || (entry.created && !others.any(id, says_active));
            if entry.deactivated {
                rest.insert("active".into(), false.into());
            } else if warnings.next().is_some() {
                let advice = "give the source a column `active` if it should deactivate leavers";
                dataset.context.observer.warn(&format!("`{id}` is no longer listed, and stays active; {advice}"));
            }
        }
        (entry.listed, entry.attributes) = (false, BTreeMap::new());
        dataset.objects.insert(id.clone(), (ObjectWrite::new(id.clone(), rest), location.clone()));
    }
}
