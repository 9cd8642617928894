//! Tickets that a ticket system assigns to several people, or to a group.

use hallpass_tests::{StoreKind, eventually, on_both_stores};
use serde_json::{Value, json};

use super::{Office, in_seconds, relation};
use crate::integration::senders::Sender;

on_both_stores!(each_assignee_comes_and_goes_alone, a_groups_members_are_the_candidates);

fn office(store: StoreKind) -> Office {
    let mut office = Office::start(store);
    let secret = |name: &str| json!({"env": format!("{name}_WEBHOOK_SECRET")});
    office.change_policy(|policy| {
        policy["processes"] = json!({"p": {"tasks": {"t": {"action": "help"}}}});
        policy["hooks"] = json!({
            "github": {"preset": "github", "secret": secret("GITHUB"), "each_assignee": true, "action": "'help'", "object": "'customer:1'"},
            "standard": {
                "preset": "standard", "secret": secret("STANDARD"), "each_assignee": true, "groups": {"type": "team"},
                "group": "has(payload.data.group) ? payload.data.group : null",
                "starts_at": "has(payload.data.starts_at) ? payload.data.starts_at : null",
            },
        });
    });
    office
}

/// The outcome. The ticket is `T` unless `more` says otherwise.
#[track_caller]
fn state(office: &Office, sequence: u64, assignees: &[&str], more: Value) -> String {
    let assignees = Vec::from_iter(
        assignees.iter().map(|who| if who.contains(':') { who.to_string() } else { format!("user:{who}") }),
    );
    let data =
        json!({"ticket": "T", "sequence": sequence, "action": "help", "object": "customer:1", "assignee": assignees});
    Sender::Standard.deliver(office.broker(), &json!({"data": crate::enforce::jwt::changed(&data, more)}))
}

fn github(issue: usize, second: i64, action: &str, about: &str, listed: &[&str]) -> Value {
    let (assignees, time) = (
        Vec::from_iter(listed.iter().map(|login| json!({"login": login}))),
        jiff::Timestamp::from_second(second).unwrap(),
    );
    let state = if action == "closed" { "closed" } else { "open" };
    json!({"action": action, "assignee": {"login": about}, "issue": {"id": issue, "state": state, "updated_at": time, "assignees": assignees}})
}

fn holders(office: &Office) -> Vec<&'static str> {
    ["ana", "ben", "lea", "out"].into_iter().filter(|who| office.may(who, "read")).collect()
}

fn each_assignee_comes_and_goes_alone(store: StoreKind) {
    let office = office(store);
    assert_eq!(state(&office, 1, &[], json!({})), "applied");
    assert_eq!(state(&office, 2, &["out", "ana", "ben"], json!({})), "refused");
    assert_eq!((holders(&office), office.ticket("T")["state"].take()), (vec!["ana", "ben"], json!("cancelled")));
    let bens = office.ticket("T~user:ben");
    assert_eq!(bens["source_ticket"], "T");
    assert_eq!(state(&office, 4, &["ben", "lea"], json!({})), "applied");
    assert_eq!(state(&office, 3, &["ana", "ben"], json!({})), "ignored");
    assert_eq!(
        (holders(&office), &office.ticket("T~user:ben")["expires_at"]),
        (vec!["ben", "lea"], &bens["expires_at"])
    );

    office.broker().call("POST /v1/revoke", json!({"subject": "user:ben"})).ok();
    state(&office, 5, &["ben", "lea"], json!({"context": {"edited": true}}));
    assert_eq!(holders(&office), ["lea"]);
    state(&office, 6, &["lea"], json!({"unassigned": ["user:ben"]}));
    state(&office, 7, &["ben", "lea"], json!({}));
    assert_eq!(holders(&office), ["ben", "lea"]);

    state(&office, 8, &[], json!({"state": "completed"}));
    assert_eq!((holders(&office), office.ticket("T~user:lea")["state"].take()), (vec![], json!("completed")));
    state(&office, 9, &["ana"], json!({}));
    assert_eq!(holders(&office), ["ana"]);
}

