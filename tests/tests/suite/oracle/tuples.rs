//! What listed tuples mean. They are compared by what they allow, since the same access can be written in several ways.

use std::collections::BTreeSet;

use serde_json::Value;

use super::access::Permission;
use super::condition::Condition;
use super::generate::PROHIBITIONS;
use super::graph::{Objects, kind_of};
use super::policy::{Guard, OPERATIONS, ROLES, Step};
use super::world::World;

pub(super) fn meaning(world: &World, tuple: &Value, context: &Value) -> Vec<Permission> {
    let stored = || world.graph.objects.keys().copied();
    let named = |field: &str| stored().filter(|it| tuple[field] == *it).collect::<Objects>();
    let objects = match (tuple.get("object"), tuple.get("below")) {
        (Some(_), _) => named("object"),
        (_, Some(_)) => world.graph.walk(named("below"), &[Step::Below], context),
        _ => stored().collect(),
    };
    let guard = tuple["when"].as_str().map(guard).unwrap_or_default();
    let kept = objects.into_iter().filter(|it| tuple.get("type").is_none_or(|kind| kind == kind_of(it)));
    let all = kept.flat_map(|object| OPERATIONS.map(|operation| (operation, object, guard.clone())));
    all.filter(|it| world.policy.gives(kind_of(it.1), tuple["operation"].as_str().unwrap(), it.0)).collect()
}

fn guard(text: &str) -> Guard {
    let bare = |text: &str| text.replace(['(', ')', '"'], "");
    let parts = Vec::from_iter(text.split(" && ").map(bare));
    let named = |prefix, names: &[&'static str]| {
        Vec::from_iter(names.iter().copied().filter(|name| parts.contains(&format!("{prefix}{name}"))))
    };
    let guard = Guard {
        when: Condition::ON_ACTION_GRANTS.iter().copied().find(|it| bare(it.cel()) == parts[0]),
        also: named("holds", &ROLES),
        unless: named("!holds", &ROLES),
        unless_forbidden: named("!forbidden", &PROHIBITIONS),
    };
    let understood = guard.when.iter().len() + guard.also.len() + guard.unless.len() + guard.unless_forbidden.len();
    assert_eq!(understood, parts.len(), "{text}");
    guard
}

/// Leaves out what is also allowed without a condition.
pub(super) fn plain(all: Vec<Permission>) -> BTreeSet<Permission> {
    let is_needed = |it: &&Permission| it.2 == Guard::default() || !all.contains(&(it.0, it.1, Guard::default()));
    all.iter().filter(is_needed).cloned().collect()
}
