//! JSON, JSON Lines and YAML.

use serde_json::json;

use super::Site;

#[test]
fn all_shapes_give_the_same_graph() {
    let site = Site::start();
    let relation = r#"{"from": "user:007", "relation": "reader", "to": "doc:1e3"}"#;
    let objects =
        [r#"{"id": "user:007", "attributes": {"active": false, "level": 3}}"#, r#"{"type": "doc", "id": 1e3}"#];
    let flat = "- {Type: user, ID: 007, Active: no, level: 3}\n- {type: doc, id: 1e3}\n---\n";
    let merged = "objects:\n- &doc {type: doc, id: 1e3}\n- {<<: *doc, type: user, id: 007, attributes: {Active: Off, level: 3}}\n";
    for (name, content) in [
        ("g.json", format!(r#"{{"relations": [{relation}], "objects": [{}]}}"#, objects.join(","))),
        ("g.json", format!("[{relation}, {}]", objects.join(","))),
        ("g.txt", format!("{relation}\r\n\r\n{}", objects.join("\r\n"))),
        ("g.yaml", format!("{flat}{relation}")),
        ("g.yml", format!("{merged}relations: [{relation}]")),
    ] {
        site.file(name, &content).import(name);
        let expected = json!([
            {"doc:1e3": {}, "user:007": {"active": false, "level": 3}},
            [{"from": "user:007", "relation": "reader", "to": "doc:1e3"}],
        ]);
        assert_eq!(site.graph(), expected, "{content}");
        site.clear();
    }
}

#[test]
fn a_body_can_remove() {
    let site = Site::with_objects();
    site.file("r.csv", "from,relation,to,valid_from\nuser:a,reader,doc:x,\nuser:a,reader,doc:x,2020-01-01\n")
        .import("r.csv");
    site.file(
        "g.yaml",
        "remove:\n  objects: [user:b, user:gone]\n  relations: [{from: user:a, relation: reader, to: doc:x}]",
    );
    site.import("g.yaml");
    assert_eq!(site.graph(), json!([{"doc:x": {}, "user:a": {}}, []]));
}

#[test]
fn mistakes_are_refused_with_their_line() {
    let site = Site::with_objects();
    let laughs: String =
        (1..12).map(|level| format!("- &a{level} [{}]\n", format!("*a{},", level - 1).repeat(9))).collect();
    for (name, content, message) in [
        (
            "g.jsonl",
            "{\"id\": \"user:c\"}\n{\"id\": \"user:a\", \"active\": false, \"active\": true}",
            "line 2: `active` is given twice",
        ),
        ("g.jsonl", "{\"id\": \"user:c\"}\n{\"id\": ", "line 2"),
        ("g.json", r#"{"id": "user:a", "atributes": {"active": false}}"#, "did you mean `attributes`"),
        ("g.json", r#"{"id": "user:a", "attributes": {"active": null}}"#, "neither true nor false"),
        ("g.json", r#"{"type": "user", "id": "a", "properties": {"level": 1}}"#, "did you mean `attributes`"),
        ("g.json", r#"{"type": "user", "id": "a", "data": {"Active": false}}"#, "did you mean `attributes`"),
        ("g.yaml", "{type: user, id: null}", "`id` is missing"),
        ("g.yaml", "{id: user:a, absent: [{from: 2025-03-01, to: 2025-03-08}]}", "`from` and `until`, not `to`"),
        ("g.yaml", "{id: user:a, absent: [{from: 2025-03-01, end: 1772928000}]}", "`from` and `until`, not `end`"),
        ("g.yaml", "{id: user:a, absent: [{from: 2025-03-08, until: 2025-03-08}]}", "must be after `from`"),
        ("g.yaml", "\n", "the file is empty"),
        ("g.yaml", "objcts: []", "line 1: unknown key `objcts`; did you mean `objects`?"),
        ("g.yaml", "remove:\n  objects: [usr:a]", "line 2: unknown type `usr`"),
        ("g.yaml", &format!("- &a0 {}\n{laughs}", "x".repeat(10_000)), "aliases may expand"),
    ] {
        site.file(name, content).refuses(name, &[name, message]);
    }
}

#[test]
fn an_absence_is_read_in_any_case_and_in_the_files_zone() {
    let site = Site::start();
    site.file("g.yaml", "{id: user:a, absent: [{From: 2025-03-01, Until: 2025-03-08, reason: leave}]}");
    site.import("g.yaml --timezone Europe/Berlin");
    let absence = json!({"from": "2025-02-28T23:00:00Z", "until": "2025-03-07T23:00:00Z", "reason": "leave"});
    assert_eq!(site.objects()["user:a"]["absent"], json!([absence]));
}

#[test]
fn numbers_keep_all_their_digits() {
    let site = Site::start();
    site.file("g.json", r#"{"id": "user:a", "name": 12, "rate": 449.49106478873813}"#).import("g.json");
    assert_eq!(site.objects()["user:a"], json!({"name": "12", "rate": 449.491_064_788_738_13}));
}

#[test]
fn a_flat_row_may_have_nested_values() {
    let site = Site::start();
    site.file("g.yaml", "{type: doc, id: x, stock: {available: 12}, plan: {active: false}}").import("g.yaml");
    assert_eq!(site.objects()["doc:x"], json!({"stock": {"available": 12}, "plan": {"active": false}}));
}
