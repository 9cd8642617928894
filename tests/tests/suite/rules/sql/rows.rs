//! What a view's rows mean: roles, times and changes.

use hallpass_tests::{StoreKind, eventually};
use serde_json::json;

use super::{OWNERS, ann_and_bob, deploy, policy};
use crate::rules::asking::{Asking, NOTHING, column, question, with};
use crate::rules::database::{Database, on_each_database};

on_each_database!(
    an_update_changes_the_next_decision,
    one_view_serves_several_roles,
    as_of_is_the_time_asked_about,
    a_role_column_that_appears_is_heeded
);

fn an_update_changes_the_next_decision(database: &Database, store: StoreKind) {
    let deployment = ann_and_bob(database, store);
    let broker = deployment.reader();
    for owner in ["bob", "ann", "unstored", "ann"] {
        database.run(&format!("UPDATE duty SET person = '{owner}' WHERE file = '1';"));
        let expected = Vec::from_iter((owner != "unstored").then(|| format!("user:{owner}")));
        let allowed =
            ["user:ann", "user:bob", "user:unstored"].into_iter().filter(|user| broker.allows(user, "read", "file:1"));
        assert_eq!(Vec::from_iter(allowed), expected);
        assert_eq!(broker.candidates("sign", "file:1", json!({})), expected);
    }
    let permission = json!({"operation": "read", "object": "file:1", "sources": [{"role": "owner"}]});
    assert_eq!(broker.list("/v1/permissions?subject=user:ann"), [permission]);
    deployment
        .writer()
        .write_graph(json!({"objects": [{"id": "shelf:ann"}, {"id": "user:bob", "attributes": {"active": false}}]}));
    assert!(!broker.allows("shelf:ann", "read", "file:1") && !broker.allows("user:bob", "read", "file:2"));
}

fn one_view_serves_several_roles(database: &Database, store: StoreKind) {
    database.run(
        "CREATE TABLE duty (person text, file text, kind text);
         INSERT INTO duty VALUES ('ann', '1', 'owner'), ('bob', '1', 'Key holder'), ('cy', '1', NULL), ('cy', '1', 'OWNER');",
    );
    let query = "SELECT kind AS role, file AS object_id, person AS user_id FROM duty; ";
    let deployment = deploy(database, store, query, &["ann", "bob", "cy"]);
    deployment
        .writer()
        .put_policy(&policy(query).replace("keeper: {", "keeper: {held_by: [{sql: duties, sql_role: Key holder}], "))
        .ok();
    let roles = |user| column(&deployment.reader().menu(user, "file:1", json!({}))["roles"], "role");
    assert_eq!(["user:ann", "user:bob", "user:cy"].map(roles), [vec!["owner"], vec!["keeper"], vec![]]);
    assert_eq!(deployment.reader().candidates("sign", "file:1", json!({})), ["user:ann"]);
    assert_eq!(deployment.reader().candidates("finish", "file:1", json!({})), ["user:ann", "user:bob"]);
}

fn a_role_column_that_appears_is_heeded(database: &Database, store: StoreKind) {
    database.run("CREATE TABLE duty (user_id text, object_id text); INSERT INTO duty VALUES ('ann', '1');");
    let deployment = deploy(database, store, "SELECT * FROM duty", &["ann", "bob"]);
    let may_read = |user| deployment.reader().allows(user, "read", "file:1");
    assert!(may_read("user:ann"));
    database.run("ALTER TABLE duty ADD role text DEFAULT 'owner'; INSERT INTO duty VALUES ('bob', '1', 'visitor');");
    assert!(!may_read("user:bob"));
    eventually("the new column is known", || may_read("user:ann"));
    assert!(!may_read("user:bob"));
}

fn as_of_is_the_time_asked_about(database: &Database, store: StoreKind) {
    let table = "CREATE TABLE duty (person text, file text, since timestamptz, until timestamptz);
         INSERT INTO duty VALUES ('ann', '1', '2010-01-01T00:00:00Z', '2020-01-01T00:00:00Z'),
                                 ('bob', '1', '2020-01-01T00:00:00Z', '2999-01-01T00:00:00Z');";
    let without_zone = table.replace("timestamptz", "datetime").replace("Z'", "'");
    database.run(if let Database::MariaDb(_) = database { &without_zone } else { table });
    let query = format!("{OWNERS} WHERE since <= :as_of AND :as_of < until -- the end is exclusive");
    let deployment = deploy(database, store, &query, &["ann", "bob"]);
    let at = |at: Option<&str>| deployment.reader().candidates("sign", "file:1", json!({"at": at}));
    assert_eq!(at(None), ["user:bob"]);
    assert_eq!(at(Some("2020-01-01T00:59:59.5+01:00")), ["user:ann"]);
    assert_eq!(at(Some("2020-01-01T00:00:00Z")), ["user:bob"]);
    for never in ["0000-06-01T00:00:00Z", "-000100-01-01T00:00:00Z", "9999-01-01T00:00:00Z"] {
        assert_eq!(at(Some(never)), NOTHING);
    }

    let readers = |as_of: Option<&str>| {
        deployment
            .reader()
            .search("subject", with(question("user:-", "read", "file:1"), json!({"context": {"as_of": as_of}})))
    };
    assert_eq!(readers(Some("2015-01-01T00:00:00Z")), ["bob"]);
    deployment.writer().put_policy(&policy(&query).replace("{sql: duties}", "{sql: duties, at: as_of}")).ok();
    assert_eq!(readers(Some("2015-01-01T00:00:00Z")), ["ann"]);
    assert_eq!([readers(None), readers(Some("2500-01-01T00:00:00Z"))], [NOTHING, NOTHING]);
}
