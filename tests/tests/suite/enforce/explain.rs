//! Why a request is allowed, and what came closest.

use hallpass_tests::StoreKind::{self, Embedded};
use hallpass_tests::{Broker, Reply, on_both_stores};
use serde_json::{Value, json};

use super::jwt::changed;
use super::sales::{self, question};

const TEAMS: &str = r#"
version: 1
types: {user: {}, team: {}, report: {operations: [read, sign]}}
relations: [leads, wrote]
roles:
  team_lead:
    held_by: [{path: leads, help: {en: Leads the team, de: Leitet das Team}}]
    grants:
      - {type: report, operations: [read], path: wrote}
      - {type: report, operations: [sign], path: wrote, when: "context.amount < 100"}
"#;

/// Ann leads the team, and Bo led it in 2020.
fn teams() -> Broker {
    let broker = Broker::start(&[]);
    broker.put_policy(TEAMS).ok();
    let objects = ["user:ann", "user:bo", "team:red", "report:q1"].map(|id| json!({"id": id}));
    let relations = json!([
        {"from": "user:ann", "relation": "leads", "to": "team:red"},
        {"from": "team:red", "relation": "wrote", "to": "report:q1"},
        {"from": "user:bo", "relation": "leads", "to": "team:red",
         "valid_from": "2120-01-01T00:00:00Z", "valid_until": "2121-01-01T00:00:00Z"},
    ]);
    broker.call("POST /v1/graph", json!({"objects": objects, "relations": relations})).ok();
    broker
}

/// The first finding, which is an allow exactly if the decision is.
#[track_caller]
fn first(broker: &Broker, request: Value) -> Value {
    let mut answer = broker.call("POST /v1/explain", request).ok();
    let is_allowed = answer["decision"] == true;
    let (filled, empty) = if is_allowed { ("allowed_by", "closest") } else { ("closest", "allowed_by") };
    assert_eq!((&answer[empty], answer[filled][0]["kind"] == "allowed"), (&json!([]), is_allowed), "{answer}");
    answer[filled][0].take()
}

fn chain(finding: &Value) -> Vec<String> {
    let words = |link: &Value| ["from", "relation", "to"].map(|field| link[field].as_str().unwrap()).join(" ");
    finding["chain"].as_array().unwrap().iter().map(words).collect()
}

#[test]
fn an_allow_names_the_role_its_rule_and_the_chain() {
    let (broker, request) = (teams(), question("user:ann", "read", "report:q1"));
    let finding = first(&broker, request.clone());
    assert_eq!(finding["role"], "team_lead");
    assert_eq!(finding["rule"], json!({"path": "leads", "when": null, "at": "now", "help": "Leads the team"}));
    assert_eq!(finding["grant"], json!({"type": "report", "operations": ["read"], "path": "wrote", "when": null}));
    assert_eq!(chain(&finding), ["user:ann leads team:red", "team:red wrote report:q1"]);
    let in_german = broker.request("POST /v1/explain").header("Accept-Language", "en;q=0.5, fr, de-CH;q=0.8");
    assert_eq!(Reply::to(in_german.json(&request)).ok()["allowed_by"][0]["rule"]["help"], "Leitet das Team");
}

#[test]
fn an_allow_names_the_ticket_and_the_chain() {
    let deployment = sales::plain(Embedded);
    let finding = first(deployment.reader(), question("user:maya", "display", "product:winch"));
    assert_eq!([&finding["ticket"], &finding["action"]], ["T-1", "evaluate_deal"]);
    assert_eq!(chain(&finding), ["sales_deal:1001 parent org_unit:north", "product:winch parent org_unit:north"]);
    let mut new = question("user:maya", "create", "evaluation:new");
    new["resource"]["properties"] = json!({"parent": "sales_deal:1001"});
    assert_eq!(chain(&first(deployment.reader(), new)), ["evaluation:new parent sales_deal:1001"]);
}

#[test]
fn a_denial_names_the_condition_or_the_relation_in_the_way() {
    let broker = teams();
    let (sign, read) = (question("user:ann", "sign", "report:q1"), question("user:bo", "read", "report:q1"));
    for (request, changes, expected) in [
        (&sign, json!({"context": {"amount": 99}}), "allowed"),
        (&sign, json!({"context": {"amount": 100}}), "condition_false"),
        (&sign, json!({}), "condition_failed"),
        (&read, json!({}), "relation_not_valid"),
        (&read, json!({"at": "2119-12-31T23:59:59Z"}), "relation_not_valid"),
        (&read, json!({"at": "2120-01-01T00:00:00Z"}), "allowed"),
        (&read, json!({"at": "2121-01-01T00:00:00Z"}), "relation_not_valid"),
    ] {
        let finding = first(&broker, changed(request, changes.clone()));
        assert_eq!([&finding["kind"], &finding["role"]], [expected, "team_lead"], "{changes}");
    }
    assert_eq!(first(&broker, read.clone())["chain"][0]["valid_until"], "2121-01-01T00:00:00Z");
    broker.call("POST /v1/explain", changed(&read, json!({"at": "yesterday"}))).refused(400, "invalid_request");
}

#[test]
fn a_denial_says_how_far_off_the_request_is() {
    let deployment = sales::plain(Embedded);
    let left = json!({"objects": [{"id": "user:left", "attributes": {"active": false}}]});
    deployment.writer().call("POST /v1/graph", left).ok();
    for (subject, operation, resource, kind, ticket) in [
        ("user:maya", "edit", "product:crane", "weaker_operation", Some("T-1")),
        ("user:maya", "retrieve", "sales_deal:1002", "out_of_reach", Some("T-1")),
        ("user:omar", "retrieve", "sales_deal:1001", "no_grant", None),
        ("user:nobody", "retrieve", "sales_deal:1001", "unknown_subject", None),
        ("user:left", "retrieve", "sales_deal:1001", "inactive_subject", None),
        ("user:maya", "retreive", "sales_deal:1001", "unknown_operation", None),
        ("user:maya", "retrieve", "deal:1001", "unknown_operation", None),
    ] {
        let finding = first(deployment.reader(), question(subject, operation, resource));
        assert_eq!((finding["kind"].as_str(), finding["ticket"].as_str()), (Some(kind), ticket), "{finding}");
    }
}

fn ended_tickets_are_explained_now_and_for_the_past(store: StoreKind) {
    let deployment = sales::plain(store);
    let (writer, now) = (deployment.writer(), jiff::Timestamp::now);
    let with_maya = now();
    sales::assign(writer, "T-1", "sales_deal:1001", "user:omar");
    let with_omar = now();
    let kinds = |at: Option<jiff::Timestamp>| {
        let request = |subject| changed(&question(subject, "display", "product:winch"), json!({"at": at}));
        ["user:maya", "user:omar"].map(|subject| first(deployment.reader(), request(subject))["kind"].take())
    };
    assert_eq!(kinds(None), ["ticket_ended", "allowed"]);
    assert_eq!(kinds(Some(now() + jiff::SignedDuration::from_hours(5))), ["ticket_ended"; 2]);
    sales::complete(writer, "T-1");
    assert_eq!(kinds(None), ["ticket_ended"; 2]);
    assert_eq!(kinds(Some(with_omar)), ["ticket_ended", "allowed"]);
    assert_eq!(kinds(Some(with_maya)), ["allowed", "no_grant"]);
    assert_eq!(kinds(Some(jiff::Timestamp::UNIX_EPOCH)), ["unknown_subject"; 2]);
}

on_both_stores!(ended_tickets_are_explained_now_and_for_the_past);
