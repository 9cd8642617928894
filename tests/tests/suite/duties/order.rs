//! `in_order`, with an outside engine.

use hallpass_tests::{StoreKind, on_both_stores};
use serde_json::json;

use super::office::{Office, PURCHASE, conflict};

on_both_stores!(
    a_task_waits_for_its_turn,
    closing_a_ticket_that_nobody_holds_approves_nothing,
    a_task_for_a_machine_needs_no_holder,
    reopening_takes_back_what_followed,
    a_reopened_payment_does_not_outlast_a_rejection,
    a_ticket_of_an_earlier_pass_is_no_short_cut,
    a_gateway_remembers_an_outcome_while_it_waits,
    a_case_that_is_called_off_goes_no_further
);

const IN_ORDER: &str = "constraints: [in_order, {distinct_users: [order, approve]}]";
const NOT_AT_PAY: &str = "`in_order`: the case is not at `pay`";

fn a_task_waits_for_its_turn(store: StoreKind) {
    let office = Office::start(store, PURCHASE, IN_ORDER);
    office.give("order", "cat").ok();
    assert_eq!(
        conflict(office.give("approve", "mia")),
        "`in_order`: `approve` must wait until `order` is complete (ticket `p:1:order:1`)"
    );
    assert_eq!(office.candidates("approve"), [""; 0]);
    assert_eq!(office.complete("order", ""), ["approve"]);
    office.ticket("approve").refused(404, "unknown_ticket");
    office.give("approve", "mia").ok();
    office.post("approve", "complete", json!({"outcome": "acepted"})).refused(422, "unknown_outcome");
    office.complete("approve", "rejected");
    assert_eq!(conflict(office.give("pay", "cid")), NOT_AT_PAY);
}

fn closing_a_ticket_that_nobody_holds_approves_nothing(store: StoreKind) {
    let office = Office::start(store, PURCHASE, IN_ORDER);
    office.work("order", "ann", "");
    office.put("approve", json!({})).ok();
    assert_eq!(office.complete("approve", "accepted"), ["approve"]);
    office.deliver("approve2", json!({"assignee": "user:ann"}));
    office.deliver("approve2", json!({"assignee": "user:ann", "state": "completed", "outcome": "accepted"}));
    assert_eq!(office.ticket("approve2").ok()["state"], "completed");
    conflict(office.give("pay", "cid"));
    assert_eq!(office.work("approve3", "mia", "accepted"), ["pay"]);
}

fn a_task_for_a_machine_needs_no_holder(store: StoreKind) {
    let office = Office::start(store, &PURCHASE.replacen("roles: [clerk], ", "", 1), "constraints: [in_order]");
    office.put("order", json!({})).ok();
    assert_eq!(office.complete("order", ""), ["approve"]);
}

fn reopening_takes_back_what_followed(store: StoreKind) {
    let office = Office::start(store, PURCHASE, IN_ORDER);
    office.work("order", "cat", "");
    office.work("approve", "mia", "accepted");
    office.give("pay", "cid").ok();
    office.put("approve", json!({"assignee": "user:max", "sequence": 1})).ok();
    assert_eq!(office.ticket("pay").ok()["reason"], "ticket `p:1:approve:1` is no longer complete");
    assert!(!office.has_access("cid"));
    conflict(office.claim("pay", "cid"));
    office.complete("approve", "accepted");
    office.claim("pay", "cid").ok();
}

fn a_reopened_payment_does_not_outlast_a_rejection(store: StoreKind) {
    let mut office = Office::start(store, PURCHASE, IN_ORDER);
    for is_reopened_first in [true, false] {
        office.next_case();
        office.work("order", "cat", "");
        office.work("approve", "mia", "accepted");
        office.work("pay", "cid", "");
        if is_reopened_first {
            office.reopen("pay");
        }
        office.reopen("approve");
        office.work("approve", "mia", "rejected");
        office.reopen("pay");
        assert_eq!(conflict(office.claim("pay", "cid")), NOT_AT_PAY);
    }
}

fn a_ticket_of_an_earlier_pass_is_no_short_cut(store: StoreKind) {
    let looping = PURCHASE.replace("roles: [clerk]}", "roles: [clerk], next: {bounced: [order], paid: []}}");
    let office = Office::start(store, &looping, IN_ORDER);
    office.work("order", "cat", "");
    office.work("approve", "mia", "accepted");
    assert_eq!(office.work("pay", "cid", "bounced"), ["order"]);
    office.work("order2", "cat", "");
    office.work("approve2", "mia", "rejected");
    office.reopen("pay");
    assert_eq!(conflict(office.claim("pay", "cid")), NOT_AT_PAY);
}

fn a_gateway_remembers_an_outcome_while_it_waits(store: StoreKind) {
    let tasks = "
tasks:
  approve: {action: work, next: [decide]}
  file: {action: work, next: [decide]}
  pay: {action: work}
gateways: {decide: {next: {accepted: [pay], rejected: []}}}";
    let office = Office::start(store, tasks, "constraints: [in_order]");
    office.work("approve", "mia", "rejected");
    assert_eq!(office.work("file", "cat", ""), [""; 0]);
    assert_eq!(conflict(office.give("pay", "cid")), NOT_AT_PAY);
}

fn a_case_that_is_called_off_goes_no_further(store: StoreKind) {
    let office = Office::start(store, PURCHASE, IN_ORDER);
    office.work("order", "cat", "");
    office.work("approve", "mia", "accepted");
    office.give("pay", "cid").ok();
    office.call_off().ok();
    assert!(!office.has_access("cid"));
    assert_eq!(conflict(office.give("pay2", "cid")), NOT_AT_PAY);
}
