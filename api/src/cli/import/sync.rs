//! What `--sync` removes, and the guard against an export that is not whole.

use std::collections::{BTreeMap, HashSet};

use hallpass_broker::Relation;
use hallpass_metadata::ObjectRef;

use super::batch::{Batch, Problems, period};
use super::stored::Stored;

/// Up to so many of a type or a relation may go whatever their share, unless the files have under half as many.
const ROUTINE_REMOVALS: usize = 20;
const ROUTINE_PERCENT: usize = 20;

/// The counts for one type or relation.
#[derive(Default)]
struct Tally {
    listed: usize,
    stored: usize,
    missing: usize,
}

impl Tally {
    /// Counts a stored item, and returns whether it goes.
    fn count(&mut self, is_listed: bool) -> bool {
        self.stored += 1;
        self.missing += usize::from(!is_listed);
        !is_listed
    }

    fn is_suspect(&self) -> bool {
        self.listed * 2 < self.stored
            || (self.missing > ROUTINE_REMOVALS && self.missing * 100 > self.stored * ROUTINE_PERCENT)
    }
}

/// The stored objects and relations that the files cover but no longer have.
pub(super) fn missing<'a>(
    batch: &Batch<'_>,
    stored: &'a Stored,
    max_removals: Option<usize>,
    problems: &mut Problems,
) -> (Vec<&'a ObjectRef>, Vec<&'a Relation>) {
    let (mut types, mut names) = (BTreeMap::<_, Tally>::new(), BTreeMap::<_, Tally>::new());
    batch.objects.keys().for_each(|id| types.entry(id.kind()).or_default().listed += 1);
    // A file of products' parents says nothing about the parents of positions.
    let mut starts: HashSet<_> = types.keys().copied().collect();
    for ((from, name, _), _) in batch.relations.keys() {
        names.entry(name.as_str()).or_default().listed += 1;
        starts.insert(from.kind());
    }
    let objects: Vec<_> = (stored.objects.keys())
        .filter(|id| types.get_mut(id.kind()).is_some_and(|tally| tally.count(batch.objects.contains_key(*id))))
        .collect();
    let relations: Vec<_> = (stored.relations.values().flatten())
        .filter(|one| starts.contains(one.from.kind()))
        .filter(|one| {
            names
                .get_mut(one.relation.as_str())
                .is_some_and(|tally| tally.count(batch.relations.contains_key(&period(one))))
        })
        .collect();

    let total = objects.len() + relations.len();
    match max_removals {
        Some(most) if total > most => {
            problems.add(format!("--sync would remove {total}, and --max-removals is {most}"))
        }
        Some(_) => {}
        None => {
            for (what, tallies) in [("objects", types), ("relations", names)] {
                for (name, Tally { stored, missing, .. }) in tallies.into_iter().filter(|(_, tally)| tally.is_suspect())
                {
                    problems.add(format!(
                        "--sync would remove {missing} of {stored} `{name}` {what}; if the export is whole, add --max-removals {total}"
                    ));
                }
            }
        }
    }
    (objects, relations)
}
