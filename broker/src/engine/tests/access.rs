//! Decisions, searches and explanations.

use jiff::SignedDuration;
use serde_json::json;

use super::world::{START, parse_request, refund_by, shop};
use crate::engine::access::decide::Check;
use crate::engine::access::explain::explain_as_it_stands;
use crate::engine::access::search::{search_operations, search_resources, search_subjects};
use crate::model::{FindingKind, PageRequest};

#[test]
fn a_ticket_gives_its_operation_on_its_scope_to_its_holder_alone() {
    let mut world = shop();
    assert!(!world.allows("user:ana refund order:1a"));
    assert_eq!(world.put("T", refund_by("user:ana")).unwrap().tuples.len(), 1, "a scope is one tuple");
    assert!(world.allows("user:ana refund order:1a") && world.allows("user:ana refund order:1b"));
    for denied in ["user:ana refund order:2a", "user:ana read order:1a", "user:ben refund order:1a"] {
        assert!(!world.allows(denied), "{denied}");
    }
}

#[test]
fn access_ends_at_the_expiry_without_any_write() {
    let mut world = shop();
    world.put("T", refund_by("user:ana")).unwrap();
    world.now = START + SignedDuration::from_secs(3_599);
    assert!(world.allows("user:ana refund order:1a"));
    world.now = START + SignedDuration::from_secs(3_600);
    assert!(!world.allows("user:ana refund order:1a"));
}

#[test]
fn the_searches_find_what_roles_and_tickets_allow() {
    let (mut world, page) = (shop(), PageRequest::default());
    world.put("T", refund_by("user:ana")).unwrap();
    let resources =
        |request| json!(search_resources(world.snapshot(), &world, &parse_request(request), &page).unwrap().items);
    assert_eq!(resources("user:ana refund order:any"), json!(["order:1a", "order:1b"]));
    assert_eq!(resources("user:cleo read order:any"), json!(["order:2a"]));
    let request = parse_request("user:ana refund order:1b");
    assert_eq!(json!(search_subjects(world.snapshot(), &world, &request, &page).unwrap().items), json!(["user:ana"]));
    assert_eq!(json!(search_operations(world.snapshot(), &world, &request, &page).unwrap().items), json!(["refund"]));
}

#[test]
fn an_explanation_names_the_ticket_that_came_closest() {
    let mut world = shop();
    world.put("T", refund_by("user:ana")).unwrap();
    let request = parse_request("user:ana refund order:2a");
    let explanation =
        world.change(|it| explain_as_it_stands(Check::of(it.snapshot(), &request), it.committed, &[], &[])).unwrap();
    assert!(!explanation.decision);
    assert_eq!(
        (explanation.closest[0].kind, json!(explanation.closest[0].ticket)),
        (FindingKind::OutOfReach, json!("T"))
    );
}
