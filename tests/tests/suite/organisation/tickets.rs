//! Tickets whose assignees are a query.

use hallpass_tests::StoreKind::{self, Embedded};
use hallpass_tests::on_both_stores;
use serde_json::json;

use super::insurer::Insurer;

#[test]
fn the_requester_and_a_duty_conflict_are_skipped() {
    let insurer = Insurer::start(Embedded);
    assert_eq!(insurer.route(json!({"requester": "user:amara"})), "bruno");
    let inspection = json!({"action": "inspect_claim", "process": "claim", "task": "inspect", "case": "K", "assignee": "user:bruno"});
    insurer.ticket("C-1", inspection).ok();
    insurer.0.writer().call("POST /v1/tickets/C-1/complete", json!({})).ok();
    let settle = |assignee| {
        let ticket =
            json!({"process": "claim", "task": "settle", "case": "K", "requester": "user:amara", "assignee": assignee});
        insurer.ticket("C-2", ticket)
    };
    settle("user:amara").refused(403, "duty_conflict");
    settle("user:bruno").refused(403, "duty_conflict");
    settle("user:esra").refused(403, "not_eligible");
    assert_eq!(settle("auto").ok()["assignee"], "user:dmitri");
}

fn a_deputy_keeps_a_ticket_until_ceasing_to_be_one(store: StoreKind) {
    let insurer = Insurer::start(store);
    insurer.ticket("C-1", json!({"assignee": "user:bruno"})).refused(403, "not_eligible");
    insurer.send_away("amara");
    insurer.ticket("C-1", json!({"assignee": "user:chiara", "context": {"damage": 1500}})).refused(403, "not_eligible");
    assert!(!insurer.may("bruno", "settle"));
    assert_eq!(insurer.ticket("C-1", json!({"assignee": "auto"})).ok()["assignee"], "user:bruno");
    insurer.send_away("bruno");
    assert_eq!(insurer.ticket("C-2", json!({"assignee": "auto"})).ok()["assignee"], "user:dmitri");
    let allowed = || ["amara", "bruno", "dmitri"].map(|name| insurer.may(name, "settle"));
    insurer.set("user:amara", json!({}));
    assert_eq!(allowed(), [false, true, true]);
    insurer.unlink("user:amara deputy user:bruno");
    assert_eq!(allowed(), [false, false, true]);
    insurer.unlink("user:dmitri occupies position:motor.secretary");
    assert_eq!(allowed(), [false; 3]);
}

fn tickets_follow_renames_and_moves(store: StoreKind) {
    let insurer = Insurer::start(store);
    let unit = |name| json!({"objects": [{"id": "org_unit:motor", "attributes": {"name": name}}]});
    let position = |name| json!({"objects": [{"id": "position:motor.manager", "attributes": {"name": name}}]});
    let placed = |unit| json!({"relations": [{"from": "position:motor.manager", "relation": "parent", "to": unit}]});
    let moved = |from, to| json!({"remove": placed(from), "relations": placed(to)["relations"]});
    let changes = [
        (unit("Motor"), unit("claims department CAR damages")),
        (position("Adviser"), position("Manager")),
        (moved("org_unit:motor", "org_unit:home"), moved("org_unit:home", "org_unit:motor")),
    ];
    for (index, (change, undo)) in changes.into_iter().enumerate() {
        insurer.ticket(&format!("C-{index}"), json!({"assignee": "user:amara"})).ok();
        insurer.send_away("amara");
        assert!(insurer.may("amara", "settle"), "{change}");
        insurer.write(change.clone());
        assert!(!insurer.may("amara", "settle"), "{change}");
        insurer.write(undo);
        assert!(!insurer.may("amara", "settle"), "{change}");
    }
}

on_both_stores!(a_deputy_keeps_a_ticket_until_ceasing_to_be_one, tickets_follow_renames_and_moves);

#[test]
fn a_personal_deputy_loses_the_ticket_when_the_holder_leaves_the_position() {
    let insurer = Insurer::start(Embedded);
    insurer.send_away("amara");
    insurer.ticket("C-1", json!({"assignee": "user:bruno"})).ok();
    insurer.unlink("user:amara occupies position:motor.manager");
    assert!(!insurer.may("bruno", "settle"));
    assert_eq!(insurer.route(json!({})), "dmitri");
}
