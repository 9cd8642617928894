//! Actions and permissions in words, for people who have not seen the policy.

use hallpass_broker::Tuple;
use hallpass_metadata::{Action, ActionName, Grant, ObjectRef, Policy};
use indexmap::IndexMap;

use crate::http::display::capitalised;

fn spaced(name: impl AsRef<str>) -> String {
    name.as_ref().replace('_', " ")
}

pub(crate) fn title(policy: &Policy, name: &ActionName) -> String {
    policy.action(name.as_str()).and_then(|action| action.title.clone()).unwrap_or_else(|| capitalised(&spaced(name)))
}

pub(in crate::http) fn object_in_words(object: &ObjectRef) -> String {
    format!("{} {}", spaced(object.kind()), object.id())
}

fn sentence(operations: &[String], target: &str, has_condition: bool) -> String {
    let operations = match operations {
        [first @ .., last] if !first.is_empty() => format!("{} and {last}", first.join(", ")),
        all => all.concat(),
    };
    capitalised(&format!("{operations} {target}{}", if has_condition { ", if a condition holds" } else { "" }))
}

/// One line for each thing that the tuples are about.
pub(super) fn of_tuples(tuples: &[Tuple]) -> Vec<String> {
    let mut by_target = IndexMap::<_, Vec<_>>::new();
    for tuple in tuples {
        let target = match (&tuple.object, &tuple.below) {
            (Some(object), _) => object_in_words(object),
            (_, Some(root)) => format!("any {} under {}", spaced(tuple.type_name()), object_in_words(root)),
            _ => format!("any {}", spaced(tuple.type_name())),
        };
        by_target.entry((target, tuple.when.is_some())).or_default().push(spaced(&tuple.operation));
    }
    by_target.iter().map(|((target, has_condition), operations)| sentence(operations, target, *has_condition)).collect()
}

/// For a ticket that gives nothing yet. It names no object, since they are not the person's to know yet.
pub(super) fn of_grants(action: &Action) -> Vec<String> {
    let line = |grant @ Grant { kind, operations, path, when, .. }: &Grant| {
        let (kind, own) = (spaced(kind), spaced(&action.object));
        let target = match (path.segments(), path.scope_segments()) {
            ([], _) => format!("this {kind}"),
            (_, Some([])) => format!("any {kind} under this {own}"),
            _ => format!("any {kind} that goes with this {own}"),
        };
        sentence(&Vec::from_iter(operations.iter().map(spaced)), &target, when.is_some() || grant.tests_roles())
    };
    action.grants.iter().map(line).collect()
}
