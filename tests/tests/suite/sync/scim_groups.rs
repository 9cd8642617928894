//! SCIM's Groups.

use hallpass_tests::{Broker, Reply, StoreKind, on_both_stores};
use serde_json::{Value, json};

use super::scim::{create, find, id_in, patch, refusal, replace, user};
use super::{relations, start};
use crate::rules::asking::Asking;

on_both_stores!(members_change_as_entra_and_okta_say, a_large_group_is_filled_renamed_and_deleted);

fn members(paths: &[&String]) -> Value {
    paths.iter().map(|path| json!({"value": id_in(path)})).collect()
}

fn group(broker: &Broker, name: &str, of: &[&String]) -> String {
    create(broker, "Groups", json!({"displayName": name, "members": members(of)}))
}

fn members_change_as_entra_and_okta_say(store: StoreKind) {
    let deployment = start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    let [ana, bo] = ["ana", "bo"].map(|name| user(writer, name));
    let inner = group(writer, "inner", &[&ana, &bo]);
    let outer = group(writer, "outer", &[&inner]);
    let by_hand = [["group:outer", "reads", "order:1"], ["user:guest", "member", "group:inner"]];
    let by_hand = by_hand.map(|[from, relation, to]| json!({"from": from, "relation": relation, "to": to}));
    writer.write_graph(json!({"objects": [{"id": "user:guest"}], "relations": by_hand}));
    let readers = || ["ana", "bo", "guest"].map(|name| reader.allows(&format!("user:{name}"), "read", "order:1"));
    let renaming = json!({"id": id_in(&inner), "displayName": "core", "members": members(&[&bo])});
    for (operation, expected) in [
        (json!({"op": "Remove", "path": "members", "value": members(&[&ana])}), [false, true, true]),
        (json!({"op": "Add", "path": "members", "value": members(&[&ana, &bo])}), [true, true, true]),
        (json!({"op": "remove", "path": format!("members[value eq \"{}\"]", id_in(&bo))}), [true, false, true]),
        (json!({"op": "replace", "value": renaming}), [false, true, true]),
        (json!({"op": "remove", "path": "members"}), [false, false, true]),
    ] {
        assert_eq!((patch(writer, &inner, operation.clone()).status, readers()), (204, expected), "{operation}");
    }
    let put =
        writer.call(&format!("PUT /scim/v2/{inner}"), json!({"displayName": "core", "members": members(&[&ana])})).ok();
    assert_eq!((put["members"].as_array().unwrap().len(), &put["members"][0]["value"]), (1, &json!(id_in(&ana))));
    assert_eq!(
        refusal(patch(writer, &inner, json!({"op": "add", "path": "members", "value": [{"value": "user:guest"}]}))),
        "400 invalidValue"
    );
    assert_eq!(replace(writer, &outer, "members", json!([{"value": "gone"}])).status, 204);
    assert_eq!(readers(), [false; 3]);
    replace(writer, &outer, "members", members(&[&inner]));
    assert_eq!(refusal(replace(writer, &outer, "displayName", json!("CORE"))), "409 uniqueness");

    let filter = format!(r#"displayName eq "Core" and members[value eq "{}"]"#, id_in(&ana));
    let found = find(reader, "Groups", &[("filter", &filter), ("excludedAttributes", "members")]).ok();
    assert_eq!(json!([found["totalResults"], found["Resources"][0]["members"]]), json!([1, null]));
    assert_eq!(Reply::to(writer.request(&format!("DELETE /scim/v2/{outer}"))).status, 204);
    assert_eq!(readers(), [false; 3]);
}

/// It has more members than one commit takes.
fn a_large_group_is_filled_renamed_and_deleted(store: StoreKind) {
    let deployment = start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    let users = Vec::from_iter((0..520).map(|number| user(writer, &number.to_string())));
    let all = group(writer, "all", &Vec::from_iter(&users));
    let guests = (0..5_000).map(|number| format!("user:guest{number}"));
    let objects = Vec::from_iter(guests.clone().map(|id| json!({"id": id})));
    let joining = Vec::from_iter(guests.map(|id| json!({"from": id, "relation": "member", "to": "group:all"})));
    writer.write_graph(json!({"objects": objects, "relations": joining}));

    let put = json!({"displayName": "few", "members": members(&[&users[7]])});
    assert_eq!(writer.call(&format!("PUT /scim/v2/{all}"), put).ok()["members"].as_array().unwrap().len(), 1);
    let left = relations(reader, "member");
    assert_eq!((left.len(), left[0].as_str()), (5_001, "user:7 group:few"));
    assert_eq!(Reply::to(writer.request(&format!("DELETE /scim/v2/{all}"))).status, 204);
    assert_eq!((relations(reader, "member").len(), find(reader, &all, &[]).status), (0, 404));
}