#[test]
fn every_order_of_githubs_events_ends_alike() {
    let (office, now) = (office(StoreKind::Embedded), in_seconds(-60).as_second());
    let story = [
        (0, "assigned", "ana", &["ana"][..]),
        (0, "assigned", "ben", &["ben"]),
        (1, "assigned", "lea", &["ana", "ben"]),
        (1, "unassigned", "ana", &["ana", "ben", "lea"]),
    ];
    let orders = (0..256_usize).map(|code| [0, 2, 4, 6].map(|shift| code >> shift & 3));
    for (issue, order) in orders.filter(|order| (0..4).all(|at| order.contains(&at))).enumerate() {
        for (second, action, about, listed) in order.map(|at| story[at]) {
            Sender::Github.deliver(office.broker(), &github(issue, now + second, action, about, listed));
        }
        assert_eq!(holders(&office), ["ben", "lea"], "{order:?}");
        Sender::Github.deliver(office.broker(), &github(issue, now + 2, "closed", "", &[]));
        assert_eq!(holders(&office), [""; 0], "{order:?}");
    }
}

#[test]
fn neither_a_stale_list_nor_the_key_itself_gets_anyone_past_a_revocation() {
    let (mut office, now) = (office(StoreKind::Embedded), in_seconds(5).as_second());
    let send = |office: &Office, second, listed| {
        Sender::Github.deliver(office.broker(), &github(1, now + second, "edited", "", listed))
    };
    send(&office, 0, &["ana", "ben"]);
    office.broker().call("POST /v1/revoke", json!({"subject": "user:ana"})).ok();
    send(&office, 1, &["ben"]);
    send(&office, 2, &["ana", "ben"]);
    assert_eq!(holders(&office), ["ben"]);
    office.change_policy(|policy| policy["hooks"]["github"]["each_assignee"] = json!(false));
    send(&office, 3, &["ana", "ben"]);
    assert_eq!(holders(&office), [""; 0]);

    send(&office, 4, &["lea"]);
    office.broker().call("POST /v1/revoke", json!({"subject": "user:lea"})).ok();
    office.change_policy(|policy| policy["hooks"]["github"]["each_assignee"] = json!(true));
    send(&office, 5, &["lea", "ben"]);
    assert_eq!(holders(&office), ["ben"]);
}

#[test]
fn a_list_names_the_plain_id_and_a_late_person_is_waited_for() {
    let office = office(StoreKind::Embedded);
    state(&office, 1, &["ana", "new"], json!({}));
    office.set("new", json!({"jobs": ["agent"]}));
    eventually("the new one has their ticket", || office.may("new", "read"));
    let reconcile = |open: Value| {
        let list = json!({"source": "standard", "open": open, "as_of": in_seconds(1), "max_ended": 9});
        office.broker().call("POST /v1/reconcile", list).ok()["ended"].take()
    };
    assert_eq!([reconcile(json!(["T"])), reconcile(json!([]))], [json!([]), json!(["T~user:ana", "T~user:new"])]);
}

#[test]
fn a_process_keeps_one_holder_and_lists_that_tie_agree_on_less() {
    let office = office(StoreKind::Embedded);
    state(&office, 1, &["ben", "ana"], json!({"ticket": "P", "process": "p", "task": "t", "case": "c"}));
    assert_eq!(holders(&office), ["ben"]);
    state(&office, 2, &[], json!({"ticket": "P", "state": "cancelled"}));
    state(&office, 1, &["ana", "ben"], json!({}));
    state(&office, 1, &["lea", "ben"], json!({}));
    assert_eq!(holders(&office), ["ben"]);
    state(&office, 2, &["ben"], json!({"starts_at": in_seconds(600)}));
    assert_eq!((holders(&office), office.ticket("T~user:ben")["scheduled"].take()), (vec![], json!(true)));
}

fn a_groups_members_are_the_candidates(store: StoreKind) {
    let mut office = office(store);
    office.change_policy(|policy| policy["hooks"]["standard"]["each_assignee"] = json!(false));
    let members = ["user:ana member team:night", "team:night member team:first", "user:out member team:first"];
    office.write(json!({"relations": members.map(relation)}));
    let offered = |office: &Office| {
        Vec::from_iter(["ana", "ben", "out"].into_iter().filter(|who| !office.list(who, "tickets", "id").is_empty()))
    };
    for (sequence, assignees, more) in [(1, &["team:first"][..], json!({})), (2, &[], json!({"group": "team:first"}))] {
        assert_eq!(state(&office, sequence, assignees, more), "applied");
        assert_eq!(
            (offered(&office), office.ticket("T")["candidates"]["group"].take()),
            (vec!["ana"], json!("team:first"))
        );
    }
    office.broker().call("POST /v1/tickets/T/claim", json!({"by": "user:ben"})).refused(403, "not_eligible");
    office.post("ana", "tickets/T/claim", json!({})).ok();
    office.post("ana", "tickets/T/delegate", json!({"to": "user:ben"})).refused(403, "not_eligible");
    office.write(json!({"rename": [{"from": "team:first", "to": "team:one"}]}));
    assert_eq!(holders(&office), ["ana"]);
    office.write(json!({"remove": {"relations": [relation("team:night member team:one")]}}));
    assert_eq!((holders(&office), offered(&office)), (vec![], vec![]));

    state(&office, 3, &["ben"], json!({"group": "team:night"}));
    assert_eq!(holders(&office), ["ben"]);
    state(&office, 4, &[], json!({"group": "team:night", "assignee": "auto"}));
    assert_eq!(holders(&office), ["ana"]);
    assert_eq!(state(&office, 5, &[], json!({"group": "user:ana"})), "refused");
}

