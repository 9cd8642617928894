//! What a row says about its object, and what wins over what.

use hallpass_tests::{Broker, StoreKind, entity};
use serde_json::{Value, json};

use super::{ORDERS, permitted, policy, relate, shop, with_properties};
use crate::rules::asking::{Asking, NOTHING, question};
use crate::rules::database::{Database, on_each_database};

on_each_database!(
    a_ticket_covers_the_rows_of_the_moment,
    a_row_wins_over_a_stored_copy_and_the_request,
    rows_lie_below_rows
);

fn a_ticket_covers_the_rows_of_the_moment(database: &Database, store: StoreKind) {
    let mut deployment = shop(database, store, json!({}));
    let (broker, token) = (deployment.reader(), deployment.writer().token("T"));
    relate(deployment.writer(), &[["user:bo", "manages", "region:south"]]);
    assert_eq!(permitted(database, broker, "user:ana", "read"), ["10", "11"]);
    assert_eq!(permitted(database, broker, "user:ana", "refund"), ["10"]);
    assert_eq!(permitted(database, broker, "user:bo", "read"), ["20"]);

    database.run("INSERT INTO orders VALUES (12, 1, 3); UPDATE orders SET customer_id = 2 WHERE id = 10;");
    assert_eq!(permitted(database, broker, "user:ana", "refund"), ["12"]);
    assert_eq!(permitted(database, broker, "user:bo", "read"), ["10", "20"]);
    assert_eq!(["GET /orders/12", "GET /orders/10"].map(|line| broker.gateway(&token, line).status), [200, 403]);
    assert_eq!(broker.search("subject", question("user:-", "read", "order:12")), ["ana"]);
    assert_eq!(broker.search("subject", question("user:-", "read", "order:10")), ["bo"]);
    let operations = broker.call("POST /access/v1/search/action", question("user:ana", "-", "order:11")).ok();
    assert_eq!(operations["results"], json!([{"name": "read"}]));

    let explained = broker.call("POST /v1/explain", question("user:ana", "read", "order:12")).ok();
    assert_eq!(explained["allowed_by"][0]["chain"], json!([super::relation("order:12", "parent", "customer:1")]));
    assert_eq!(explained.get("warnings"), None);
    let explained = broker.call("POST /v1/explain", question("user:ana", "refund", "order:99")).ok();
    assert!(explained["warnings"][0].as_str().unwrap().contains("has no row and is not stored"), "{explained}");

    deployment.crash();
    assert_eq!(permitted(database, deployment.reader(), "user:ana", "read"), ["11", "12"]);
    deployment.writer().call("POST /v1/tickets/T/complete", json!({})).ok();
    assert_eq!(permitted(database, deployment.reader(), "user:ana", "read"), NOTHING);
}

fn a_row_wins_over_a_stored_copy_and_the_request(database: &Database, store: StoreKind) {
    let held = json!([{"name": "held", "operations": ["refund"], "when": "resource.properties.?hold.orValue(false)"}]);
    let deployment = shop(database, store, json!({"forbid": held}));
    let (writer, reader) = (deployment.writer(), deployment.reader());
    let copies =
        [["order:20", "parent", "customer:1"], ["order:30", "parent", "customer:1"], ["user:bo", "owner", "order:20"]];
    relate(writer, &copies);
    writer.write_graph(json!({"objects": [{"id": "order:11", "attributes": {"amount": 1}}]}));
    assert_eq!(permitted(database, reader, "user:ana", "read"), ["10", "11"]);
    assert_eq!(permitted(database, reader, "user:ana", "refund"), ["10"]);
    assert_eq!(permitted(database, reader, "user:bo", "read"), ["20"]);

    database.run("UPDATE orders SET customer_id = 1 WHERE id = 30;");
    let allows = |operation, order, properties| {
        reader.evaluate(with_properties("user:ana", operation, order, properties)) == json!({"decision": true})
    };
    assert!(!allows("refund", "order:11", json!({"amount": 1})) && !allows("refund", "order:30", json!({"amount": 1})));
    assert!(!allows("read", "order:20", json!({"parent": "customer:1"})));
    // Without a row, as if there were no view.
    assert!(allows("refund", "order:99", json!({"parent": "customer:1", "amount": 1})));
    assert!(!allows("read", "order:010", json!({})));

    // An attribute that is no column still counts.
    writer.write_graph(json!({"objects": [{"id": "order:10", "attributes": {"hold": true}}]}));
    assert_eq!(permitted(database, reader, "user:ana", "refund"), NOTHING);
    database.run("DELETE FROM orders WHERE id = 20;");
    assert_eq!(reader.search("resource", question("user:ana", "read", "order:-")), ["10", "11", "30", "20"]);
}

fn rows_lie_below_rows(database: &Database, store: StoreKind) {
    database.run("CREATE TABLE line (id integer, order_id integer); INSERT INTO line VALUES (1, 10), (2, 20);");
    let lines =
        json!({"database": "shop", "query": "SELECT id AS object_id, 'order:' || order_id AS parent FROM line"});
    let below = json!([{"type": "line", "operations": ["read"], "path": "below"}]);
    let more = json!({
        "types": {"line": {"operations": ["read"]}},
        "object_views": {"line": lines},
        "roles": {"packer": {"grants": below}},
    });
    let deployment = shop(database, store, more);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    relate(
        writer,
        &[["user:ana", "packer", "region:north"], ["note:a", "parent", "order:10"], ["user:bo", "packer", "order:20"]],
    );
    let may_read = || {
        let new_note = with_properties("user:ana", "read", "note:new", json!({"parent": "order:11"}));
        let [lines, notes] =
            ["line:-", "note:-"].map(|kind| reader.search("resource", question("user:ana", "read", kind)));
        (lines, notes, reader.evaluate(new_note)["decision"] == true)
    };
    assert_eq!(may_read(), (vec!["1".to_owned()], vec!["a".to_owned()], true));
    database.run("UPDATE orders SET customer_id = 3 - customer_id;");
    assert_eq!(may_read(), (vec!["2".to_owned()], vec![], false));

    for kind in ["line:-", "note:-"] {
        let refusal =
            reader.call("POST /v1/filter", question("user:ana", "read", kind)).refused(422, "inexpressible_rule");
        assert!(refusal.contains("rows of `order`"), "{refusal}");
    }
    let filter = reader.call("POST /v1/filter", question("user:bo", "read", "line:-")).ok()["filter"].take();
    assert_eq!(super::plan::condition(&filter, &str::to_owned), "(attr.parent.order IN ('20'))");
}

