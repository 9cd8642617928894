//! The sales example, and the calls that tests make on it.

use hallpass_tests::{Broker, Deployment, Reply, StoreKind, encoded, eventually, example};
use jiff::Timestamp;
use serde_json::{Value, json};

pub(crate) const MAYA: &str = "user:maya";
pub(crate) const OMAR: &str = "user:omar";
pub(crate) const DEAL: &str = "sales_deal:1001";
pub(crate) const OTHER_DEAL: &str = "sales_deal:1002";

pub(crate) fn start(store: StoreKind) -> Deployment {
    Deployment::start(store).with_example("sales")
}

pub(crate) fn policy() -> String {
    std::fs::read_to_string(example("sales/policy.yaml")).unwrap()
}

/// The tuples of a ticket on [`DEAL`].
pub(crate) fn deal_tuples() -> Value {
    json!([
        {"operation": "access", "object": "customer:harbour"},
        {"operation": "access", "object": "product:crane"},
        {"operation": "create", "type": "evaluation", "below": DEAL},
        {"operation": "display", "type": "product", "below": "org_unit:north"},
        {"operation": "retrieve", "object": DEAL},
    ])
}

/// States a ticket to evaluate [`DEAL`], with `fields` added or replaced.
pub(crate) fn put(broker: &Broker, id: &str, fields: Value) -> Reply {
    let mut body = json!({"action": "evaluate_deal", "object": DEAL});
    body.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    broker.call(&format!("PUT /v1/tickets/{}", encoded(id)), body)
}

#[track_caller]
pub(crate) fn assign(broker: &Broker, id: &str, object: &str, assignee: &str) -> Value {
    put(broker, id, json!({"object": object, "assignee": assignee})).ok()
}

/// `verb` is `complete`, `claim` and so on.
pub(crate) fn act(broker: &Broker, id: &str, verb: &str, body: Value) -> Reply {
    broker.call(&format!("POST /v1/tickets/{}/{verb}", encoded(id)), body)
}

#[track_caller]
pub(crate) fn ticket(broker: &Broker, id: &str) -> Value {
    broker.get(&format!("/v1/tickets/{}", encoded(id))).ok()
}

pub(crate) fn wait_for_expiry(broker: &Broker, id: &str) {
    eventually("the ticket expires", || ticket(broker, id)["state"] == "expired");
}

#[track_caller]
pub(crate) fn write_graph(broker: &Broker, write: Value) {
    broker.call("POST /v1/graph", write).ok();
}

pub(crate) fn relation(from: &str, relation: &str, to: &str) -> Value {
    json!({"from": from, "relation": relation, "to": to})
}

/// Which of the example's users may retrieve [`DEAL`].
pub(crate) fn readers(broker: &Broker) -> Vec<&'static str> {
    [MAYA, OMAR].into_iter().filter(|user| broker.allows(user, "retrieve", DEAL)).collect()
}

pub(crate) fn time(value: &Value) -> Timestamp {
    value.as_str().unwrap().parse().unwrap()
}

/// One text field of each item.
pub(crate) fn column<'a>(items: &'a [Value], field: &str) -> Vec<&'a str> {
    items.iter().map(|item| item[field].as_str().unwrap()).collect()
}

/// What an operator sees of the ticket in Redis.
pub(crate) fn tuples_in_redis(deployment: &Deployment, id: &str) -> Option<Value> {
    let text: Option<String> = deployment.redis.as_ref().unwrap().run(&["GET", &tuples_key(id)]);
    text.map(|text| serde_json::from_str(&text).unwrap())
}

pub(crate) fn tuples_key(id: &str) -> String {
    format!("hallpass:{{default}}:tuples:{id}")
}
