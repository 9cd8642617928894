//! The sales example, and one grant in it: Maya's ticket for deal 1001.

use hallpass_tests::{Broker, Deployment, Reply, StoreKind, entity, example};
use serde_json::{Value, json};

use super::insist;

pub(crate) fn file(name: &str) -> String {
    std::fs::read_to_string(example("sales").join(name)).unwrap()
}

pub(crate) fn deployment(store: StoreKind) -> Deployment {
    let deployment = Deployment::start(store);
    load(deployment.writer());
    deployment
}

pub(crate) fn load(broker: &Broker) {
    insist(|| broker.request("PUT /v1/policy").body(file("policy.yaml"))).ok();
    insist(|| broker.request("POST /v1/graph").body(file("graph.json"))).ok();
}

pub(crate) fn ticket() -> Value {
    json!({"action": "evaluate_deal", "object": "sales_deal:1001", "assignee": "user:maya"})
}

pub(crate) fn question(subject: &str, operation: &str, resource: &str) -> Value {
    json!({"subject": entity(subject), "action": {"name": operation}, "resource": entity(resource)})
}

#[track_caller]
pub(crate) fn change(broker: &Broker, line: &str, body: Value) -> Value {
    insist(|| broker.request(line).json(&body)).ok()
}

#[track_caller]
pub(crate) fn grant(broker: &Broker, id: &str) -> Value {
    change(broker, &format!("PUT /v1/tickets/{id}"), ticket())
}

#[track_caller]
pub(crate) fn close(broker: &Broker, id: &str) {
    change(broker, &format!("POST /v1/tickets/{id}/complete"), json!({}));
}

pub(crate) fn about_the_grant() -> Value {
    question("user:maya", "retrieve", "sales_deal:1001")
}

pub(crate) fn ask(broker: &Broker) -> Reply {
    broker.call("POST /access/v1/evaluation", about_the_grant())
}

/// The first decision that the broker gives.
#[track_caller]
pub(crate) fn is_granted(broker: &Broker) -> bool {
    change(broker, "POST /access/v1/evaluation", about_the_grant())["decision"].as_bool().unwrap()
}

/// A graph write of `count` customers, each with `bytes` of attributes.
pub(crate) fn customers(prefix: &str, count: usize, bytes: usize) -> Value {
    let customer = |n| json!({"id": format!("customer:{prefix}-{n}"), "attributes": {"note": "x".repeat(bytes)}});
    json!({"objects": (0..count).map(customer).collect::<Vec<_>>()})
}