#[test]
fn a_ticket_of_a_group_is_never_open_to_others() {
    let mut office = office(StoreKind::Embedded);
    office.change_policy(|policy| policy["hooks"]["standard"]["each_assignee"] = json!(false));
    office.write(json!({"relations": [relation("user:ana member team:first")]}));
    let claim = |who: &str| office.broker().call("POST /v1/tickets/T/claim", json!({"by": format!("user:{who}")}));
    state(&office, 1, &["team:first"], json!({}));
    state(&office, 1, &["team:night"], json!({}));
    ["ana", "ben"].iter().for_each(|who| _ = claim(who).refused(403, "not_eligible"));

    state(&office, 2, &["lea"], json!({"group": "team:first"}));
    office.write(json!({"rename": [{"from": "team:first", "to": "team:one"}]}));
    office.post("lea", "tickets/T/release", json!({})).ok();
    claim("ben").refused(403, "not_eligible");
    claim("ana").ok();
}

#[test]
fn someone_who_was_revoked_gets_no_colleagues_ticket() {
    let office = office(StoreKind::Embedded);
    office.write(json!({"relations": [relation("user:ana member team:first")]}));
    state(&office, 1, &["ana", "ben", "ghost", "team:first"], json!({}));
    office.broker().call("POST /v1/revoke", json!({"subject": "user:ana"})).ok();
    assert_eq!(office.list("ana", "tickets", "id"), [""; 0]);
    office.post("ben", "tickets/T~user:ben/delegate", json!({"to": "user:ana"})).refused(403, "not_eligible");
    office.post("ben", "tickets/T~user:ben/release", json!({})).ok();
    for id in ["T~user:ben", "T~user:ghost", "T~team:first"] {
        office.post("ana", &format!("tickets/{id}/claim"), json!({})).refused(403, "not_eligible");
    }
    // Lists that only leave her out.
    state(&office, 2, &["ben"], json!({}));
    state(&office, 3, &[], json!({}));
    office.post("ana", "tickets/T/claim", json!({})).refused(403, "not_eligible");
    office.set("ben", json!({"available": false}));
    state(&office, 4, &[], json!({"assignee": "auto"}));
    state(&office, 5, &["ana"], json!({}));
    assert_eq!(holders(&office), [""; 0]);

    state(&office, 6, &["lea"], json!({}));
    state(&office, 7, &["ana"], json!({}));
    assert_eq!(holders(&office), ["ana"]);
}

#[test]
fn what_an_event_leaves_out_holds_for_each_assignee() {
    let office = office(StoreKind::Embedded);
    state(&office, 1, &["ben"], json!({"requester": "user:ana", "ttl": "5m", "starts_at": in_seconds(600)}));
    state(&office, 2, &["ben", "ana"], json!({}));
    assert_eq!(holders(&office), ["ben"]);
    state(&office, 3, &[], json!({"state": "cancelled"}));
    state(&office, 4, &[], json!({}));
    office.post("ana", "tickets/T/claim", json!({})).refused(404, "unknown_ticket");
    state(&office, 5, &["lea"], json!({}));
    let end: jiff::Timestamp = office.ticket("T~user:lea")["expires_at"].as_str().unwrap().parse().unwrap();
    assert!(end <= in_seconds(300));
}

#[test]
fn a_close_under_the_plain_id_closes_all() {
    let office = office(StoreKind::Embedded);
    for (sequence, verb) in [(1, "complete"), (2, "cancel"), (3, "cancel")] {
        state(&office, sequence, &["ana", "ben"], json!({"context": {"round": sequence}}));
        assert_eq!(holders(&office), ["ana", "ben"]);
        let close = |body| office.broker().call(&format!("POST /v1/tickets/T/{verb}"), body);
        close(json!({"by": "user:ana"})).refused(403, "not_assignee");
        close(json!({})).ok();
        assert_eq!(holders(&office), [""; 0]);
    }
}
