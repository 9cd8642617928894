//! The sales example, with Maya evaluating deal 1001 on ticket `T-1`.

use hallpass_tests::{Broker, Deployment, Reply, StoreKind, entity, example};
use serde_json::{Value, json};

pub(crate) const DEAL: &str = "GET /deals/1001";

pub(crate) fn start(store: StoreKind, flags: &[impl AsRef<std::ffi::OsStr>]) -> Deployment {
    let deployment = Deployment::start_with(store, |command| _ = command.args(flags)).with_example("sales");
    assign(deployment.writer(), "T-1", "sales_deal:1001", "user:maya");
    deployment
}

pub(crate) fn plain(store: StoreKind) -> Deployment {
    start(store, &[""; 0])
}

pub(crate) fn assign(broker: &Broker, ticket: &str, deal: &str, assignee: &str) {
    let body = json!({"action": "evaluate_deal", "object": deal, "assignee": assignee});
    broker.call(&format!("PUT /v1/tickets/{ticket}"), body).ok();
}

pub(crate) fn complete(broker: &Broker, ticket: &str) {
    broker.call(&format!("POST /v1/tickets/{ticket}/complete"), json!({})).ok();
}

/// Puts the example's policy with these routes added.
pub(crate) fn add_routes(broker: &Broker, routes: &[&str]) -> Reply {
    let policy = std::fs::read_to_string(example("sales/policy.yaml")).unwrap();
    broker.put_policy(&routes.iter().fold(policy, |policy, route| format!("{policy}  - {route}\n")))
}

/// A token for `T-1`.
pub(crate) fn token_with(broker: &Broker, options: Value) -> String {
    broker.call("POST /v1/tickets/T-1/token", options).ok()["access_token"].as_str().unwrap().to_owned()
}

pub(crate) fn question(subject: &str, operation: &str, resource: &str) -> Value {
    json!({"subject": entity(subject), "action": {"name": operation}, "resource": entity(resource)})
}

/// `allowed`, or the status and the cause of a denial.
pub(crate) fn verdict(reply: &Reply) -> String {
    match reply.status {
        200 => "allowed".to_owned(),
        status => format!("{status} {}", reply.header("x-hallpass-denial").unwrap()),
    }
}
