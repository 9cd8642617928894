//! Lists that merge live tickets with closed ones.

use hallpass_tests::{StoreKind, on_both_stores};
use serde_json::{Value, json};

use super::sales::{self, DEAL, MAYA, OMAR, OTHER_DEAL, act, assign, column, put, ticket, wait_for_expiry};

on_both_stores!(every_filter_pages_through_its_tickets, a_ticket_that_changes_between_pages_is_listed_once);

const STATES: [&str; 5] = ["expired", "completed", "open", "cancelled", "assigned"];

fn every_filter_pages_through_its_tickets(store: StoreKind) {
    let deployment = sales::start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    let ids = Vec::from_iter((0..20).map(|number| format!("T{number:02}")));
    for (number, id) in ids.iter().enumerate() {
        assign(writer, id, [DEAL, OTHER_DEAL][number % 2], [MAYA, OMAR][number / 10]);
        match STATES[number % 5] {
            "expired" => act(writer, id, "renew", json!({"ttl": "1s"})).ok(),
            "completed" => act(writer, id, "complete", json!({})).ok(),
            "cancelled" => act(writer, id, "cancel", json!({})).ok(),
            "open" => act(writer, id, "reopen", json!({})).ok(),
            _ => Value::Null,
        };
    }
    ids.iter().step_by(5).for_each(|id| wait_for_expiry(reader, id));
    let tickets = Vec::from_iter(ids.iter().map(|id| ticket(reader, id)));
    assert_eq!(column(&tickets, "state"), STATES.repeat(4));

    for state in STATES.map(Some).into_iter().chain([None]) {
        for (assignee, object) in [(None, None), (Some(MAYA), None), (None, Some(DEAL)), (Some(OMAR), Some(DEAL))] {
            let given = [("state", state), ("assignee", assignee), ("object", object)];
            let filters = Vec::from_iter(given.into_iter().filter_map(|(name, value)| Some((name, value?))));
            let mut expected = tickets.clone();
            expected.retain(|ticket| filters.iter().all(|(name, value)| ticket[name] == *value));
            let query = String::from_iter(filters.iter().map(|(name, value)| format!("&{name}={value}")));
            for limit in [1, 3, 1000] {
                let listed = reader.list(&format!("/v1/tickets?limit={limit}{query}"));
                assert_eq!(column(&listed, "id"), column(&expected, "id"), "limit={limit}{query}");
            }
        }
    }
}

fn a_ticket_that_changes_between_pages_is_listed_once(store: StoreKind) {
    let deployment = sales::start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    for id in ["A", "B", "C", "D"] {
        put(writer, id, json!({})).ok();
    }
    act(writer, "D", "cancel", json!({})).ok();
    let first = reader.get("/v1/tickets?limit=2").ok();
    for (id, verb) in [("A", "complete"), ("C", "complete"), ("D", "reopen")] {
        act(writer, id, verb, json!({})).ok();
    }
    let second = writer.get(&format!("/v1/tickets?limit=2&cursor={}", first["next"].as_str().unwrap())).ok();
    assert_eq!([&first, &second].map(|page| column(page["items"].as_array().unwrap(), "id")), [["A", "B"], ["C", "D"]]);
    assert_eq!(reader.list("/v1/tickets?state=cancelled"), [Value::Null; 0]);
}
