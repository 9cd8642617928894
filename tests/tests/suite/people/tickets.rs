//! Working on tickets with one's own login.

use hallpass_tests::{ADMIN_KEY, Reply, StoreKind, eventually, on_both_stores};
use serde_json::{Value, json};

use super::Office;

on_both_stores!(a_ticket_goes_through_every_verb, nobody_learns_of_anothers_ticket);

fn act(office: &Office, who: &str, verb: &str) -> Reply {
    office.post(who, &format!("tickets/T/{verb}"), json!({}))
}

fn a_ticket_goes_through_every_verb(store: StoreKind) {
    let office = Office::start(store);
    office.put("T", "help", json!({})).ok();
    assert_eq!(
        [office.list("ana", "tickets", "claimable"), office.list("out", "tickets", "id")],
        [vec![json!(true)], vec![]]
    );
    assert_eq!(act(&office, "ana", "claim").ok()["assignee"], "user:ana");
    assert_eq!(
        [office.list("ana", "tickets", "claimable"), office.list("ben", "tickets", "id")],
        [vec![json!(false)], vec![]]
    );
    assert!(office.may("ana", "read"));
    office.post("ana", "tickets/T/renew", json!({"ttl": "15d"})).refused(422, "ttl_too_long");
    let end = office.post("ana", "tickets/T/renew", json!({"ttl": "3h"})).ok()["expires_at"].clone();
    office.post("ana", "tickets/T/delegate", json!({"to": "user:out"})).refused(403, "not_eligible");
    for _ in 0..2 {
        assert_eq!(office.post("ana", "tickets/T/delegate", json!({"to": "user:ben"})).ok()["expires_at"], end);
    }
    assert_eq!([office.may("ana", "read"), office.may("ben", "read")], [false, true]);
    for _ in 0..2 {
        assert_eq!(act(&office, "ben", "release").ok()["state"], "open");
    }
    act(&office, "lea", "claim").ok();
    assert_eq!(office.post("lea", "tickets/T/complete", json!({"outcome": "solved"})).ok()["outcome"], "solved");
    assert!(!office.may("lea", "read"));
    let steps = [
        "assigned ana",
        "renewed ana",
        "refused ana",
        "delegated ana",
        "unassigned ben",
        "assigned lea",
        "completed lea",
    ];
    assert_eq!(office.trail("T")[1..], steps.map(|step| step.replace(' ', " login:user:")));
}

fn nobody_learns_of_anothers_ticket(store: StoreKind) {
    let office = Office::start(store);
    let answers = |who| {
        let body = |verb| if verb == "delegate" { json!({"to": "user:lea"}) } else { json!({}) };
        let verbs = ["claim", "complete", "release", "renew", "delegate"];
        verbs.map(|verb| office.post(who, &format!("tickets/T/{verb}"), body(verb)).refused(404, "unknown_ticket"))
    };
    let unknown = answers("out");
    office.put("T", "help", json!({"requester": "user:ben"})).ok();
    assert_eq!([answers("out"), answers("ben")], [unknown.clone(), unknown.clone()]);
    office.put("T", "help", json!({"assignee": "user:ana"})).ok();
    assert_eq!(answers("lea"), unknown);
    office.broker().call("POST /v1/tickets/T/cancel", json!({})).ok();
    assert_eq!(answers("lea"), unknown);
}

#[test]
fn nothing_is_allowed_that_the_action_does_not_name() {
    let office = Office::start(StoreKind::Embedded);
    office.put("T", "chore", json!({})).ok();
    assert_eq!(office.list("ana", "tickets", "id"), [""; 0]);
    act(&office, "ana", "claim").refused(403, "not_allowed");
    office.put("T", "chore", json!({"assignee": "user:ana"})).ok();
    assert_eq!(office.list("ana", "tickets", "id"), ["T"]);
    for verb in ["complete", "release", "renew"] {
        act(&office, "ana", verb).refused(403, "not_allowed");
    }
    office.put("T", "help", json!({"assignee": "user:ana"})).ok();
    for body in [json!({"by": "user:ben"}), json!({"sequence": u64::MAX})] {
        office.post("ana", "tickets/T/complete", body).refused(400, "invalid_request");
    }
    office.set("ana", json!({"active": false}));
    act(&office, "ana", "renew").refused(403, "not_allowed");
}

