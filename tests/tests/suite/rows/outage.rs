//! A database that is slow or down never allows, and keeps no ticket from ending.

use hallpass_tests::{PgBouncer, StoreKind, entity, eventually};
use serde_json::json;

use super::decisions::fault;
use super::{ORDERS, permitted, policy, relate, shop, with_properties};
use crate::rules::asking::{Asking, question};
use crate::rules::database::{Database, on_each_database};

on_each_database!(a_slow_query_is_ended);

#[test]
fn down_and_back() {
    for mut database in [Database::postgres(), Database::mariadb()] {
        let deployment = shop(&database, StoreKind::Embedded, json!({}));
        let broker = deployment.writer();
        relate(broker, &[["order:10", "parent", "customer:1"], ["note:a", "parent", "customer:1"]]);
        for id in ["stays", "done", "revoked"] {
            broker.put_ticket(id, "check", "order:20", json!({"assignee": "user:bo"})).ok();
        }
        let impatient = json!({"databases": {"shop": {"url": {"env": "HR_DATABASE_URL"}, "timeout": "1s"}}});
        eventually("the policy is loaded", || broker.call("PUT /v1/policy", policy(impatient.clone())).status == 200);
        let token = broker.token("T");

        database.stop();
        assert_eq!(fault(broker, "order:10"), "a view's database gave no answer");
        let claimed = with_properties("user:ana", "read", "order:20", json!({"parent": "customer:1"}));
        assert_eq!(broker.evaluate(claimed)["decision"], false);
        assert!(!broker.allows("user:bo", "read", "customer:2"));
        assert_eq!(broker.gateway(&token, "GET /orders/10").status, 503);
        let items = Vec::from_iter((0..500).map(|id| json!({"resource": entity(&format!("order:{id}"))})));
        let batch = json!({"subject": entity("user:ana"), "action": {"name": "read"}, "evaluations": items});
        let verdicts = broker.call("POST /access/v1/evaluations", batch).ok().to_string();
        assert_eq!(verdicts.matches("database_unavailable").count(), 500);
        for line in ["POST /v1/filter", "POST /access/v1/search/resource"] {
            broker.call(line, question("user:ana", "read", "order:-")).refused(503, "database_unavailable");
        }
        broker.get("/v1/permissions?subject=user:bo").refused(503, "database_unavailable");
        broker
            .put_ticket("new", "check", "order:11", json!({"assignee": "user:bo"}))
            .refused(503, "database_unavailable");

        assert!(broker.allows("user:ana", "read", "note:a"));
        assert_eq!(broker.call("POST /v1/tickets/done/complete", json!({"by": "user:bo"})).ok()["state"], "completed");
        broker.write_graph(json!({"objects": [{"id": "customer:2", "attributes": {"name": "Two"}}]}));
        assert_eq!(broker.ticket("stays")["state"], "assigned");

        database.resume();
        eventually("the ticket works again", || broker.allows("user:bo", "read", "customer:2"));
        database.stop();
        let revoked = broker.call("POST /v1/revoke", json!({"subject": "user:bo"})).ok();
        assert_eq!(revoked["ended"], json!(["revoked", "stays"]));
    }
}

/// With one connection, the next answer shows that the endless query was ended and not just abandoned.
fn a_slow_query_is_ended(database: &Database, store: StoreKind) {
    let deployment = shop(database, store, json!({}));
    let impatient = policy(json!({
        "databases": {"shop": {"url": {"env": "HR_DATABASE_URL"}, "timeout": "1s", "connections": 1}},
        "object_views": {"order": {"database": "shop", "query": format!("{ORDERS} WHERE {}", database.endless_if("id = 10"))}},
    }));
    eventually("the policy is loaded", || deployment.writer().call("PUT /v1/policy", impatient.clone()).status == 200);
    fault(deployment.reader(), "order:10");
    eventually("the connection is free", || deployment.reader().allows("user:ana", "read", "order:11"));
}

#[test]
fn through_a_pooler_in_transaction_mode() {
    let mut database = Database::postgres();
    drop(shop(&database, StoreKind::Embedded, json!({})));
    let pooler = PgBouncer::start(database.server(), &["pool_mode = transaction", "default_pool_size = 2"]);
    let broker = hallpass_tests::Broker::start_with(|command| _ = command.env("HR_DATABASE_URL", pooler.url()));
    broker.call("PUT /v1/policy", policy(json!({}))).ok();
    relate(&broker, &[["user:ana", "manages", "customer:1"], ["user:bo", "manages", "customer:2"]]);
    std::thread::scope(|threads| {
        for (user, expected) in [("user:ana", &["10", "11"][..]), ("user:bo", &["20"])].repeat(3) {
            let (database, broker) = (&database, &broker);
            threads.spawn(move || (0..3).for_each(|_| assert_eq!(permitted(database, broker, user, "read"), expected)));
        }
    });
}
