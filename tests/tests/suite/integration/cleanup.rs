//! Reconciling, bulk revocation and the sweep.

use hallpass_tests::{StoreKind, eventually, on_both_stores};
use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use super::senders::Change::{Assigned, Reopened};
use super::senders::Sender::{Github, Jira};
use super::team::{self, as_utf16, assign, column, history, run, save, standing};

on_both_stores!(
    reconciling_ends_only_what_the_source_dropped,
    a_list_that_looks_cut_short_is_refused,
    revocation_selects_by_each_part,
    each_expiry_is_recorded_once,
);

fn reconciling_ends_only_what_the_source_dropped(store: StoreKind) {
    let team = team::start(store);
    let (writer, reader) = (team.writer(), team.reader());
    (1..=2).for_each(|number| _ = Github.send(writer, number, 0, Assigned("maya")));
    Jira.send(writer, 1, 0, Assigned("maya"));
    let as_of = Timestamp::now().to_string();
    Github.send(writer, 3, 0, Assigned("maya"));

    save(reader, "open.txt", as_utf16("\"github:1\"\n"));
    let (code, out, _) = run(reader, &["reconcile", "github", "open.txt", "--as-of", &as_of, "--dry-run"]);
    assert_eq!(
        (code, &*out),
        (0, "would end  github:2\nkept  github:3, which changed since\nTickets that would end: 1\n")
    );
    assert_eq!(standing(reader, "github:2"), "user:maya");

    let answer = writer.call("POST /v1/reconcile", json!({"source": "github", "open": ["github:1"], "as_of": as_of}));
    assert_eq!(answer.ok(), json!({"dry_run": false, "ended": ["github:2"], "changed_since": ["github:3"]}));
    let standings = ["github:1", "github:2", "github:3", "jira:1"].map(|id| standing(reader, id));
    assert_eq!(standings, ["user:maya", "cancelled", "user:maya", "user:maya"]);

    assert_eq!(Github.send(writer, 2, 60, Assigned("omar")), "ignored", "it happened before the list was taken");
    let mut reopened = Github.event(2, 0, Reopened("maya"));
    reopened["issue"]["updated_at"] = json!(Timestamp::now());
    Github.deliver(writer, &reopened);
    assert_eq!(standing(reader, "github:2"), "user:maya");
}

fn a_list_that_looks_cut_short_is_refused(store: StoreKind) {
    let team = team::start(store);
    let writer = team.writer();
    (0..8).for_each(|number| _ = assign(writer, &format!("T{number}"), "maya", json!({"source": "erp"})));
    let now = Timestamp::now();
    let reconcile =
        |open, as_of| writer.call("POST /v1/reconcile", json!({"source": "erp", "open": open, "as_of": as_of}));
    for open in [json!([]), json!(["0", "1", "2"]), json!(["T0", "T1"])] {
        reconcile(open, now).refused(409, "implausible_list");
    }
    reconcile(json!([]), now + SignedDuration::from_hours(1)).refused(400, "invalid_request");

    save(writer, "open.json", r#"["T0", "T1"]"#);
    let command =
        |more: &[&str]| run(writer, &[&["reconcile", "erp", "open.json", "--as-of", &now.to_string()], more].concat());
    let (code, _, warning) = command(&["--dry-run"]);
    assert!(code == 0 && warning.starts_with("warning: this would end 6 of the source's 8 tickets"), "{warning}");
    assert_eq!((command(&[]).0, command(&["--max-ended", "5"]).0), (2, 2));
    assert_eq!(team.reader().list("/v1/tickets?state=assigned").len(), 8);
    assert_eq!(command(&["--max-ended", "6"]).0, 0);
    assert_eq!(column(&team.reader().list("/v1/tickets?state=assigned"), "id"), ["T0", "T1"]);
}

fn revocation_selects_by_each_part(store: StoreKind) {
    let team = team::start(store);
    let (writer, reader) = (team.writer(), team.reader());
    assign(writer, "A", "maya", json!({}));
    assign(writer, "B", "omar", json!({"object": "repository:billing"}));
    assign(writer, "C", "maya", json!({"action": "help_customer", "object": "customer:5001"}));
    assign(writer, "D", "omar", json!({"assignee": null}));
    for (mut asked, ended) in [
        (json!({"subject": "user:maya"}), json!(["A", "C"])),
        (json!({"object": "repository:billing"}), json!(["B"])),
        (json!({"action": "fix_issue"}), json!(["A", "B"])),
        (json!({"action": "fix_issue", "subject": "user:maya"}), json!(["A"])),
        (json!({"reaching": "pipeline:deploy"}), json!(["A"])),
        (json!({"reaching": "pipeline:deploy", "cancel": true}), json!(["A", "D"])),
    ] {
        asked["dry_run"] = json!(true);
        assert_eq!(reader.call("POST /v1/revoke", asked.clone()).ok()["ended"], ended, "{asked}");
    }
    writer.call("POST /v1/revoke", json!({"cancel": true})).refused(400, "invalid_request");
    writer.call("POST /v1/revoke", json!({"subject": "user:mya"})).refused(422, "unknown_subject");
    writer.call("POST /v1/revoke", json!({"action": "fix_isue"})).refused(422, "unknown_action");

    let (code, out, _) = run(writer, &["revoke", "--subject", "user:maya", "--reason", "left"]);
    assert_eq!((code, &*out), (0, "ended  A\nended  C\nTickets ended: 2\n"));
    assert!(!reader.allows("user:maya", "push", "repository:shop"));
    assert_eq!(history(reader, "A")[1]["reason"], "revoked: left");
    assert_eq!(run(writer, &["revoke", "--object", "repository:shop", "--cancel"]).0, 0);
    assert_eq!(["A", "B", "C", "D"].map(|id| standing(reader, id)), ["cancelled", "user:omar", "open", "cancelled"]);
}

fn each_expiry_is_recorded_once(store: StoreKind) {
    let team = team::start(store);
    let expired = || {
        let events = team.reader().list("/v1/audit?subject=user:maya");
        events.into_iter().filter(|event| event["kind"] == "expired").collect::<Vec<_>>()
    };
    // The second round gives every broker's sweep the time to record the first again.
    let ids: Vec<_> = (10..30).map(|number| format!("T{number}")).collect();
    for (round, due) in ids.chunks(10).zip([10, 20]) {
        for (id, broker) in round.iter().zip(team.brokers.iter().cycle()) {
            assign(broker, id, "maya", json!({"ttl": "1s"}));
        }
        eventually("the expiries are recorded", || expired().len() >= due);
    }
    let events = expired();
    let mut recorded = column(&events, "ticket");
    recorded.sort_unstable();
    assert_eq!(recorded, ids);
    assert_eq!(column(&events, "actor"), ["hallpass"; 20]);
}
