//! Views, next steps and page transitions.

use hallpass_tests::{StoreKind, on_both_stores};
use serde_json::json;

use super::asking::{Asking, column};
use super::hr;

on_both_stores!(views_go_by_precedence, transitions_are_validated);

fn views_go_by_precedence(store: StoreKind) {
    let (hr, _database) = hr::start(store);
    let page = |subject| hr.reader().menu(subject, "user:emil", json!({"action": "view_pay"}));
    let both = ["planned_pay", "current_pay"];
    assert_eq!(
        page("user:dana")["current"],
        json!({"action": "view_pay", "view": "planned_pay", "role": "direct_manager", "views": both})
    );
    assert_eq!(
        page("user:emil")["current"],
        json!({"action": "view_pay", "view": "current_pay", "role": "own_record", "views": ["current_pay"]})
    );
    assert_eq!(
        column(&page("user:dana")["roles"], "role"),
        ["direct_manager", "direct_manager_by_sql", "incoming_manager"]
    );

    let earlier_view = "      planned_pay: {roles: [direct_manager, hr_officer]}";
    hr.writer()
        .put_policy(&hr::file("policy.yaml").replace(earlier_view, "      planned_pay: {roles: [incoming_manager]}"))
        .ok();
    assert_eq!(page("user:dana")["current"]["views"], json!(["current_pay", "planned_pay"]));

    hr.writer().write_graph(json!({"objects": [{"id": "user:dana", "attributes": {"active": false}}]}));
    for outsider in ["user:eva", "user:dana", "user:unknown"] {
        assert_eq!(page(outsider), json!({"roles": [], "current": null, "next": []}));
    }
}

fn transitions_are_validated(store: StoreKind) {
    let (hr, _database) = hr::start(store);
    let offered = |subject, more| column(&hr.reader().menu(subject, "user:emil", more)["next"], "action");
    assert_eq!(offered("user:emil", json!({})), ["request_leave", "view_pay", "read_pay_notice"]);
    assert_eq!(offered("user:dana", json!({"action": "view_pay"})), ["change_pay"]);
    for (subject, from, to, is_allowed) in [
        ("user:dana", "view_pay", "change_pay", true),
        ("user:dana", "view_pay", "approve_pay", false),
        ("user:dana", "change_pay", "view_pay", false),
        ("user:emil", "view_pay", "change_pay", false),
        ("user:frank", "view_pay", "change_pay", false),
    ] {
        let menu = hr.reader().menu(subject, "user:emil", json!({"action": from, "to": to}));
        assert_eq!(menu["allowed"], is_allowed, "{subject} from {from} to {to}");
    }
    let ask =
        |object, to| hr.reader().call("POST /v1/menu", json!({"subject": "user:dana", "object": object, "to": to}));
    ask("user:emil", "chang_pay").refused(422, "unknown_action");
    ask("position:director", "change_pay").refused(422, "wrong_object_type");
}
