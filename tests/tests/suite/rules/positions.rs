//! Routing by views, vacancies, limits from the request, and how many may hold a position.

use std::process::Command;

use hallpass_tests::{Broker, binary};
use serde_json::{Value, json};

use super::asking::{Asking, NOTHING, column, question, with};

const POLICY: &str = "
version: 1
types: {user: {}, position: {}, org_unit: {}, unit_type: {}, claim: {operations: [read]}}
relations: [occupies, deputy, handles, instance_of]
roles:
  clerk: {precedence: 20, held_by: [{path: occupies/handles}]}
  expert: {precedence: 10}
  former: {held_by: [{path: occupies/handles, at: as_of}], grants: [{type: claim, operations: [read]}]}
actions:
  settle: {object: claim, assignees: {roles: [clerk]}}
  pay: {object: claim, assignees: {query: 'Clerk(*).Limit >= context.amount'}}
  assess: {object: claim, route_by_views: true, views: {short: {roles: [clerk]}, full: {roles: [expert]}}}
";

fn relation(from: &str, relation: &str, to: &str) -> Value {
    json!({"from": from, "relation": relation, "to": to})
}

/// Ann and Bob are clerks, and Cy is their position's deputy.
fn office(flags: &[&str]) -> Broker {
    let broker = Broker::start(flags);
    broker.put_policy(POLICY).ok();
    broker.write_graph(json!({
        "objects": [
            {"id": "user:ann", "attributes": {"limit": 500}}, {"id": "user:bob", "attributes": {"limit": 5000}},
            {"id": "user:cy"}, {"id": "user:dee"}, {"id": "claim:1"}, {"id": "org_unit:claims"},
            {"id": "position:clerk", "attributes": {"name": "Clerk"}},
        ],
        "relations": [
            relation("position:clerk", "parent", "org_unit:claims"), relation("position:clerk", "handles", "claim:1"),
            relation("user:ann", "occupies", "position:clerk"), relation("user:bob", "occupies", "position:clerk"),
            relation("position:clerk", "deputy", "user:cy"), relation("user:dee", "expert", "claim:1"),
        ],
    }));
    broker
}

#[test]
fn views_route_in_the_precedence_of_their_roles() {
    let broker = office(&[]);
    assert_eq!(broker.candidates("assess", "claim:1", json!({})), ["user:dee", "user:ann", "user:bob"]);
    assert_eq!(broker.put_ticket("t", "assess", "claim:1", json!({"assignee": "auto"})).ok()["role"], "expert");
    broker.put_ticket("u", "assess", "claim:1", json!({"assignee": "user:cy"})).refused(403, "not_eligible");
    broker.put_policy(&POLICY.replace("route_by_views: true, ", "")).ok();
    assert_eq!(broker.candidates("assess", "claim:1", json!({})), NOTHING);
    broker
        .put_policy(&POLICY.replace("{roles: [clerk]}}\n", "{roles: [clerk]}, route_by_views: true}\n"))
        .refused(422, "invalid_policy");
}

#[test]
fn a_deputy_is_admitted_to_a_role_that_is_only_a_condition() {
    let broker = office(&[]);
    let policy = POLICY.replace("{precedence: 10}", "{precedence: 10, held_by: [{when: subject.id == 'WHO'}]}");
    let away = |id| json!({"id": id, "attributes": {"available": false}});
    broker.write_graph(json!({"objects": [away("user:ann"), away("user:bob"), away("user:dee")]}));
    for (expert, role) in [("ann", "expert"), ("dee", "clerk")] {
        broker.put_policy(&policy.replace("WHO", expert)).ok();
        assert_eq!(broker.put_ticket(expert, "assess", "claim:1", json!({"assignee": "user:cy"})).ok()["role"], role);
    }
}

#[test]
fn a_vacancy_goes_to_deputies_until_it_is_filled() {
    let broker = office(&[]);
    broker.write_graph(json!({"remove": {"objects": ["user:ann", "user:bob"]}}));
    assert_eq!(broker.candidates("settle", "claim:1", json!({})), NOTHING);
    broker.put_policy(&POLICY.replace("precedence: 20", "precedence: 20, route_vacancies: true")).ok();
    assert_eq!(broker.candidates("settle", "claim:1", json!({})), ["user:cy"]);
    broker.put_ticket("open", "settle", "claim:1", json!({})).ok();
    assert_eq!(broker.list("/v1/inbox?subject=user:cy").len(), 1);
    assert_eq!(broker.put_ticket("t", "settle", "claim:1", json!({"assignee": "auto"})).ok()["assignee"], "user:cy");

    broker.write_graph(json!({"relations": [relation("user:dee", "occupies", "position:clerk")]}));
    assert_eq!(broker.candidates("settle", "claim:1", json!({})), ["user:dee"]);
    broker.write_graph(json!({"remove": {"relations": [relation("position:clerk", "deputy", "user:cy")]}}));
    assert_eq!(broker.ticket("t")["state"], "open");
}

