//! The console, over plain HTTP and in Chromium.

pub(crate) mod browser;
pub(crate) mod demo;
mod drafts;
mod editing;
mod in_chromium;
mod large_graph;
mod sign_in;
pub(crate) mod visitor;

use hallpass_tests::{Broker, Deployment, StoreKind};
use serde_json::json;

/// The sales example, in which user:maya holds DEAL-1.
fn sales(store: StoreKind) -> Deployment {
    let deployment = Deployment::start(store).with_example("sales");
    assign(deployment.writer(), "DEAL-1", "user:maya");
    deployment
}

fn assign(broker: &Broker, ticket: &str, assignee: &str) {
    let spec = json!({"action": "evaluate_deal", "object": "sales_deal:1001", "assignee": assignee});
    broker.call(&format!("PUT /v1/tickets/{}", hallpass_tests::encoded(ticket)), spec).ok();
}

/// Its id and its secret.
fn new_key(broker: &Broker, scope: &str) -> (String, String) {
    let key = broker.call("POST /v1/keys", json!({"name": scope, "scopes": [scope]})).ok();
    (key["id"].as_str().unwrap().into(), key["key"].as_str().unwrap().into())
}
