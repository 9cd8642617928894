//! What takes a store from format 1 to format 2.
//!
//! A broker of format 1 skips fields and records that it does not know. So the commit that first stores something that
//! takes access away in a manner unknown to it also raises the store's format, which stops that broker. Until then it
//! can share the store, and an upgrade can be rolled back.

use hallpass_dependency_map::{Attributes, ObjectWrite, bounds_holders};
use hallpass_metadata::{JsonMap, Policy};
use serde_json::Value;

use super::ticket::Ticket;
use super::ticket::record::TicketRecord;

/// The format that a new store has, and keeps until a commit has [`Write::Format`].
pub(crate) const FIRST_FORMAT: u32 = 1;

/// The newest format that this release reads. A store with a higher number is refused.
pub(crate) const FORMAT_VERSION: u32 = 2;

pub(crate) const SECOND_FORMAT: u32 = 2;

fn second_if(is_needed: bool) -> u32 {
    if is_needed { SECOND_FORMAT } else { FIRST_FORMAT }
}

pub(crate) fn of_ticket(record: &TicketRecord) -> u32 {
    let Ticket { requester_account, starts_at, candidates, source_ticket, request, .. } = &record.ticket;
    let is_newer = [requester_account.is_some(), starts_at.is_some(), candidates.is_some(), source_ticket.is_some()];
    second_if(record.revoked_from.is_some() || request.is_some() || is_newer.contains(&true))
}

/// It goes by the keys, since format 1 refuses them even when they are empty.
pub(crate) fn of_policy(policy: &Policy) -> u32 {
    fn entries(map: &Value) -> impl Iterator<Item = &Value> {
        map.as_object().into_iter().flat_map(JsonMap::values)
    }
    let has_newer_processes = entries(&policy.as_json()["processes"]).any(|process| {
        process.get("binds").is_some() || entries(&process["tasks"]).any(|task| task.get("renamed_from").is_some())
    });
    let has_any = |map: &Value, keys: &[&str]| keys.iter().any(|key| map.get(key).is_some());
    let has_newer_entries =
        |section, keys: &[&str]| entries(&policy.as_json()[section]).any(|entry| has_any(entry, keys));
    let lists_any = |list: &Value, keys: &[&str]| list.as_array().into_iter().flatten().any(|item| has_any(item, keys));
    let has_newer_rules =
        ["roles", "actions"].into_iter().flat_map(|section| entries(&policy.as_json()[section])).any(|entry| {
            lists_any(&entry["grants"], &["also", "unless", "agents"]) || lists_any(&entry["held_by"], &["role"])
        });
    second_if(
        has_newer_processes
            || has_any(policy.as_json(), &["logins", "notices", "console", "forbid", "object_views", "scim"])
            || has_newer_rules
            || policy.has_newer_syntax()
            || has_newer_entries(
                "actions",
                &["title", "link", "self_service", "request", "reroute", "route_by_views", "agents"],
            )
            || has_newer_entries("roles", &["route_vacancies"])
            || has_newer_entries("hooks", &["each_assignee", "groups", "group", "starts_at"])
            || policy.has_newer_routes(),
    )
}

pub(crate) fn of_object(ObjectWrite { id, attributes, .. }: &ObjectWrite) -> u32 {
    let is_off_in_first_format = match attributes.get("active") {
        Some(Value::String(text)) => ["false", "no", "0"].iter().any(|off| text.trim().eq_ignore_ascii_case(off)),
        Some(other) => *other == false || other.as_f64() == Some(0.0),
        None => false,
    };
    second_if((!is_off_in_first_format && Attributes::deactivates(attributes)) || bounds_holders(id, attributes))
}
