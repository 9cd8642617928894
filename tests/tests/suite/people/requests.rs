//! Asking for a ticket, and deciding on that.

use hallpass_tests::{Reply, StoreKind, eventually, on_both_stores};
use serde_json::{Value, json};

use super::{Office, id_of, in_seconds, relation};
use crate::faults::rig::backup_file::{BackupFile, upload};

on_both_stores!(a_request_is_approved_and_withdrawn, an_emergency_waits_for_its_review_whatever_its_requester_does);

fn state(office: &Office, id: &str) -> Value {
    office.deployment.reader().get(&format!("/v1/requests/{id}")).ok()["state"].take()
}

fn a_request_is_approved_and_withdrawn(store: StoreKind) {
    let mut office = Office::start(store);
    let id = id_of(office.ask_with("ana", "refund", json!({"ttl": "30m"})));
    office.deployment.crash();
    assert_eq!(
        [office.list("ben", "requests", "id"), office.list("ana", "requests", "preview")],
        [vec![], vec![Value::Null]]
    );
    let tuples = json!([{"operation": "read", "type": "order", "below": "customer:1"}, {"operation": "refund", "object": "customer:1"}]);
    assert_eq!(office.list("lou", "requests", "preview"), [json!({"tuples": tuples, "tuple_count": 2})]);
    assert_eq!(office.list("lou", "requests", "ttl"), ["30m"]);
    for verb in ["approve", "deny", "withdraw"] {
        office.decide("ben", verb, &id).refused(404, "not_found");
    }
    office.decide("lou", "withdraw", &id).refused(403, "not_allowed");
    assert!(!office.may("ana", "refund"));

    assert_eq!(office.decide("lou", "approve", &id).ok()["ticket"], id);
    assert_eq!(
        (office.ticket(&id)["tuples"].clone(), office.may("ana", "refund"), office.may("lou", "refund")),
        (tuples, true, false)
    );
    office.decide("lea", "deny", &id).refused(409, "already_decided");
    assert_eq!(office.list("lea", "requests", "id"), [""; 0]);
    for _ in 0..2 {
        assert_eq!(office.decide("ana", "withdraw", &id).ok()["state"], "withdrawn");
    }
    assert!(!office.may("ana", "refund"));
    let steps = ["requested ana", "approved lou", "assigned lou", "withdrawn ana", "cancelled ana"];
    assert_eq!(office.trail(&id), steps.map(|step| step.replace(' ', " login:user:")));
    assert!(office.broker().list("/v1/audit?subject=user:lou").iter().any(|event| event["kind"] == "approved"));
}

fn an_emergency_waits_for_its_review_whatever_its_requester_does(store: StoreKind) {
    let office = Office::start(store);
    let emergency =
        |more: Value| office.ask_with("ana", "refund", crate::enforce::jwt::changed(&more, json!({"emergency": true})));
    emergency(json!({"ttl": "11m"})).refused(422, "ttl_too_long");
    emergency(json!({"starts_at": in_seconds(60)})).refused(400, "invalid_request");
    office.ask_with("ana", "erase", json!({"emergency": true})).refused(403, "not_allowed");
    let (first, from) = (id_of(emergency(json!({}))), in_seconds(-60));
    let end = office.ticket(&first)["expires_at"].clone();
    assert_eq!(office.post("ana", &format!("tickets/{first}/renew"), json!({})).ok()["expires_at"], end);
    assert_eq!(office.decide("lou", "approve", &first).ok()["needs_review"], false);
    assert!(office.may("ana", "refund"));
    // The review is no change of the ticket.
    let spans =
        office.broker().list(&format!("/v1/audit/access?object=customer:1&from={from}&until={}", in_seconds(3_600)));
    assert_eq!(Vec::from_iter(spans.iter().map(|span| &span["until"])), [&end]);
    office.decide("ana", "withdraw", &first).ok();

    let second = id_of(emergency(json!({})));
    assert_eq!(office.decide("lea", "deny", &second).ok()["state"], "denied");
    assert!(!office.may("ana", "refund"));
    let third = id_of(emergency(json!({})));
    office.decide("ana", "withdraw", &third).ok();
    office.write(json!({"remove": {"objects": ["user:ana"]}}));
    office.set("ana", json!({}));
    assert_eq!(
        [office.list("lou", "requests", "id"), office.list("ana", "requests", "id")],
        [vec![json!(third)], vec![]]
    );
    office.broker().call(&format!("POST /v1/requests/{third}/deny"), json!({"reason": "She has left"})).ok();
    assert_eq!(office.broker().list("/v1/requests"), [""; 0]);
}

