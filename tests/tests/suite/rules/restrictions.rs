//! `also`, `unless` and `forbid`, where the oracle does not reach: databases, gateways, and the words of explanations.

use hallpass_tests::{Broker, StoreKind, eventually, on_both_stores};
use serde_json::{Value, json};

use super::asking::{Asking, NOTHING, question, with};
use super::database::Database;
use crate::enforce::jwt::claims;

on_both_stores!(a_database_that_is_down_lifts_no_restriction);

const POLICY: &str = r#"
version: 1
types:
  user: {}
  folder: {}
  doc: {operations: [read, edit, print, stamp], implies: {edit: [read]}}
roles:
  employee: {held_by: [{when: subject.properties.employed}]}
  auditor: {held_by: [{when: subject.properties.audits}]}
  blocked: {held_by: [{path: blocked/^parent*}]}
  reader:
    grants:
      - {type: doc, operations: [read], path: below}
      - {type: doc, operations: [print], path: below, also: [employee], unless: [blocked]}
actions:
  fix: {object: doc, grants: [{type: doc, operations: [edit]}]}
forbid:
  - {name: wall, type: doc, operations: [edit, stamp], roles: [blocked]}
  - {name: sealed, operations: [print], when: resource.properties.sealed, except: [auditor]}
routes:
  - {method: PUT, path: '/docs/{id}', operation: edit, object: 'doc:{id}'}
  - {method: POST, path: '/docs/{id}', operation: stamp, object: 'doc:{id}', enforce: false}
"#;

fn relate(broker: &Broker, from: &str, relation: &str, to: &str) {
    broker.write_graph(json!({"relations": [{"from": from, "relation": relation, "to": to}]}));
}

/// Ann reads the folder, and has a ticket on its first document.
fn fill(broker: &Broker, policy: &str) {
    broker.put_policy(policy).ok();
    broker.write_graph(json!({"objects": [
        {"id": "user:ann", "attributes": {"employed": true, "audits": false}},
        {"id": "folder:f"},
        {"id": "doc:1", "attributes": {"sealed": false}},
        {"id": "doc:2", "attributes": {"sealed": true}},
        {"id": "doc:3"},
    ]}));
    ["doc:1", "doc:2", "doc:3"].iter().for_each(|doc| relate(broker, doc, "parent", "folder:f"));
    relate(broker, "user:ann", "reader", "folder:f");
    broker.put_ticket("t", "fix", "doc:1", json!({"assignee": "user:ann"})).ok();
}

fn started(flags: &[&str]) -> Broker {
    let broker = Broker::start(flags);
    fill(&broker, POLICY);
    broker
}

fn offline_tuples(broker: &Broker) -> Value {
    let answer = broker.call("POST /v1/tickets/t/token", json!({"authorization_details": true})).ok();
    claims(answer["access_token"].as_str().unwrap())["authorization_details"][0]["tuples"].take()
}

