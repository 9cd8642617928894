//! How long a case's history lasts.

use hallpass_tests::{Deployment, Reply, StoreKind, eventually, on_both_stores};
use serde_json::json;

use super::office::{Office, PURCHASE, conflict};

on_both_stores!(it_outlives_a_crash_and_a_restore, it_outlives_its_tickets_until_the_case_ends);

const FOUR_EYES: &str = "constraints: [in_order, distinct_users: [order, approve]]";
const REFUSAL: &str = "`distinct_users`: `user:ann` took part in `order` as `clerk` with ticket `p:1:order:1`";

fn it_outlives_a_crash_and_a_restore(store: StoreKind) {
    let mut office = Office::start(store, PURCHASE, FOUR_EYES);
    office.work("order", "ann", "");
    office.give("approve", "mia").ok();
    office.deployment.crash();
    assert_eq!(conflict(office.give("approve", "ann")), REFUSAL);

    let backup = office.deployment.reader().request("GET /v1/export").send().unwrap().text().unwrap();
    let secret = crate::integration::senders::Sender::Standard.secret();
    office.deployment = Deployment::start_with(store, |command| _ = command.envs([secret.clone()]));
    Reply::to(office.deployment.writer().request("POST /v1/restore?tickets=end").body(backup)).ok();
    assert_eq!(conflict(office.give("approve2", "ann")), REFUSAL);
    office.give("approve2", "max").ok();
    eventually("all brokers have the restored state", || office.case().status == 200);
    office.complete("approve2", "rejected");
    assert!(office.case().ok()["retained_from"].is_string(), "the ticket that the restore ended keeps the case open");
}

fn it_outlives_its_tickets_until_the_case_ends(store: StoreKind) {
    let office = Office::start_with(store, &["--ticket-retention", "1s"], PURCHASE, FOUR_EYES);
    office.work("order", "ann", "");
    eventually("the ticket is removed", || office.ticket("order").status == 404);
    assert_eq!(conflict(office.give("approve", "ann")), REFUSAL);

    // Stating a forgotten ticket again is a reopening.
    office.give("approve", "mia").ok();
    office.put("order", json!({})).ok();
    assert!(!office.has_access("mia"));

    office.work("order", "cat", "");
    office.give("approve", "mia").ok();
    office.post("approve", "complete", json!({"outcome": "rejected"})).ok();
    eventually("the case is removed", || office.case().status == 404);
}
