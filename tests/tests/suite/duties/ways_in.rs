//! Every way of getting a ticket meets the same refusal.

use hallpass_tests::{StoreKind, eventually, on_both_stores};
use serde_json::json;

use super::office::{Office, PURCHASE, conflict, user};

on_both_stores!(
    put_claim_delegate_and_reopen,
    routing_auto_and_the_inbox,
    a_webhook,
    a_deputy,
    a_renewal_under_a_new_constraint,
    handing_on_and_cancelling_still_count,
    restating_a_ticket_sheds_nothing
);

const FOUR_EYES: &str = "constraints: [{distinct_users: [order, approve]}]";
const REFUSAL: &str = "`distinct_users`: `user:ann` took part in `order` as `clerk` with ticket `p:1:order:1`";

fn after_anns_order(store: StoreKind) -> Office {
    let office = Office::start(store, PURCHASE, FOUR_EYES);
    office.work("order", "ann", "");
    office
}

fn put_claim_delegate_and_reopen(store: StoreKind) {
    let office = after_anns_order(store);
    assert_eq!(conflict(office.give("approve", "ann")), REFUSAL);
    office.put("approve", json!({})).ok();
    assert_eq!(conflict(office.claim("approve", "ann")), REFUSAL);
    office.claim("approve", "mia").ok();
    assert_eq!(conflict(office.delegate("approve", "mia", "ann")), REFUSAL);
    assert_eq!(conflict(office.give("approve", "ann")), REFUSAL);
    office.complete("approve", "accepted");
    assert_eq!(conflict(office.put("approve", json!({"assignee": "user:ann", "sequence": 1}))), REFUSAL);
    office.reopen("approve");
    office.reopen("order");
    assert_eq!(conflict(office.claim("approve", "ann")), REFUSAL);
    assert!(!office.has_access("ann"));
}

fn routing_auto_and_the_inbox(store: StoreKind) {
    let office = Office::start(store, PURCHASE, FOUR_EYES);
    assert_eq!(office.candidates("approve"), ["ann", "max", "mia"]);
    office.give("order", "ann").ok();
    let next = &office.post("order", "complete", json!({})).ok()["next"][0];
    let named: Vec<_> = next["candidates"].as_array().unwrap().iter().map(|one| &one["subject"]).collect();
    assert_eq!(json!([next["task"], next["action"], named]), json!(["approve", "work", ["user:max", "user:mia"]]));
    assert_eq!(office.candidates("approve"), ["max", "mia"]);
    office.put("approve", json!({})).ok();
    let inbox = |who| office.deployment.reader().list(&format!("/v1/inbox?subject={}", user(who))).len();
    assert_eq!(["ann", "mia"].map(inbox), [0, 1]);
    assert_eq!(office.put("approve", json!({"assignee": "auto"})).ok()["assignee"], "user:max");
    office.change_graph(json!({"remove": {"objects": ["user:max", "user:mia"]}}));
    assert_eq!(office.put("approve", json!({"assignee": "auto"})).ok()["state"], "open");
}

fn a_webhook(store: StoreKind) {
    let office = after_anns_order(store);
    office.deliver("approve", json!({"assignee": "user:mia"}));
    assert!(office.has_access("mia"));
    office.deliver("approve", json!({"assignee": "user:ann"}));
    let ticket = office.ticket("approve").ok();
    assert_eq!([&ticket["state"], &ticket["reason"]], ["open", REFUSAL]);
    assert_eq!(["ann", "mia"].map(|who| office.has_access(who)), [false, false]);
}

fn a_deputy(store: StoreKind) {
    let mut office = Office::start(store, PURCHASE, FOUR_EYES);
    let away = ["ann", "max", "mia"].map(|who| json!({"id": user(who), "attributes": {"available": false}}));
    office.change_graph(
        json!({"objects": away, "relations": [{"from": "user:mia", "relation": "deputy", "to": "user:cat"}]}),
    );
    office.work("order", "cat", "");
    assert_eq!(conflict(office.give("approve", "cat")), REFUSAL.replace("ann", "cat"));
    assert_eq!(office.candidates("approve"), [""; 0]);

    office.next_case();
    assert_eq!(office.give("approve", "cat").ok()["deputy_for"], "user:mia");
    assert_eq!(
        conflict(office.give("order", "cat")),
        "`distinct_users`: `user:cat` took part in `approve` as `manager` with ticket `p:2:approve:1`"
    );
}

fn a_renewal_under_a_new_constraint(store: StoreKind) {
    let office = Office::start(store, PURCHASE, "");
    office.work("order", "ann", "");
    office.give("approve", "ann").ok();
    office.put("approve2", json!({"assignee": "user:ann", "ttl": "1s"})).ok();
    office.set_process(PURCHASE, FOUR_EYES);
    eventually("the ticket expires", || office.ticket("approve2").ok()["state"] == "expired");
    for ticket in ["approve", "approve2"] {
        assert_eq!(conflict(office.post(ticket, "renew", json!({}))), REFUSAL);
    }
}

fn handing_on_and_cancelling_still_count(store: StoreKind) {
    let office = Office::start(store, PURCHASE, FOUR_EYES);
    office.give("order", "ann").ok();
    office.delegate("order", "ann", "cat").ok();
    assert_eq!(conflict(office.give("approve", "ann")), REFUSAL);
    office.post("order", "cancel", json!({})).ok();
    assert_eq!(conflict(office.give("approve", "ann")), REFUSAL);
}

fn restating_a_ticket_sheds_nothing(store: StoreKind) {
    let office = Office::start(store, PURCHASE, FOUR_EYES);
    office.give("order", "ann").ok();
    assert_eq!(conflict(office.put("order", json!({"assignee": "user:ann", "task": "approve"}))), REFUSAL);
    office.put("order", json!({"assignee": "user:ann", "case": "other"})).ok();
    assert_eq!(conflict(office.give("approve", "ann")), REFUSAL);

    let unplaced = json!({"assignee": "user:ann", "process": null, "task": null, "case": null});
    office.put("approve", unplaced.clone()).refused(422, "invalid_task");
    office.put("approve", json!({"assignee": "user:ann", "case": null})).refused(422, "invalid_task");
    office.put("approve", json!({})).ok();
    assert_eq!(conflict(office.put("approve", unplaced)), REFUSAL);

    office.put("approve2", json!({"assignee": "user:ann", "case": "third"})).ok();
    assert_eq!(conflict(office.give("approve2", "ann")), REFUSAL);
}
