//! The OpenID AuthZEN 1.0 protocol.

use hallpass_tests::StoreKind::{self, Embedded};
use hallpass_tests::{Broker, Reply, entity, on_both_stores};
use serde_json::{Value, json};

use super::jwt::changed;
use super::sales::{self, question};

const ROUTES: [&str; 5] = ["evaluation", "evaluations", "search/subject", "search/resource", "search/action"];

fn ask(broker: &Broker, route: &str, body: Value) -> Reply {
    broker.call(&format!("POST /access/v1/{route}"), body)
}

fn allowed() -> Value {
    question("user:maya", "retrieve", "sales_deal:1001")
}

#[test]
fn a_batch_stops_as_its_semantic_says() {
    let deployment = sales::plain(Embedded);
    let (yes, no) = (json!({}), json!({"resource": entity("sales_deal:1002")}));
    for (semantic, items, expected) in [
        (None, [&no, &yes, &no], &[false, true, false][..]),
        (Some("execute_all"), [&yes, &no, &yes], &[true, false, true]),
        (Some("deny_on_first_deny"), [&yes, &no, &yes], &[true, false]),
        (Some("deny_on_first_deny"), [&yes, &yes, &yes], &[true; 3]),
        (Some("permit_on_first_permit"), [&no, &yes, &no], &[false, true]),
        (Some("permit_on_first_permit"), [&no, &no, &no], &[false; 3]),
    ] {
        let batch = changed(&allowed(), json!({"evaluations": items, "options": {"evaluations_semantic": semantic}}));
        let expected: Vec<_> = expected.iter().map(|decision| json!({"decision": decision})).collect();
        assert_eq!(ask(deployment.reader(), "evaluations", batch).ok(), json!({"evaluations": expected}));
    }
    let empty = changed(&allowed(), json!({"evaluations": []}));
    assert_eq!(ask(deployment.reader(), "evaluations", empty).ok(), json!({"decision": true}));
    let answer = ask(deployment.reader(), "evaluations", json!({"evaluations": [{}, allowed()]})).ok();
    let error = json!({"status": 400, "code": "invalid_request", "message": "`subject` is required"});
    assert_eq!(answer["evaluations"], json!([{"decision": false, "context": {"error": error}}, {"decision": true}]));
}

fn searches_page_through_what_is_allowed_now(store: StoreKind) {
    let deployment = sales::plain(store);
    let search = |end: &str, body: &Value| ask(deployment.reader(), &format!("search/{end}"), body.clone());
    let crane = question("user:maya", "display", "product:crane");
    let (products, users) = (json!({"resource": {"type": "product"}}), json!({"subject": {"type": "user"}}));
    let cases = [
        ("resource", changed(&crane, products), [entity("product:crane"), entity("product:winch")]),
        ("subject", changed(&crane, users), [entity("user:maya"), entity("user:omar")]),
        ("action", changed(&crane, json!({"action": null})), [json!({"name": "access"}), json!({"name": "display"})]),
    ];
    for (end, body, expected) in &cases {
        assert_eq!(search(end, body).ok(), json!({"results": expected, "page": {"next_token": "", "count": 2}}));
        let first = search(end, &changed(body, json!({"page": {"limit": 1}}))).ok();
        assert_eq!(first["results"], json!([expected[0]]));
        let next = changed(body, json!({"page": {"token": first["page"]["next_token"]}}));
        assert_eq!(search(end, &next).ok(), json!({"results": [expected[1]], "page": {"next_token": "", "count": 1}}));
        search(end, &changed(&next, json!({"context": {"other": 1}}))).refused(400, "invalid_request");
    }
    sales::complete(deployment.writer(), "T-1");
    let left = cases.map(|(end, body, _)| search(end, &body).ok()["results"].take());
    assert_eq!(left, [json!([]), json!([entity("user:omar")]), json!([])]);
}

on_both_stores!(searches_page_through_what_is_allowed_now);

