//! The guard against an export that is not whole.

use std::collections::BTreeMap;

use super::Problems;

/// Removals are suspect if they exceed both the count and the percentage of one of these.
const SUSPECT_THRESHOLDS: [(usize, usize); 2] = [(5, 50), (20, 20)];

/// The counts for one type, or for one relation from one type.
#[derive(Default)]
pub(super) struct SyncCounts {
    pub listed: usize,
    stored: usize,
    missing: usize,
}

impl SyncCounts {
    /// Counts a stored item, and returns whether it goes.
    pub(super) fn count(&mut self, is_listed: bool) -> bool {
        self.stored += 1;
        self.missing += usize::from(!is_listed);
        !is_listed
    }

    /// An export that was cut off or filtered looks like a mass departure. Listing under half of what is stored is
    /// suspect as soon as more than one item would go.
    fn is_suspect(&self) -> bool {
        (self.missing > 1 && self.listed * 2 < self.stored)
            || SUSPECT_THRESHOLDS
                .iter()
                .any(|(count, percent)| self.missing > *count && self.missing * 100 > self.stored * percent)
    }
}

/// Each type and relation has its own counts, so that a complete list of products cannot hide a list of users that was
/// cut off.
#[derive(Default)]
pub(super) struct Guard<'a> {
    pub types: BTreeMap<&'a str, SyncCounts>,
    /// By the relation's name and the type that it starts at.
    pub relations: BTreeMap<(&'a str, &'a str), SyncCounts>,
}

impl Guard<'_> {
    pub(super) fn check(self, max_removals: Option<usize>, problems: &mut Problems) {
        let total: usize = self.types.values().chain(self.relations.values()).map(|counts| counts.missing).sum();
        match max_removals {
            Some(most) if total > most => {
                problems.add(format!("--sync would remove {total}, and --max-removals is {most}"))
            }
            // Whoever gives a limit has looked at the export, so the limit replaces the guard.
            Some(_) => {}
            None => {
                let types = self.types.into_iter().map(|(kind, counts)| (format!("`{kind}` objects"), counts));
                let relations = (self.relations.into_iter())
                    .map(|((name, kind), counts)| (format!("`{name}` relations from `{kind}`"), counts));
                for (what, SyncCounts { stored, missing, .. }) in
                    types.chain(relations).filter(|(_, counts)| counts.is_suspect())
                {
                    problems.add(format!(
                        "--sync would remove {missing} of {stored} {what}; if the export is whole, add --max-removals {total}"
                    ));
                }
            }
        }
    }
}
