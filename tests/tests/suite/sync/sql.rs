//! `hallpass sync sql`.

use hallpass_tests::StoreKind;
use serde_json::json;

use super::{attributes, exits, is_let_in, relations, start, whole_store};
use crate::rules::database::{Database, on_each_database};

on_each_database!(queries_give_objects_and_relations);

fn queries_give_objects_and_relations(database: &Database, store: StoreKind) {
    database.run(
        "CREATE TABLE staff (emp_no integer, code text, manager_id integer, active boolean, budget decimal(8, 2), hired date);
         INSERT INTO staff VALUES (1, '123', NULL, true, 120.50, '2020-03-01'), (2, NULL, 1, false, NULL, NULL), (3, NULL, 1, true, NULL, NULL);
         CREATE TABLE readers (source text, relation text, target text);
         INSERT INTO readers VALUES ('user:3', 'reads', 'order:1');",
    );
    let deployment = start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    let sync = |code, people: &str| {
        let mut command = writer.cli(&["sync", "sql", "--source", "hr", "--type", "user", "--id-column", "emp_no"]);
        command.args(["--relation", "manager_id=reports_to user", "--rename", "source=from", "--rename", "target=to"]);
        exits(
            code,
            command
                .args(["--query", people, "--query", "SELECT * FROM readers;"])
                .env("HALLPASS_SQL_URL", database.url()),
        )
    };
    sync(0, "SELECT * FROM staff");
    assert_eq!(
        attributes(reader, "user:1"),
        json!({"code": "123", "active": true, "budget": 120.5, "hired": "2020-03-01"})
    );
    assert_eq!(relations(reader, "reports_to"), ["user:2 user:1", "user:3 user:1"]);
    assert!(reader.allows("user:3", "read", "order:1") && !is_let_in(reader, "2"));

    let before = whole_store(reader);
    sync(0, "SELECT * FROM staff");
    assert!(sync(2, "SELECT * FROM stuff").contains("query 1"));
    assert!(sync(2, "SELECT * FROM staff WHERE emp_no > 9").contains("would remove 3 of 3"));
    assert!(!sync(2, "DELETE FROM staff").contains("password"));
    assert_eq!((whole_store(reader), database.run("SELECT count(*) FROM staff;")), (before, "3".into()));

    database.run("DELETE FROM readers; DELETE FROM staff WHERE emp_no = 2;");
    sync(0, "SELECT * FROM staff");
    assert!(!reader.allows("user:3", "read", "order:1") && attributes(reader, "user:2").is_null());
}
