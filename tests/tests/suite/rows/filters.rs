//! The form of a filter, its size, and what it refuses.

use hallpass_tests::{Broker, Reply, StoreKind};
use serde_json::{Value, json};

use super::plan::condition;
use super::{permitted, policy, relate, relation, shop};
use crate::rules::asking::{Asking, question};
use crate::rules::database::Database;

fn filter_of(broker: &Broker, asked: Value) -> String {
    condition(&broker.call("POST /v1/filter", asked).ok()["filter"], &str::to_owned)
}

#[test]
fn it_has_the_shape_of_a_query_plan() {
    let database = Database::sqlite();
    let deployment = shop(&database, StoreKind::Embedded, json!({}));
    let broker = deployment.reader();
    let asked =
        json!({"subject": {"type": "user", "id": "ana"}, "action": {"name": "refund"}, "resource": {"type": "order"}});
    let test = |operator, name: &str, value| json!({"expression": {"operator": operator, "operands": [{"variable": format!("request.resource.attr.{name}")}, {"value": value}]}});
    let both = json!({"operator": "and", "operands": [test("in", "parent.customer", json!(["1"])), test("le", "amount", json!(500))]});
    assert_eq!(
        Reply::to(broker.request("POST /v1/filter").header("X-Request-Id", "r-1").json(&asked)).ok(),
        json!({
            "requestId": "r-1", "action": "refund", "resourceKind": "order", "policyVersion": "default",
            "filter": {"kind": "KIND_CONDITIONAL", "condition": {"expression": both}},
        })
    );
    for [subject, operation, kind] in [
        ["user:bo", "read", "order:-"],
        ["user:no", "read", "order:-"],
        ["user:ana", "burn", "order:-"],
        ["user:ana", "read", "odd:-"],
    ] {
        assert_eq!(filter_of(broker, question(subject, operation, kind)), "FALSE");
    }
    broker.call("POST /v1/filter", json!({"resource": {"type": "order"}})).refused(400, "invalid_request");
    let key = broker.call("POST /v1/keys", json!({"name": "app", "scopes": ["tickets"]})).ok()["key"].take();
    Reply::to(broker.anonymous("POST /v1/filter").bearer_auth(key.as_str().unwrap()).json(&asked))
        .refused(403, "insufficient_scope");
    let printed = broker.cli(&["filter", "user:ana", "refund", "order"]).output().unwrap();
    assert_eq!(String::from_utf8(printed.stdout).unwrap(), "parent.customer in [\"1\"] and amount <= 500\n");
}

#[test]
fn its_size_follows_the_parents_and_not_the_rows() {
    let database = Database::sqlite();
    let deployment = shop(&database, StoreKind::Embedded, json!({}));
    let broker = deployment.writer();
    let children = Vec::from_iter((100..1_100).flat_map(|id| [format!("order:{id}"), format!("note:{id}")]));
    broker.write_graph(json!({
        "objects": Vec::from_iter(children.iter().map(|id| json!({"id": id}))),
        "relations": Vec::from_iter(children.iter().map(|id| relation(id, "parent", "customer:1"))),
    }));
    relate(
        broker,
        &[
            ["user:ana", "manages", "region:south"],
            ["user:ana", "owner", "order:30"],
            ["user:ana", "owner", "order:030"],
        ],
    );
    broker.put_ticket("again", "help", "customer:1", json!({"assignee": "user:ana"})).ok();
    let expected = "((id IN ('30')) or (attr.parent.customer IN ('1', '2')))";
    assert_eq!(filter_of(broker, question("user:ana", "read", "order:-")), expected);
    assert_eq!(filter_of(broker, question("user:ana", "read", "note:-")), "(attr.parent.customer IN ('1'))");
}

#[test]
fn what_cannot_be_expressed_is_refused_with_its_rule() {
    let database = Database::sqlite();
    let deployment = shop(&database, StoreKind::Embedded, json!({}));
    let (broker, odd) = (deployment.writer(), "resource.properties.amount * 2.0 < 500");
    let grants = json!([{"type": "order", "operations": ["read"], "path": "below", "when": odd}]);
    relate(broker, &[["user:ana", "owner", "customer:2"]]);
    for (more, rule, found) in [
        (
            json!({"actions": {"help": {"object": "customer", "grants": grants}}}),
            "a grant of the action `help`",
            &["10"][..],
        ),
        (json!({"roles": {"owner": {"grants": grants}}}), "a grant of the role `owner`", &["10", "11", "20"]),
        (json!({"forbid": [{"name": "small", "when": odd}]}), "the rule `small` of `forbid`", &["11"]),
    ] {
        broker.call("PUT /v1/policy", policy(more)).ok();
        let refusal =
            broker.call("POST /v1/filter", question("user:ana", "read", "order:-")).refused(422, "inexpressible_rule");
        assert!(refusal.contains(rule) && refusal.contains(odd), "{refusal}");
        assert_eq!(broker.search("resource", question("user:ana", "read", "order:-")), found);
        // It has no bearing on someone who is granted nothing.
        assert_eq!(filter_of(broker, question("user:bo", "read", "order:-")), "FALSE");
    }
}

#[test]
fn a_role_view_names_rows_and_their_parents() {
    let database = Database::sqlite();
    let view = |object: &str, id: u8| json!({"database": "shop", "subject": "user", "object": object, "query": format!("SELECT 'bo' AS user_id, {id} AS object_id FROM orders")});
    let more = json!({
        "role_views": {"sold": view("order", 20), "serves": view("customer", 1)},
        "roles": {
            "seller": {"held_by": [{"sql": "sold"}], "grants": [{"type": "order", "operations": ["read"]}]},
            "agent": {"held_by": [{"sql": "serves"}], "grants": [{"type": "order", "operations": ["refund"], "path": "below"}]},
        },
        "forbid": [{"name": "own_sale", "operations": ["refund"], "roles": ["seller"]}],
    });
    let deployment = shop(&database, StoreKind::Embedded, more);
    database.run("UPDATE orders SET customer_id = 1 WHERE id = 20;");
    assert_eq!(permitted(&database, deployment.reader(), "user:bo", "read"), ["20"]);
    assert_eq!(permitted(&database, deployment.reader(), "user:bo", "refund"), ["10", "11"]);
}

#[test]
fn attributes_that_nothing_stored_has_are_left_to_the_app() {
    let broker = Broker::start(&[]);
    let grants = json!([{"type": "doc", "operations": ["read"], "when": "resource.properties.public || resource.properties.owner == subject.id"}]);
    let policy = json!({
        "version": 1,
        "types": {"user": {}, "doc": {"operations": ["read"]}},
        "roles": {"anyone": {"held_by": [{"when": "true"}], "grants": grants}},
        "forbid": [{"name": "held", "when": "resource.properties.?hold.orValue(false) == true"}],
    });
    broker.call("PUT /v1/policy", policy).ok();
    broker.write_graph(json!({"objects": [{"id": "user:ana"}]}));
    let expected = "(((attr.public = true) or (attr.owner = 'ana')) and ((attr.hold IS null) or (attr.hold <> true)))";
    assert_eq!(filter_of(&broker, question("user:ana", "read", "doc:-")), expected);
}
