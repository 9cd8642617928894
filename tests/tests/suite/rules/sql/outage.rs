//! A database that is slow or down never allows, and holds up nothing else.

use hallpass_tests::{Broker, StoreKind, eventually, on_both_stores};
use serde_json::json;

use super::{OWNERS, ann_and_bob, keeps, policy};
use crate::rules::asking::{Asking, question};
use crate::rules::database::{Database, on_each_database};

on_both_stores!(down_and_back);
on_each_database!(a_slow_query_is_ended, a_dropped_table_hands_out_nothing);

/// Loading checks the view within the new time-out, which a busy machine can miss.
fn load_impatient(broker: &Broker, query: &str) -> String {
    let impatient = policy(query).replace("timeout: 30s", "timeout: 1s, connections: 1");
    eventually("the policy is loaded", || broker.put_policy(&impatient).status == 200);
    impatient
}

#[track_caller]
fn assert_undecided(broker: &Broker, subject: &str, operation: &str, resource: &str) {
    let verdict = broker.evaluate(question(subject, operation, resource));
    assert_eq!(
        [&verdict["decision"], &verdict["context"]["error"]["code"]],
        [&json!(false), &json!("database_unavailable")]
    );
}

fn down_and_back(store: StoreKind) {
    let mut database = Database::postgres();
    let deployment = ann_and_bob(&database, store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    writer.write_graph(keeps("user:bob", "file:kept"));
    for (id, action, file) in [
        ("stays", "sign", "file:1"),
        ("done", "sign", "file:2"),
        ("dropped", "sign", "file:2"),
        ("kept", "finish", "file:kept"),
    ] {
        assert_eq!(writer.put_ticket(id, action, file, json!({"assignee": "auto"})).ok()["state"], "assigned");
    }
    let (token, impatient) = (writer.token("stays"), load_impatient(writer, OWNERS));

    database.server().stop();
    assert_undecided(reader, "user:ann", "read", "file:1");
    assert_undecided(reader, "user:ann", "sign", "file:1");
    assert_undecided(reader, "user:bob", "seal", "file:kept");
    assert_eq!(reader.gateway(&token, "POST /files/1").status, 503);
    reader.call("POST /v1/route", json!({"action": "sign", "object": "file:1"})).refused(503, "database_unavailable");
    writer.put_ticket("new", "sign", "file:1", json!({"assignee": "user:ann"})).refused(503, "database_unavailable");

    assert!(reader.allows("user:bob", "read", "file:kept") && reader.allows("user:bob", "sign", "file:kept"));
    assert_eq!(reader.evaluate(question("user:bob", "sign", "file:1")), json!({"decision": false}));
    assert_eq!(writer.call("POST /v1/tickets/done/complete", json!({"by": "user:bob"})).ok()["state"], "completed");
    assert_eq!(writer.call("POST /v1/tickets/dropped/cancel", json!({})).ok()["state"], "cancelled");
    writer.put_policy(&impatient.replace("shelf: {}", "shelf: {}\n  room: {}")).ok();
    reader.get("/readyz").ok();

    database.server().resume();
    eventually("the token works again", || reader.gateway(&token, "POST /files/1").status == 200);
}

/// What is never asked cannot be waited for.
#[test]
fn decisions_that_need_no_sql_ask_none() {
    let mut database = Database::postgres();
    let deployment = ann_and_bob(&database, StoreKind::Embedded);
    let broker = deployment.reader();
    broker.write_graph(keeps("user:bob", "file:by-graph"));
    assert!(broker.allows("user:bob", "read", "file:by-graph"));
    assert!(
        !broker.allows("user:bob", "sign", "file:by-nothing")
            && !broker.allows("user:unknown", "read", "file:by-nobody")
    );
    assert!(!broker.allows("user:bob", "read", "file:by-sql"));
    let log = database.server().log();
    assert_eq!(
        ["by-graph", "by-nothing", "by-nobody", "by-sql"].map(|file| log.contains(file)),
        [false, false, false, true]
    );
}

/// With one connection, the next answer shows that the endless query was ended and not just abandoned.
fn a_slow_query_is_ended(database: &Database, store: StoreKind) {
    let deployment = ann_and_bob(database, store);
    load_impatient(deployment.writer(), &format!("{OWNERS} WHERE {}", database.endless_if("person = 'ann'")));
    assert_undecided(deployment.reader(), "user:ann", "read", "file:1");
    eventually("the connection is free", || deployment.reader().allows("user:bob", "read", "file:2"));
}

fn a_dropped_table_hands_out_nothing(database: &Database, store: StoreKind) {
    let deployment = ann_and_bob(database, store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    writer
        .put_policy(
            &policy(OWNERS).replace("{sql: duties}], grants: [{type: file, operations: [read]}]", "{sql: duties}]"),
        )
        .ok();
    writer.put_ticket("t", "sign", "file:1", json!({"assignee": "user:ann"})).ok();
    database.run("DROP TABLE duty;");
    assert_undecided(reader, "user:ann", "sign", "file:1");
    reader.get("/v1/permissions?subject=user:ann").refused(503, "database_unavailable");
    writer.call("POST /v1/tickets/t/token", json!({})).refused(503, "database_unavailable");
    assert_eq!(reader.ticket("t")["state"], "assigned");
}
