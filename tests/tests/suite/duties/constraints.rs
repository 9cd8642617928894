//! The constraints on people.

use hallpass_tests::{StoreKind, on_both_stores};
use serde_json::json;

use super::office::{Office, PURCHASE, conflict};

on_both_stores!(
    three_eyes,
    same_user,
    one_role_per_user,
    six_months_in_the_role,
    a_condition_over_the_ticket_and_the_case
);

fn three_eyes(store: StoreKind) {
    let office = Office::start(store, PURCHASE, "constraints: [{distinct_users: [order, approve, pay]}]");
    office.work("order", "cat", "");
    office.work("approve", "ann", "accepted");
    assert_eq!(
        conflict(office.give("pay", "cat")),
        "`distinct_users`: `user:cat` took part in `order` as `clerk` with ticket `p:1:order:1`"
    );
    assert_eq!(office.candidates("pay"), ["cid"]);
    office.give("pay", "cid").ok();
}

fn same_user(store: StoreKind) {
    let office = Office::start(store, PURCHASE, "constraints: [{same_user: [order, pay]}]");
    office.give("order", "cid").ok();
    office.delegate("order", "cid", "cat").ok();
    office.complete("order", "");
    let refusal = "`same_user`: this must go to `user:cat`, who has `order` with ticket `p:1:order:1`";
    assert_eq!(conflict(office.give("pay", "cid")), refusal);
    let reused = json!({"assignee": "user:cid", "task": "pay", "sequence": 1});
    assert_eq!(conflict(office.put("order", reused)), refusal);
    assert_eq!(office.candidates("pay"), ["cat"]);
    office.give("pay", "cat").ok();
    assert_eq!(conflict(office.delegate("pay", "cat", "cid")), refusal);
}

fn one_role_per_user(store: StoreKind) {
    let office = Office::start(store, PURCHASE, "constraints: [one_role_per_user]");
    office.work("order", "ann", "");
    assert_eq!(
        conflict(office.give("approve", "ann")),
        "`one_role_per_user`: `user:ann` took part in `order` as `clerk` with ticket `p:1:order:1`"
    );
    office.give("pay", "ann").ok();
}

fn six_months_in_the_role(store: StoreKind) {
    let controls = r#"constraints: [{require: {name: six_months, tasks: [approve], condition: "now - timestamp(role.since) >= duration('4380h')"}}]"#;
    let office = Office::start(store, PURCHASE, controls);
    assert_eq!(conflict(office.give("approve", "max")), "`six_months`: for `user:max` its condition is false");
    assert_eq!(office.candidates("approve"), ["ann", "mia"]);
    office.give("approve", "mia").ok();
}

fn a_condition_over_the_ticket_and_the_case(store: StoreKind) {
    let condition =
        "ticket.context.amount < 100 || case.history.exists(part, part.completed && part.outcome == 'accepted')";
    let controls = format!(r#"constraints: [{{require: {{name: approved, tasks: [pay], condition: "{condition}"}}}}]"#);
    let office = Office::start(store, PURCHASE, &controls);
    let pay = |amount: u32| office.put("pay", json!({"assignee": "user:cat", "context": {"amount": amount}}));
    pay(5).ok();
    assert_eq!(conflict(pay(500)), "`approved`: for `user:cat` its condition is false");
    assert!(conflict(office.give("pay", "cat")).starts_with("`approved`: for `user:cat` its condition failed"));
    office.work("approve", "mia", "accepted");
    pay(500).ok();
}
