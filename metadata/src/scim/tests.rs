use serde_json::{Value, json};

use super::*;
use crate::json::JsonMap;

fn map(value: Value) -> JsonMap {
    serde_json::from_value(value).unwrap()
}

fn ana() -> JsonMap {
    let body = json!({
        "UserName": "Ana", "externalId": "A1", "password": "secret", "groups": [], "name": {"GivenName": "Ana"},
        "emails": [{"type": "home", "value": "a@home.example"}, {"type": "work", "value": "a@work.example", "primary": "True"}],
        ENTERPRISE: {"department": "Sales", "manager": "m1"}, "urn:example:User": {"grade": 3},
    });
    Edit::whole(Kind::User, &map(body)).unwrap().apply(&JsonMap::new()).unwrap()
}

fn patched(operation: Value) -> Result<Value, &'static str> {
    let edit = Edit::patch(Kind::User, &map(json!({"Operations": [operation]})));
    edit.and_then(|edit| edit.apply(&ana())).map(Value::Object).map_err(|error| error.kind)
}

#[test]
fn a_resource_gets_the_schemas_form() {
    let ana = Value::Object(ana());
    assert_eq!(
        [&ana["userName"], &ana["name"]["givenName"], &ana[ENTERPRISE]["manager"]["value"]],
        ["Ana", "Ana", "m1"]
    );
    assert_eq!([&ana["active"], &ana["emails"][1]["primary"]], [true, true]);
    assert!(!ana.to_string().contains("secret"));
}

