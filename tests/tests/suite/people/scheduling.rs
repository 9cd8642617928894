//! Tickets that start later.

use hallpass_tests::{StoreKind, entity, eventually, on_both_stores};
use serde_json::{Value, json};

use super::{Office, id_of, in_seconds};

on_both_stores!(a_ticket_gives_nothing_before_its_start_in_any_answer);

fn a_ticket_gives_nothing_before_its_start_in_any_answer(store: StoreKind) {
    let (office, start) = (Office::start(store), in_seconds(3_600));
    let spec = json!({"assignee": "user:ana", "starts_at": start, "ttl": "2h"});
    let (ticket, broker) = (office.put("T", "help", spec.clone()).ok(), office.deployment.reader());
    let end = json!(start + jiff::SignedDuration::from_hours(2));
    assert_eq!(
        ["state", "scheduled", "tuples", "expires_at"].map(|key| ticket[key].clone()),
        [json!("assigned"), json!(true), json!([]), end.clone()]
    );
    assert_eq!([office.put("T", "help", spec).ok(), office.ticket("T")], [ticket.clone(), ticket]);
    assert!(!office.may("ana", "read") && broker.list("/v1/permissions?subject=user:ana").is_empty());
    let question = json!({"subject": entity("user:ana"), "action": {"name": "read"}, "resource": entity("customer:1")});
    for search in ["subject", "resource", "action"] {
        assert_eq!(
            broker.call(&format!("POST /access/v1/search/{search}"), question.clone()).ok()["results"],
            json!([])
        );
    }
    broker.call("POST /v1/tickets/T/token", json!({})).refused(409, "not_assigned");
    office.post("ana", "tickets/T/complete", json!({})).refused(403, "not_allowed");
    let explain = |at: Value| {
        let answer = broker.call("POST /v1/explain", crate::enforce::jwt::changed(&question, json!({"at": at}))).ok();
        answer[if answer["decision"] == true { "allowed_by" } else { "closest" }][0]["kind"].clone()
    };
    let times = [Value::Null, json!(in_seconds(0)), json!(in_seconds(4_000))];
    assert_eq!(times.map(explain), ["ticket_not_started", "ticket_not_started", "allowed"]);

    assert_eq!(office.post("ana", "tickets/T/renew", json!({})).ok()["expires_at"], end);
    assert_eq!(office.post("ana", "tickets/T/delegate", json!({"to": "user:ben"})).ok()["scheduled"], true);
    assert!(!office.may("ben", "read"));
    let spans = broker.list(&format!(
        "/v1/audit/access?object=customer:1&from={}&until={}",
        in_seconds(-60),
        in_seconds(86_400)
    ));
    let spans = spans.iter().map(|span| ["subject", "from", "until"].map(|key| span[key].clone()));
    assert_eq!(Vec::from_iter(spans), [[json!("user:ben"), json!(start), end]]);
}

#[test]
fn it_begins_by_itself_and_a_later_start_takes_it_away_again() {
    let mut office = Office::start(StoreKind::Embedded);
    office.put("T", "help", json!({"assignee": "user:ana", "starts_at": in_seconds(2)})).ok();
    office.deployment.crash();
    eventually("it has begun", || office.may("ana", "read"));
    assert_eq!(
        (office.ticket("T")["scheduled"].take(), office.ticket("T")["tuples"][0]["operation"].take()),
        (json!(false), json!("read"))
    );
    let token = office.broker().token("T");
    office.put("T", "help", json!({"assignee": "user:ana", "starts_at": in_seconds(600)})).ok();
    assert_eq!((office.may("ana", "read"), office.broker().gateway(&token, "GET /customers/1/").status), (false, 401));
}

#[test]
fn no_way_of_getting_it_outlasts_its_window() {
    let (office, start) = (Office::start(StoreKind::Embedded), in_seconds(-1_800));
    office.put("T", "help", json!({"starts_at": start})).ok();
    let end = json!(start + jiff::SignedDuration::from_hours(1));
    assert_eq!(office.post("ana", "tickets/T/claim", json!({})).ok()["expires_at"], end);
    assert_eq!(office.put("T", "help", json!({"assignee": "user:ben"})).ok()["expires_at"], end);
    office.broker().call("POST /v1/tickets/T/cancel", json!({})).ok();

    office.put("OVER", "help", json!({"starts_at": in_seconds(-7_200)})).ok();
    assert_eq!(office.list("ana", "tickets", "id"), [""; 0]);
    office.broker().call("POST /v1/tickets/OVER/claim", json!({"by": "user:ana"})).refused(403, "not_allowed");
    assert_eq!(office.put("OVER", "help", json!({"assignee": "user:ana"})).ok()["state"], "expired");
    assert!(!office.may("ana", "read"));
    office.put("LONG-OVER", "help", json!({"assignee": "user:ana", "starts_at": in_seconds(-30 * 86_400)})).ok();
    office.post("ana", "tickets/LONG-OVER/renew", json!({})).refused(422, "ttl_too_long");
}

#[test]
fn a_request_can_be_for_later() {
    let (office, start) = (Office::start(StoreKind::Embedded), in_seconds(3_600));
    let id = id_of(office.ask_with("ana", "refund", json!({"starts_at": start, "ttl": "1h"})));
    let end = json!(start + jiff::SignedDuration::from_hours(1));
    assert_eq!(office.list("lou", "requests", "lapses_at"), std::slice::from_ref(&end));
    office.decide("lou", "approve", &id).ok();
    assert_eq!((office.ticket(&id)["expires_at"].take(), office.may("ana", "refund")), (end, false));
}
