//! Deputies at requests: however the way to them runs, each person has one say.

use hallpass_tests::StoreKind;
use serde_json::json;

use super::{Office, relation};

fn write(office: &Office, relations: &[&str]) {
    office.write(json!({"relations": Vec::from_iter(relations.iter().map(|text| relation(text)))}));
}

fn send_away(office: &Office, people: &[&str]) {
    people.iter().for_each(|who| office.set(who, json!({"available": false})));
}

/// Lou and Ben are heads. Lea's position stands in for both of theirs, and Dan for Lea.
fn with_positions(approvers: serde_json::Value) -> Office {
    let mut office = Office::start(StoreKind::Embedded);
    office.change_policy(|policy| {
        policy["types"]["org_unit"] = json!({});
        policy["types"]["position"] = json!({});
        policy["relations"] = json!(["deputy", "member", "occupies"]);
        policy["roles"]["head"] = json!({"held_by": [{"query": "Head(Support)", "deputies": true}]});
        for action in ["refund", "erase"] {
            policy["actions"][action]["request"]["approvers"] = approvers.clone();
        }
    });
    let position = |id, name| json!({"id": format!("position:{id}"), "attributes": {"name": name}});
    let unit = json!({"id": "org_unit:support", "attributes": {"name": "Support"}});
    office
        .write(json!({"objects": [unit, position("one", "Head"), position("two", "Head"), position("vice", "Vice")]}));
    for (who, id) in [("lou", "one"), ("ben", "two"), ("lea", "vice")] {
        write(
            &office,
            &[&format!("position:{id} parent org_unit:support"), &format!("user:{who} occupies position:{id}")],
        );
    }
    write(&office, &["position:one deputy position:vice", "position:two deputy position:vice"]);
    write(&office, &["user:lea deputy user:dan"]);
    office
}

#[test]
fn a_chain_of_deputies_does_not_run_through_the_requester_or_twice_through_anyone() {
    for approvers in [json!({"query": "Head(Support)"}), json!({"roles": ["head"]})] {
        let office = with_positions(approvers);
        send_away(&office, &["lou", "ben", "lea"]);
        office.decide("dan", "approve", &office.ask("lea", "refund")).refused(403, "duty_conflict");

        let first = office.ask("ana", "erase");
        assert_eq!(office.decide("dan", "approve", &first).ok()["approvals"][0]["by_way_of"], json!(["user:lea"]));
        office.set("lea", json!({}));
        assert_ne!(office.decide("lea", "approve", &first).status, 200);
        let second = office.ask("ana", "erase");
        office.decide("lea", "approve", &second).ok();
        assert_ne!(office.decide("dan", "approve", &second).status, 200);
        assert!(!office.may("ana", "erase") && !office.may("lea", "refund"));
    }
}

#[test]
fn a_role_that_counts_deputies_is_held_for_the_one_who_is_away() {
    let office = with_positions(json!({"roles": ["head"]}));
    office.set("lou", json!({"jobs": ["agent"], "available": false}));
    write(&office, &["user:ben deputy user:dee", "user:lou deputy user:dee"]);
    office.decide("dee", "approve", &office.ask("lou", "refund")).refused(403, "duty_conflict");
    let vote = office.decide("dee", "approve", &office.ask("ana", "refund")).ok()["approvals"][0].take();
    assert_eq!(vote["deputy_for"], "user:lou");
}

#[test]
fn a_deputys_approval_goes_with_the_ground_on_which_it_was_given() {
    let losses: [&dyn Fn(&Office); 4] = [
        &|office| office.set("lea", json!({"jobs": []})),
        &|office| office.write(json!({"remove": {"relations": [relation("user:lea deputy user:dan")]}})),
        &|office| _ = office.broker().call("POST /v1/revoke", json!({"subject": "user:lea"})).ok(),
        &|office| {
            office.write(json!({"remove": {"objects": ["user:lea"]}}));
            office.set("lea", json!({}));
            write(office, &["user:lea deputy user:dan"]);
        },
    ];
    let office = Office::start(StoreKind::Embedded);
    for lose in losses {
        write(&office, &["user:lea deputy user:dan", "user:lou deputy user:dan"]);
        send_away(&office, &["lea", "lou"]);
        let id = office.ask("ana", "erase");
        assert_eq!(office.decide("dan", "approve", &id).ok()["approvals"][0]["deputy_for"], "user:lea");
        lose(&office);
        assert_eq!(office.decide("lou", "approve", &id).ok()["state"], "pending");
    }
}

#[test]
fn nobody_approves_what_their_deputy_asks_in_their_place() {
    let office = Office::start(StoreKind::Embedded);
    write(&office, &["user:lea deputy user:out"]);
    send_away(&office, &["ana", "ben", "lea"]);
    let id = office.ask("out", "refund");
    office.decide("lea", "approve", &id).refused(403, "duty_conflict");
    office.decide("lou", "approve", &id).ok();
    assert!(office.may("out", "refund"));
}