#[test]
fn only_those_named_may_ask_and_they_alone_learn_what_exists() {
    let office = Office::start(StoreKind::Embedded);
    let answers =
        ["customer:1", "customer:9"].map(|object| office.ask_with("out", "refund", json!({"object": object})));
    let [stored, unknown] = answers.map(|answer| answer.refused(403, "not_eligible"));
    assert_eq!(stored, unknown);
    office.ask_with("ana", "help", json!({})).refused(403, "not_allowed");
    for (change, status, code) in [
        (json!({"object": "customer:9"}), 422, "unknown_object"),
        (json!({"object": "order:7"}), 422, "wrong_object_type"),
        (json!({"action": "refnud"}), 422, "unknown_action"),
        (json!({"ttl": "15d"}), 422, "ttl_too_long"),
        (json!({"reason": " \n"}), 400, "invalid_request"),
        (json!({"reason": "a\u{1b}[2J"}), 400, "invalid_request"),
        (json!({"reason": "x".repeat(2_001)}), 422, "limit_exceeded"),
        (json!({"starts_at": in_seconds(-3 * 3_600)}), 400, "invalid_request"),
        (json!({"starts_at": in_seconds(400 * 86_400)}), 422, "limit_exceeded"),
        (json!({"requester": "user:ben"}), 400, "invalid_request"),
    ] {
        office.ask_with("ana", "refund", change).refused(status, code);
    }
    assert_eq!(office.list("ana", "requests", "id"), [""; 0]);
    assert_eq!(office.ask_with("lou", "peek", json!({})).ok()["state"], "approved");
    assert!(office.may("lou", "read"));
}

#[test]
fn each_person_has_one_say_with_or_without_a_deputy() {
    let office = Office::start(StoreKind::Embedded);
    let deputies = ["user:lea deputy user:dan", "user:lea deputy user:dee", "user:lou deputy user:dan"];
    office.write(json!({"relations": deputies.map(relation)}));
    let own = office.ask("lea", "refund");
    office.decide("lea", "approve", &own).refused(403, "duty_conflict");
    office.decide("dan", "approve", &own).refused(404, "not_found");
    ["lea", "lou"].iter().for_each(|who| office.set(who, json!({"available": false})));
    assert_eq!(office.list("dee", "requests", "id"), [""; 0]);
    office.decide("dee", "approve", &own).refused(403, "duty_conflict");
    office.decide("lea", "withdraw", &own).ok();

    let id = office.ask("ana", "erase");
    assert_eq!(office.decide("dan", "approve", &id).ok()["approvals"][0]["deputy_for"], "user:lea");
    for who in ["dan", "dee", "lea"] {
        office.decide(who, "approve", &id).refused(403, "duty_conflict");
    }
    assert!(!office.may("ana", "erase"));
    office.decide("lou", "approve", &id).ok();
    assert!(office.may("ana", "erase"));
}

#[test]
fn an_approval_counts_only_while_its_giver_could_give_it() {
    let mut office = Office::start(StoreKind::Embedded);
    let losses: [&dyn Fn(&Office); 4] = [
        &|office| office.set("lou", json!({"jobs": []})),
        &|office| office.set("lou", json!({"active": false})),
        &|office| _ = office.broker().call("POST /v1/revoke", json!({"subject": "user:lou"})).ok(),
        &|office| {
            office.write(json!({"remove": {"objects": ["user:lou"]}}));
            office.set("lou", json!({}));
        },
    ];
    for lose in losses {
        let id = office.ask("ana", "erase");
        office.decide("lou", "approve", &id).ok();
        lose(&office);
        let answer = office.decide("lea", "approve", &id).ok();
        assert_eq!((&answer["state"], answer["approvals"].as_array().unwrap().len()), (&json!("pending"), 1));
        office.set("lou", json!({}));
    }
    let (fewer, more) = (office.ask("ana", "erase"), office.ask("ana", "refund"));
    office.change_policy(|policy| {
        policy["actions"]["erase"]["request"]["count"] = json!(1);
        policy["actions"]["refund"]["request"]["count"] = json!(2);
    });
    assert_eq!([fewer, more].map(|id| office.decide("lou", "approve", &id).ok()["state"].take()), ["pending"; 2]);
}

