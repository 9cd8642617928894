//! `advance: auto`.

use hallpass_tests::{StoreKind, on_both_stores};
use serde_json::json;

use super::office::{Office, PURCHASE, user};

on_both_stores!(
    a_step_stays_with_its_user_unless_that_is_forbidden,
    a_join_waits_for_a_branch_that_loops,
    each_approver_gets_a_ticket,
    reopening_cancels_what_followed
);

const AUTO: &str = "advance: auto";

fn a_step_stays_with_its_user_unless_that_is_forbidden(store: StoreKind) {
    let mut office = Office::start(store, PURCHASE, AUTO);
    office.put("order", json!({"assignee": "user:ann", "requester": "user:nora", "context": {"amount": 7}})).ok();
    let next = &office.post("order", "complete", json!({})).ok()["next"][0];
    assert_eq!([&next["ticket"], &next["assignee"]], ["p:1:approve:1", "user:ann"]);
    let ticket = office.ticket("approve").ok();
    assert_eq!(
        json!([ticket["requester"], ticket["context"], ticket["role"]]),
        json!(["user:nora", {"amount": 7}, "manager"])
    );
    office.post("approve", "complete", json!({})).refused(422, "unknown_outcome");
    office.complete("approve", "rejected");
    assert_eq!(office.live(), [""; 0]);

    office.redesign(PURCHASE, "advance: auto\nconstraints: [distinct_users: [order, approve]]");
    office.work("order", "ann", "");
    assert_eq!(office.ticket("approve").ok()["assignee"], "user:max");

    office.next_case();
    office.change_graph(json!({"remove": {"objects": ["user:max", "user:mia"]}}));
    office.work("order", "ann", "");
    let ticket = office.ticket("approve").ok();
    assert_eq!((ticket["state"].as_str(), ticket["reason"].is_string()), (Some("open"), true));
    assert_eq!(office.complete("approve", "accepted"), ["approve"]);
    assert_eq!(office.live(), ["approve"]);
}

fn a_join_waits_for_a_branch_that_loops(store: StoreKind) {
    let tasks = "
tasks:
  order: {action: work, roles: [clerk], next: [split]}
  file: {action: work, roles: [clerk], next: [join]}
  check: {action: work, roles: [manager], next: {faulty: [mend], fine: [join]}}
  mend: {action: work, roles: [clerk], next: [check]}
  close: {action: work, roles: [manager], next: [decide]}
gateways:
  split: {next: [file, check]}
  join: {next: [close]}
  decide: {next: {again: [order], done: []}}
start: [order]";
    let office = Office::start(store, tasks, AUTO);
    assert_eq!(office.work("order", "cat", ""), ["check", "file"]);
    let steps: [(_, _, &[&str], &[&str]); 10] = [
        ("check", "faulty", &["mend"], &["file", "mend"]),
        ("file", "", &["close?"], &["mend"]),
        ("mend", "", &["check"], &["check"]),
        ("check2", "fine", &["close"], &["close"]),
        ("close", "again", &["order"], &["order"]),
        ("order2", "", &["check", "file"], &["check", "file"]),
        ("check3", "fine", &["close?"], &["file"]),
        ("file2", "", &["close"], &["close"]),
        ("close2", "done", &[], &[]),
        ("close2", "done", &[], &[]),
    ];
    for (ticket, outcome, next, live) in steps {
        assert_eq!(office.complete(ticket, outcome), next, "{ticket}");
        assert_eq!(office.live(), live, "{ticket}");
    }
    assert!(office.case().ok()["retained_from"].is_string());
}

fn each_approver_gets_a_ticket(store: StoreKind) {
    let controls = "advance: auto\nconstraints: [approvers: {task: approve, count: 3, outcome: accepted}]";
    let office = Office::start(store, PURCHASE, controls);
    office.work("order", "cat", "");
    for (ticket, who, next) in
        [("approve", "ann", "approve"), ("approve2", "max", "approve"), ("approve3", "mia", "pay")]
    {
        assert_eq!(office.ticket(ticket).ok()["assignee"], user(who));
        assert_eq!(office.complete(ticket, "accepted"), [next]);
    }
    assert_eq!(office.live(), ["pay"]);
}

fn reopening_cancels_what_followed(store: StoreKind) {
    let office = Office::start(store, PURCHASE, AUTO);
    office.work("order", "cat", "");
    office.complete("approve", "accepted");
    office.reopen("approve");
    office.claim("pay", "cid").refused(409, "ticket_closed");
    office.work("approve", "mia", "accepted");
    assert_eq!(office.ticket("pay2").ok()["state"], "assigned");
    office.reopen("approve");
    office.work("approve", "mia", "rejected");
    assert_eq!(office.live(), [""; 0]);
}
