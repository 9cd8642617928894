//! What is legal, but probably not what was meant.

mod absences;
pub(crate) mod attributes;
pub(crate) mod columns;
mod flags;
mod periods;

use std::fmt::Display;

use hallpass_dependency_map::{Graph, GraphWrite, understaffed_positions};
use hallpass_metadata::{JsonMap, Policy, RelationName};
use jiff::Timestamp;

use self::attributes::missing_attributes;
use super::policy::vocabulary::AttributeReads;

/// Of each kind, so that many of one kind do not hide another.
const MAX_WARNINGS: usize = 20;

/// Only those that are shown are put into words.
fn bounded(mut warnings: impl Iterator<Item = impl Display>) -> Vec<String> {
    let mut shown: Vec<_> = warnings.by_ref().take(MAX_WARNINGS).map(|warning| warning.to_string()).collect();
    let more = warnings.count();
    shown.extend((more > 0).then(|| format!("and {more} more of this kind")));
    shown
}

/// `graph` may be from before or after the write.
pub(crate) fn of_write(graph: &Graph, policy: &Policy, write: &GraphWrite, now: Timestamp) -> Vec<String> {
    // In a patch, a null removes the attribute.
    let stated = |map: &JsonMap| {
        map.iter().filter(|(_, it)| !it.is_null()).map(|(name, it)| (name.clone(), it.clone())).collect()
    };
    let patches: Vec<(_, JsonMap)> = write.patch.iter().map(|patch| (&patch.id, stated(&patch.attributes))).collect();
    let objects =
        write.objects.iter().map(|it| (&it.id, &it.attributes)).chain(patches.iter().map(|(id, map)| (*id, map)));
    let named = |name: &RelationName| {
        write.relations.iter().any(|it| it.relation == *name) || write.set.iter().any(|it| it.relation == *name)
    };
    [
        bounded(objects.clone().flat_map(|(id, attributes)| flags::unclear_flags(id, attributes))),
        bounded(objects.filter_map(|(id, attributes)| absences::unreadable_absence(id, attributes))),
        periods::surviving_periods(graph, write, now),
        periods::ended_targets(graph, write, now),
        ineffective_restrictions(policy, named),
    ]
    .concat()
}

fn ineffective_restrictions(policy: &Policy, is_used: impl FnMut(&RelationName) -> bool) -> Vec<String> {
    bounded(policy.ineffective_restrictions().into_iter().filter(is_used).map(|name| {
        format!("the relation `{name}` takes nothing away, since the `held_by` of the role `{name}` does not follow it")
    }))
}

pub(crate) fn of_policy(graph: &Graph, policy: &Policy) -> Vec<String> {
    [
        missing_attributes(graph, policy, &AttributeReads::of_policy(policy)),
        bounded(policy.condition_warnings().into_iter()),
        bounded(policy.request_warnings().into_iter()),
    ]
    .concat()
}

/// It reads every object, so it is not for a replica that is in use.
pub(crate) fn of_store(graph: &Graph, policy: &Policy, now: Timestamp) -> Vec<String> {
    let understaffed = understaffed_positions(graph.view(), now).unwrap_or_else(|error| vec![error.to_string()]);
    let flags = graph.view().objects().flat_map(|(id, attributes)| {
        flags::unclear_flags(id, &attributes.to_map()).map(|warning| warning.to_string()).collect::<Vec<_>>()
    });
    let view = graph.view();
    let stored = |name: &RelationName| {
        let mut nodes = view.objects().filter_map(|(id, _)| view.find(id));
        nodes.any(|node| view.relation_names(node).any(|own| own == name))
    };
    [bounded(flags), of_policy(graph, policy), ineffective_restrictions(policy, stored), understaffed].concat()
}