#[test]
fn by_must_hold_at_the_last_approval_and_ever_after() {
    let mut office = Office::start(StoreKind::Embedded);
    let id = office.ask("ana", "refund");
    office.set("ana", json!({"jobs": []}));
    office.decide("lou", "approve", &id).refused(403, "not_eligible");
    office.set("ana", json!({}));
    office.decide("lou", "approve", &id).ok();
    office.set("ana", json!({"jobs": []}));
    office.set("ana", json!({}));
    assert_eq!((office.ticket(&id)["state"].take(), office.may("ana", "refund")), (json!("cancelled"), false));

    office.decide("lou", "approve", &office.ask("ana", "refund")).ok();
    office.change_policy(|policy| _ = policy["actions"]["refund"].as_object_mut().unwrap().remove("request"));
    assert!(!office.may("ana", "refund"));
}

#[test]
fn by_no_route_does_the_ticket_become_more_than_was_approved() {
    let office = Office::start(StoreKind::Embedded);
    let granted = || {
        let id = office.ask("ana", "refund");
        office.decide("lou", "approve", &id).ok();
        id
    };
    let (id, broker) = (granted(), office.broker());
    let keyed = |id: &str, verb: &str, body| broker.call(&format!("POST /v1/tickets/{id}/{verb}"), body);
    let approved = office.ticket(&id);
    for change in
        [json!({"assignee": "user:ben"}), json!({"object": "customer:2", "sequence": 9}), json!({"ttl": "9h"})]
    {
        office
            .put(&id, "refund", crate::enforce::jwt::changed(&json!({"assignee": "user:ana"}), change))
            .refused(403, "not_allowed");
    }
    keyed(&id, "delegate", json!({"by": "user:ana", "to": "user:ben"})).refused(403, "not_allowed");
    office.post("ana", &format!("tickets/{id}/delegate"), json!({"to": "user:ben"})).refused(403, "not_allowed");
    keyed(&id, "reopen", json!({})).refused(403, "not_allowed");
    keyed(&id, "claim", json!({"by": "user:ben"})).refused(409, "already_assigned");
    keyed(&id, "renew", json!({"ttl": "3h"})).refused(422, "ttl_too_long");
    assert_eq!(office.ticket(&id), approved);

    let endings: [&dyn Fn(&str) -> Reply; 3] = [
        &|id| office.post("ana", &format!("tickets/{id}/release"), json!({})),
        &|_| broker.call("POST /v1/revoke", json!({"subject": "user:ana"})),
        &|id| keyed(id, "complete", json!({})),
    ];
    office.decide("ana", "withdraw", &id).ok();
    for end in endings {
        let id = granted();
        end(&id).ok();
        keyed(&id, "reopen", json!({"sequence": 5})).refused(403, "not_allowed");
        keyed(&id, "claim", json!({"by": "user:ana"})).refused(409, "ticket_closed");
        keyed(&id, "renew", json!({})).refused(409, "ticket_closed");
        office.put(&id, "refund", json!({"assignee": "user:ana", "sequence": 6})).refused(403, "not_allowed");
        assert!(!office.may("ana", "refund"));
    }
}

