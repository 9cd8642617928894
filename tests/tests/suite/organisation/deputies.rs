//! The search for deputies.

use hallpass_tests::StoreKind::{self, Embedded};
use hallpass_tests::on_both_stores;
use serde_json::json;

use super::insurer::{CAR_MANAGER, Insurer, relation};

fn each_level_takes_over_in_turn(store: StoreKind) {
    let insurer = Insurer::start(store);
    for (name, via, through) in [
        ("amara", "holder", "motor.manager"),
        ("bruno", "personal_deputy", "motor.manager"),
        ("dmitri", "position_deputy", "motor.manager motor.secretary"),
        ("esra", "template_deputy", "motor.manager motor.lawyer"),
        ("hugo", "position_deputy", "motor.manager motor.lawyer home.lawyer"),
    ] {
        let through: Vec<_> = through.split(' ').map(|id| format!("position:{id}")).collect();
        let mut agent = json!({"subject": format!("user:{name}"), "via": via, "through": through});
        if via != "holder" {
            agent["deputy_for"] = "user:amara".into();
        }
        assert_eq!(insurer.ask(CAR_MANAGER, json!({})).ok()["agents"], json!([agent]));
        assert_eq!(insurer.route(json!({})), name);
        insurer.send_away(name);
    }
    assert_eq!(insurer.who(CAR_MANAGER), "");
    assert_eq!(insurer.ticket("C-1", json!({"assignee": "auto"})).ok()["state"], "open");
    assert_eq!(insurer.who_with(CAR_MANAGER, json!({"deputies": false})), "amara");
}

on_both_stores!(each_level_takes_over_in_turn);

#[test]
fn each_position_is_searched_on_its_own() {
    let insurer = Insurer::start(Embedded);
    insurer.link("user:bruno deputy user:jonas");
    insurer.send_away("farid bruno");
    assert_eq!(insurer.who("Manager(*)"), "amara hugo ines");
    assert_eq!(insurer.who("Clerk(Claims Department Car Damages)"), "chiara");
}

#[test]
fn a_constraint_that_fails_skips_its_relation() {
    let insurer = Insurer::start(Embedded);
    insurer.send_away("amara");
    let found = |damage| insurer.who_with(CAR_MANAGER, json!({"context": {"damage": damage}}));
    assert_eq!([json!(1499), json!(1500), json!("small")].map(found), ["bruno chiara", "bruno", "bruno"]);
    let ended = relation("user:amara deputy user:bruno", json!({"valid_until": "2026-06-01T00:00:00Z"}));
    let small =
        relation("position:motor.manager deputy position:motor.secretary", json!({"when": "context.damage < 2000"}));
    insurer.write(json!({"relations": [ended, small]}));
    assert_eq!([json!(1), json!(1999), json!(2000)].map(found), ["chiara", "dmitri", "esra"]);
}

#[test]
fn a_deputy_must_pass_the_query_too() {
    let insurer = Insurer::start(Embedded);
    insurer.set("user:amara", json!({"available": false, "HiringYear": 2012}));
    assert_eq!(insurer.who(&format!("{CAR_MANAGER}.HiringYear > 2010")), "dmitri");
    assert_eq!(insurer.who(&format!("{CAR_MANAGER} NOT Clerk(*) NOT Secretary(*)")), "esra");
    assert_eq!(insurer.who(&format!("{CAR_MANAGER}.HiringYear < 2010")), "");
}

#[test]
fn loops_end() {
    let insurer = Insurer::start(Embedded);
    for line in [
        "user:bruno deputy user:amara",
        "user:amara deputy user:amara",
        "position:motor.secretary deputy position:motor.secretary",
        "position:motor.secretary deputy position:motor.manager",
        "position:claims.lawyer deputy position:claims.manager",
    ] {
        insurer.link(line);
    }
    insurer.send_away("amara bruno dmitri esra hugo");
    assert_eq!(insurer.who(CAR_MANAGER), "farid");
    insurer.send_away("farid");
    assert_eq!(insurer.who(CAR_MANAGER), "");
    insurer.link("user:hugo deputy user:keiko");
    assert_eq!(insurer.who(CAR_MANAGER), "keiko");
}

#[test]
fn absences_go_by_date() {
    let insurer = Insurer::start(Embedded);
    let absent = json!([{"from": "2026-07-01", "until": "2026-07-15T02:00:00+02:00"}, {"from": "2027-01-01"}]);
    insurer.set("user:amara", json!({"absent": absent}));
    for (at, name) in [
        ("2026-06-30T23:59:59Z", "amara"),
        ("2026-07-01T00:00:00Z", "bruno"),
        ("2026-07-14T23:59:59Z", "bruno"),
        ("2026-07-15T00:00:00Z", "amara"),
        ("2030-01-01T00:00:00Z", "bruno"),
    ] {
        assert_eq!([insurer.who_with(CAR_MANAGER, json!({"at": at})), insurer.route(json!({"at": at}))], [name; 2]);
    }
    let unreadable = json!(["July", {"start": "2020-01-01"}, {"from": "2020-01-01", "until": "15.01.2020"}]);
    insurer.set("user:amara", json!({"absent": unreadable}));
    assert_eq!(insurer.who(CAR_MANAGER), "amara");
}
