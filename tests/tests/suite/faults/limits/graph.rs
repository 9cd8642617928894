//! Large writes, deep chains, long walks and wide tickets.

use std::ops::Range;

use hallpass_tests::{Broker, Reply};
use serde_json::{Value, json};

use crate::faults::rig::{assert_has, heavy, sales};

/// A broker whose action `work` and role `owner` both have this grant on nodes.
fn broker_granting(operations: Value, path: &str) -> Broker {
    let (broker, grants) = (Broker::start(&[]), json!([{"type": "node", "operations": operations, "path": path}]));
    let policy = json!({
        "version": 1,
        "types": {"user": {}, "node": {"operations": operations}},
        "relations": ["link"],
        "roles": {"owner": {"grants": grants}},
        "actions": {"work": {"object": "node", "grants": grants}},
    });
    broker.call("PUT /v1/policy", policy).ok();
    broker.call("POST /v1/graph", json!({"objects": [{"id": "user:u"}, {"id": "node:0"}]})).ok();
    broker
}

fn edge(from: usize, relation: &str, to: usize) -> Value {
    json!({"from": format!("node:{from}"), "relation": relation, "to": format!("node:{to}")})
}

fn write(broker: &Broker, nodes: Range<usize>, relations: impl Iterator<Item = Value>) -> Reply {
    let objects: Vec<_> = nodes.map(|n| json!({"id": format!("node:{n}")})).collect();
    broker.call("POST /v1/graph", json!({"objects": objects, "relations": relations.collect::<Vec<_>>()}))
}

fn assign(broker: &Broker) -> Reply {
    broker.call("PUT /v1/tickets/t", json!({"action": "work", "object": "node:0", "assignee": "user:u"}))
}

#[test]
fn a_chain_of_10_000_works_and_one_over_the_limit_is_refused() {
    let (_turn, mut broker) = (heavy(), broker_granting(json!(["read"]), "below"));
    let extend =
        |broker: &Broker, nodes: Range<usize>| write(broker, nodes.clone(), nodes.map(|n| edge(n, "parent", n - 1)));
    extend(&broker, 1..10_001).ok();
    assign(&broker).ok();
    broker.restart();
    let question = sales::question("user:u", "read", "node:10000");
    assert!(broker.allows("user:u", "read", "node:10000"));
    assert_eq!(broker.call("POST /v1/explain", question.clone()).ok()["decision"], true);
    assert_eq!(
        broker.call("POST /access/v1/search/subject", question).ok()["results"],
        json!([{"type": "user", "id": "u"}])
    );
    assert_eq!(broker.list("/v1/tickets/t/dependency-map?limit=10000").len(), 10_000);
    write(&broker, 0..0, [edge(0, "parent", 10_000)].into_iter()).refused(422, "cycle");

    extend(&broker, 10_001..16_384).ok();
    extend(&broker, 16_384..16_386).refused(422, "limit_exceeded");
    broker.call("POST /v1/graph", json!({"remove": {"objects": ["node:5000"]}})).ok();
    assert!(!broker.allows("user:u", "read", "node:10000"));
}

#[test]
fn items_in_one_write() {
    let (_turn, broker) = (heavy(), broker_granting(json!(["read"]), "self"));
    let body = format!(r#"{{"objects":[{}]}}"#, vec![r#"{"id":"node:1"}"#; 500_001].join(","));
    Reply::to(broker.request("POST /v1/graph").body(body)).refused(422, "limit_exceeded");
    broker.get("/v1/objects/node:1").refused(404, "not_found");
}

#[test]
fn a_walk_over_the_limit_is_an_error_and_never_a_partial_answer() {
    let (_turn, broker) = (heavy(), broker_granting(json!(["read"]), &["link"; 32].join("/")));
    assign(&broker).ok();
    // 31 steps over 8,100 relations that count as 21 each.
    let mesh = (0..90 * 90).map(|n| edge(n / 90, "link", n % 90)).map(|mut relation| {
        relation["when"] = json!("true");
        relation
    });
    let ownership = json!({"from": "user:u", "relation": "owner", "to": "node:0"});
    write(&broker, 1..90, mesh.chain([ownership])).ok();
    let ticket = broker.get("/v1/tickets/t").ok();
    assert_eq!((&ticket["state"], &ticket["tuples"]), (&json!("open"), &json!([])));
    assign(&broker).refused(422, "limit_exceeded");
    broker.get("/v1/permissions?subject=user:u").refused(422, "limit_exceeded");
    broker
        .call("POST /access/v1/search/resource", sales::question("user:u", "read", "node:1"))
        .refused(422, "limit_exceeded");
}

#[test]
fn tuples_of_one_ticket() {
    let operations = (0..1_000).map(|n| format!("o{n}")).collect();
    let (_turn, broker) = (heavy(), broker_granting(operations, "link"));
    let link = |nodes: Range<usize>| write(&broker, nodes.clone(), nodes.map(|n| edge(0, "link", n))).ok();
    link(1..2);
    assert_eq!(assign(&broker).ok()["tuples"].as_array().unwrap().len(), 1_000);
    link(2..102);
    assert!(!broker.allows("user:u", "o1", "node:1"));
    assert_has(broker.get("/v1/tickets/t").ok()["reason"].as_str().unwrap(), "100000");
    assign(&broker).refused(422, "limit_exceeded");
}
