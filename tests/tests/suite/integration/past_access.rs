//! Which tickets gave access to an object, and when.

use hallpass_tests::{Broker, StoreKind, on_both_stores};
use serde_json::{Value, json};

use super::team::{self, assign, column, run};

on_both_stores!(access_follows_the_holder, a_scope_counts_while_the_object_was_below_it);

fn time_of_last_change(broker: &Broker) -> Value {
    broker.get("/v1/audit?newest_first=true&limit=1").ok()["items"][0]["time"].clone()
}

/// The ticket, the subject and the two ends of each span.
fn spans(broker: &Broker, query: &str) -> Value {
    let found = broker.list(&format!("/v1/audit/access?limit=1&{query}"));
    found.iter().map(|span| json!([span["ticket"], span["subject"], span["from"], span["until"]])).collect()
}

fn access_follows_the_holder(store: StoreKind) {
    let team = team::start(store);
    let (writer, reader) = (team.writer(), team.reader());
    let first = assign(writer, "A", "maya", json!({}))["assigned_at"].clone();
    let renewed = writer.call("POST /v1/tickets/A/renew", json!({"ttl": "9h"})).ok()["updated_at"].clone();
    let second = assign(writer, "A", "omar", json!({}))["assigned_at"].clone();
    let moved = assign(writer, "A", "omar", json!({"object": "repository:billing"}));
    let (third, end) = (&moved["assigned_at"], &moved["expires_at"]);
    for object in ["repository:shop", "pipeline:deploy"] {
        let expected = json!([["A", "user:maya", first, second], ["A", "user:omar", second, third]]);
        assert_eq!(spans(reader, &format!("object={object}")), expected);
    }
    assert_eq!(spans(reader, "object=repository:billing"), json!([["A", "user:omar", third, end]]));
    let between =
        format!("object=pipeline:deploy&from={}&until={}", renewed.as_str().unwrap(), second.as_str().unwrap());
    assert_eq!(spans(reader, &between), json!([["A", "user:maya", renewed, second]]));

    let month = &first.as_str().unwrap()[..7];
    let (code, out, warning) = run(reader, &["audit", "access", "pipeline:deploy", "--month", month]);
    let row = out.lines().nth(1).unwrap();
    assert!(row.contains("run any pipeline below repository:shop") && row.ends_with("assigned to user:maya"), "{out}");
    assert_eq!((code, &*warning), (0, ""));
    assert_eq!(run(reader, &["audit", "access", "pipeline:deploy", "--month", "2020-03", "--json"]).1, "");
    let warning = run(reader, &["audit", "access", "pipeline:deplyo"]).2;
    assert_eq!(warning, "warning: no event that is kept names `pipeline:deplyo`\n");
}

fn a_scope_counts_while_the_object_was_below_it(store: StoreKind) {
    let team = team::start(store);
    let (writer, reader) = (team.writer(), team.reader());
    let write = |change: Value| {
        writer.call("POST /v1/graph", change).ok();
        time_of_last_change(writer)
    };
    let below = |child: &str, parent: &str| json!({"from": child, "relation": "parent", "to": parent});
    let start = assign(writer, "A", "maya", json!({}))["assigned_at"].clone();
    assign(writer, "B", "omar", json!({"object": "repository:billing"}));
    let created =
        write(json!({"objects": [{"id": "pipeline:step"}], "relations": [below("pipeline:step", "pipeline:deploy")]}));
    let (old, new) = (below("pipeline:deploy", "repository:shop"), below("pipeline:deploy", "repository:billing"));
    let moved = write(json!({"remove": {"relations": [old]}, "relations": [new]}));
    let mut backdated = new.clone();
    backdated["valid_until"] = json!("2020-01-01T00:00:00Z");
    let ended = write(json!({"relations": [backdated]}));
    let restored = write(json!({"relations": [new]}));
    let removed = write(json!({"remove": {"objects": ["pipeline:deploy"]}}));
    for (object, from) in [("pipeline:deploy", start), ("pipeline:step", created)] {
        let expected = json!([
            ["A", "user:maya", from, moved],
            ["B", "user:omar", moved, ended],
            ["B", "user:omar", restored, removed]
        ]);
        assert_eq!(spans(reader, &format!("object={object}")), expected, "{object}");
    }
    assert_eq!(column(&reader.list("/v1/audit/access?object=repository:shop"), "ticket"), ["A"]);
}
