//! A task that several people must do.

use hallpass_tests::{StoreKind, on_both_stores};
use serde_json::json;

use super::office::{Office, PURCHASE, conflict, user};

on_both_stores!(
    two_different_people_approve,
    restating_the_amount_lifts_nothing,
    a_rejection_stands,
    a_reopened_order_needs_both_approvals_again
);

const TWO_ABOVE_A_LIMIT: &str =
    "constraints: [{approvers: {task: approve, count: 2, outcome: accepted, when: ticket.context.amount > 10000}}]";

fn after_the_order(store: StoreKind) -> Office {
    let office = Office::start(store, PURCHASE, TWO_ABOVE_A_LIMIT);
    office.work("order", "cat", "");
    office
}

fn two_different_people_approve(store: StoreKind) {
    let office = after_the_order(store);
    assert_eq!(office.work("approve", "mia", "accepted"), ["approve"]);
    assert_eq!(
        conflict(office.give("pay", "cid")),
        "`in_order`: `pay` must wait until `approve` is complete (ticket `p:1:approve:1`)"
    );
    assert_eq!(
        conflict(office.give("approve2", "mia")),
        "`approvers`: `user:mia` took part in `approve` as `manager` with ticket `p:1:approve:1`"
    );
    office.reopen("approve");
    assert_eq!(office.work("approve", "mia", "accepted"), ["approve"]);
    office.put("approve3", json!({})).ok();
    assert_eq!(office.complete("approve3", "accepted"), ["approve"]);
    assert_eq!(office.work("approve2", "max", "accepted"), ["pay"]);
    office.give("pay", "cid").ok();

    conflict(office.put("approve", json!({"assignee": "user:max", "sequence": 1})));
    office.reopen("approve");
    assert!(!office.has_access("cid"));
    conflict(office.claim("approve", "max"));
    assert_eq!(office.work("approve", "ann", "accepted"), ["pay"]);
}

fn restating_the_amount_lifts_nothing(store: StoreKind) {
    let mut office = after_the_order(store);
    let state = |office: &Office, ticket, who, amount: u32| {
        office.put(ticket, json!({"assignee": user(who), "context": {"amount": amount}}))
    };
    for amount in [5, 20_000, 5] {
        state(&office, "approve", "mia", amount).ok();
    }
    assert_eq!(office.complete("approve", "accepted"), ["approve"]);
    conflict(state(&office, "approve2", "mia", 5));

    office.next_case();
    state(&office, "approve", "mia", 10_000).ok();
    assert_eq!(office.complete("approve", "accepted"), ["pay"]);
}

fn a_rejection_stands(store: StoreKind) {
    let office = after_the_order(store);
    office.work("approve", "mia", "accepted");
    assert_eq!(office.work("approve2", "max", "rejected"), [""; 0]);
    office.reopen("approve");
    assert_eq!(office.work("approve", "mia", "accepted"), [""; 0]);
    assert_eq!(conflict(office.give("pay", "cid")), "`in_order`: the case is not at `pay`");
}

fn a_reopened_order_needs_both_approvals_again(store: StoreKind) {
    let office = after_the_order(store);
    office.work("approve", "mia", "accepted");
    office.reopen("order");
    office.work("order", "cat", "");
    assert_eq!(office.work("approve2", "max", "accepted"), ["approve"]);
    assert_eq!(office.work("approve3", "mia", "accepted"), ["pay"]);

    office.reopen("order");
    office.work("order", "cat", "");
    office.reopen("approve3");
    assert_eq!(office.work("approve3", "mia", "accepted"), ["approve"]);
    conflict(office.give("pay", "cid"));
}