#[test]
fn filters_match_as_the_rfc_says() {
    for (filter, expected) in [
        (r#"userName eq "ANA""#, true),
        (r#"externalId eq "a1""#, false),
        ("externalId eq A1", true),
        (r#"emails[type eq "work"].value eq "a@work.example""#, true),
        (r#"emails[type eq "home"].value eq "a@work.example""#, false),
        (r#"emails[type eq "work" and value co "work"] and name.givenName sw "a""#, true),
        (r#"emails ew "home.example" AND NOT(title pr)"#, true),
        (r#"userName eq "x" and title pr or active eq true"#, true),
        (r#"userName eq "x" and (title pr or active eq "True")"#, false),
        (r#"manager eq "m1" and title eq null and userName ne "bo" and userName lt "b""#, true),
        (r#"urn:ietf:params:scim:schemas:core:2.0:User:userName eq "\u0041na""#, true),
        ("urn:example:User:grade ge 3", true),
    ] {
        assert_eq!(Filter::parse(Kind::User, filter).unwrap().matches(&ana()), expected, "{filter}");
    }
}

#[test]
fn a_filter_that_cannot_be_read_is_refused() {
    let (deep, long) =
        (format!("{}title pr{}", "(".repeat(17), ")".repeat(17)), "title pr or ".repeat(400) + "title pr");
    for filter in [
        "",
        "userName",
        "userName eq ana",
        "userName is \"a\"",
        "usrName pr",
        "title pr)",
        "title eq \"é",
        "title[a pr]",
        "é:é",
        &deep,
        &long,
    ] {
        assert_eq!(Filter::parse(Kind::User, filter).unwrap_err().kind, "invalidFilter", "{filter}");
    }
}

#[test]
fn patches_apply_as_entra_and_okta_send_them() {
    let manager = format!("{ENTERPRISE}:manager");
    let (of_manager, of_department) = (format!("/{ENTERPRISE}/manager"), format!("/{ENTERPRISE}/department"));
    for (operation, pointer, expected) in [
        (json!({"op": "Replace", "path": "active", "value": "False"}), "/active", json!(false)),
        (json!({"op": "replace", "value": {"id": "x", "active": false}}), "/active", json!(false)),
        (
            json!({"op": "replace", "value": {"name.familyName": "R"}}),
            "/name",
            json!({"givenName": "Ana", "familyName": "R"}),
        ),
        (json!({"op": "add", "value": {format!("{ENTERPRISE}:department"): "IT"}}), &of_department, json!("IT")),
        (json!({"op": "Add", "path": manager, "value": "m2"}), &of_manager, json!({"value": "m2"})),
        (json!({"op": "Add", "path": "manager", "value": [{"value": "m2"}]}), &of_manager, json!({"value": "m2"})),
        (json!({"op": "Replace", "path": manager, "value": ""}), &of_manager, Value::Null),
        (json!({"op": "Remove", "path": manager}), &of_manager, Value::Null),
        (
            json!({"op": "Replace", "path": "emails[type eq \"work\"].value", "value": "b"}),
            "/emails/1/value",
            json!("b"),
        ),
        (
            json!({"op": "Add", "path": "ims[type eq \"work\"].value", "value": "b"}),
            "/ims",
            json!([{"type": "work", "value": "b"}]),
        ),
        (json!({"op": "remove", "path": "emails[type eq \"home\"]"}), "/emails/0/type", json!("work")),
        (
            json!({"op": "remove", "path": "emails", "value": [{"value": "a@home.example"}]}),
            "/emails/0/type",
            json!("work"),
        ),
        (
            json!({"op": "add", "path": "emails", "value": {"value": "c", "primary": true}}),
            "/emails/1/primary",
            json!(false),
        ),
        (json!({"op": "replace", "path": "urn:example:User:Grade", "value": 4}), "/urn:example:User/grade", json!(4)),
        (json!({"op": "replace", "path": "password", "value": "new"}), "/password", Value::Null),
    ] {
        assert_eq!(
            patched(operation.clone()).unwrap().pointer(pointer).unwrap_or(&Value::Null),
            &expected,
            "{operation}"
        );
    }
}

#[test]
fn a_patch_that_cannot_be_applied_names_its_fault() {
    for (operation, expected) in [
        (json!({"op": "replace", "path": "active", "value": "no"}), "invalidValue"),
        (json!({"op": "replace", "path": "activ", "value": false}), "invalidPath"),
        (json!({"op": "replace", "value": {"active": true, "Active": false}}), "invalidSyntax"),
        (json!({"op": "move", "path": "title"}), "invalidSyntax"),
        (json!({"op": "remove"}), "noTarget"),
        (json!({"op": "remove", "path": "userName"}), "mutability"),
        (json!({"op": "replace", "path": "id", "value": "x"}), "mutability"),
        (json!({"op": "replace", "path": "emails[value co \"z\"].type", "value": "x"}), "noTarget"),
        (json!({"op": "add", "path": "title", "value": "x".repeat(70_000)}), "invalidValue"),
    ] {
        assert_eq!(patched(operation).unwrap_err(), expected);
    }
}

#[test]
fn operations_on_members_add_up() {
    let summed = |operations: Value| {
        let members = Edit::patch(Kind::Group, &map(json!({"Operations": operations}))).unwrap().members;
        json!([members.removes_others, members.added, members.removed])
    };
    let on_members = |op: &str, value: Value| json!({"op": op, "path": "members", "value": value});
    let (a, b) = (json!([{"value": "a"}]), json!([{"$ref": null, "value": "b"}]));
    assert_eq!(summed(json!([on_members("Remove", b.clone())])), json!([false, [], ["b"]]));
    assert_eq!(summed(json!([on_members("Remove", json!([]))])), json!([false, [], []]));
    assert_eq!(summed(json!([on_members("add", a.clone()), on_members("replace", b)])), json!([true, ["b"], []]));
    assert_eq!(summed(json!([{"op": "remove", "path": "members"}])), json!([true, [], []]));
    let by_filter = json!({"op": "remove", "path": "members[value eq \"a\" or value eq \"c\"]"});
    assert_eq!(summed(json!([on_members("add", a), by_filter])), json!([false, [], ["a", "c"]]));
}
