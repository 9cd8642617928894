//! Tickets whose assignees come from a view, on objects that need not be stored.

use hallpass_tests::{StoreKind, eventually};
use serde_json::json;

use super::{ann_and_bob, keeps};
use crate::rules::asking::{Asking, NOTHING, column, question};
use crate::rules::database::{Database, on_each_database};

on_each_database!(a_ticket_follows_the_view, a_condition_sees_the_best_role);

fn a_ticket_follows_the_view(database: &Database, store: StoreKind) {
    let deployment = ann_and_bob(database, store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    writer.put_ticket("t", "sign", "file:1", json!({"assignee": "user:bob"})).refused(403, "not_eligible");
    writer.put_ticket("t", "dust", "shelf:1", json!({})).refused(422, "unknown_object");
    let ticket = writer.put_ticket("t", "sign", "file:1", json!({"assignee": "auto"})).ok();
    assert_eq!([&ticket["assignee"], &ticket["role"]], ["user:ann", "owner"]);
    assert_eq!(ticket["tuples"], json!([{"operation": "sign", "object": "file:1"}]));
    let token = writer.token("t");
    assert_eq!(["POST /files/1", "POST /files/2"].map(|line| reader.gateway(&token, line).status), [200, 403]);
    assert_eq!(reader.search("resource", question("user:ann", "sign", "file:-")), ["1"]);
    assert_eq!(reader.search("subject", question("user:-", "sign", "file:1")), ["ann"]);

    database.run("UPDATE duty SET person = 'bob';");
    assert!(!reader.allows("user:ann", "sign", "file:1"));
    assert_eq!(reader.gateway(&token, "POST /files/1").status, 401);
    assert_eq!(reader.search("subject", question("user:-", "sign", "file:1")), NOTHING);
    assert!(reader.list("/v1/permissions?subject=user:ann").is_empty());
    assert_eq!(reader.ticket("t")["state"], "open");
    writer.call("POST /v1/tickets/t/token", json!({})).refused(409, "not_assigned");
    writer.call("POST /v1/tickets/t/complete", json!({"by": "user:ann"})).refused(403, "not_assignee");
    eventually("Bob can claim it", || column(&reader.list("/v1/inbox?subject=user:bob").into(), "id") == ["t"]);

    database.run("UPDATE duty SET person = 'ann';");
    assert!(!reader.allows("user:ann", "sign", "file:1"));
    writer.call("POST /v1/tickets/t/claim", json!({"by": "user:ann"})).ok();
    assert_eq!(reader.gateway(&token, "POST /files/1").status, 401);
}

/// Ann is both owner and keeper, and only someone acting as keeper may seal.
fn a_condition_sees_the_best_role(database: &Database, store: StoreKind) {
    let deployment = ann_and_bob(database, store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    writer.write_graph(keeps("user:ann", "file:1"));
    assert_eq!(writer.put_ticket("t", "finish", "file:1", json!({"assignee": "user:ann"})).ok()["role"], "owner");
    assert!(!reader.allows("user:ann", "seal", "file:1"));
    writer.write_graph(json!({"objects": [{"id": "user:ann", "attributes": {"name": "Ann"}}]}));
    assert_eq!(reader.ticket("t")["role"], "owner");

    database.run("DELETE FROM duty;");
    assert!(reader.allows("user:ann", "seal", "file:1"));
    assert_eq!(reader.ticket("t")["role"], "keeper");
    database.run("INSERT INTO duty VALUES ('ann', '1');");
    assert!(!reader.allows("user:ann", "seal", "file:1"));
}
