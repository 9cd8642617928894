//! Periods of a relation that a write looks meant to end or to renew, and does not.

use std::collections::HashSet;
use std::fmt;

use hallpass_dependency_map::{Graph, GraphWrite, Relation};
use jiff::Timestamp;

use super::bounded;

pub(super) fn surviving_periods(graph: &Graph, write: &GraphWrite, now: Timestamp) -> Vec<String> {
    let ended = write.relations.iter().filter(|written| written.valid_until.is_some()).flat_map(|written| {
        let stored = graph.periods_between(&written.from, &written.relation, &written.to);
        stored.into_iter().filter(move |period| period.outlasts(written, now))
    });
    let missed = write.remove.relations.iter().filter(|removal| removal.valid_from.is_some()).flat_map(|removal| {
        let stored = graph.periods_between(&removal.from, &removal.relation, &removal.to);
        let is_missed = stored.iter().all(|period| period.valid_from != removal.valid_from);
        stored.into_iter().filter(move |period| is_missed && period.valid_until.is_none_or(|until| until > now))
    });
    let mut suspects = ended.chain(missed).peekable();
    if suspects.peek().is_none() {
        return Vec::new();
    }
    let written: HashSet<_> =
        write.relations.iter().map(|one| (&one.from, &one.relation, &one.to, one.valid_from)).collect();
    let removed: HashSet<_> =
        write.remove.relations.iter().map(|one| (&one.from, &one.relation, &one.to, one.valid_from)).collect();
    let removed_objects: HashSet<_> = write.remove.objects.iter().collect();
    let is_untouched = |Relation { from, relation, to, valid_from, .. }: &Relation| {
        !written.contains(&(from, relation, to, *valid_from))
            && [*valid_from, None].into_iter().all(|start| !removed.contains(&(from, relation, to, start)))
            && [from, to].into_iter().all(|end| !removed_objects.contains(end))
    };
    let mut told = HashSet::new();
    let is_new = |one: &Relation| told.insert((one.from.clone(), one.relation.clone(), one.to.clone(), one.valid_from));
    bounded(
        suspects
            .filter(is_untouched)
            .filter(is_new)
            .map(|period| fmt::from_fn(move |out| out.write_str(&describe(&period)))),
    )
}

/// `set` keeps the dates of a stored relation, even if those have passed.
pub(super) fn ended_targets(graph: &Graph, write: &GraphWrite, now: Timestamp) -> Vec<String> {
    bounded(write.set.iter().flat_map(|set| set.to.iter().map(move |to| (&set.from, &set.relation, to))).filter_map(
        |(from, relation, to)| {
            let ends = graph
                .periods_between(from, relation, to)
                .into_iter()
                .map(|it| it.valid_until.unwrap_or(Timestamp::MAX));
            let end = ends.max().filter(|end| *end <= now)?;
            Some(format!(
                "`{from} {relation} {to}` ended at {end}, and `set` leaves it so; to renew it, write it in `relations`"
            ))
        },
    ))
}

fn describe(Relation { from, relation, to, valid_from, valid_until, .. }: &Relation) -> String {
    let start = valid_from.map_or_else(|| "without `valid_from`".to_owned(), |start| format!("from {start}"));
    let end = valid_until.map_or_else(|| "with no end".to_owned(), |end| format!("until {end}"));
    format!(
        "`{from} {relation} {to}` has a stored period {start} that runs on {end}; \
         to end it, write it with the same start, or remove the relation"
    )
}
