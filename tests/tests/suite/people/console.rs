//! The console with one's own login, its overview, and its forms for tickets.

use hallpass_tests::{Reply, StoreKind};
use serde_json::json;

use super::{OWN_SITE, Office, SITE, relation};
use crate::console::visitor::{between, html};
use crate::integration::senders::Sender;

fn office() -> Office {
    let mut office = Office::start(StoreKind::Embedded);
    let roles = json!({"lead": ["tickets"], "owner": ["audit"]});
    office.change_policy(|policy| policy["console"] = json!({"roles": roles, "object": "team:first"}));
    office
}

fn get(office: &Office, cookie: &str, page: &str) -> Reply {
    Reply::to(office.browse(OWN_SITE, &format!("GET /console/{page}"), &[("Cookie", cookie)]))
}

fn post(office: &Office, cookie: &str, page: &str, fields: &[(&str, &str)]) -> Reply {
    let home = get(office, cookie, "");
    let token = [("csrf", between(html(&home), r#"name="csrf" value=""#, "\"")[0])];
    Reply::to(
        office
            .browse(OWN_SITE, &format!("POST /console/{page}"), &[("Cookie", cookie)])
            .form(&[&token, fields].concat()),
    )
}

#[test]
fn scopes_follow_roles_and_never_come_to_admin() {
    let office = office();
    let (lou, ana) = (office.sign_in("lou", OWN_SITE), office.sign_in("ana", OWN_SITE));
    let statuses =
        |cookie: &str| ["", "tickets", "audit", "organisation", "draft"].map(|page| get(&office, cookie, page).status);
    assert_eq!(
        [statuses(&lou), statuses(&ana), statuses(&office.sign_in("lou", SITE))],
        [[200, 200, 403, 403, 403], [303; 5], [303; 5]]
    );
    assert!(html(&get(&office, &ana, "sign-in")).contains("none of your roles opens the console"));
    office.write(json!({"relations": [relation("user:ana owner team:night")]}));
    assert_eq!(statuses(&ana), [303; 5]);
    office.write(json!({"relations": [relation("user:ana owner team:first")]}));
    assert_eq!(statuses(&ana), [200, 200, 200, 403, 403]);
    let id = office.ask("ben", "refund");
    assert_eq!(post(&office, &lou, "request", &[("id", &id), ("reason", "x")]).status, 403);
    let forged = office.browse(OWN_SITE, "POST /console/revoke", &[("Cookie", &lou)]).form(&[("id", "T")]);
    assert_eq!(Reply::to(forged).status, 403);

    assert_eq!(post(&office, &ana, "sign-out", &[]).status, 303);
    office.set("lou", json!({"jobs": []}));
    assert_eq!([statuses(&ana), statuses(&lou)], [[303; 5]; 2]);
}

#[test]
fn the_trail_names_who_creates_assigns_renews_and_cancels() {
    let office = office();
    let lou = office.sign_in("lou", OWN_SITE);
    let send = |page, fields: &[(&str, &str)]| post(&office, &lou, page, &[&[("id", "T")], fields].concat());
    let new = [("action", "help"), ("object", "customer:1"), ("context", r#"{"a": 1}"#)];
    assert_eq!([send("new-ticket", &new).status, send("new-ticket", &new).status], [303, 409]);
    assert_eq!(send("assign", &[("assignee", "user:ana")]).status, 303);
    assert_eq!(
        [send("assign", &[("assignee", "user:ben")]).status, send("renew", &[("holder", "user:ben")]).status],
        [409; 2]
    );
    assert_eq!(send("renew", &[("holder", "user:ana"), ("ttl", "3 H")]).status, 303);
    assert!(html(&get(&office, &lou, "revoke?id=T")).contains("Revoke ticket T?") && office.may("ana", "read"));
    send("revoke", &[("holder", "user:ana")]);
    assert!(html(&send("assign", &[("assignee", "user:ana")])).contains("was revoked from"));
    let done = send("revoke", &[("cancel", "yes")]);
    let page = get(&office, &lou, done.header("location").unwrap().trim_start_matches("/console/"));
    assert!(html(&page).contains("The ticket is cancelled") && !html(&page).contains("is revoked"));
    assert_eq!(office.ticket("T")["context"], json!({"a": 1}));
    assert_eq!(
        office.trail("T"),
        ["opened", "assigned", "renewed", "unassigned", "cancelled"].map(|kind| format!("{kind} login:user:lou"))
    );
}

#[test]
fn the_overview_shows_what_needs_attention_to_those_who_may_see_it() {
    let mut office = office();
    office.change_policy(|policy| {
        policy["hooks"] = json!({"standard": {"preset": "standard", "secret": {"env": "STANDARD_WEBHOOK_SECRET"}}});
        policy["notices"] = json!({"channels": {"chat": {"slack": {"url": {"env": "NOT_SET"}}}}});
    });
    office.write(json!({"relations": [relation("user:dan owner team:first")]}));
    office.put("SOON", "help", json!({"assignee": "user:ana", "ttl": "10m"})).ok();
    office.put("LATER", "help", json!({"assignee": "user:ana", "ttl": "9h"})).ok();
    office.put("BY-KEY", "help", json!({"assignee": "user:out"})).refused(403, "not_eligible");
    office.ask("ben", "erase");
    let data =
        json!({"ticket": "HOOKED", "sequence": 1, "action": "help", "object": "customer:1", "assignee": "user:out"});
    Sender::Standard.deliver(office.broker(), &json!({"data": data}));
    let [auditor, lead] = ["dan", "lou"].map(|who| office.sign_in(who, OWN_SITE));
    hallpass_tests::eventually("the channel fails", || html(&get(&office, &lead, "")).contains("failing"));
    let shown = |cookie| {
        let page = get(&office, cookie, "");
        assert_eq!(between(html(&page), "<b>", "</b>"), ["2", "1", "1", "1"]);
        ["SOON", "user:ben", "healthy", "HOOKED", "NOT_SET", "LATER", "BY-KEY"].map(|text| html(&page).contains(text))
    };
    assert_eq!(
        [shown(&auditor), shown(&lead)],
        [[true, true, true, true, true, false, false], [true, true, true, false, false, false, false]]
    );
}
