//! Tickets whose own object is a row, and the tuples that are listed near rows.

use hallpass_tests::{Broker, StoreKind, eventually};
use jiff::Timestamp;
use serde_json::{Value, json};

use super::{permitted, policy, relate, shop};
use crate::enforce::jwt::claims;
use crate::integration::senders::Sender;
use crate::rules::asking::{Asking, NOTHING, column, question};
use crate::rules::database::{Database, on_each_database};

on_each_database!(a_ticket_on_a_row_follows_that_row);

fn a_ticket_on_a_row_follows_that_row(database: &Database, store: StoreKind) {
    let mut deployment = shop(database, store, json!({}));
    let refusal = deployment.writer().put_ticket("R", "check", "order:99", json!({})).refused(422, "unknown_object");
    assert!(refusal.contains("its view has no such row"), "{refusal}");
    let ticket = deployment.writer().put_ticket("R", "check", "order:10", json!({"assignee": "user:bo"})).ok();
    let tuples = |customer: &str| {
        json!([
            {"operation": "read", "type": "note", "below": "order:10"},
            {"operation": "read", "object": customer},
            {"operation": "refund", "object": "order:10"},
        ])
    };
    assert_eq!(ticket["tuples"], tuples("customer:1"));
    assert_eq!(permitted(database, deployment.reader(), "user:bo", "refund"), ["10"]);

    deployment.crash();
    let (writer, reader) = (deployment.writer(), deployment.reader());
    database.run("UPDATE orders SET customer_id = 2 WHERE id = 10;");
    assert_eq!(["customer:1", "customer:2"].map(|it| reader.allows("user:bo", "read", it)), [false, true]);
    assert_eq!(reader.search("resource", question("user:bo", "read", "customer:-")), ["2"]);
    assert_eq!(reader.search("subject", question("user:-", "read", "customer:2")), ["bo"]);
    assert_eq!(reader.ticket("R")["tuples"], tuples("customer:2"));
    assert_eq!(column(&reader.list("/v1/tickets/R/dependency-map").into(), "object"), ["customer:2"]);
    eventually("the trail has the move", || reader.get("/v1/audit?ticket=R").ok().to_string().contains("reminted"));

    let revoke = |reaching: &str| writer.call("POST /v1/revoke", json!({"reaching": reaching, "dry_run": true}));
    assert_eq!(
        ["order:11", "order:10", "order:20"].map(|it| revoke(it).ok()["ended"].take()),
        [json!(["T"]), json!(["R"]), json!([])]
    );
    assert_eq!(revoke("customer:2").ok()["ended"], json!(["R"]));
    revoke("order:99").refused(422, "unknown_object");

    database.run("DELETE FROM orders WHERE id = 10;");
    assert!(!reader.allows("user:bo", "read", "customer:2"));
}

#[test]
fn who_may_hold_a_ticket_follows_its_row() {
    let database = Database::sqlite();
    let grants = json!([{"type": "order", "operations": ["refund"]}]);
    let more =
        json!({"actions": {"approve": {"object": "order", "assignees": {"roles": ["manager"]}, "grants": grants}}});
    let deployment = shop(&database, StoreKind::Embedded, more);
    let broker = deployment.writer();
    relate(
        broker,
        &[
            ["user:bo", "manages", "region:north"],
            ["user:cy", "manages", "customer:2"],
            ["order:20", "parent", "customer:1"],
        ],
    );
    assert_eq!(
        ["order:11", "order:20"].map(|it| broker.candidates("approve", it, json!({}))),
        [["user:bo"], ["user:cy"]]
    );
    broker.put_ticket("A", "approve", "order:20", json!({"assignee": "user:bo"})).refused(403, "not_eligible");
    assert_eq!(broker.put_ticket("A", "approve", "order:11", json!({"assignee": "auto"})).ok()["assignee"], "user:bo");
    assert_eq!(column(&broker.menu("user:bo", "order:11", json!({}))["roles"], "role"), ["manager"]);
    assert_eq!(permitted(&database, broker, "user:bo", "refund"), ["11"]);

    database.run("UPDATE orders SET customer_id = 2 WHERE id = 11;");
    assert_eq!(permitted(&database, broker, "user:bo", "refund"), NOTHING);
    eventually("Cy can claim it", || column(&broker.list("/v1/inbox?subject=user:cy").into(), "id") == ["A"]);
    assert!(broker.list("/v1/inbox?subject=user:bo").is_empty());
}