#[test]
fn a_prohibition_stops_a_token_that_is_out_and_a_route_that_is_not_enforced() {
    let log = tempfile::NamedTempFile::new().unwrap();
    let broker = started(&["--decision-log", log.path().to_str().unwrap()]);
    let token = broker.token("t");
    let statuses = || ["PUT /docs/1", "POST /docs/1"].map(|line| broker.gateway(&token, line).status);
    assert_eq!(statuses(), [200, 200]);
    relate(&broker, "user:ann", "blocked", "folder:f");
    assert_eq!(statuses(), [403, 403]);
    assert!(broker.allows("user:ann", "read", "doc:1"));
    assert_eq!(broker.ticket("t")["state"], "assigned");
    let named = || std::fs::read_to_string(&log).unwrap().matches(r#""forbidden_by":"wall""#).count();
    eventually("the log names the rule", || named() == 2);
}

#[test]
fn an_offline_token_keeps_only_what_nothing_can_forbid() {
    let expected =
        json!([{"operation": "read", "type": "doc", "below": "folder:f"}, {"operation": "read", "object": "doc:1"}]);
    assert_eq!(offline_tuples(&started(&[])), expected);
}

#[test]
fn a_request_cannot_talk_its_way_past_a_restriction() {
    let broker = started(&[]);
    let prints = |doc: &str, subject: Value, resource: Value| {
        let mut request = question("user:ann", "print", doc);
        (request["subject"]["properties"], request["resource"]["properties"]) = (subject, resource);
        broker.evaluate(request)["decision"] == true
    };
    assert!(prints("doc:1", json!({}), json!({})));
    assert!(!prints("doc:2", json!({}), json!({"sealed": false})));
    assert!(!prints("doc:2", json!({"audits": true}), json!({})));
    assert!(!prints("doc:3", json!({}), json!({})));
    assert!(prints("doc:3", json!({}), json!({"sealed": false})));

    let new = json!({"parent": "folder:f", "sealed": false});
    assert!(prints("doc:new", json!({}), new.clone()));
    relate(&broker, "user:ann", "blocked", "folder:f");
    assert!(!prints("doc:new", json!({}), new));
}

#[test]
fn an_explanation_names_what_is_in_the_way() {
    let broker = started(&[]);
    let nearest = |operation, doc| {
        let mut answer = broker.call("POST /v1/explain", question("user:ann", operation, doc)).ok();
        assert_eq!((&answer["decision"], &answer["allowed_by"]), (&json!(false), &json!([])));
        let finding = answer["closest"][0].take();
        format!("{}: {}", finding["kind"].as_str().unwrap(), finding["message"].as_str().unwrap())
    };
    assert_eq!(
        nearest("print", "doc:3"),
        "forbidden: the rule `sealed` forbids it: its condition `resource.properties.sealed` counts as true, since it failed: \
         `resource.properties.sealed` is missing; the subject holds none of `auditor`"
    );
    relate(&broker, "user:ann", "blocked", "doc:1");
    assert_eq!(
        nearest("edit", "doc:1"),
        "forbidden: the rule `wall` forbids it: `user:ann` holds `blocked` on `doc:1`"
    );
    assert!(nearest("print", "doc:1").ends_with("the grant has `unless`, and `user:ann` holds `blocked` on `doc:1`"));
    broker.write_graph(json!({"objects": [{"id": "user:ann"}]}));
    let lacking = nearest("print", "doc:1");
    assert!(
        lacking.contains("also needs `employee`") && lacking.contains("`subject.properties.employed` is missing"),
        "{lacking}"
    );
    let unstored = broker.call("POST /v1/explain", question("user:ann", "read", "doc:9")).ok();
    assert!(unstored["warnings"][0].as_str().unwrap().contains("`doc:9` is not stored"), "{unstored}");
}

#[test]
fn restrictions_that_cannot_be_meant_are_refused() {
    let broker = started(&[]);
    for (old, new, cause) in [
        ("roles: [blocked]}", "roles: [blockd]}", "did you mean `blocked`"),
        ("roles: [blocked]}", "roles: []}", "never applies"),
        ("name: sealed", "name: wall", "another rule has this `name`"),
        ("operations: [print], when", "operations: [prnt], when", "did you mean `print`"),
        ("when: resource.properties.sealed", "when: ticket.id == 'a'", "ticket"),
        ("also: [employee]", "also: [blocked]", "both `also` and `unless`"),
        ("{path: blocked/^parent*}", "{role: blocked, path: ^parent}", "circle"),
        ("blocked/^parent*", "(blocked|below)", "`below`"),
    ] {
        let message = broker.put_policy(&POLICY.replacen(old, new, 1)).refused(422, "invalid_policy");
        assert!(message.contains(cause), "{new}: {message}");
    }
}

#[test]
fn a_block_that_has_no_effect_is_warned_of() {
    let broker = started(&[]);
    let warnings = |relation: &str| {
        let write = json!({"relations": [{"from": "user:ann", "relation": relation, "to": "doc:1"}]});
        broker.call("POST /v1/graph", write).ok()["warnings"].to_string()
    };
    assert!(!warnings("blocked").contains("takes nothing away"));
    let policy = POLICY.replace("blocked/^parent*", "banned/^parent*") + "relations: [banned]";
    broker.put_policy(&policy).ok();
    assert!(warnings("blocked").contains("the relation `blocked` takes nothing away"));
}

fn a_database_that_is_down_lifts_no_restriction(store: StoreKind) {
    let mut database = Database::postgres();
    database.run("CREATE TABLE ban (person text, doc text); INSERT INTO ban VALUES ('ann', '3');");
    let views = "databases: {hr: {url: {env: HR_DATABASE_URL}, timeout: 30s}}
role_views: {bans: {database: hr, subject: user, object: doc, query: 'SELECT person AS user_id, doc AS object_id FROM ban'}}";
    let policy = POLICY
        .replace("{path: blocked/^parent*}", "{sql: bans}")
        .replace("when: resource.properties.sealed", "when: 'false'");
    let deployment = database.deploy(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    let policy = policy + views;
    fill(writer, &policy);
    let (token, search) =
        (writer.token("t"), with(question("user:ann", "print", "doc:1"), json!({"resource": {"type": "doc"}})));
    assert_eq!(reader.search("resource", search.clone()), ["1", "2"]);
    assert!(reader.allows("user:ann", "edit", "doc:1"));
    assert!(offline_tuples(writer).as_array().unwrap().iter().all(|tuple| tuple["operation"] == "read"));
    database.run("INSERT INTO ban VALUES ('ann', '1')");
    assert!(!reader.allows("user:ann", "edit", "doc:1"));
    assert_eq!(reader.search("subject", question("user:ann", "edit", "doc:1")), NOTHING);
    database.run("DELETE FROM ban");

    writer.put_policy(&policy.replace("timeout: 30s", "timeout: 1s")).ok();
    database.server().stop();
    for operation in ["edit", "print"] {
        let verdict = reader.evaluate(question("user:ann", operation, "doc:1"));
        assert_eq!(
            (&verdict["decision"], &verdict["context"]["error"]["code"]),
            (&json!(false), &json!("database_unavailable"))
        );
    }
    assert_eq!(["PUT /docs/1", "POST /docs/1"].map(|line| reader.gateway(&token, line).status), [503, 503]);
    reader.call("POST /access/v1/search/resource", search).refused(503, "database_unavailable");
    let listed = reader.get("/v1/permissions?subject=user:ann").ok();
    let restricted = listed["items"].as_array().unwrap().iter().filter(|tuple| tuple["operation"] != "read");
    let conditions: Vec<_> = restricted.map(|tuple| tuple["when"].as_str()).collect();
    assert_eq!(conditions, [Some(r#"holds("employee") && !holds("blocked")"#), Some(r#"!forbidden("wall")"#)]);
    assert!(reader.allows("user:ann", "read", "doc:1"));
}