#[test]
fn a_candidate_whose_load_changes_between_pages_comes_once() {
    let broker = office(&[]);
    let (mut listed, mut request) = (Vec::new(), json!({"action": "assess", "object": "claim:1", "limit": 1}));
    for page in 0..3 {
        let mut answer = broker.call("POST /v1/route", request.clone()).ok();
        listed.extend(column(&answer["candidates"], "subject"));
        broker.put_ticket(&format!("t{page}"), "assess", "claim:1", json!({"assignee": listed[page]})).ok();
        request["cursor"] = answer["next"].take();
    }
    assert_eq!(listed, ["user:dee", "user:ann", "user:bob"]);
    assert_eq!(request["cursor"], Value::Null);
}

#[test]
fn a_query_compares_with_the_context() {
    let broker = office(&[]);
    let paying = |amount: Value| json!({"context": {"amount": amount}});
    assert_eq!(broker.candidates("pay", "claim:1", paying(json!(500))), ["user:ann", "user:bob"]);
    assert_eq!(broker.candidates("pay", "claim:1", paying(json!(500.5))), ["user:bob"]);
    broker.write_graph(json!({"objects": [{"id": "user:ann", "attributes": {"Limit": "5,000"}}, {"id": "user:bob", "attributes": {"Limit": 5000}}]}));
    for amount in ["10,000", "2026-01-01", "0 or more"] {
        assert_eq!(broker.candidates("pay", "claim:1", paying(json!(amount))), NOTHING, "{amount}");
    }
    broker.write_graph(json!({"objects": [{"id": "user:ann", "attributes": {"Limit": 500}}]}));
    let by_ann = |amount: u32| with(paying(json!(amount)), json!({"assignee": "user:ann"}));
    broker.put_ticket("t", "pay", "claim:1", by_ann(400)).ok();
    broker.put_ticket("t", "pay", "claim:1", by_ann(900)).refused(403, "not_eligible");
    let negated = json!({"query": "Clerk(*) NOT Clerk(*).Limit < context.amount"});
    assert!(broker.call("POST /v1/query", negated).refused(422, "invalid_query").contains("context.amount"));
}

#[test]
fn as_of_may_be_a_day() {
    let broker = office(&[]);
    let period = json!({"valid_from": "2020-01-01T00:00:00Z", "valid_until": "2020-03-01T00:00:00Z"});
    broker.write_graph(json!({"relations": [with(relation("user:dee", "occupies", "position:clerk"), period)]}));
    let reads = |day| {
        broker.evaluate(with(question("user:dee", "read", "claim:1"), json!({"context": {"as_of": day}})))["decision"]
            == true
    };
    assert_eq!(
        ["2020-01-01", "2020-02-29", "2020-03-01", "2020-02-30", "20-02-01"].map(reads),
        [true, true, false, false, false]
    );
}

#[test]
fn a_position_is_never_overfull_and_the_doctor_lists_it_when_short() {
    let folder = tempfile::tempdir().unwrap();
    let store = ["--data-dir", folder.path().to_str().unwrap()];
    let broker = office(&store);
    let write = |change| broker.call("POST /v1/graph", change);
    let bounds = |least: u8, most: Value| json!({"objects": [{"id": "position:clerk", "attributes": {"min_holders": least, "max_holders": most}}]});
    assert!(write(bounds(0, json!(1))).refused(422, "invalid_relation").contains("would be held by 2"));
    write(bounds(0, json!("two"))).refused(422, "invalid_relation");
    write(bounds(2, json!(2))).ok();

    let starts = |from| with(relation("user:cy", "occupies", "position:clerk"), json!({"valid_from": from}));
    write(json!({"relations": [starts("2200-01-01T00:00:00Z")]})).refused(422, "invalid_relation");
    let ends = with(relation("user:bob", "occupies", "position:clerk"), json!({"valid_until": "2200-01-01T00:00:00Z"}));
    write(json!({"relations": [ends, starts("2200-01-01T00:00:00Z")]})).ok();

    write(json!({"objects": [{"id": "user:ann", "attributes": {"active": false}}]})).ok();
    drop(broker);
    let report = Command::new(binary()).arg("doctor").args(store).output().unwrap();
    let printed = String::from_utf8([report.stdout, report.stderr].concat()).unwrap();
    assert!(
        printed.contains("`position:clerk` in `org_unit:claims` is held by 1, and its `min_holders` is 2"),
        "{printed}"
    );
}

#[test]
fn a_template_bounds_the_positions_of_its_instances() {
    let broker = office(&[]);
    let template = |most: u8| {
        json!({
            "objects": [{"id": "unit_type:office"}, {"id": "position:any", "attributes": {"name": "Clerk", "max_holders": most}}],
            "relations": [relation("position:any", "parent", "unit_type:office"), relation("org_unit:claims", "instance_of", "unit_type:office")],
        })
    };
    broker.call("POST /v1/graph", template(1)).refused(422, "invalid_relation");
    broker.write_graph(template(2));
    let third = json!({"relations": [relation("user:cy", "occupies", "position:clerk")]});
    broker.call("POST /v1/graph", third).refused(422, "invalid_relation");
}