#[test]
fn requests_lapse_are_revoked_and_are_limited() {
    let mut office = Office::start(StoreKind::Embedded);
    let ids = Vec::from_iter((0..20).map(|_| office.ask("ana", "refund")));
    office.ask_with("ana", "refund", json!({})).refused(422, "limit_exceeded");
    (0..10).for_each(|_| _ = office.ask_with("ana", "refund", json!({"emergency": true})).ok());
    office.ask_with("ana", "refund", json!({"emergency": true})).refused(422, "limit_exceeded");
    let (bens, revoke) = (office.ask("ben", "refund"), |body| office.broker().call("POST /v1/revoke", body).ok());
    assert_eq!(revoke(json!({"subject": "user:ana", "dry_run": true}))["requests"], json!(ids));
    assert_eq!(revoke(json!({"subject": "user:ana", "object": "customer:2"}))["requests"], Value::Null);
    assert_eq!(revoke(json!({"subject": "user:ana"}))["requests"], json!(ids));
    office.decide("lou", "approve", &ids[0]).refused(409, "already_decided");
    assert_eq!([state(&office, &ids[19]), state(&office, &bens)], ["withdrawn", "pending"]);
    assert_eq!(revoke(json!({"reaching": "order:7", "cancel": true}))["requests"], json!([bens]));

    office.change_policy(|policy| policy["actions"]["refund"]["request"]["lapse_after"] = json!("1s"));
    let id = office.ask("ana", "refund");
    eventually("its lapse is written down", || office.trail(&id).contains(&"lapsed hallpass".into()));
    office.decide("lou", "approve", &id).refused(409, "already_decided");
    let refusal = (0..).map(|_| office.ask_with("lou", "peek", json!({}))).position(|reply| reply.status != 200);
    assert_eq!(refusal, Some(100));
}

#[test]
fn requests_follow_renames_and_pass_to_no_new_object() {
    let office = Office::start(StoreKind::Embedded);
    let (own, id) = (office.ask("lea", "refund"), office.ask("ana", "erase"));
    office.decide("lea", "approve", &id).ok();
    office.write(json!({"rename": [{"from": "user:lea", "to": "user:lea.b"}]}));
    office.decide("lea.b", "approve", &own).refused(403, "duty_conflict");
    office.decide("lea.b", "approve", &id).refused(403, "duty_conflict");
    office.set("lea", json!({"jobs": ["agent"]}));
    assert_eq!(office.list("lea", "requests", "id"), [""; 0]);
    office.decide("lou", "approve", &own).ok();
    assert_eq!([office.may("lea.b", "refund"), office.may("lea", "refund")], [true, false]);

    office.write(json!({"remove": {"objects": ["customer:1"]}, "objects": [{"id": "customer:1"}]}));
    office.decide("lou", "approve", &id).refused(409, "already_decided");
}

#[test]
fn two_brokers_that_decide_at_once_give_one_result() {
    let office = Office::start(StoreKind::Redis);
    for round in 0..12 {
        let (id, verbs) = (office.ask("ana", "refund"), ["approve", ["approve", "deny"][round % 2]]);
        let mut answers = std::thread::scope(|scope| {
            let threads = [(0, "lea"), (1, "lou")].map(|(at, who)| {
                let (office, line) = (&office, format!("POST /v1/me/requests/{id}/{}", verbs[at]));
                scope.spawn(move || office.call_at(&office.deployment.brokers[at], who, &line, json!({})))
            });
            threads.map(|thread| thread.join().unwrap())
        });
        answers.sort_by_key(|answer| answer.status);
        assert_eq!((answers[0].status, answers[1].status, &answers[0].body["state"]), (200, 409, &state(&office, &id)));
        assert_eq!(office.may("ana", "refund"), state(&office, &id) == "approved");
        office.decide("ana", "withdraw", &id);
    }
}

#[test]
fn a_restore_keeps_requests_only_with_the_tickets() {
    let office = Office::start(StoreKind::Embedded);
    let (id, emergency) =
        (office.ask("ana", "erase"), id_of(office.ask_with("ana", "refund", json!({"emergency": true}))));
    let backup = BackupFile::export(office.broker());
    upload(office.broker(), backup.text()).ok();
    assert_eq!(office.list("lou", "requests", "id"), [&*id, &emergency]);
    office.put(&emergency, "refund", json!({"assignee": "user:ben"})).refused(403, "not_allowed");
    Reply::to(office.broker().request("POST /v1/restore?tickets=end&replace=true").body(backup.text())).ok();
    assert_eq!((office.list("lou", "requests", "id"), state(&office, &id)), (vec![json!(emergency)], json!("lapsed")));
}
