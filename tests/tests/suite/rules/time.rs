//! Incoming, former and proposed managers, `at`, and help texts.

use hallpass_tests::{Reply, StoreKind, on_both_stores};
use serde_json::json;

use super::asking::{Asking, NOTHING, question, with};
use super::hr;

on_both_stores!(managers_to_come_only_preview, a_former_manager_needs_a_past_time, at_says_who_could_on_that_day);

fn managers_to_come_only_preview(store: StoreKind) {
    let (hr, _database) = hr::start(store);
    let who = |operation, object| hr.reader().search("subject", question("user:-", operation, object));
    assert_eq!(who("preview_record", "user:emil"), ["dana", "ines"]);
    assert_eq!(who("read_record", "user:emil"), ["dana", "emil", "hana", "hugo"]);
    assert_eq!(who("preview_record", "user:sam"), ["paula"]);
    assert_eq!(who("read_record", "user:sam"), ["hana", "hugo", "sam"]);
    assert_eq!(who("preview_record", "user:olaf"), NOTHING);
}

fn a_former_manager_needs_a_past_time(store: StoreKind) {
    let (hr, _database) = hr::start(store);
    let who = |as_of| {
        hr.reader().search(
            "subject",
            with(question("user:-", "read_history", "user:emil"), json!({"context": {"as_of": as_of}})),
        )
    };
    assert_eq!(who(json!("2019-12-31T23:59:59Z")), ["frank"]);
    assert_eq!(who(json!("2020-01-01T00:00:00Z")), ["dana"]);
    for useless in
        [json!("2017-01-01T00:00:00Z"), json!("2095-01-01T00:00:00Z"), json!("last year"), json!(2019), json!(null)]
    {
        assert_eq!(who(useless), NOTHING);
    }
}

fn at_says_who_could_on_that_day(store: StoreKind) {
    let (hr, _database) = hr::start(store);
    let asked = question("user:frank", "read_record", "user:emil");
    for (at, manager) in [
        ("2019-01-01T00:00:00Z", "user:frank"),
        ("2024-01-01T00:00:00Z", "user:dana"),
        ("2090-01-01T00:00:00Z", "user:ines"),
    ] {
        let task = json!({"process": "leave", "task": "approve", "at": at});
        assert_eq!(hr.reader().candidates("approve_leave", "user:emil", task), [manager]);
        // The graph says that Frank was the manager in 2019. It was not stored then, and so allowed him nothing.
        let theirs = with(question(manager, "read_record", "user:emil"), json!({"at": at}));
        assert_eq!(hr.reader().call("POST /v1/explain", theirs).ok()["decision"], manager == "user:ines");
    }
    let then = "2019-01-01T00:00:00Z";
    let smuggled = with(asked, json!({"at": then, "context": {"at": then, "as_of": then}}));
    assert_eq!(hr.reader().evaluate(smuggled), json!({"decision": false}));
}

#[test]
fn help_comes_in_the_language_asked_for() {
    let (hr, _database) = hr::start(StoreKind::Embedded);
    let help = |subject, languages| {
        let request = hr.reader().request("POST /v1/explain").header("accept-language", languages);
        Reply::to(request.json(&question(subject, "read_record", "user:emil"))).ok()["allowed_by"][0]["rule"]["help"]
            .take()
    };
    assert_eq!(help("user:dana", "de-CH, en;q=0.5"), "Hat die vorgesetzte Stelle inne");
    assert_eq!(help("user:dana", "de;q=0.2, en"), "Occupies the position that manages theirs");
    assert_eq!(help("user:dana", "fr"), "Occupies the position that manages theirs");
    assert_eq!(help("user:hana", "de"), "Looks after their unit");
}