#[track_caller]
pub(super) fn fault(broker: &Broker, resource: &str) -> String {
    let asked = question("user:ana", "read", resource);
    let verdict = broker.evaluate(asked.clone());
    assert_eq!(
        (&verdict["decision"], &verdict["context"]["error"]["code"]),
        (&json!(false), &json!("database_unavailable"))
    );
    broker.call("POST /v1/explain", asked).ok()["closest"][0]["message"].as_str().unwrap().to_owned()
}

#[test]
fn a_row_that_makes_no_sense_is_denied_alone() {
    let database = Database::sqlite();
    let deployment = shop(&database, StoreKind::Embedded, json!({}));
    let broker = deployment.writer();
    database.run(
        "CREATE TABLE odd (object_id, parent, note);
         INSERT INTO odd VALUES (1, 'customer:1', 'a'), (1, 'customer:1', 'a'), (2, 'customer:1', 'a'), (2, 'customer:2', 'a'),
           (3, '1', 'a'), (4, 'region:north', 'a'), (5, 'order:6', 'a'), (6, 'order:5', 'a'), (7, 'order:1', 'a'),
           (8, 'customer:1', hex(zeroblob(40000)));
         WITH RECURSIVE n(i) AS (SELECT 100 UNION ALL SELECT i + 1 FROM n WHERE i < 140)
           INSERT INTO odd SELECT i, 'order:' || (i + 1), 'a' FROM n;",
    );
    let view = json!({"database": "shop", "query": "SELECT * FROM odd", "parents": ["customer", "order"]});
    broker.call("PUT /v1/policy", policy(json!({"object_views": {"order": view}}))).ok();
    for (id, expected) in [
        (2, "gives it twice"),
        (3, "must be text like `customer:7`"),
        (4, "`region` must be among the view's `parents`"),
        (5, "lies below itself"),
        (8, "at most 65536 bytes"),
        (100, "over 32 rows above it"),
    ] {
        let message = fault(broker, &format!("order:{id}"));
        assert!(message.contains(expected), "{message}");
    }
    assert_eq!(broker.search("resource", question("user:ana", "read", "order:-")), ["1", "7"]);
}

#[test]
fn a_view_without_a_parent_only_gives_attributes() {
    let (database, query) = (Database::sqlite(), "SELECT id AS OBJECT_ID, amount FROM orders");
    let deployment =
        shop(&database, StoreKind::Embedded, json!({"object_views": {"order": {"database": "shop", "query": query}}}));
    relate(deployment.writer(), &[["order:20", "parent", "customer:1"], ["order:11", "parent", "customer:1"]]);
    assert_eq!(permitted(&database, deployment.reader(), "user:ana", "refund"), ["20"]);
    let claimed = with_properties("user:ana", "read", "order:10", json!({"parent": "customer:1"}));
    assert_eq!(deployment.reader().evaluate(claimed), json!({"decision": false}));
}

#[test]
fn a_view_of_the_subjects_type_says_nothing_about_the_subject() {
    let database = Database::sqlite();
    let people =
        json!({"database": "shop", "query": "SELECT 'ana' AS object_id, true AS chief UNION SELECT 'cy', true"});
    let chief = json!({"held_by": [{"when": "has(subject.properties.chief)"}], "grants": [{"type": "user", "operations": ["read"]}]});
    let more = json!({"types": {"user": {"operations": ["read"]}}, "object_views": {"user": people}, "roles": {"chief": chief}});
    let deployment = shop(&database, StoreKind::Embedded, more);
    assert_eq!(["user:ana", "user:cy"].map(|user| deployment.reader().allows(user, "read", user)), [false, false]);
}

#[test]
fn a_batch_asks_once_for_each_type() {
    for database in [Database::postgres(), Database::mariadb()] {
        let notes = json!({"database": "shop", "query": ORDERS.replace("FROM orders", "FROM orders AS notes")});
        let deployment = shop(&database, StoreKind::Embedded, json!({"object_views": {"note": notes}}));
        let names = (0..400).flat_map(|id| [format!("order:{id}"), format!("note:{id}")]);
        let items = Vec::from_iter(names.map(|name| json!({"resource": entity(&name)})));
        let batch = json!({"subject": entity("user:ana"), "action": {"name": "read"}, "evaluations": items});
        let verdicts = deployment.reader().call("POST /access/v1/evaluations", batch).ok()["evaluations"].take();
        let allowed =
            verdicts.as_array().unwrap().iter().enumerate().filter(|(_, it)| it["decision"] == Value::Bool(true));
        assert_eq!(Vec::from_iter(allowed.map(|(index, _)| index)), [20, 21, 22, 23]);
        assert_eq!(database.log().matches("AS object_view WHERE").count(), 2);
    }
}
