//! Every change of a ticket, from every state.

use hallpass_tests::{Broker, StoreKind, on_both_stores};
use jiff::SignedDuration;
use serde_json::{Value, json};

use super::sales::{self, DEAL, MAYA, OMAR, act, assign, deal_tuples, put, readers, ticket, time, wait_for_expiry};

on_both_stores!(
    every_change_from_every_state,
    a_ticket_gives_exactly_its_tuples,
    only_renewal_moves_the_end,
    each_change_is_logged_once
);

const STATES: [&str; 5] = ["open", "assigned", "expired", "completed", "cancelled"];
const CLOSED: Outcome = Err((409, "ticket_closed"));
const TAKEN: Outcome = Err((409, "already_assigned"));
const NOT_ASSIGNED: Outcome = Err((409, "not_assigned"));
const NOT_ASSIGNEE: Outcome = Err((403, "not_assignee"));
const OPEN: Outcome = Ok(("open", None));
const EXPIRED: Outcome = Ok(("expired", None));
const COMPLETED: Outcome = Ok(("completed", None));
const CANCELLED: Outcome = Ok(("cancelled", None));
const MAYAS: Outcome = Ok(("assigned", Some(MAYA)));
const OMARS: Outcome = Ok(("assigned", Some(OMAR)));

/// The new state and who has access, or the refusal.
type Outcome = Result<(&'static str, Option<&'static str>), (u16, &'static str)>;

/// What each change does to Maya's ticket in each of [`STATES`].
fn transitions() -> Vec<(&'static str, Value, [Outcome; 5])> {
    vec![
        ("put", json!({"assignee": MAYA}), [MAYAS, MAYAS, EXPIRED, CLOSED, CLOSED]),
        ("put", json!({"assignee": OMAR, "ttl": "1h"}), [OMARS, OMARS, OMARS, CLOSED, CLOSED]),
        ("put", json!({}), [OPEN, OPEN, OPEN, CLOSED, CLOSED]),
        ("claim", json!({"by": MAYA}), [MAYAS, MAYAS, TAKEN, CLOSED, CLOSED]),
        ("claim", json!({"by": OMAR}), [OMARS, TAKEN, TAKEN, CLOSED, CLOSED]),
        ("delegate", json!({"by": MAYA, "to": OMAR}), [NOT_ASSIGNEE, OMARS, NOT_ASSIGNED, CLOSED, CLOSED]),
        ("delegate", json!({"by": OMAR, "to": OMAR}), [NOT_ASSIGNEE, NOT_ASSIGNEE, NOT_ASSIGNEE, CLOSED, CLOSED]),
        ("renew", json!({"ttl": "1h"}), [NOT_ASSIGNED, MAYAS, MAYAS, CLOSED, CLOSED]),
        ("complete", json!({}), [COMPLETED, COMPLETED, COMPLETED, COMPLETED, CLOSED]),
        ("complete", json!({"by": OMAR}), [NOT_ASSIGNEE; 5]),
        ("cancel", json!({}), [CANCELLED, CANCELLED, CANCELLED, CLOSED, CANCELLED]),
        ("reopen", json!({}), [OPEN; 5]),
    ]
}

fn prepare(broker: &Broker, id: &str, state: &str) {
    let fields = match state {
        "open" => json!({}),
        "expired" => json!({"assignee": MAYA, "ttl": "1s"}),
        _ => json!({"assignee": MAYA}),
    };
    put(broker, id, fields).ok();
    match state {
        "completed" => drop(act(broker, id, "complete", json!({})).ok()),
        "cancelled" => drop(act(broker, id, "cancel", json!({})).ok()),
        _ => {}
    }
}

fn every_change_from_every_state(store: StoreKind) {
    let deployment = sales::start(store);
    let (writer, reader, transitions) = (deployment.writer(), deployment.reader(), transitions());
    // All at once, so that there is only one wait.
    (0..transitions.len()).for_each(|row| prepare(writer, &format!("expired-{row}"), "expired"));
    (0..transitions.len()).for_each(|row| wait_for_expiry(reader, &format!("expired-{row}")));

    for (row, (verb, body, outcomes)) in transitions.into_iter().enumerate() {
        for (state, outcome) in STATES.into_iter().zip(outcomes) {
            let id = format!("{state}-{row}");
            println!("{verb} {body} on {id}");
            if state != "expired" {
                prepare(writer, &id, state);
            }
            let before = ticket(reader, &id);
            let send =
                || if verb == "put" { put(writer, &id, body.clone()) } else { act(writer, &id, verb, body.clone()) };
            match outcome {
                Ok((state, holder)) => {
                    let changed = send().ok();
                    assert_eq!(readers(reader), Vec::from_iter(holder));
                    assert_eq!(changed["state"], state);
                    assert_eq!(changed["tuples"], holder.map_or(json!([]), |_| deal_tuples()));
                    assert_eq!(ticket(reader, &id), changed);
                    if verb != "renew" {
                        assert_eq!(send().ok(), changed, "a repeat changes nothing");
                    }
                }
                Err((status, code)) => {
                    send().refused(status, code);
                    // The sweep may write down an expiry in between, which moves `updated_at`.
                    let after = ticket(reader, &id);
                    ["state", "assignee", "expires_at", "tuples"]
                        .iter()
                        .for_each(|key| assert_eq!(after[key], before[key]));
                }
            }
            act(writer, &id, "reopen", json!({})).ok();
        }
    }
}

fn a_ticket_gives_exactly_its_tuples(store: StoreKind) {
    let deployment = sales::start(store);
    let (writer, reader) = (deployment.writer(), deployment.reader());
    let objects = [DEAL, "sales_deal:1002", "customer:orchard", "product:crane", "product:winch", "product:tractor"];
    let allowed = || {
        let pairs =
            objects.iter().flat_map(|object| ["retrieve", "display", "access", "edit"].map(|name| (name, *object)));
        pairs.filter(|(operation, object)| reader.allows(MAYA, operation, object)).collect::<Vec<_>>()
    };
    assert_eq!(allowed(), []);
    assign(writer, "T", DEAL, MAYA);
    let given =
        [("retrieve", DEAL), ("display", "product:crane"), ("access", "product:crane"), ("display", "product:winch")];
    assert_eq!(allowed(), given);
    act(writer, "T", "complete", json!({"by": MAYA})).ok();
    assert_eq!(allowed(), []);
}

fn only_renewal_moves_the_end(store: StoreKind) {
    let deployment = sales::start(store);
    let writer = deployment.writer();
    let first = assign(writer, "T", DEAL, MAYA);
    assert_eq!(time(&first["expires_at"]).duration_since(time(&first["assigned_at"])), SignedDuration::from_hours(4));
    assert_eq!(assign(writer, "T", DEAL, MAYA), first);
    assert_eq!(act(writer, "T", "delegate", json!({"by": MAYA, "to": OMAR})).ok()["expires_at"], first["expires_at"]);
    let renewed = act(writer, "T", "renew", json!({"ttl": "2d"})).ok();
    assert_eq!(
        time(&renewed["expires_at"]).duration_since(time(&renewed["updated_at"])),
        SignedDuration::from_hours(48)
    );
    act(writer, "T", "renew", json!({"ttl": "15d"})).refused(422, "ttl_too_long");
    assert_eq!(assign(writer, "T", DEAL, OMAR), renewed);
}

fn each_change_is_logged_once(store: StoreKind) {
    let deployment = sales::start(store);
    let writer = deployment.writer();
    for assignee in [MAYA, MAYA, OMAR] {
        assign(writer, "T", DEAL, assignee);
    }
    let completed = act(writer, "T", "complete", json!({"by": OMAR})).ok();
    let log = deployment.reader().list("/v1/audit?ticket=T");
    assert_eq!(
        sales::column(&log, "reason"),
        ["assigned to user:maya", "assigned to user:omar", "completed by user:omar"]
    );
    assert_eq!(sales::column(&log, "actor"), ["key:admin#first"; 3]);
    assert_eq!(log[2]["time"], completed["updated_at"]);
}
