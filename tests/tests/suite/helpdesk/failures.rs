//! Whatever fails, the app shows no rows, and nobody keeps access that the app does not show.

use hallpass_tests::Reply;
use serde_json::json;

use super::desk::Desk;

/// Ana holds the first ticket.
fn assigned_desk() -> Desk {
    let desk = Desk::start();
    assert_eq!((desk.assign("ana"), desk.agents_with_access()), (303, vec!["ana"]));
    desk
}

#[track_caller]
fn assert_fails_closed(desk: &Desk) {
    for (status, page) in [
        desk.send("ana", "GET /", &[]),
        desk.send("ana", "POST /refunds", &[("order", "1001")]),
        desk.send("sam", "POST /tickets/1/assign", &[("assignee", "ben")]),
        desk.send("ana", "POST /tickets/1/close", &[]),
    ] {
        assert_eq!(status, 503, "{page}");
        assert!(page.contains("Hallpass did not answer") && !page.contains("Harbour"), "{page}");
    }
    assert_eq!([desk.first_ticket(), desk.sql("SELECT count(*) FROM orders WHERE is_refunded")], ["ana", "0"]);
}

#[test]
fn hallpass_refuses_the_apps_key() {
    let desk = assigned_desk();
    let keys = Reply::to(desk.admin("GET /v1/keys")).ok();
    let key = keys["items"].as_array().unwrap().iter().find(|key| key["name"] == "helpdesk").unwrap();
    Reply::to(desk.admin(&format!("DELETE /v1/keys/{}", key["id"].as_str().unwrap()))).ok();
    assert_fails_closed(&desk);
}

#[test]
fn hallpass_is_down() {
    let mut desk = assigned_desk();
    let _app = desk.start_app_without_broker();
    assert_fails_closed(&desk);
}

#[test]
fn hallpass_cannot_read_the_orders() {
    let desk = assigned_desk();
    desk.sql("ALTER TABLE orders RENAME cents TO price");
    assert_eq!(desk.send("ana", "POST /refunds", &[("order", "1001")]).0, 503);
    assert_eq!(desk.sql("SELECT count(*) FROM orders WHERE is_refunded"), "0");
}

#[test]
fn hallpass_refuses_the_new_assignee() {
    let desk = assigned_desk();
    let set_active = |active: bool| {
        let write = json!({"objects": [{"id": "user:ben", "attributes": {"active": active}}]});
        Reply::to(desk.admin("POST /v1/graph").json(&write)).ok();
    };
    set_active(false);
    assert_eq!((desk.assign("ben"), desk.agents_with_access()), (503, vec![]));
    set_active(true);
    assert_eq!((desk.assign("ben"), desk.agents_with_access()), (303, vec!["ben"]));
}

#[test]
fn the_apps_commit_fails() {
    let desk = assigned_desk();
    let break_column = |column: &str| {
        desk.sql(&format!(
            "DROP TRIGGER IF EXISTS broken;
             CREATE TRIGGER broken BEFORE UPDATE OF {column} ON tickets BEGIN SELECT raise(ABORT, 'broken'); END"
        ))
    };
    break_column("assignee_id");
    assert_eq!((desk.assign("ben"), desk.agents_with_access(), &*desk.first_ticket()), (500, vec![], "ana"));

    break_column("is_closed");
    assert_eq!((desk.assign("ana"), desk.agents_with_access()), (303, vec!["ana"]));
    let close = || desk.send("ana", "POST /tickets/1/close", &[]).0;
    assert_eq!((close(), desk.agents_with_access(), &*desk.first_ticket()), (500, vec![], "ana"));
    desk.sql("DROP TRIGGER broken");
    assert_eq!((close(), &*desk.first_ticket()), (303, "closed"));
}

#[test]
fn changes_race() {
    let desk = assigned_desk();
    let (client, port) = (&desk.client, desk.ports.app);
    let post = |change: &str, form: &'static str| {
        let request = client.post(format!("http://127.0.0.1:{port}/tickets/1/{change}")).body(form);
        let request = request.header("Content-Type", "application/x-www-form-urlencoded");
        let status = Reply::to(request.header("X-Hallpass-Subject", "user:sam")).status;
        assert!([303, 409].contains(&status), "{status}");
    };
    for round in 0..20 {
        std::thread::scope(|scope| {
            scope.spawn(|| post("assign", "assignee=ana"));
            scope.spawn(|| post("assign", "assignee=ben"));
            if round % 2 == 1 {
                post("close", "");
            }
        });
        let (shown, with_access) = (desk.first_ticket(), desk.agents_with_access());
        assert!(with_access.iter().all(|agent| *agent == shown), "{with_access:?} has access, not {shown}");
        desk.sql("UPDATE tickets SET is_closed = 0");
    }
}
