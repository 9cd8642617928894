//! The leave and pay processes of `examples/hr`.

use hallpass_tests::{Deployment, StoreKind, encoded, on_both_stores};
use serde_json::{Value, json};

use super::asking::{Asking, column, question};
use super::database::{Database, on_each_database};
use super::hr;

on_both_stores!(leave_by_paths, a_pay_change_has_three_outcomes);
on_each_database!(leave_by_sql);

/// Does a process's first task, and returns the one that follows.
#[track_caller]
fn enter(
    hr: &Deployment,
    [process, task, action]: [&str; 3],
    case: &str,
    by: &str,
    object: &str,
    outcome: Option<&str>,
) -> Value {
    let placed = json!({"assignee": by, "requester": by, "process": process, "task": task, "case": case});
    hr.writer().put_ticket(case, action, object, placed).ok();
    let done =
        hr.writer().call(&format!("POST /v1/tickets/{case}/complete"), json!({"by": by, "outcome": outcome})).ok();
    assert_eq!(done["next"].as_array().unwrap().len(), 1, "{done}");
    done["next"][0].clone()
}

fn leave(hr: &Deployment) {
    let request = |case, by, object| enter(hr, ["leave", "request", "request_leave"], case, by, object, None);
    let may_decide = |subject, employee: &str| {
        let mut asked = question(subject, "decide", "leave_request:new");
        asked["resource"]["properties"] = json!({"parent": employee});
        hr.reader().evaluate(asked)["decision"] == true
    };
    assert!(!may_decide("user:dana", "user:emil"));

    let next = request("own", "user:emil", "user:emil");
    assert_eq!([&next["ticket"], &next["assignee"]], ["leave:own:approve:1", "user:dana"]);
    assert_eq!(column(&next["candidates"], "subject"), ["user:dana"]);
    assert!(may_decide("user:dana", "user:emil"));
    assert!(!may_decide("user:emil", "user:emil") && !may_decide("user:dana", "user:eva"));
    let approve = format!("POST /v1/tickets/{}/complete", encoded("leave:own:approve:1"));
    assert_eq!(hr.writer().call(&approve, json!({"by": "user:dana", "outcome": "approved"})).ok()["next"], json!([]));
    assert!(!may_decide("user:dana", "user:emil"));

    assert_eq!(request("entered", "user:dana", "user:eva")["assignee"], "user:dana");

    assert_eq!(request("vacant", "user:sam", "user:sam")["assignee"], Value::Null);
    let open = hr.reader().ticket("leave:vacant:approve:1");
    assert_eq!([&open["state"], &open["reason"]], ["open", "nobody who may hold the ticket is available"]);

    for stranger in ["user:eva", "user:cora", "user:frank", "user:ines"] {
        hr.writer()
            .put_ticket("x", "request_leave", "user:emil", json!({"assignee": stranger}))
            .refused(403, "not_eligible");
    }
    hr.writer()
        .put_ticket("x", "request_leave", "user:olaf", json!({"assignee": "user:olaf"}))
        .refused(403, "not_eligible");
}

fn leave_by_paths(store: StoreKind) {
    leave(&hr::start(store).0);
}

fn leave_by_sql(database: &Database, store: StoreKind) {
    let hr = hr::deploy(database, store);
    let mut policy = hr::file("policy.yaml");
    for path in ["- path: self\n", "- path: occupies/manages/^occupies\n"] {
        assert!(policy.contains(path));
        policy = policy.replace(path, "- sql: hr_roles\n");
    }
    hr.writer().put_policy(&policy).ok();
    leave(&hr);
}

fn a_pay_change_has_three_outcomes(store: StoreKind) {
    let (hr, _database) = hr::start(store);
    for (by, outcome, task, assignee) in [
        ("user:hana", "ask_manager", "manager_approval", "user:dana"),
        ("user:hana", "ask_hr", "hr_approval", "user:hugo"),
        ("user:dana", "notify", "notice", "user:emil"),
    ] {
        let next = enter(&hr, ["pay_change", "propose", "change_pay"], outcome, by, "user:emil", Some(outcome));
        assert_eq!([&next["task"], &next["assignee"]], [task, assignee]);
    }
    let own = enter(&hr, ["pay_change", "propose", "change_pay"], "own", "user:dana", "user:emil", Some("ask_manager"));
    assert_eq!(
        [&own["assignee"], &own["candidates"]],
        [&Value::Null, &json!([])],
        "nobody approves their own proposal"
    );
}
