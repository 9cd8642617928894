//! Routing a ticket again after a transfer.

use hallpass_tests::{StoreKind, eventually, on_both_stores};
use serde_json::{Value, json};

use super::{Office, relation};

on_both_stores!(an_auto_ticket_goes_to_the_successor_for_the_time_that_is_left);

fn owner(who: &str, customer: u8) -> Value {
    relation(&format!("user:{who} owner customer:{customer}"))
}

fn an_auto_ticket_goes_to_the_successor_for_the_time_that_is_left(store: StoreKind) {
    let mut office = Office::start(store);
    office.write(json!({"relations": [owner("ana", 1)]}));
    let end = office.put("T", "look_after", json!({"assignee": "auto"})).ok()["expires_at"].take();
    office.write(json!({"remove": {"relations": [owner("ana", 1)]}}));
    assert!(!office.may("ana", "read"));
    office.deployment.crash();
    office.write(json!({"relations": [owner("ben", 1)]}));
    eventually("the successor has it", || office.may("ben", "read"));
    office.write(json!({"remove": {"objects": ["user:ben"]}, "relations": [owner("dan", 1)]}));
    eventually("the next one has it", || office.may("dan", "read"));
    assert_eq!(office.ticket("T")["expires_at"], end);
}

#[test]
fn nothing_else_is_routed_again() {
    let office = Office::start(StoreKind::Embedded);
    office.write(json!({"relations": [owner("ana", 1), owner("ana", 2)]}));
    office.put("NAMED", "look_after", json!({"assignee": "user:ana"})).ok();
    office.put("NOT-OPTED-IN", "help", json!({"assignee": "auto"})).ok();
    office.put("CLAIMED", "look_after", json!({"assignee": "auto"})).ok();
    office.broker().call("POST /v1/tickets/CLAIMED/reopen", json!({})).ok();
    office.post("ana", "tickets/CLAIMED/claim", json!({})).ok();
    let holder = office.ticket("NOT-OPTED-IN")["assignee"].take();
    office.put("REVOKED", "look_after", json!({"assignee": "auto", "object": "customer:2"})).ok();
    office.put("WITNESS", "look_after", json!({"assignee": "auto"})).ok();
    office.set(&holder.as_str().unwrap()["user:".len()..], json!({"jobs": []}));
    office.write(json!({"remove": {"relations": [owner("ana", 1), owner("ana", 2)]}}));
    assert_eq!(
        office.broker().call("POST /v1/revoke", json!({"object": "customer:2"})).ok()["ended"],
        json!(["REVOKED"])
    );
    office.write(json!({"relations": [owner("dan", 1), owner("dan", 2)]}));
    eventually("the sweep has come by", || office.ticket("WITNESS")["assignee"] == "user:dan");
    assert_eq!(
        ["NAMED", "CLAIMED", "NOT-OPTED-IN", "REVOKED"].map(|id| office.ticket(id)["state"].take()),
        ["open"; 4]
    );
}