#[test]
fn neither_a_key_nor_a_ticket_token_is_a_login() {
    let office = Office::start(StoreKind::Embedded);
    office.put("T", "help", json!({"assignee": "user:ana"})).ok();
    for line in ["GET /v1/me/tickets", "POST /v1/me/tickets/T/renew", "GET /v1/me/requests", "POST /v1/me/requests"] {
        Reply::to(office.broker().anonymous(line)).refused(401, "unauthorized");
        for credential in [ADMIN_KEY, &office.broker().token("T")] {
            Reply::to(office.broker().anonymous(line).bearer_auth(credential)).refused(401, "invalid_token");
        }
    }
}

#[test]
fn a_revoked_ticket_cannot_be_claimed_back_and_keeps_its_reason_to_itself() {
    let office = Office::start(StoreKind::Embedded);
    office.put("T", "help", json!({"assignee": "user:ana"})).ok();
    office.broker().call("POST /v1/revoke", json!({"subject": "user:ana", "reason": "suspected fraud"})).ok();
    assert_eq!(
        [office.list("ana", "tickets", "id"), office.list("ben", "tickets", "reason")],
        [vec![], vec![Value::Null]]
    );
    act(&office, "ana", "claim").refused(403, "not_eligible");
    act(&office, "ben", "claim").ok();
    office.post("ben", "tickets/T/delegate", json!({"to": "user:ana"})).refused(403, "not_eligible");
    act(&office, "ben", "release").ok();
    act(&office, "ana", "claim").refused(403, "not_eligible");
    assert!(!office.may("ana", "read"));
}

#[test]
fn getting_a_ticket_back_gives_no_more_time() {
    let mut office = Office::start(StoreKind::Embedded);
    let end = office.put("T", "help", json!({"assignee": "user:ana"})).ok()["expires_at"].clone();
    act(&office, "ana", "release").ok();
    office.deployment.crash();
    assert_eq!(act(&office, "ana", "claim").ok()["expires_at"], end);
    office.post("ana", "tickets/T/delegate", json!({"to": "user:ben"})).ok();
    act(&office, "ben", "release").ok();
    assert_ne!(act(&office, "lea", "claim").ok()["expires_at"], end);
    assert_eq!(office.post("lea", "tickets/T/delegate", json!({"to": "user:ana"})).ok()["expires_at"], end);

    let start = office.ticket("T")["assigned_at"].take();
    office.post("ana", "tickets/T/renew", json!({"ttl": "3h"})).ok();
    act(&office, "ana", "release").ok();
    office.set("dan", json!({"jobs": ["agent"]}));
    act(&office, "dan", "claim").ok();
    assert_eq!(office.post("dan", "tickets/T/delegate", json!({"to": "user:ana"})).ok()["assigned_at"], start);

    office.post("ana", "tickets/T/renew", json!({"ttl": "1s"})).ok();
    act(&office, "ana", "release").ok();
    eventually("her time is over", || office.list("ana", "tickets", "id").is_empty());
    act(&office, "ana", "claim").refused(403, "not_allowed");
    office.broker().call("POST /v1/tickets/T/reopen", json!({})).ok();
    assert_eq!(act(&office, "ana", "claim").ok()["state"], "assigned");
}

#[test]
fn duties_bind_people_and_name_no_other_ticket() {
    let mut office = Office::start(StoreKind::Embedded);
    let tasks = json!({"check": {"action": "help", "next": ["sign"]}, "sign": {"action": "help"}});
    office.change_policy(|policy| {
        policy["processes"] = json!({"p": {"tasks": tasks, "constraints": [{"distinct_users": ["check", "sign"]}]}})
    });
    office.put("SECRET", "help", json!({"assignee": "user:ana", "process": "p", "task": "check", "case": "c"})).ok();
    office.put("T", "help", json!({"process": "p", "task": "sign", "case": "c"})).ok();
    assert_eq!(office.list("ana", "tickets", "id"), ["SECRET"]);
    act(&office, "ana", "claim").refused(404, "unknown_ticket");
    act(&office, "ben", "claim").ok();
    let cause = office.post("ben", "tickets/T/delegate", json!({"to": "user:ana"})).refused(403, "duty_conflict");
    assert!(!cause.contains("SECRET"), "{cause}");
}

#[test]
fn one_person_cannot_keep_the_writer_busy() {
    let office = Office::start(StoreKind::Embedded);
    // The count starts again each minute, so a slow machine may need more than one round.
    eventually("she is refused", || (0..700).any(|_| act(&office, "ana", "claim").status == 429));
    act(&office, "ben", "claim").refused(404, "unknown_ticket");
}