#[test]
fn unknown_fields_are_ignored_and_unknown_names_denied() {
    let deployment = sales::plain(Embedded);
    let mut extended = changed(&allowed(), json!({"new": [1], "options": {"new": 1}, "page": {"new": 1}}));
    for part in ["subject", "action", "resource"] {
        extended[part]["new"] = json!({});
    }
    for route in ROUTES {
        let answer = ask(deployment.reader(), &format!("{route}?new=1"), extended.clone()).ok();
        assert_eq!(answer, ask(deployment.reader(), route, allowed()).ok(), "{route}");
    }
    assert!(!deployment.reader().allows("robot:maya", "retrieve", "sales_deal:1001"));
    assert!(!deployment.reader().allows("user:maya", "shred", "sales_deal:1001"));
    assert!(!deployment.reader().allows("user:maya", "retrieve", &format!("sales_deal:{}", "1".repeat(600))));
}

#[test]
fn malformed_requests_get_400() {
    let broker = Broker::start(&[]);
    let refuse = |route: &str, changes: &Value| {
        let reply = ask(&broker, route, changed(&allowed(), changes.clone()));
        assert_eq!((reply.status, &reply.body["code"]), (400, &json!("invalid_request")), "{route} {changes}");
    };
    let anywhere = json!([{"subject": null}, {"resource": null}, {"subject": "user:maya"}, {"subject": ["user", "maya"]},
        {"subject": {"id": "maya"}}, {"resource": {"type": "sales_deal", "id": 1001}}, {"action": {"name": 7}},
        {"context": []}, {"subject": {"type": "user", "id": "maya", "properties": "x"}}]);
    for route in ROUTES {
        anywhere.as_array().unwrap().iter().for_each(|changes| refuse(route, changes));
        let (json, good) = ("application/json", allowed().to_string());
        for (kind, body) in [(json, ""), (json, "{"), (json, "[]"), (json, "null"), ("text/plain", &good)] {
            let request = broker.request(&format!("POST /access/v1/{route}")).header("Content-Type", kind);
            Reply::to(request.body(body.to_owned())).refused(400, "invalid_request");
        }
    }
    for (route, changes) in [
        ("evaluation", json!({"action": {}})),
        ("evaluations", json!({"evaluations": {}})),
        ("evaluations", json!({"evaluations": vec![json!({}); 1_001]})),
        ("evaluations", json!({"evaluations": [{}], "options": {"evaluations_semantic": "any"}})),
        ("search/subject", json!({"resource": {"type": "product"}})),
        ("search/resource", json!({"subject": {"type": "user"}})),
        ("search/resource", json!({"page": {"limit": -1}})),
        ("search/action", json!({"page": {"token": "made-up"}})),
    ] {
        refuse(route, &changes);
    }
}

#[test]
fn every_answer_echoes_the_request_id() {
    let broker = Broker::start(&[]);
    for line in ROUTES.map(|route| format!("POST /access/v1/{route}")) {
        let (good, malformed) = (broker.request(&line).json(&allowed()), broker.request(&line).json(&json!({})));
        for (request, status) in [(good, 200), (malformed, 400), (broker.anonymous(&line).json(&allowed()), 401)] {
            let reply = Reply::to(request.header("X-Request-ID", "bfe9-eb29"));
            assert_eq!((reply.status, reply.header("x-request-id")), (status, Some("bfe9-eb29")), "{line}");
        }
    }
}

#[test]
fn discovery_is_under_the_public_url() {
    let base = "https://example.com/hallpass";
    let broker = Broker::start(&["--public-url", base]);
    let mut expected = json!({"policy_decision_point": base});
    let names = ["access_evaluation", "access_evaluations", "search_subject", "search_resource", "search_action"];
    for (name, route) in names.iter().zip(ROUTES) {
        expected[format!("{name}_endpoint")] = format!("{base}/access/v1/{route}").into();
    }
    assert_eq!(Reply::to(broker.anonymous("GET /.well-known/authzen-configuration")).ok(), expected);
}
