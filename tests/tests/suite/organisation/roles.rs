//! Standing access by query, and deputies in routing by role.

use hallpass_tests::StoreKind::{self, Embedded};
use hallpass_tests::{entity, on_both_stores};
use serde_json::json;

use super::insurer::{CAR_MANAGER, Insurer};

/// Claims are settled by a role that has this rule and may write reports.
fn with_settler(store: StoreKind, rule: &str) -> Insurer {
    let insurer = Insurer::start(store);
    let role = format!("roles:\n  settler: {{held_by: [{rule}], grants: [{{type: report, operations: [write]}}]}}\n");
    let assignees = format!("{{query: {CAR_MANAGER}}}");
    insurer.amend_policy(&[
        (&assignees, "{roles: [settler]}"),
        ("roles:\n", &role),
        ("[occupies,", "[handles, occupies,"),
    ]);
    insurer
}

fn standing_access_stays_with_the_holder(store: StoreKind) {
    let insurer = Insurer::start(store);
    let writers = || ["ines", "jonas", "keiko"].map(|name| insurer.may(name, "write"));
    assert_eq!(["amara", "ines", "lars"].map(|name| insurer.may(name, "read")), [true, true, false]);
    insurer.link("user:ines deputy user:keiko");
    insurer.send_away("ines");
    assert_eq!(writers(), [true, true, false]);
    insurer.set("user:jonas", json!({"WriteFinancialReport": false}));
    assert_eq!(writers(), [true, false, false]);
    insurer.set("org_unit:controlling", json!({"name": "Finance"}));
    assert_eq!(writers(), [false; 3]);
}

fn standing_access_passes_to_deputies_if_the_rule_says_so(store: StoreKind) {
    let insurer = with_settler(store, &format!("{{query: {CAR_MANAGER}, deputies: true}}"));
    let writers = || ["amara", "bruno", "dmitri"].map(|name| insurer.may(name, "write"));
    assert_eq!(writers(), [true, false, false]);
    insurer.send_away("amara");
    assert_eq!(writers(), [true, true, false]);
    insurer.send_away("bruno");
    assert_eq!(writers(), [true, false, true]);
    insurer.set("user:amara", json!({}));
    assert_eq!(writers(), [true, false, false]);
    insurer.unlink("user:amara occupies position:motor.manager");
    assert_eq!((writers(), insurer.route(json!({}))), ([false, false, true], "dmitri".into()));
}

on_both_stores!(standing_access_stays_with_the_holder, standing_access_passes_to_deputies_if_the_rule_says_so);

#[test]
fn a_role_that_depends_on_the_initiator_holds_only_for_that_one() {
    let insurer = with_settler(Embedded, "{query: supervisor(initiator)}");
    let decision = |initiator| {
        let request = json!({"subject": entity("user:farid"), "action": {"name": "write"},
            "resource": entity("report:daily"), "context": {"initiator": initiator}});
        insurer.0.reader().call("POST /access/v1/evaluation", request).ok()["decision"].clone()
    };
    assert_eq!(["user:hugo", "user:esra", "user:nobody"].map(decision), [true, false, false]);
    assert!(!insurer.may("farid", "write"));
}

#[test]
fn routing_by_role_uses_the_same_search() {
    let by_query = format!("{{query: {CAR_MANAGER}}}");
    for (rule, handler) in [
        ("{path: occupies/handles}", "position:motor.manager"),
        ("{path: handles}", "user:amara"),
        (&by_query, "user:lars"),
    ] {
        let insurer = with_settler(Embedded, rule);
        insurer.link(&format!("{handler} handles claim:7001"));
        for name in ["amara", "bruno", "dmitri", "esra", "hugo"] {
            assert_eq!(insurer.route(json!({})), name, "{rule}");
            insurer.send_away(name);
        }
        assert_eq!(insurer.route(json!({})), "", "{rule}");
    }
}

#[test]
fn deputies_of_a_holders_other_positions_get_nothing() {
    for rule in ["{path: occupies/handles}", &format!("{{query: {CAR_MANAGER}}}")] {
        let insurer = with_settler(Embedded, rule);
        insurer.link("position:motor.manager handles claim:7001");
        insurer.link("user:amara occupies position:hail.member");
        insurer.link("position:hail.member deputy position:hail.leader");
        insurer.send_away("amara bruno");
        assert_eq!(insurer.route(json!({})), "dmitri", "{rule}");
        insurer.ticket("C-1", json!({"assignee": "user:keiko"})).refused(403, "not_eligible");
    }
}

#[test]
fn the_holders_return_does_not_end_a_deputys_assignment_by_role() {
    for deputies in [false, true] {
        let insurer = with_settler(Embedded, &format!("{{query: {CAR_MANAGER}, deputies: {deputies}}}"));
        insurer.send_away("amara");
        assert_eq!(insurer.ticket("C-1", json!({"assignee": "auto"})).ok()["assignee"], "user:bruno");
        insurer.set("user:amara", json!({}));
        assert_eq!(["settle", "write"].map(|operation| insurer.may("bruno", operation)), [true, false], "{deputies}");
    }
}