fn listed(broker: &Broker, ticket: &str) -> [Vec<String>; 2] {
    let token = broker.call(&format!("POST /v1/tickets/{ticket}/token"), json!({"authorization_details": true})).ok();
    let offline = claims(token["access_token"].as_str().unwrap())["authorization_details"][0]["tuples"].take();
    let mut online = broker.list("/v1/permissions?subject=user:bo");
    online.retain(|tuple| tuple.get("when").is_none());
    [offline, online.into()].map(|tuples| column(&tuples, "object"))
}

#[test]
fn no_tuple_is_handed_out_for_a_stored_copy_whose_row_has_moved() {
    let database = Database::sqlite();
    let children =
        json!({"object": "customer", "grants": [{"type": "order", "operations": ["refund"], "path": "^parent"}]});
    let own =
        json!({"object": "order", "grants": [{"type": "order", "operations": ["refund"], "unless": ["manager"]}]});
    let deployment = shop(&database, StoreKind::Embedded, json!({"actions": {"sort": children, "own": own}}));
    let broker = deployment.writer();
    relate(broker, &[["order:10", "parent", "customer:1"], ["order:20", "parent", "customer:1"]]);
    broker.put_ticket("S", "sort", "customer:1", json!({"assignee": "user:bo"})).ok();
    assert_eq!(listed(broker, "S"), [["order:10"], ["order:10"]]);
    assert_eq!(column(&broker.list("/v1/tickets/S/dependency-map").into(), "object"), ["order:10"]);
    assert_eq!(permitted(&database, broker, "user:bo", "refund"), ["10", "11"]);

    // By the stored copy, Bo would manage order 20 in the first case and not in the second.
    broker.put_ticket("S", "own", "order:20", json!({"assignee": "user:bo"})).ok();
    relate(broker, &[["user:bo", "manages", "customer:1"]]);
    assert_eq!(listed(broker, "S"), [["order:10"], ["order:10"]]);
    broker.write_graph(json!({"remove": {"relations": [super::relation("user:bo", "manages", "customer:1")]}}));
    relate(broker, &[["user:bo", "manages", "customer:2"]]);
    assert_eq!(listed(broker, "S"), [NOTHING, NOTHING]);
    assert_eq!(permitted(&database, broker, "user:bo", "refund"), NOTHING);
}

#[test]
fn among_many_tickets_the_one_above_a_row_is_found() {
    let database = Database::sqlite();
    let deployment = shop(&database, StoreKind::Embedded, json!({}));
    let broker = deployment.writer();
    for id in 3..12 {
        broker.write_graph(json!({"objects": [{"id": format!("customer:{id}")}]}));
        broker.put_ticket(&format!("H{id}"), "help", &format!("customer:{id}"), json!({"assignee": "user:bo"})).ok();
    }
    broker.put_ticket("H", "help", "customer:2", json!({"assignee": "user:bo"})).ok();
    broker.put_ticket("C", "check", "order:11", json!({"assignee": "user:bo"})).ok();
    assert_eq!(permitted(&database, broker, "user:bo", "refund"), ["11", "20"]);
    let on_new_note = |order: &str| super::with_properties("user:bo", "read", "note:new", json!({"parent": order}));
    assert_eq!(["order:11", "order:10"].map(|it| broker.evaluate(on_new_note(it))["decision"].take()), [true, false]);
}

#[test]
fn a_webhook_can_name_a_row() {
    let (database, secret) = (Database::sqlite(), Sender::Standard.secret());
    drop(shop(&database, StoreKind::Embedded, json!({})));
    let broker =
        Broker::start_with(|command| _ = command.env("HR_DATABASE_URL", database.url()).envs([secret.clone()]));
    let hooks = json!({"hooks": {"standard": {"preset": "standard", "secret": {"env": secret.0}}}});
    broker.call("PUT /v1/policy", policy(hooks)).ok();
    relate(&broker, &[["user:ana", "owner", "customer:2"]]);
    let deliver = |ticket: &str, object: &str| -> Value {
        let data = json!({"ticket": ticket, "action": "check", "object": object, "assignee": "user:ana"});
        Sender::Standard.post_signed(&broker, &json!({"timestamp": Timestamp::now(), "data": data}).to_string()).ok()
    };
    deliver("1", "order:20");
    assert!(broker.allows("user:ana", "read", "customer:2"));
    assert!(deliver("2", "order:99")["reason"].as_str().unwrap().contains("no such row"));
}
