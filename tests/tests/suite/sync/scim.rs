//! SCIM's Users, and the protocol around them.

use std::process::Command;

use hallpass_tests::StoreKind::{self, Embedded};
use hallpass_tests::{Broker, Reply, on_both_stores};
use serde_json::{Value, json};

use super::{attributes, exits, is_let_in, policy, relations, start, whole_store};
use crate::faults::rig::backup_file::{BackupFile, upload};
use crate::rules::asking::Asking;

on_both_stores!(a_leaver_is_out_once_that_is_answered, a_new_user_name_is_a_rename, a_resource_follows_its_object);

const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

/// Its path below `/scim/v2`.
#[track_caller]
pub(super) fn create(broker: &Broker, endpoint: &str, body: Value) -> String {
    let reply = broker.call(&format!("POST /scim/v2/{endpoint}"), body);
    assert_eq!(
        (reply.status, reply.header("location")),
        (201, reply.body["meta"]["location"].as_str()),
        "{}",
        reply.body
    );
    format!("{endpoint}/{}", reply.body["id"].as_str().unwrap())
}

pub(super) fn user(broker: &Broker, name: &str) -> String {
    create(broker, "Users", json!({"userName": name, "active": true}))
}

pub(super) fn id_in(path: &str) -> &str {
    path.split_once('/').unwrap().1
}

pub(super) fn patch(broker: &Broker, path: &str, operation: Value) -> Reply {
    broker.call(&format!("PATCH /scim/v2/{path}"), json!({"Operations": [operation]}))
}

pub(super) fn replace(broker: &Broker, path: &str, attribute: &str, value: Value) -> Reply {
    patch(broker, path, json!({"op": "Replace", "path": attribute, "value": value}))
}

pub(super) fn find(broker: &Broker, endpoint: &str, query: &[(&str, &str)]) -> Reply {
    Reply::to(broker.request(&format!("GET /scim/v2/{endpoint}")).query(query))
}

/// The status and the `scimType`.
#[track_caller]
pub(super) fn refusal(reply: Reply) -> String {
    assert_eq!(
        (reply.header("content-type"), &reply.body["status"]),
        (Some("application/scim+json"), &json!(reply.status.to_string()))
    );
    format!("{} {}", reply.status, reply.body["scimType"].as_str().unwrap_or("-"))
}

fn key(broker: &Broker, scope: &str) -> String {
    broker.call("POST /v1/keys", json!({"name": scope, "scopes": [scope]})).ok()["key"].as_str().unwrap().into()
}

#[test]
fn the_tester_of_scim2_cli_passes() {
    let deployment = start(Embedded);
    let (url, key) = (format!("{}/scim/v2", deployment.writer().url()), key(deployment.writer(), "scim"));
    let mut tester = Command::new("scim2");
    let printed =
        exits(0, tester.args(["-u", &url, "-h", &format!("Authorization: Bearer {key}"), "test"]).env("no_proxy", "*"));
    assert!(
        printed.matches("SUCCESS").count() > 100 && !printed.contains("ERROR") && !printed.contains("DEVIATION"),
        "{printed}"
    );
}

fn a_leaver_is_out_once_that_is_answered(store: StoreKind) {
    let deployment = start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    type Leaving<'a> = &'a dyn Fn(&str, &str) -> Reply;
    let ways: [Leaving; 4] = [
        &|path, _| replace(writer, path, "active", json!("False")),
        &|path, _| patch(writer, path, json!({"op": "replace", "value": {"active": false}})),
        &|path, name| {
            writer.call(&format!("PUT /scim/v2/{path}"), json!({"id": id_in(path), "userName": name, "active": false}))
        },
        &|path, _| Reply::to(writer.request(&format!("DELETE /scim/v2/{path}"))),
    ];
    for (name, leave) in ["a", "b", "c", "d"].into_iter().zip(ways) {
        let path = user(writer, name);
        writer.put_ticket(name, "work", "order:1", json!({"assignee": format!("user:{name}")})).ok();
        assert!(is_let_in(reader, name) && [200, 204].contains(&leave(&path, name).status));
        assert!(!is_let_in(reader, name) && !reader.allows(&format!("user:{name}"), "edit", "order:1"));
        writer.call(&format!("PUT /scim/v2/{path}"), json!({"userName": name}));
        assert!(!is_let_in(reader, name));
    }
    assert_eq!(find(reader, "Users", &[("filter", "active eq false")]).ok()["totalResults"], 3);
}

