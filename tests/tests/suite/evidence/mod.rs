//! What holders did, who could have, and what can be erased.

mod erasure;
mod past;
mod usage;

use std::ffi::OsStr;
use std::time::Duration;

use hallpass_tests::{Broker, Deployment, StoreKind};
use jiff::Timestamp;
use serde_json::{Value, json};

use crate::enforce::sales::question;
use crate::people::relation;

pub(crate) const POLICY: &str = include_str!("policy.yaml");

/// Ana holds the ticket `T` on customer 1, and owns customer 2.
pub(crate) fn support_team(store: StoreKind, flags: &[impl AsRef<OsStr>]) -> Deployment {
    let team = Deployment::start_with(store, |command| _ = command.args(flags));
    team.writer().put_policy(POLICY).ok();
    let plain = ["user:ben", "agent:stray", "customer:1", "customer:2"].map(|id| json!({"id": id}));
    let described = [
        json!({"id": "user:ana", "attributes": {"phone": "555-0100"}}),
        json!({"id": "agent:bot", "attributes": {"approved": true}}),
    ];
    let objects = [&plain[..], &described].concat();
    write(team.writer(), json!({"objects": objects, "relations": [relation("user:ana owner customer:2")]}));
    assign(team.writer(), "T", json!({}));
    team
}

pub(crate) const NO_FLAGS: &[&str] = &[];

#[track_caller]
pub(crate) fn write(broker: &Broker, graph: Value) {
    broker.call("POST /v1/graph", graph).ok();
}

pub(crate) fn ticket(changes: Value) -> Value {
    crate::enforce::jwt::changed(&json!({"action": "help", "object": "customer:1", "assignee": "user:ana"}), changes)
}

#[track_caller]
pub(crate) fn assign(broker: &Broker, id: &str, changes: Value) {
    broker.call(&format!("PUT /v1/tickets/{id}"), ticket(changes)).ok();
}

/// A time that is clear of the changes before and after it.
pub(crate) fn moment() -> Timestamp {
    std::thread::sleep(Duration::from_millis(2));
    (Timestamp::now(), std::thread::sleep(Duration::from_millis(2))).0
}

/// `allow`, `deny` or `unknown`, for a question written `subject operation resource`.
#[track_caller]
pub(crate) fn past(broker: &Broker, words: &str, at: Timestamp) -> &'static str {
    let words = Vec::from_iter(words.split(' '));
    let mut asked = question(words[0], words[1], words[2]);
    asked["at"] = json!(at);
    let found = broker.call("POST /v1/explain", asked).ok();
    match (found["decision"] == true, found["unknown"] == true) {
        (true, false) => "allow",
        (false, false) => "deny",
        (false, true) => "unknown",
        (true, true) => panic!("{found}"),
    }
}

/// The exit code, and all that the command printed with single spaces.
pub(crate) fn run(broker: &Broker, line: &str) -> (i32, String) {
    let output = broker.cli(&Vec::from_iter(line.split(' '))).output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    let tidy = text.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" ") + "\n");
    (output.status.code().unwrap(), tidy.collect())
}

#[track_caller]
pub(crate) fn assert_prints(broker: &Broker, line: &str, code: i32, parts: &[&str]) {
    let found = run(broker, line);
    assert!(found.0 == code && parts.iter().all(|part| found.1.contains(part)), "{line}: {}\n{}", found.0, found.1);
}

/// Waits until the ticket's rows are these, each as `subject actor operation object allowed denied`.
#[track_caller]
pub(crate) fn await_usage(broker: &Broker, id: &str, expected: &[&str]) {
    let fields = ["subject", "actor", "operation", "object", "allowed", "denied"];
    let row = |it: &Value| fields.map(|field| it[field].to_string().replace('"', "")).join(" ").replace("null", "-");
    let mut last = Vec::new();
    hallpass_tests::eventually(&format!("the usage is {expected:?}"), || {
        let rows = Vec::from_iter(broker.list(&format!("/v1/tickets/{id}/usage?limit=2")).iter().map(row));
        if rows != last {
            println!("{rows:?}");
        }
        last = rows;
        last == expected
    });
}
