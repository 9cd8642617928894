//! `auto`, the inbox, and losing a role.

use hallpass_tests::{StoreKind, on_both_stores};
use serde_json::{Value, json};

use super::asking::{Asking, NOTHING};
use super::hr::{self, occupies};

on_both_stores!(
    auto_goes_by_precedence_then_load,
    the_inbox_lists_held_and_claimable,
    a_transfer_moves_access_and_work
);

fn auto_goes_by_precedence_then_load(store: StoreKind) {
    let (hr, _database) = hr::start(store);
    let auto = |id, object| {
        hr.writer().put_ticket(id, "approve_pay", object, json!({"assignee": "auto"})).ok()["assignee"].take()
    };
    assert_eq!(["a", "b"].map(|id| auto(id, "user:emil")), ["user:dana", "user:dana"]);
    // Sam's manager's position is vacant.
    assert_eq!(
        ["c", "d", "e", "c"].map(|id| auto(id, "user:sam")),
        ["user:hana", "user:hugo", "user:hana", "user:hana"]
    );
    let ranked = |more| hr.reader().candidates("approve_pay", "user:emil", more);
    assert_eq!(ranked(json!({})), ["user:dana", "user:hugo", "user:hana"]);
    assert_eq!(ranked(json!({"requester": "user:dana"})), ["user:hugo", "user:hana"]);
    assert_eq!(auto("f", "user:cora"), Value::Null);
    assert_eq!(hr.reader().ticket("f")["reason"], "nobody who may hold the ticket is available");
}

fn the_inbox_lists_held_and_claimable(store: StoreKind) {
    let (hr, _database) = hr::start(store);
    for (id, object, more) in [
        ("a", "user:emil", json!({})),
        ("b", "user:emil", json!({"assignee": "user:dana"})),
        ("c", "user:sam", json!({})),
        ("d", "user:eva", json!({"requester": "user:dana"})),
    ] {
        hr.writer().put_ticket(id, "approve_pay", object, more).ok();
    }
    let inbox = |user: &str| -> Vec<_> {
        let items = hr.reader().list(&format!("/v1/inbox?subject=user:{user}&limit=1"));
        let word = |item: &Value| if item["claimable"] == true { "could claim" } else { "holds" };
        items.iter().map(|item| format!("{} {}", word(item), item["id"].as_str().unwrap())).collect()
    };
    assert_eq!(inbox("dana"), ["could claim a", "holds b"]);
    assert_eq!(inbox("hana"), ["could claim a", "could claim c", "could claim d"]);
    assert_eq!(inbox("emil"), NOTHING);
    hr.writer().call("POST /v1/tickets/a/claim", json!({"by": "user:hana"})).ok();
    hr.writer().call("POST /v1/tickets/c/cancel", json!({})).ok();
    assert_eq!(inbox("dana"), ["holds b"]);
    assert_eq!(inbox("hana"), ["holds a", "could claim d"]);
}

fn a_transfer_moves_access_and_work(store: StoreKind) {
    let (hr, _database) = hr::start(store);
    hr.writer().write_graph(json!({
        "objects": [{"id": "pay_change:1"}],
        "relations": [{"from": "pay_change:1", "relation": "parent", "to": "user:emil"}, occupies("paula", "support_lead")],
    }));
    hr.writer().put_ticket("t", "approve_pay", "user:emil", json!({"assignee": "auto"})).ok();
    assert!(hr.reader().allows("user:dana", "decide", "pay_change:1"));
    let transfer = |from, to| {
        hr.writer().write_graph(
            json!({"remove": {"relations": [occupies("emil", from)]}, "relations": [occupies("emil", to)]}),
        );
    };

    transfer("sales_rep", "support_agent");
    assert!(!hr.reader().allows("user:dana", "decide", "pay_change:1"));
    assert_eq!(
        ["user:dana", "user:paula"].map(|user| hr.reader().allows(user, "read_record", "user:emil")),
        [false, true]
    );
    assert_eq!(hr.reader().candidates("approve_pay", "user:emil", json!({})), ["user:paula", "user:hana", "user:hugo"]);
    let ticket = hr.reader().ticket("t");
    assert_eq!([&ticket["state"], &ticket["tuples"]], [&json!("open"), &json!([])]);

    transfer("support_agent", "sales_rep");
    assert!(!hr.reader().allows("user:dana", "decide", "pay_change:1"), "an assignment that ended stays ended");
}
