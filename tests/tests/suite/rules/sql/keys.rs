//! Integer, text and UUID keys, in both directions.

use hallpass_tests::{Broker, StoreKind};

use super::{OWNERS, deploy};
use crate::rules::asking::{Asking, question};
use crate::rules::database::{Database, on_each_database};

const UUIDS: [&str; 2] = ["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", "b1ffcd00-0d1c-4ef8-bb6d-6bb9bd380a22"];

on_each_database!(integers, text, uuids);

/// Among all pairs of `ids`, only `(user, file)` may be linked, whichever way one asks.
#[track_caller]
fn assert_only_link(broker: &Broker, ids: &[&str], (user, file): (&str, &str)) {
    for id in ids {
        let (as_user, as_file) = (format!("user:{id}"), format!("file:{id}"));
        for other in ids {
            let verdict = broker.evaluate(question(&as_user, "read", &format!("file:{other}")));
            assert_eq!(verdict, serde_json::json!({"decision": (*id, *other) == (user, file)}), "{id} on {other}");
        }
        assert_eq!(
            broker.search("resource", question(&as_user, "read", "file:-")),
            Vec::from_iter((*id == user).then_some(file))
        );
        assert_eq!(
            broker.search("subject", question("user:-", "read", &as_file)),
            Vec::from_iter((*id == file).then_some(user))
        );
    }
}

fn integers(database: &Database, store: StoreKind) {
    database
        .run("CREATE TABLE duty (person integer, file bigint); INSERT INTO duty VALUES (7, 0), (NULL, 7), (0, NULL);");
    let ids = ["7", "007", "+7", "7.0", " 7", "7 OR 1=1", "0", "-0", "seven", "4294967303", "99999999999999999999"];
    assert_only_link(deploy(database, store, OWNERS, &ids).reader(), &ids, ("7", "0"));
}

fn text(database: &Database, store: StoreKind) {
    let blind_to_case = if matches!(database, Database::Sqlite(_)) { "COLLATE NOCASE" } else { "" };
    database.run(&format!(
        "CREATE TABLE duty (person varchar(20) {blind_to_case}, file text); INSERT INTO duty VALUES ('o''neil', '007');"
    ));
    let ids = ["o'neil", "O'Neil", "o''neil", "o'neil ", "007", "7", "' OR '1'='1", "%", "\"$2\\", ":as_of", "zoë"];
    assert_only_link(deploy(database, store, OWNERS, &ids).reader(), &ids, ("o'neil", "007"));
}

fn uuids(database: &Database, store: StoreKind) {
    let [user, file] = UUIDS;
    database.run(&format!("CREATE TABLE duty (person uuid, file uuid); INSERT INTO duty VALUES ('{user}', '{file}');"));
    let ids = [user, file, &user.to_uppercase(), &user.replace('-', ""), &user.replace('a', "z"), "7"];
    assert_only_link(deploy(database, store, OWNERS, &ids).reader(), &ids, (user, file));
}

#[test]
fn text_that_sqlite_holds_as_bytes() {
    let database = Database::sqlite();
    database.run("CREATE TABLE duty (person, file); INSERT INTO duty VALUES (CAST('ann' AS BLOB), 1);");
    let ids = ["ann", "1", "01"];
    assert_only_link(deploy(&database, StoreKind::Embedded, OWNERS, &ids).reader(), &ids, ("ann", "1"));
}

/// The view divides by zero on every row but one, which only an index lets PostgreSQL avoid reading: its filters run
/// cheapest first, and this one is declared nearly free.
#[test]
fn postgres_finds_keys_by_index() {
    let database = Database::postgres();
    for (kind, key) in
        [("integer", "n"), ("bigint", "n"), ("text", "n"), ("varchar(40)", "n"), ("uuid", "md5(n::text)")]
    {
        database.run(&format!(
            "DROP TABLE IF EXISTS duty;
             CREATE TABLE duty AS SELECT {key}::{kind} AS person, {key}::{kind} AS file, n FROM generate_series(1, 5000) AS n;
             CREATE INDEX ON duty (person); CREATE INDEX ON duty (file); ANALYZE duty;
             CREATE OR REPLACE FUNCTION is_seventh(n integer) RETURNS boolean STABLE COST 0.001 LANGUAGE plpgsql
             AS 'BEGIN RETURN 1 / (n = 7)::integer = 1; END';"
        ));
        let id = database.run("SELECT person FROM duty WHERE n = 7;");
        let deployment = deploy(&database, StoreKind::Embedded, &format!("{OWNERS} WHERE is_seventh(n)"), &[&id]);
        assert_only_link(deployment.reader(), &[&id], (&id, &id));
    }
}

/// `json()` fails on every row but one, so a scan would fail.
#[test]
fn sqlite_finds_keys_by_index() {
    let database = Database::sqlite();
    for kind in ["integer", "text"] {
        database.run(&format!(
            "DROP TABLE IF EXISTS duty; CREATE TABLE duty (person {kind}, file {kind}, note text);
             INSERT INTO duty VALUES (6, 6, 'not JSON'), (7, 7, '1'), (8, 8, 'not JSON');
             CREATE INDEX by_person ON duty (person); CREATE INDEX by_file ON duty (file);"
        ));
        let deployment = deploy(&database, StoreKind::Embedded, &format!("{OWNERS} WHERE json(note) = '1'"), &["7"]);
        assert_only_link(deployment.reader(), &["7"], ("7", "7"));
    }
}
