//! Requests that arrive together, on Redis at two brokers.

use std::sync::Barrier;

use hallpass_tests::{StoreKind, on_both_stores};
use serde_json::{Value, json};

use super::office::{Office, PURCHASE};

on_both_stores!(conflicting_assignments_never_both_succeed, racing_completions_open_a_join_once);

const ROUNDS: usize = 40;

/// The statuses, lowest first.
fn race(office: &Office, requests: [(String, Value); 2]) -> [u16; 2] {
    let (start, deployment) = (&Barrier::new(2), &office.deployment);
    let [one, other] = requests;
    let mut statuses = std::thread::scope(|scope| {
        let runners = [(deployment.writer(), one), (deployment.reader(), other)].map(|(broker, (line, body))| {
            scope.spawn(move || {
                start.wait();
                broker.call(&line, body).status
            })
        });
        runners.map(|runner| runner.join().unwrap())
    });
    statuses.sort_unstable();
    statuses
}

fn conflicting_assignments_never_both_succeed(store: StoreKind) {
    let mut office = Office::start(store, PURCHASE, "constraints: [distinct_users: [order, approve]]");
    for _ in 0..ROUNDS {
        office.next_case();
        let put =
            |task| (format!("PUT /v1/tickets/{}", office.id(task)), office.spec(task, json!({"assignee": "user:ann"})));
        assert_eq!(race(&office, ["order", "approve"].map(put)), [200, 403]);
        assert_eq!(office.case().ok()["history"].as_array().unwrap().len(), 1);
    }
}

fn racing_completions_open_a_join_once(store: StoreKind) {
    let tasks = "
tasks:
  order: {action: work, roles: [clerk], next: [pay, file]}
  pay: {action: work, roles: [clerk], next: [close]}
  file: {action: work, roles: [clerk], next: [close]}
  close: {action: work, roles: [manager]}";
    let mut office = Office::start(store, tasks, "advance: auto");
    for _ in 0..ROUNDS {
        office.next_case();
        office.work("order", "cat", "");
        let complete = |task| (format!("POST /v1/tickets/{}/complete", office.id(task)), json!({}));
        assert_eq!(race(&office, ["pay", "file"].map(complete)), [200, 200]);
        assert_eq!(office.live(), ["close"]);
    }
}