fn a_new_user_name_is_a_rename(store: StoreKind) {
    let deployment = start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    let ana = user(writer, "ana");
    writer.put_ticket("held", "work", "order:1", json!({"assignee": "user:ana"})).ok();
    writer.put_ticket("asked", "work", "order:1", json!({"requester": "user:ana"})).ok();
    assert_eq!(replace(writer, &ana, "userName", json!("lund")).ok()["id"], id_in(&ana));
    let newcomer = user(writer, "ana");
    assert!(reader.allows("user:lund", "edit", "order:1") && !reader.allows("user:ana", "edit", "order:1"));
    writer.call("POST /v1/tickets/asked/claim", json!({"by": "user:lund"})).refused(403, "duty_conflict");

    writer.write_graph(json!({"objects": [{"id": "user:root"}]}));
    for name in ["LUND", "root"] {
        assert_eq!(refusal(replace(writer, &newcomer, "userName", json!(name))), "409 uniqueness");
    }
    assert_eq!(refusal(writer.call("POST /scim/v2/Users", json!({"userName": "Ana"}))), "409 uniqueness");
}

fn a_resource_follows_its_object(store: StoreKind) {
    let mut deployment = start(store);
    let [ana, bo] = ["ana", "bo"].map(|name| user(deployment.writer(), name));
    deployment.writer().write_graph(json!({
        "remove": {"objects": ["user:bo"]}, "rename": [{"from": "user:ana", "to": "user:bo"}], "objects": [{"id": "user:ana"}],
    }));
    upload(deployment.writer(), BackupFile::export(deployment.writer()).text()).ok();
    deployment.crash();
    let broker = deployment.reader();
    assert_eq!(refusal(replace(broker, &bo, "active", json!(false))), "404 -");
    replace(broker, &ana, "active", json!(false)).ok();
    assert!(is_let_in(broker, "ana") && !is_let_in(broker, "bo"));
}

#[test]
fn only_what_is_mapped_reaches_the_graph() {
    let deployment = start(Embedded);
    let broker = deployment.writer();
    broker.write_graph(json!({"objects": [{"id": "user:bo", "attributes": {"login": "b", "email": "old"}}]}));
    let [ana, cy] = ["ana", "cy"].map(|name| user(broker, name));
    let body = json!({
        "userName": "bo", "displayName": "Bo", "title": "Boss", "password": "never-kept", "login": "root",
        ENTERPRISE: {"department": "Sales", "manager": {"value": id_in(&ana)}},
    });
    let bo = create(broker, "Users", body.clone());
    assert_eq!(
        attributes(broker, "user:bo"),
        json!({"login": "b", "email": "old", "name": "Bo", "department": "Sales"})
    );
    assert_eq!(relations(broker, "reports_to"), ["user:bo user:ana"]);
    let before = whole_store(broker);
    broker.call(&format!("PUT /scim/v2/{bo}"), body).ok();
    assert!(whole_store(broker) == before && !before.concat().contains("never-kept"));

    replace(broker, &bo, &format!("{ENTERPRISE}:manager"), json!("CY")).ok();
    replace(broker, &cy, "userName", json!("cyd")).ok();
    user(broker, "cy");
    replace(broker, &bo, "title", json!("Chief")).ok();
    assert_eq!(relations(broker, "reports_to"), ["user:bo user:cyd"]);
    broker.call(&format!("PUT /scim/v2/{bo}"), json!({"userName": "bo"})).ok();
    assert_eq!(
        (attributes(broker, "user:bo"), relations(broker, "reports_to").len()),
        (json!({"login": "b", "email": "old"}), 0)
    );
}

#[test]
fn sending_a_whole_user_again_does_not_undo_an_operators_deactivation() {
    let deployment = start(Embedded);
    let (broker, ana) = (deployment.writer(), user(deployment.writer(), "ana"));
    let put = |active| {
        broker.call(&format!("PUT /scim/v2/{ana}"), json!({"userName": "ana", "active": active})).ok()["active"].take()
    };
    let deactivate = || broker.write_graph(json!({"patch": [{"id": "user:ana", "attributes": {"active": false}}]}));
    deactivate();
    assert_eq!([put(true), put(false), put(true)], [false, false, true]);
    deactivate();
    patch(broker, &ana, json!({"op": "remove", "path": "active"})).ok();
    assert!(!is_let_in(broker, "ana"));
    replace(broker, &ana, "active", json!(true)).ok();
    assert!(is_let_in(broker, "ana"));
}

