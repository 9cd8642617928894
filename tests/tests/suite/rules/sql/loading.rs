//! What loading a policy checks, that nothing is written, and that credentials stay where they are.

use hallpass_tests::{Broker, Postgres, StoreKind};
use serde_json::json;

use super::{DUTIES, OWNERS, ann_and_bob, policy};
use crate::rules::asking::{Asking, question};
use crate::rules::database::{Database, on_each_database};

on_each_database!(columns_are_checked, sql_role_needs_a_role_column);

/// The message, which must point at the view's query.
#[track_caller]
fn refusal(broker: &Broker, policy: &str) -> String {
    let reply = broker.put_policy(policy);
    let problem = reply.body["errors"][0].clone();
    reply.refused(422, "invalid_policy");
    assert_eq!([&problem["line"], &problem["column"]], [9, 12], "{problem}");
    problem["message"].as_str().unwrap().to_owned()
}

fn columns_are_checked(database: &Database, store: StoreKind) {
    let deployment = ann_and_bob(database, store);
    for (query, expected) in [
        ("SELECT person AS user_id, file FROM duty", "and has `user_id`, `file`"),
        ("SELECT person AS user_id, file AS object_id, 'x' AS rolle FROM duty", "`object_id`, `rolle`"),
        ("SELECT person AS user_id, file AS object_id, file AS user_id FROM duty", "user_id"),
        ("SELECT persn AS user_id, file AS object_id FROM duty", "persn"),
        ("SELECT person AS user_id, file AS object_id FROM dutty", "dutty"),
        ("DELETE FROM duty RETURNING person AS user_id, file AS object_id", "syntax"),
        (
            "WITH gone AS (DELETE FROM duty RETURNING *) SELECT person AS user_id, file AS object_id FROM gone",
            "cannot use",
        ),
    ] {
        let message = refusal(deployment.writer(), &policy(query));
        assert!(message.contains(expected), "{message}");
    }
    assert!(deployment.reader().allows("user:ann", "read", "file:1"));
}

fn sql_role_needs_a_role_column(database: &Database, store: StoreKind) {
    let deployment = ann_and_bob(database, store);
    let message =
        refusal(deployment.writer(), &policy(OWNERS).replace("{sql: duties}", "{sql: duties, sql_role: chief}"));
    assert_eq!(message, "cannot use the role view `duties`: a rule has `sql_role`, so it must have the column `role`");
}

#[test]
fn postgres_refuses_other_keys_and_any_write() {
    let mut database = Database::postgres();
    let deployment = ann_and_bob(&database, StoreKind::Embedded);
    let broker = deployment.writer();
    let message = refusal(broker, &policy("SELECT 1.5 AS user_id, file AS object_id FROM duty"));
    assert!(message.ends_with("`user_id` is of type NUMERIC, not an integer, text or a UUID; cast it"), "{message}");

    database.run("CREATE FUNCTION tidy() RETURNS boolean LANGUAGE sql AS 'DELETE FROM duty; SELECT true';");
    broker.put_policy(&policy(&format!("{OWNERS} WHERE tidy()"))).ok();
    assert_eq!(
        broker.evaluate(question("user:ann", "read", "file:1"))["context"]["error"]["code"],
        "database_unavailable"
    );
    assert!(database.server().log().contains("cannot execute DELETE in a read-only transaction"));
    assert_eq!(database.run("SELECT count(*) FROM duty;"), "2");
}

#[test]
fn a_missing_sqlite_file_is_not_created() {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("sqlite:{}?mode=rwc", folder.path().join("hr.db").display());
    let broker = Broker::start_with(|command| _ = command.env("HR_DATABASE_URL", url));
    assert!(refusal(&broker, &policy(OWNERS)).contains("unable to open database file"));
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn credentials_are_never_shown() {
    let (database, broker) = (Database::postgres(), Broker::start(&[]));
    database.run(DUTIES);
    let (url, secret) = (database.url(), broker.folder.path().join("url"));
    let from_file = policy(OWNERS).replace("env: HR_DATABASE_URL", &format!("file: {}", secret.display()));
    let mut shown = Vec::new();
    let wrong = [
        url.replace('@', "x@"),
        url.replace("postgres://", "oracle://"),
        url.replace("127.0.0.1:", "127.0.0.1:x"),
        format!("{url}?sslmode=sometimes"),
        format!("{}?pasword={}", url.replace('@', "x@"), Postgres::PASSWORD),
    ];
    for url in &wrong {
        std::fs::write(&secret, url).unwrap();
        shown.push(refusal(&broker, &from_file));
    }
    std::fs::write(&secret, &url).unwrap();
    broker.put_policy(&from_file).ok();
    broker.write_graph(json!({"objects": [{"id": "user:ann"}]}));
    let asked = question("user:ann", "read", "file:1");
    for current in wrong.iter().chain([&url]) {
        std::fs::write(&secret, current).unwrap();
        assert_eq!(broker.evaluate(asked.clone())["decision"], *current == url);
        shown.push(broker.evaluate(asked.clone()).to_string());
        shown.push(broker.call("POST /v1/explain", asked.clone()).ok().to_string());
        shown.push(broker.put_ticket("t", "sign", "file:1", json!({"assignee": "user:ann"})).body.to_string());
    }
    shown.extend(["/v1/policy", "/v1/audit", "/v1/export"].map(|path| broker.get(path).ok().to_string()));
    shown.push(broker.process.log());
    assert_eq!(shown.iter().find(|text| text.contains(Postgres::PASSWORD)), None);
    broker
        .put_policy(&policy(OWNERS).replace("{env: HR_DATABASE_URL}", "'postgres://127.0.0.1/hr'"))
        .refused(422, "invalid_policy");
}
