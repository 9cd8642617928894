//! The log of decisions.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::process::Command;

use hallpass_tests::{Reply, StoreKind, entity, eventually, on_both_stores};
use serde_json::{Value, json};

use super::team::{self, assign};

on_both_stores!(each_decision_is_logged_with_its_grounds, lines_that_cannot_be_written_are_counted);

fn each_decision_is_logged_with_its_grounds(store: StoreKind) {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut team = team::start_with(store, &["--decision-log", file.path().to_str().unwrap()]);
    assign(team.writer(), "A", "maya", json!({}));
    for (id, who, operation) in
        [("one", "user:maya", "push"), ("two", "user:omar", "read"), ("three", "user:omar", "push")]
    {
        let asked =
            json!({"subject": entity(who), "action": {"name": operation}, "resource": entity("repository:shop")});
        Reply::to(team.reader().request("POST /access/v1/evaluation").header("X-Request-ID", id).json(&asked)).ok();
    }
    let refused = team.reader().gateway("no-token", "GET /anything");
    // Stopping must not lose the lines that are still queued.
    team.reader().process.signal("TERM");
    team.brokers.last_mut().unwrap().process.wait_for_exit();

    let text = std::fs::read_to_string(&file).unwrap();
    let lines: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let fields = ["request_id", "decision", "subject", "operation", "roles", "ticket"];
    let logged: Vec<_> = lines.iter().map(|line| fields.map(|field| &line[field])).collect();
    let expected = json!([
        ["one", true, "user:maya", "push", [], "A"],
        ["two", true, "user:omar", "read", ["developer"], null],
        ["three", false, "user:omar", "push", [], null],
        [refused.header("x-request-id").unwrap(), false, null, null, [], null],
    ]);
    assert_eq!(json!(logged), expected);
    assert_eq!(lines[3]["refusal"], "invalid_token");
}

fn lines_that_cannot_be_written_are_counted(store: StoreKind) {
    let folder = tempfile::tempdir().unwrap();
    let pipe = folder.path().join("decisions");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    // Opened for writing too, a pipe does not wait for its other end.
    let collector = File::options().read(true).write(true).open(&pipe).unwrap();
    let team = team::start_with(store, &["--decision-log", pipe.to_str().unwrap()]);
    drop(collector);
    let reader = team.reader();
    assert!(reader.allows("user:maya", "read", "repository:shop"));
    eventually("the broker warns", || reader.process.log().contains("the decision log is dropping lines"));

    let lines = BufReader::new(File::open(&pipe).unwrap()).lines().map(Result::unwrap).filter(|line| !line.is_empty());
    assert!(reader.allows("user:omar", "read", "repository:shop"));
    let lines: Vec<Value> = lines.take(2).map(|line| serde_json::from_str(&line).unwrap()).collect();
    assert_eq!((&lines[0]["subject"], &lines[1]["dropped"]), (&json!("user:omar"), &json!(1)));
}
