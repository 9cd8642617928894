//! What a source has brought before and brings no longer.

use std::collections::BTreeMap;

use hallpass_broker::{ObjectWrite, SourceEntry};
use hallpass_metadata::{ObjectRef, RelationName};
use indexmap::IndexSet;
use jiff::Timestamp;

use super::attributes::without_own;
use super::{MAX_WARNINGS, Others};
use crate::import::dataset::PeriodKey;
use crate::import::guard::Guard;
use crate::import::{Context, Dataset, Problems, Snapshot};

fn period_of(from: &ObjectRef, (relation, to, start): &(RelationName, ObjectRef, Option<Timestamp>)) -> PeriodKey {
    ((from.clone(), relation.clone(), to.clone()), *start)
}

/// A table of today's staff can name a manager who has left. Refusing it would keep every leaver in.
pub(super) fn skip_dangling_foreign_keys(
    dataset: &mut Dataset<'_>,
    stored: &Snapshot,
    entries: &BTreeMap<ObjectRef, SourceEntry>,
) {
    let Context { options, vocabulary, observer } = dataset.context;
    let is_gone = |id: &ObjectRef| {
        !dataset.objects.contains_key(id)
            && (!stored.objects.contains_key(id) || entries.get(id).is_some_and(|it| it.listed))
    };
    let dangling = dataset.relations.keys().map(|(link, _)| link).filter(|link @ (_, name, to)| {
        options.sync && dataset.states_all_like(link) && is_gone(to) && !vocabulary.restricting_relations.contains(name)
    });
    let dangling: IndexSet<_> = dangling.cloned().collect();
    for (from, name, to) in dangling.iter().take(MAX_WARNINGS) {
        observer.warn(&format!("`{from}` gets no `{name}`, since `{to}` is neither listed nor anyone else's"));
    }
    dataset.relations.retain(|(link, _), _| !dangling.contains(link));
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
    for (id, entry) in entries {
        entry.relations.retain(|relation| {
            let period = period_of(id, relation);
            let stays = dataset.relations.contains_key(&period) || !(is_sync || dataset.states_all_like(&period.0));
            if !stays && !others.any(id, |other| other.relations.contains(relation)) {
                dataset.dropped_relations.push(period);
            }
            stays
        });
        let has_left = is_sync && entry.listed && !dataset.objects.contains_key(id);
        let Some(attributes) = stored.objects.get(id).filter(|_| has_left) else { continue };
        if (entry.created || others.any(id, |other| other.created)) && !others.any(id, |other| other.listed) {
            dataset.removed_objects.push((id.clone(), location.clone()));
            *entry = SourceEntry::new(String::new(), id.clone());
            continue;
        }
        // The object is not this source's to remove, but a leaver must not keep the access that others have given.
        let mut rest = without_own(attributes, entry, others);
        if entry.created || entry.attributes.contains_key("active") {
            rest.insert("active".into(), false.into());
            entry.deactivated = true;
        }
        (entry.listed, entry.attributes) = (false, BTreeMap::new());
        dataset.objects.insert(id.clone(), (ObjectWrite::new(id.clone(), rest), location.clone()));
    }
}
