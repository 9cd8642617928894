//! Which changes a full store may refuse. It must take every change that can be meant to take access away, even one
//! that also gives some, such as a reassignment.

use std::cell::LazyCell;
use std::collections::BTreeSet;

use foldhash::HashSet;
use hallpass_dependency_map::{Attributes, GraphChanges, ObjectWrite, Relation, View};
use hallpass_metadata::{Grant, JsonMap, Policy};
use serde_json::Value;

use super::policy::vocabulary::attributes_read;
use crate::model::{EventKind, Ticket, TicketState, Tuple};

pub(super) fn ticket_only_adds(before: Option<&Ticket>, after: &Ticket, kind: EventKind) -> bool {
    // Taking a completion back ends the assignments that rest on it.
    if before.is_some_and(|before| before.state == TicketState::Completed && before.case.is_some()) {
        return false;
    }
    match before.filter(|before| before.state == TicketState::Assigned) {
        None => kind == EventKind::Opened || after.state == TicketState::Assigned,
        Some(before) => {
            matches!(kind, EventKind::Renewed | EventKind::Updated)
                && after.state == TicketState::Assigned
                && after.expires_at >= before.expires_at
                && (&after.context, &after.requester) == (&before.context, &before.requester)
        }
    }
}

fn stored_attributes<'a>(before: View<'a>, object: &ObjectWrite) -> Option<&'a Attributes> {
    before.attributes(before.find(&object.id)?)
}

/// Whether a stored object is deactivated, or changed in an attribute that the policy reads.
fn attributes_may_take_away(before: View<'_>, policy: &Policy, objects: &[ObjectWrite]) -> bool {
    let read = LazyCell::new(|| attributes_read(policy));
    objects.iter().any(|object| {
        let Some(old) = stored_attributes(before, object).map(Attributes::to_map) else { return false };
        let (new, is_read) = (&object.attributes, |key: &&String| read.iter().any(|it| it.eq_ignore_ascii_case(key)));
        Attributes::deactivates(new)
            || old.keys().chain(new.keys()).filter(is_read).any(|key| old.get(key) != new.get(key))
    })
}

/// Whether the write adds an object or a relation, other than in place of one that it ends.
pub(crate) fn graph_grows(before: View<'_>, policy: &Policy, changes: &GraphChanges) -> bool {
    let objects = &changes.objects;
    objects.iter().any(|object| stored_attributes(before, object).is_none())
        || (!objects.is_empty() && !attributes_may_take_away(before, policy, objects))
        || (relations_grow(changes) && !only_restricts(policy, &changes.relations))
}

/// Whether any part of the write can be meant to take access away, whatever the rest of it adds.
pub(crate) fn graph_may_take_away(before: View<'_>, policy: &Policy, changes: &GraphChanges) -> bool {
    !changes.removed_relations.is_empty()
        || !changes.removed_objects.is_empty()
        || attributes_may_take_away(before, policy, &changes.objects)
        || policy.restricting_relations().iter().any(|name| changes.relations.iter().any(|it| it.relation == *name))
}

/// A relation such as `blocked` takes access away by being added.
fn only_restricts(policy: &Policy, relations: &[Relation]) -> bool {
    let restricting = policy.restricting_relations();
    relations.iter().all(|added| restricting.contains(&added.relation))
}

fn relations_grow(GraphChanges { relations, removed_relations, .. }: &GraphChanges) -> bool {
    let ends = |old: &'_ Relation| [(old.relation.clone(), old.from.clone()), (old.relation.clone(), old.to.clone())];
    let ended: HashSet<_> = removed_relations.iter().flat_map(ends).collect();
    relations.len() > removed_relations.len()
        || relations.iter().any(|new| !ends(new).iter().any(|end| ended.contains(end)))
}

/// Whether the new policy declares or grants something new, and leaves all else as it is.
pub(super) fn policy_only_adds(old: &Policy, new: &Policy) -> bool {
    let (before, after) = (declarations(old), declarations(new));
    after.len() > before.len() && after.is_superset(&before) && other_rules(old, old) == other_rules(new, old)
}

/// The policy without its grants and relations, and without the types, roles and actions that `old` does not have.
fn other_rules(policy: &Policy, old: &Policy) -> JsonMap {
    let mut rules = policy.as_json().as_object().cloned().unwrap_or_default();
    rules.remove("relations");
    for section in ["types", "roles", "actions"] {
        let Some(Value::Object(entries)) = rules.remove(section) else { continue };
        for (name, mut entry) in entries.into_iter().filter(|(name, _)| old.as_json()[section].get(name).is_some()) {
            entry.as_object_mut().map(|entry| entry.remove("grants"));
            rules.insert(format!("{section}.{name}"), entry);
        }
    }
    rules
}

fn declarations(policy: &Policy) -> BTreeSet<String> {
    let grants = |owner: String, grants: &[Grant]| {
        let each = |grant @ Grant { kind, operations, path, .. }: &Grant| {
            let when = Tuple::condition_of(grant);
            operations.iter().map(|operation| format!("{owner} {operation} {kind} {path} {when:?}")).collect::<Vec<_>>()
        };
        grants.iter().flat_map(each).chain([owner.clone()]).collect::<Vec<_>>()
    };
    let roles = policy.roles().flat_map(|(name, role)| grants(format!("role {name}"), &role.grants));
    let actions = policy.actions().flat_map(|(name, action)| grants(format!("action {name}"), &action.grants));
    policy.types().map(|kind| format!("type {kind}")).chain(roles).chain(actions).collect()
}
