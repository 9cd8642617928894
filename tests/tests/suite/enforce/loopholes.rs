//! Ways in which a request or the passing of time could get more than the policy gives.

use hallpass_tests::{Broker, Deployment, Reply, StoreKind, eventually, on_both_stores};
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::sales::{question, verdict};

on_both_stores!(a_gap_between_two_periods_of_a_role_kills_the_token, conditions_see_the_role_that_is_held_now);

const POLICY: &str = "
version: 1
types: {user: {}, file: {operations: [read, seal, move]}}
roles:
  keeper: {precedence: 1}
  reader:
    grants:
      - {type: file, operations: [move], when: resource.properties.parent == 'file:top'}
actions:
  tend:
    object: file
    assignees: {roles: [keeper, reader]}
    grants:
      - {type: file, operations: [read]}
      - {type: file, operations: [seal], when: ticket.role == 'keeper'}
routes: [{method: GET, path: '/{id}', operation: read, object: 'file:{id}'}]
";

/// Ana holds each role on the file from and until so many milliseconds from now, and the ticket `T`.
fn start(store: StoreKind, periods: &[(&str, i64, i64)]) -> (Deployment, Timestamp) {
    let deployment = Deployment::start(store);
    let broker = deployment.writer();
    broker.put_policy(POLICY).ok();
    let now = Timestamp::now();
    let time = |millis| now + SignedDuration::from_millis(millis);
    let relation = |&(role, from, until): &(&str, i64, i64)| json!({"from": "user:ana", "relation": role, "to": "file:a", "valid_from": time(from), "valid_until": time(until)});
    let objects = ["user:ana", "file:a", "file:top"].map(|id| json!({"id": id}));
    broker
        .call(
            "POST /v1/graph",
            json!({"objects": objects, "relations": Value::from_iter(periods.iter().map(relation))}),
        )
        .ok();
    broker.call("PUT /v1/tickets/T", json!({"action": "tend", "object": "file:a", "assignee": "user:ana"})).ok();
    (deployment, now)
}

const SOON: i64 = 4_000;
const LATER: i64 = 3_600_000;

fn wait_past_soon(start: Timestamp) {
    eventually("the first period is over", || Timestamp::now() > start + SignedDuration::from_millis(SOON + 2));
}

fn a_gap_between_two_periods_of_a_role_kills_the_token(store: StoreKind) {
    let (deployment, start) = start(store, &[("reader", -LATER, SOON), ("reader", SOON + 1, LATER)]);
    let (broker, token) = (deployment.reader(), deployment.writer().token("T"));
    wait_past_soon(start);
    assert_eq!(broker.gateway(&token, "GET /a").status, 401);
    assert_eq!(broker.get("/v1/tickets/T").ok()["state"], "open");
}

fn conditions_see_the_role_that_is_held_now(store: StoreKind) {
    let (deployment, start) = start(store, &[("keeper", -LATER, SOON), ("reader", -LATER, LATER)]);
    let may = || ["read", "seal"].map(|deed| deployment.reader().allows("user:ana", deed, "file:a"));
    assert_eq!(may(), [true, true]);
    wait_past_soon(start);
    assert_eq!(may(), [true, false]);
}

fn ask(broker: &Broker, operation: &str, adjust: impl FnOnce(&mut Value)) -> Reply {
    let mut request = question("user:ana", operation, "file:a");
    adjust(&mut request);
    broker.call("POST /access/v1/evaluation", request)
}

#[test]
fn a_request_cannot_disguise_what_it_asks() {
    let (deployment, _) = start(StoreKind::Embedded, &[("reader", -LATER, LATER)]);
    let broker = deployment.reader();
    let placed = ask(broker, "move", |request| request["resource"]["properties"] = json!({"parent": "file:top"}));
    assert_eq!(placed.ok()["decision"], false);

    let reserved =
        json!({"objects": [{"id": "file:b", "attributes": {"a": {"b": 1, "$serde_json::private::RawValue": "{"}}}]});
    assert_eq!(broker.call("POST /v1/graph", reserved).status, 422);

    let request = broker.anonymous("GET /v1/gateway/nginx").bearer_auth(broker.token("T"));
    let request = request.header("X-Original-Method", "GET").header("X-Original-URI", "/a");
    assert_eq!(verdict(&Reply::to(request.try_clone().unwrap())), "allowed");
    assert_eq!(verdict(&Reply::to(request.header("X_HTTP_Method_Override", "DELETE"))), "403 ambiguous_request");
}