#[test]
fn the_policy_can_change_the_mapping() {
    let deployment = start(Embedded);
    let (broker, mut policy) = (deployment.writer(), policy());
    let mapped = json!({"grade": "urn:example:User:grade", "phone": "phoneNumbers[type eq \"work\"].value"});
    policy["scim"] = json!({"users": {"id": "externalId", "attributes": mapped}, "manager": "deputy"});
    broker.call("PUT /v1/policy", policy.clone()).ok();
    assert_eq!(refusal(broker.call("POST /scim/v2/Users", json!({"userName": "ana"}))), "400 invalidValue");
    create(broker, "Users", json!({"userName": "bo", "externalId": "8"}));
    let phones = json!([{"type": "home", "value": "1"}, {"type": "work", "value": "2"}]);
    let body = json!({"userName": "ana", "externalId": "7", "phoneNumbers": phones, "urn:example:User": {"grade": 3}, ENTERPRISE: {"manager": "8"}});
    replace(broker, &create(broker, "Users", body), "userName", json!("an")).ok();
    assert_eq!(attributes(broker, "user:7"), json!({"grade": 3, "phone": "2", "active": true}));
    assert_eq!(relations(broker, "deputy"), ["user:7 user:8"]);
    for (wrong, place) in [
        (json!({"users": {"type": "usr"}}), "scim.users.type"),
        (json!({"groups": {"id": "userName"}}), "scim.groups.id"),
        (json!({"users": {"attributes": {"Active": "title"}}}), "scim.users.attributes.Active"),
        (json!({"member": "membr"}), "scim.member"),
    ] {
        policy["scim"] = wrong;
        assert_eq!(broker.call("PUT /v1/policy", policy.clone()).body["errors"][0]["path"], place);
    }
}

#[test]
fn lists_are_filtered_and_paged() {
    let deployment = start(Embedded);
    let broker = deployment.writer();
    for name in ["e", "d", "c", "b", "a"] {
        let emails = json!([{"type": "work", "value": format!("{name}@example.com")}]);
        create(broker, "Users", json!({"userName": name, "externalId": format!("x{name}"), "emails": emails}));
    }
    for (query, expected) in [
        (&[("startIndex", "2"), ("count", "2")][..], "5 d c"),
        (&[("startIndex", "-1"), ("count", "0")], "5"),
        (&[("startIndex", "9")], "5"),
        (&[("filter", r#"userName eq "C""#)], "1 c"),
        (&[("filter", r#"externalId eq "XC""#)], "0"),
        (&[("filter", r#"emails[type eq "work"].value eq "B@example.com" and externalId eq "xb""#)], "1 b"),
        (&[("filter", r#"userName lt "d" or userName eq "e""#), ("startIndex", "3")], "4 b a"),
    ] {
        let page = find(broker, "Users", query).ok();
        let names =
            page["Resources"].as_array().unwrap().iter().map(|it| format!(" {}", it["userName"].as_str().unwrap()));
        assert_eq!(page["totalResults"].to_string() + &String::from_iter(names), expected, "{query:?}");
    }
    let shown = find(broker, "Users", &[("attributes", "emails.type")]).ok()["Resources"][0].take();
    assert_eq!((&shown["emails"], shown.as_object().unwrap().len()), (&json!([{"type": "work"}]), 3));
    assert_eq!(refusal(find(broker, "Users", &[("filter", "userName eq a")])), "400 invalidFilter");
    assert_eq!(refusal(find(broker, "Users", &[("count", "many")])), "400 invalidValue");
}

#[test]
fn the_scope_reaches_scim_and_nothing_else() {
    let deployment = start(Embedded);
    let broker = deployment.writer();
    let (scim, graph) = (key(broker, "scim"), key(broker, "graph"));
    let with = |key: &str, line: &str| Reply::to(broker.anonymous(line).bearer_auth(key).json(&json!({})));
    for line in
        ["POST /v1/graph", "GET /v1/objects", "GET /v1/sources", "GET /v1/policy", "GET /v1/tickets", "GET /v1/audit"]
    {
        with(&scim, line).refused(403, "insufficient_scope");
    }
    let refusals = [
        with(&graph, "GET /scim/v2/Users"),
        with("none", "GET /scim/v2/Schemas"),
        with(&scim, "DELETE /scim/v2/Users/order:1"),
    ];
    assert_eq!(refusals.map(refusal), ["403 -", "401 -", "404 -"]);
    for body in
        ["[", "[]", r#"{"userName": ["a", "b"]}"#, r#"{"userName": "a\nb"}"#, r#"{"userName": "a", "emails": 7}"#]
    {
        assert!(
            refusal(Reply::to(broker.request("POST /scim/v2/Users").body(body))).starts_with("400 invalid"),
            "{body}"
        );
    }
}
