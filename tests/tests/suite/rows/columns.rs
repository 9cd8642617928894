//! Keys and columns of every kind, and what loading a view checks.

use hallpass_tests::StoreKind;
use serde_json::{Value, json};

use super::plan::literal;
use super::{policy, shop};
use crate::rules::asking::{Asking, question};
use crate::rules::database::{Database, on_each_database};

on_each_database!(a_view_is_checked_when_it_is_loaded, any_text_is_a_key, columns_become_attributes);

fn with_view(query: &str, when: &str) -> Value {
    let grants = json!([{"type": "order", "operations": ["refund"], "when": when}]);
    policy(json!({
        "object_views": {"order": {"database": "shop", "query": query}},
        "roles": {"anyone": {"held_by": [{"when": "true"}], "grants": grants}},
    }))
}

fn a_view_is_checked_when_it_is_loaded(database: &Database, store: StoreKind) {
    let deployment = shop(database, store, json!({}));
    let broker = deployment.writer();
    for (query, expected) in [
        ("SELECT id, amount FROM orders", "must have the column `object_id`, and has `id`, `amount`"),
        ("SELECT id AS object_id, customer_id AS parent FROM orders", "must be text like `customer:7`"),
        ("SELECT id AS object_id, amount, customer_id AS amount FROM orders", "amount"),
        ("SELECT id AS object_id FROM ordres", "ordres"),
        ("SELECT 1 AS object_id) AS a; DELETE FROM orders; SELECT * FROM (SELECT 1 AS object_id", "one statement"),
        ("SELECT id AS object_id FROM orders WHERE :as_of > '2020'", "is for role views"),
    ] {
        let reply = broker.call("PUT /v1/policy", with_view(query, "true"));
        assert_eq!(reply.body["errors"][0]["path"], "object_views.order.query", "{query}: {}", reply.body);
        assert!(reply.refused(422, "invalid_policy").contains(expected), "{query}");
    }
    assert!(deployment.reader().allows("user:ana", "read", "order:10"));
    assert_eq!(broker.call("PUT /v1/policy", policy(json!({}))).ok().get("warnings"), None);
}

fn any_text_is_a_key(database: &Database, store: StoreKind) {
    let mut ids = ["o'neil", "a\\", "\\'; --", "007", "zoë 🦀", "%", "$1 ?", "Ann", "a:b"];
    let rows = Vec::from_iter(ids.map(|id| format!("({})", literal(&id.into())))).join(", ");
    let deployment = shop(database, store, json!({}));
    database.run(&format!("CREATE TABLE named (id varchar(20)); INSERT INTO named VALUES {rows};"));
    let query = "SELECT id AS object_id, 'customer:1' AS parent FROM named";
    deployment.writer().call("PUT /v1/policy", with_view(query, "false")).ok();
    let allows = |id: &str| {
        let verdict = deployment.reader().evaluate(question("user:ana", "read", &format!("order:{id}")));
        assert_eq!(verdict.get("context"), None, "{id}");
        verdict["decision"] == true
    };
    assert_eq!(ids.map(allows), [true; 9]);
    assert_eq!(["7", "ann", "Ann ", "o''neil", "' OR '1'='1", "zoe 🦀", "zoë 🐙"].map(allows), [false; 7]);
    ids.sort_unstable();
    assert_eq!(deployment.reader().search("resource", question("user:ana", "read", "order:-")), ids);
}

fn columns_become_attributes(database: &Database, store: StoreKind) {
    let deployment = shop(database, store, json!({}));
    let mut cases = vec![
        ("bigint", "9007199254740993", "$ == 9007199254740993 && $ != 9007199254740992"),
        ("decimal(8, 2)", "120.50", "$ == 120.5"),
        ("double precision", "0.1", "$ == 0.1"),
        ("boolean", "true", "$ == true"),
        ("boolean", "false", "!$"),
        ("varchar(9)", "'1'", "$ == '1'"),
        ("text", "''", "$ == '' && $ != null"),
        ("date", "'2026-03-01'", "$ == '2026-03-01'"),
        ("integer", "NULL", "!has($) && $ == null"),
    ];
    cases.extend_from_slice(match database {
        Database::Postgres(_) => &[
            ("timestamptz", "'2026-03-01 09:00:00.5+01'", "$ == '2026-03-01T08:00:00.5Z'"),
            ("timestamp", "'infinity'", "timestamp($) > now"),
            ("mood", "'calm'", "$ == 'calm'"),
            ("text[]", "'{a,b}'", "$ == ['a', 'b']"),
            ("jsonb", r#"'{"a": [1]}'"#, "$.a[0] == 1"),
            ("char(4)", "'a'", "$ == 'a'"),
            ("real", "0.1", "$ > 0.1"),
        ],
        Database::MariaDb(_) => &[
            ("datetime(6)", "'2026-03-01 08:00:00.5'", "$ == '2026-03-01T08:00:00.5Z'"),
            ("enum('calm')", "'calm'", "$ == 'calm'"),
            ("varchar(9) COLLATE utf8mb4_bin", "'é'", "$ == 'é'"),
            ("bit(1)", "1", "$ == 1"),
            ("bigint unsigned", "18446744073709551615", "$ == 18446744073709551615u"),
            ("float", "0.1", "$ > 0.1"),
        ],
        Database::Sqlite(_) => &[("", "1.5", "$ == 1.5"), ("datetime", "'2026-03-01T08:00:00Z'", "timestamp($) < now")],
    });
    if let Database::Postgres(_) = database {
        database.run("CREATE TYPE mood AS ENUM ('calm');");
    }
    let columns =
        Vec::from_iter(cases.iter().enumerate().map(|(index, case)| format!("c{index} {}", case.0))).join(", ");
    let values = Vec::from_iter(cases.iter().map(|case| case.1)).join(", ");
    database
        .run(&format!("CREATE TABLE every (object_id integer, {columns}); INSERT INTO every VALUES (1, {values});"));
    for (index, case) in cases.iter().enumerate() {
        let when = case.2.replace('$', &format!("resource.properties.c{index}"));
        deployment.writer().call("PUT /v1/policy", with_view("SELECT * FROM every", &when)).ok();
        let explained = deployment.reader().call("POST /v1/explain", question("user:bo", "refund", "order:1")).ok();
        assert_eq!(explained["decision"], true, "{case:?}: {explained}");
    }
}

#[test]
fn a_view_cannot_write() {
    let (postgres, mariadb) = (Database::postgres(), Database::mariadb());
    for (database, function) in [
        (postgres, "CREATE FUNCTION tidy() RETURNS boolean LANGUAGE sql AS 'DELETE FROM kept; SELECT true';"),
        (mariadb, "DELIMITER //\nCREATE FUNCTION tidy() RETURNS boolean BEGIN DELETE FROM kept; RETURN true; END//"),
    ] {
        let deployment = shop(&database, StoreKind::Embedded, json!({}));
        database.run(&format!("CREATE TABLE kept (n integer); INSERT INTO kept VALUES (1);\n{function}"));
        deployment
            .writer()
            .call("PUT /v1/policy", with_view("SELECT id AS object_id FROM orders WHERE tidy()", "true"));
        assert!(!deployment.reader().allows("user:bo", "refund", "order:10"));
        assert_eq!(database.run("SELECT count(*) FROM kept;"), "1");
    }
}
