//! Ways in which a row could get past `forbid`.

use hallpass_tests::StoreKind;
use serde_json::{Value, json};

use super::{permitted, policy, relate, relation, shop, with_properties};
use crate::rules::asking::{Asking, question};
use crate::rules::database::{Database, on_each_database};

on_each_database!(
    a_computed_boolean_is_a_boolean,
    a_condition_that_does_not_fit_the_columns_is_warned_of,
    another_spelling_of_an_id_is_denied,
    no_path_depends_on_the_parent_of_a_row_that_is_not_looked_up,
    a_rename_takes_no_row_from_its_parent,
    a_filter_does_not_follow_the_stale_parent_of_a_copy,
);

fn forbidding(when: &str, columns: &str) -> Value {
    let query = format!("SELECT id AS object_id, 'customer:' || customer_id AS parent, amount{columns} FROM orders");
    json!({
        "object_views": {"order": {"database": "shop", "query": query}},
        "roles": {"anyone": {"held_by": [{"when": "true"}], "grants": [{"type": "order", "operations": ["read"]}]}},
        "forbid": [{"name": "held", "type": "order", "when": when}],
    })
}

fn a_computed_boolean_is_a_boolean(database: &Database, store: StoreKind) {
    let more = forbidding("resource.properties.hold == true", ", COALESCE(amount > 500, false) AS hold");
    let deployment = shop(database, store, more);
    let allowed = [10, 11, 20, 30].map(|id| deployment.reader().allows("user:bo", "read", &format!("order:{id}")));
    assert_eq!(allowed, [true, false, true, true]);
    database.run("ALTER TABLE orders ADD hold boolean; UPDATE orders SET hold = COALESCE(amount > 500, false);");
    assert_eq!(permitted(database, deployment.reader(), "user:bo", "read"), ["10", "20", "30"]);
}

fn a_condition_that_does_not_fit_the_columns_is_warned_of(database: &Database, store: StoreKind) {
    let deployment = shop(database, store, json!({}));
    let warnings = |when, columns| {
        deployment.writer().call("PUT /v1/policy", policy(forbidding(when, columns))).ok()["warnings"].to_string()
    };
    let misspelt = warnings("resource.properties.?onHold.orValue(0) == 1", ", 1 AS onhold");
    assert!(misspelt.contains("`onHold`") && misspelt.contains("has `onhold`"), "{misspelt}");
    assert!(warnings("resource.properties.?customer_id.orValue(0) == 1", "").contains("`customer_id`"));
    assert!(warnings("resource.properties.amount == '5'", "").contains("holds numbers"));
    assert_eq!(warnings("resource.properties.amount == 5", ""), "null");
}

fn another_spelling_of_an_id_is_denied(database: &Database, store: StoreKind) {
    let deployment = shop(database, store, forbidding("resource.properties.?amount.orValue(0) > 500", ""));
    let broker = deployment.reader();
    for id in ["11", "011", "+11", "11.0", "1_1", "020"] {
        let asked = with_properties("user:ana", "read", &format!("order:{id}"), json!({"parent": "customer:1"}));
        let answer = broker.call("POST /access/v1/evaluation", asked).ok();
        assert_eq!((&answer["decision"], &answer["context"]["error"]), (&json!(false), &Value::Null), "{id}");
    }
    assert!(["order:10", "order:99", "order:new"].iter().all(|order| broker.allows("user:ana", "read", order)));
    let ticket = deployment.writer().put_ticket("U", "check", "order:010", json!({}));
    assert_eq!(ticket.status, 422);
}

fn no_path_depends_on_the_parent_of_a_row_that_is_not_looked_up(database: &Database, store: StoreKind) {
    let deployment = shop(database, store, json!({}));
    let broker = deployment.writer();
    let climbing = |path: &str| {
        let forbid = json!([{"name": "conflict", "roles": ["conflicted"]}]);
        policy(json!({"roles": {"conflicted": {"held_by": [{"path": path}]}}, "forbid": forbid}))
    };
    relate(broker, &[["user:ana", "owner", "order:10"], ["user:ana", "manages", "note:1"]]);
    let refused = broker.call("PUT /v1/policy", climbing("owner/parent/^parent*"));
    assert!(
        refused.status == 422 && refused.body.to_string().contains("user:ana owner order:10"),
        "{}",
        refused.body.to_string()
    );

    let refusal = broker.call("PUT /v1/policy", climbing("manages/^parent/parent")).refused(422, "invalid_policy");
    assert!(refusal.contains("would miss rows"), "{refusal}");

    broker.call("PUT /v1/policy", climbing("manages/parent+")).ok();
    for [from, name, to] in [["user:bo", "manages", "order:10"], ["note:1", "parent", "order:10"]] {
        let refused = broker.call("POST /v1/graph", json!({"relations": [relation(from, name, to)]}));
        assert!(
            refused.status == 422 && refused.body.to_string().contains("only an object view knows"),
            "{}",
            refused.body.to_string()
        );
    }
    relate(broker, &[["user:bo", "manages", "customer:2"], ["note:2", "parent", "order:10"]]);
}

fn a_rename_takes_no_row_from_its_parent(database: &Database, store: StoreKind) {
    let deployment = shop(database, store, forbidding("false", ""));
    let broker = deployment.writer();
    broker.write_graph(json!({"objects": [{"id": "order:10"}]}));
    let rename = |from, to| broker.call("POST /v1/graph", json!({"rename": [{"from": from, "to": to}]})).status;
    let statuses = [rename("order:10", "order:20"), rename("customer:1", "customer:9"), rename("user:bo", "user:bob")];
    assert_eq!(statuses, [422, 422, 200]);
}

fn a_filter_does_not_follow_the_stale_parent_of_a_copy(database: &Database, store: StoreKind) {
    let deployment = shop(database, store, json!({}));
    let broker = deployment.writer();
    relate(broker, &[["order:20", "parent", "order:10"], ["note:1", "parent", "order:20"]]);
    broker.put_ticket("U", "check", "order:10", json!({"assignee": "user:bo"})).ok();
    assert!(!broker.allows("user:bo", "read", "note:1"));
    broker.call("POST /v1/filter", question("user:bo", "read", "note:-")).refused(422, "inexpressible_rule");
}
