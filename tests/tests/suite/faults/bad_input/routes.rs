//! One good request for each route. A new route needs one line here.

use serde_json::{Value, json};

use crate::faults::rig::sales;

pub(super) enum Input {
    Nothing,
    Json(Value),
    Form(Value),
    Query(Value),
    Headers(Value),
}

/// `{ticket}` is a fresh ticket of Maya's and `{token}` is its token.
pub(super) fn samples() -> Vec<(&'static str, Input)> {
    use Input::{Form, Headers, Json, Nothing, Query};
    let (past, future) = ("2020-01-01T00:00:00Z", "2120-01-01T00:00:00Z");
    let task = json!({"ticket": "a", "action": "evaluate_deal", "object": "sales_deal:1001", "assignee": "user:maya", "state": "open", "ttl": "1h"});
    let mut question = sales::question("user:maya", "display", "product:winch");
    question["context"] = json!({"as_of": past});
    question["resource"]["properties"] = json!({"parent": "org_unit:north"});
    let asking = |field: &str, value: Value| {
        let mut question = question.clone();
        question[field] = value;
        Json(question)
    };
    let search = || asking("page", json!({"limit": 1, "token": ""}));
    let relation = json!({
        "from": "product:new", "relation": "parent", "to": "org_unit:north", "when": "true",
        "valid_from": past, "valid_until": future,
    });
    let graph = json!({
        "objects": [{"id": "product:new", "attributes": {"active": true}}],
        "relations": [relation],
        "patch": [{"id": "product:new", "attributes": {"a": null}}],
        "set": [{"from": "product:new", "relation": "parent", "to": ["org_unit:north"]}],
        "remove": {"objects": ["product:old"], "relations": [{"from": "product:new", "relation": "parent", "to": "org_unit:south"}]},
    });
    let ticket = json!({
        "action": "evaluate_deal", "object": "sales_deal:1002", "assignee": "user:maya", "requester": "user:omar",
        "ttl": "1h", "context": {"a": 1}, "sequence": 3,
    });
    let exchange = json!({
        "grant_type": "urn:ietf:params:oauth:grant-type:token-exchange", "subject_token": "{token}",
        "subject_token_type": "urn:ietf:params:oauth:token-type:jwt", "audience": "shop",
    });
    let work = json!({
        "action": "evaluate_deal", "object": "sales_deal:1001", "requester": "user:omar", "context": {"as_of": past},
        "at": future, "limit": 2, "cursor": "YQ",
    });
    let menu = json!({
        "subject": "user:maya", "object": "sales_deal:1001", "action": "evaluate_deal", "to": "evaluate_deal",
        "context": {"as_of": past}, "at": future,
    });
    let people = json!({
        "query": "(initiator OR *(Sales/*).(Now() - Hired) > 1) NOT user:omar", "context": {"initiator": "user:maya"},
        "at": past, "select": ["name"], "deputies": true, "limit": 2,
    });
    let presence = json!({
        "available": false, "absent": [{"from": past, "until": future}], "deputies": [{"subject": "user:omar"}],
    });
    let entry = json!({
        "key": "a", "id": "user:maya", "listed": true, "attributes": {"name": "x"}, "relations": [["parent", "org_unit:north", past, ""]],
    });
    let close = || Json(json!({"by": "user:maya", "outcome": "done", "sequence": 3}));
    let page = || Query(json!({"limit": "2", "cursor": "YQ"}));
    let bearer = "Bearer {token}";
    vec![
        ("GET /healthz", Headers(json!({"x-request-id": "1"}))),
        ("GET /readyz", Nothing),
        ("GET /.well-known/jwks.json", Nothing),
        ("GET /.well-known/authzen-configuration", Nothing),
        ("GET /.well-known/oauth-authorization-server", Nothing),
        ("POST /access/v1/evaluation", Json(question.clone())),
        ("POST /access/v1/evaluations", asking("evaluations", json!([{}, question]))),
        ("POST /access/v1/search/subject", search()),
        ("POST /access/v1/search/resource", search()),
        ("POST /access/v1/search/action", search()),
        ("POST /v1/explain", asking("at", json!(past))),
        (
            "GET /v1/gateway/nginx",
            Headers(json!({"authorization": bearer, "x-original-method": "GET", "x-original-uri": "/deals/1001?a=b"})),
        ),
        (
            "GET /v1/gateway/ingress-nginx?host=shop",
            Headers(
                json!({"authorization": bearer, "x-original-method": "GET", "x-original-url": "https://shop/deals/1001?a=b"}),
            ),
        ),
        (
            "GET /v1/gateway/forwarded",
            Headers(
                json!({"authorization": bearer, "x-forwarded-method": "POST", "x-forwarded-host": "shop:80", "x-forwarded-uri": "/deals/1001/evaluations"}),
            ),
        ),
        ("GET /v1/gateway/envoy/deals/1001", Headers(json!({"authorization": bearer}))),
        ("POST /oauth/introspect", Form(json!({"token": "{token}"}))),
        ("POST /oauth/token", Form(exchange)),
        ("PUT /v1/tickets/{ticket}", Json(ticket)),
        ("GET /v1/tickets/{ticket}", Nothing),
        ("POST /v1/tickets/{ticket}/complete", close()),
        ("POST /v1/tickets/{ticket}/cancel", close()),
        ("POST /v1/tickets/{ticket}/claim", Json(json!({"by": "user:maya", "sequence": 3}))),
        ("POST /v1/tickets/{ticket}/delegate", Json(json!({"by": "user:maya", "to": "user:omar"}))),
        ("POST /v1/tickets/{ticket}/renew", Json(json!({"ttl": "5h"}))),
        ("POST /v1/tickets/{ticket}/reopen", Json(json!({"sequence": 3}))),
        ("POST /v1/tickets/{ticket}/token", Json(json!({"audience": "shop", "roles": false, "actor": "user:omar"}))),
        ("GET /v1/tickets/{ticket}/dependency-map", page()),
        (
            "GET /v1/tickets",
            Query(json!({"assignee": "user:maya", "state": "completed", "object": "sales_deal:1001", "limit": "2"})),
        ),
        ("GET /v1/permissions", Query(json!({"subject": "user:maya", "limit": "2"}))),
        ("GET /v1/inbox", Query(json!({"subject": "user:maya", "limit": "2", "cursor": "YQ"}))),
        ("POST /v1/route", Json(work)),
        ("POST /v1/menu", Json(menu)),
        ("POST /v1/query", Json(people)),
        ("GET /v1/me", Headers(json!({"authorization": bearer}))),
        ("PUT /v1/me", Json(presence)),
        ("GET /v1/cases/{ticket}", Query(json!({"process": "sale"}))),
        ("POST /v1/cases/{ticket}/close", Query(json!({"process": "sale"}))),
        ("GET /openapi.json", Nothing),
        ("GET /metrics", Nothing),
        ("POST /v1/graph", Json(graph)),
        ("GET /v1/objects", Query(json!({"type": "product", "limit": "2"}))),
        ("GET /v1/objects/user:maya", Nothing),
        ("GET /v1/objects/user:maya/relations", page()),
        ("GET /v1/sources", Nothing),
        ("GET /v1/sources/hr/entries", page()),
        ("POST /v1/sources/hr/entries", Json(json!({"put": [entry], "remove": ["a"]}))),
        ("GET /v1/policy", Nothing),
        (
            "POST /v1/keys",
            Json(
                json!({"name": "key", "scopes": ["decide"], "actions": ["evaluate_deal"], "source": "a", "expires_at": future}),
            ),
        ),
        ("GET /v1/keys", page()),
        ("DELETE /v1/keys/unknown", Nothing),
        ("POST /v1/signing-keys/unknown/revoke", Nothing),
        ("POST /v1/signing-keys/rotate", Nothing),
        (
            "GET /v1/audit",
            Query(json!({"subject": "user:maya", "from": past, "until": future, "newest_first": "true", "limit": "2"})),
        ),
        (
            "GET /v1/audit/access",
            Query(json!({"object": "product:winch", "roles": "true", "from": past, "until": future, "limit": "2"})),
        ),
        ("GET /v1/audit/head", Nothing),
        ("POST /v1/audit/erase", Json(json!({"subject": "user:gone", "reference": "case-7"}))),
        ("GET /v1/tickets/{ticket}/usage", page()),
        ("GET /v1/usage/grants", Query(json!({"from": past, "until": future}))),
        ("GET /v1/usage/roles/account_owner", Query(json!({"from": past, "limit": "2"}))),
        ("GET /.well-known/oauth-protected-resource/mcp", Headers(json!({"host": "shop"}))),
        ("GET /v1/events?subject=user:maya", Headers(json!({"last-event-id": "7"}))),
        (
            "POST /v1/hooks/tracker",
            Headers(json!({"webhook-id": "1", "webhook-timestamp": "1700000000", "webhook-signature": "v1,YQ=="})),
        ),
        ("POST /v1/hooks/tracker/test", Json(json!({"type": "task.assigned", "timestamp": past, "data": task}))),
        ("POST /v1/reconcile", Json(json!({"source": "tracker", "open": ["a"], "as_of": past, "max_ended": 1}))),
        (
            "POST /v1/revoke",
            Json(json!({"subject": "user:maya", "reaching": "product:winch", "reason": "left", "dry_run": true})),
        ),
        ("GET /v1/export", Nothing),
        ("POST /v1/restore", Query(json!({"tickets": "end", "replace": "true"}))),
        ("POST /v1/policy/diff", Json(json!({"version": 1, "types": {"user": {}}}))),
        ("PUT /v1/policy", Json(json!({"version": 1, "types": {"user": {}}}))),
    ]
}
