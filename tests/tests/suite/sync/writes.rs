//! `patch` and `set`.

use hallpass_tests::{StoreKind, on_both_stores};
use serde_json::{Value, json};

use super::{attributes, is_let_in, relations, start};
use crate::rules::asking::Asking;

on_both_stores!(a_patch_changes_only_what_it_names, set_replaces_the_targets);

fn set(from: &str, relation: &str, to: &[&str]) -> Value {
    json!({"set": [{"from": from, "relation": relation, "to": to}]})
}

fn a_patch_changes_only_what_it_names(store: StoreKind) {
    let deployment = start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    writer.write_graph(json!({"objects": [{"id": "user:ana", "attributes": {"login": "a", "grade": 3}}]}));
    writer.put_ticket("T", "work", "order:1", json!({"assignee": "user:ana"})).ok();
    writer.write_graph(json!({
        "rename": [{"from": "user:ana", "to": "user:an"}],
        "patch": [{"id": "user:an", "attributes": {"grade": null, "a": 1}}, {"id": "user:an", "attributes": {"active": false}}],
    }));
    assert_eq!(attributes(reader, "user:an"), json!({"login": "a", "a": 1, "active": false}));
    assert!(!is_let_in(reader, "an") && !reader.allows("user:an", "edit", "order:1"));

    let patch = |id: &str, attributes: Value| json!({"patch": [{"id": id, "attributes": attributes}]});
    writer.call("POST /v1/graph", patch("user:ana", json!({"a": 1}))).refused(422, "unknown_object");
    writer.call("POST /v1/graph", patch("user:an", json!({"a": "x".repeat(70_000)}))).refused(422, "limit_exceeded");
    assert_eq!(writer.call("POST /v1/graph", patch("user:an", json!({"a": 1, "b": null}))).ok()["objects"], 0);
}

fn set_replaces_the_targets(store: StoreKind) {
    let deployment = start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    let objects = ["user:ana", "group:a", "group:b", "group:c"].map(|id| json!({"id": id}));
    let ended =
        json!({"from": "user:ana", "relation": "member", "to": "group:b", "valid_until": "2020-01-01T00:00:00Z"});
    writer.write_graph(
        json!({"objects": objects, "relations": [ended], "set": set("group:b", "reads", &["order:1"])["set"]}),
    );

    let report = writer.call("POST /v1/graph", set("user:ana", "member", &["group:a", "group:b", "group:a"])).ok();
    assert!(report["relations"] == 1 && report["warnings"][0].as_str().unwrap().contains("ended"), "{report}");
    assert!(!reader.allows("user:ana", "read", "order:1"));
    writer.write_graph(set("user:ana", "member", &["group:c"]));
    assert_eq!(relations(reader, "member"), ["user:ana group:c"]);

    writer.call("POST /v1/graph", set("user:ana", "membr", &[])).refused(422, "unknown_relation");
    writer.call("POST /v1/graph", set("user:anna", "member", &[])).refused(422, "unknown_object");
    writer.call("POST /v1/graph", set("user:ana", "member", &["group:d"])).refused(422, "unknown_object");
    writer.call("POST /v1/graph", set("group:a", "parent", &["group:a"])).refused(422, "cycle");
    let mut renamed = set("user:an", "member", &[]);
    renamed["rename"] = json!([{"from": "user:ana", "to": "user:an"}]);
    writer.write_graph(renamed);
    assert_eq!(relations(reader, "member"), [""; 0]);
}

#[test]
fn an_absence_that_cannot_be_read_is_warned_of() {
    let deployment = start(StoreKind::Embedded);
    deployment.writer().write_graph(json!({"objects": [{"id": "user:ana"}]}));
    for (absent, expected) in [
        (json!([{"from": "2026-03-01", "to": "2026-03-08"}]), true),
        (json!([{"from": "2026-03-08", "until": "2026-03-01"}]), true),
        (json!({"from": "2026-03-01"}), true),
        (json!([{"from": "1 March"}]), true),
        (json!([{"from": "2026-03-01"}]), false),
        (Value::Null, false),
    ] {
        for list in ["objects", "patch"] {
            let write = json!({list: [{"id": "user:ana", "attributes": {"absent": absent}}]});
            let warnings = deployment.writer().call("POST /v1/graph", write).ok()["warnings"].to_string();
            assert_eq!(warnings.contains("`absent` of `user:ana`"), expected, "{absent}: {warnings}");
        }
    }
}
