//! The released broker shares a store with this one until the store holds something that it would skip, and then stops.

use std::process::Command;

use hallpass_tests::{Broker, Redis, binary, released_binary};
use jiff::Timestamp;
use serde_json::{Value, json};

use super::rig::backup_file::{BackupFile, upload};
use super::rig::{await_status, exits_with, insist};
use crate::console::visitor::Visitor;
use crate::integration::senders::Sender;
use crate::large::documents;

fn policy() -> Value {
    json!({
        "version": 1,
        "types": {"user": {}, "doc": {"operations": ["edit"]}},
        "actions": {"work": {"object": "doc", "grants": [{"type": "doc", "operations": ["edit"]}]}},
        "processes": {"p": {
            "tasks": {"order": {"action": "work", "next": ["approve"]}, "approve": {"action": "work", "next": ["pay"]}, "pay": {"action": "work"}},
            "constraints": ["in_order", {"approvers": {"task": "approve", "count": 2, "when": "ticket.context.amount > 1000"}}],
        }},
        "hooks": {"standard": {"preset": "standard", "accounts": "login", "secret": {"env": "STANDARD_WEBHOOK_SECRET"}}},
    })
}

fn start(program: std::path::PathBuf, store: [&str; 2]) -> Broker {
    Broker::start_binary(program, |command| _ = command.args(store).envs([Sender::Standard.secret()]))
}

fn ticket(who: &str) -> Value {
    json!({"action": "work", "object": "doc:1", "assignee": format!("user:{who}")})
}

fn task(task: &str, who: &str, amount: u32) -> Value {
    json!({"action": "work", "object": "doc:1", "assignee": format!("user:{who}"), "process": "p", "case": "c", "task": task, "context": {"amount": amount}})
}

fn deliver(broker: &Broker, mut data: Value) {
    (data["ticket"], data["action"]) = (json!("hooked"), json!("work"));
    Sender::Standard.deliver(broker, &json!({"timestamp": Timestamp::now(), "data": data}));
}

fn fill(broker: &Broker) {
    broker.call("PUT /v1/policy", policy()).ok();
    let people = ["al", "bo", "cy"].map(|name| json!({"id": format!("user:{name}"), "attributes": {"login": name}}));
    broker.call("POST /v1/graph", json!({"objects": ([&people[..], &[json!({"id": "doc:1"})]].concat())})).ok();
    broker.call("PUT /v1/tickets/t", ticket("al")).ok();
}

/// What the released broker says as it exits.
#[track_caller]
fn refusal_to_start(store: [&str; 2]) -> String {
    exits_with(2, Command::new(released_binary()).args(["serve", "--listen", "127.0.0.1:0"]).args(store))
}

#[test]
fn both_releases_share_a_redis_in_ordinary_use() {
    let redis = Redis::start(&[]);
    let [new, old] = [binary(), released_binary()].map(|program| start(program, ["--redis", &redis.url()]));
    fill(&new);
    new.call("PUT /v1/tickets/order", task("order", "bo", 5_000)).ok();
    new.call("POST /v1/tickets/order/complete", json!({})).ok();
    old.call("PUT /v1/tickets/approve", task("approve", "bo", 5)).ok();
    old.call("POST /v1/tickets/approve/complete", json!({})).ok();
    deliver(&new, json!({"object": "doc:1", "assignee": "cy", "requester": "al"}));
    new.token("t");
    assert!(new.allows("user:al", "edit", "doc:1"));
    hallpass_tests::eventually("the use is stored", || !new.list("/v1/tickets/t/usage").is_empty());
    new.call("POST /v1/graph", json!({"objects": [{"id": "user:al", "attributes": {"active": false}}]})).ok();
    for broker in [&new, &old] {
        assert_eq!(
            ["user:al", "user:bo", "user:cy"].map(|who| broker.allows(who, "edit", "doc:1")),
            [false, false, true]
        );
        broker.call("PUT /v1/tickets/pay", task("pay", "cy", 5)).refused(403, "duty_conflict");
        assert!(broker.cli(&["audit", "verify"]).output().unwrap().status.success());
    }
    upload(&old, BackupFile::export(&new).text()).ok();
}

#[test]
fn a_running_released_broker_stops_at_the_first_thing_that_it_would_skip() {
    let with_entry = |pointer: &str, key: &str, value: Value| {
        let mut policy = policy();
        policy.pointer_mut(pointer).unwrap()[key] = value;
        policy
    };
    let with_process = |pointer: &str, key, value| with_entry(&format!("/processes/p{pointer}"), key, value);
    let with = |section: &str, value: Value| {
        let mut policy = policy();
        policy[section] = value;
        policy
    };
    let with_role = |role: Value| with("roles", json!({"a": {}, "b": role}));
    let route = |path| json!({"method": "GET", "path": path, "operation": "edit", "object": "doc:1"});
    let login = json!({"staff": {"issuer": "staff", "jwks": "keys.json", "audiences": ["app"]}});
    let steps: [&dyn Fn(&Broker); 36] = [
        &|new| _ = new.call("POST /v1/keys", json!({"name": "app", "scopes": ["tickets"], "actions": ["work"]})).ok(),
        &|new| _ = new.call("POST /v1/keys", json!({"name": "app", "scopes": ["tickets"], "source": "app"})).ok(),
        &|new| {
            _ = new
                .call(
                    "POST /v1/keys",
                    json!({"name": "app", "scopes": ["audit"], "expires_at": "2200-01-01T00:00:00Z"}),
                )
                .ok()
        },
        &|new| _ = new.call("POST /v1/tickets/t/token", json!({"roles": false})).ok(),
        &|new| _ = new.call("POST /v1/tickets/t/token", json!({"actor": "user:bo"})).ok(),
        &|new| _ = new.call("POST /v1/audit/erase", json!({"subject": "user:bo"})).ok(),
        &|new| _ = new.call("PUT /v1/policy", with_entry("/actions/work/grants/0", "agents", json!(false))).ok(),
        &|new| _ = new.call("PUT /v1/policy", with("scim", json!({}))).ok(),
        &|new| _ = new.call("POST /v1/keys", json!({"name": "entra", "scopes": ["scim"]})).ok(),
        &|new| assert_eq!(new.call("POST /scim/v2/Users", json!({"userName": "al"})).status, 201),
        &|new| _ = new.call("PUT /v1/policy", with("object_views", json!({}))).ok(),
        &|new| _ = new.call("PUT /v1/policy", with("forbid", json!([{"name": "never", "when": "false"}]))).ok(),
        &|new| {
            _ = new
                .call(
                    "PUT /v1/policy",
                    with_role(json!({"grants": [{"type": "doc", "operations": ["edit"], "unless": ["a"]}]})),
                )
                .ok()
        },
        &|new| _ = new.call("PUT /v1/policy", with_role(json!({"held_by": [{"role": "a"}]}))).ok(),
        &|new| _ = new.call("PUT /v1/policy", with_role(json!({"held_by": [{"path": "(a|b)+"}]}))).ok(),
        &|new| _ = new.call("PUT /v1/policy", with_role(json!({"held_by": [{"when": "isIP(context.ip)"}]}))).ok(),
        &|new| _ = new.call("PUT /v1/policy", with_role(json!({"route_vacancies": true}))).ok(),
        &|new| {
            new.call("PUT /v1/policy", with_entry("/types", "position", json!({}))).ok();
            new.call("POST /v1/graph", json!({"objects": [{"id": "position:1", "attributes": {"max_holders": 1}}]}))
                .ok();
        },
        &|new| {
            let mut later = ticket("al");
            later["starts_at"] = json!(Timestamp::now() + jiff::SignedDuration::from_hours(1));
            new.call("PUT /v1/tickets/t", later).ok();
        },
        &|new| _ = new.call("PUT /v1/policy", with("notices", json!({}))).ok(),
        &|new| _ = new.call("PUT /v1/policy", with_entry("/actions/work", "self_service", json!([]))).ok(),
        &|new| _ = new.call("PUT /v1/policy", with_entry("/hooks/standard", "each_assignee", json!(true))).ok(),
        &|new| _ = Visitor::signed_in(std::slice::from_ref(new), hallpass_tests::ADMIN_KEY),
        &|new| _ = new.call("PUT /v1/policy", with("routes", json!([route("/docs/{id}"), route("/docs/new")]))).ok(),
        &|new| _ = new.call("PUT /v1/policy", with("routes", json!([route("/docs/{id}.pdf")]))).ok(),
        &|new| _ = new.call("PUT /v1/policy", with("logins", login.clone())).ok(),
        &|new| _ = new.call("POST /v1/revoke", json!({"subject": "user:al"})).ok(),
        &|new| _ = new.call("POST /v1/graph", json!({"rename": [{"from": "user:bo", "to": "user:b"}]})).ok(),
        &|new| {
            _ = new
                .call("POST /v1/graph", json!({"objects": [{"id": "user:al", "attributes": {"active": "Disabled"}}]}))
                .ok()
        },
        &|new| _ = new.call("PUT /v1/policy", with_process("", "binds", json!(["object"]))).ok(),
        &|new| _ = new.call("PUT /v1/policy", with_process("/tasks/order", "renamed_from", json!(["ask"]))).ok(),
        &|new| deliver(new, json!({"object": "doc:later", "assignee": "cy"})),
        &|new| deliver(new, json!({"object": "doc:1", "requester": "stranger"})),
        &|new| {
            let objects: Vec<_> = (2..5_003).map(|n| json!({"id": format!("doc:{n}")})).collect();
            new.call("POST /v1/graph", json!({"objects": objects})).ok();
        },
        &|new| {
            (0..251).for_each(|n| _ = new.call(&format!("PUT /v1/tickets/{n}"), ticket("bo")).ok());
            let mut policy = policy();
            policy["actions"]["work"]["grants"] = json!([]);
            new.call("PUT /v1/policy", policy).ok();
        },
        &|new| {
            let mut policy = policy();
            policy["actions"]["work"]["grants"][0]["path"] = json!("^parent");
            new.call("PUT /v1/policy", policy).ok();
            new.call("POST /v1/graph", documents(2..200, "doc:1")).ok();
            new.call("POST /v1/graph", documents(200..201, "doc:1")).ok();
        },
    ];
    let redis = Redis::start(&[]);
    let store = ["--redis", &redis.url()];
    let [new, old] = [binary(), released_binary()].map(|program| start(program, store));
    fill(&new);
    let first_format = BackupFile::export(&new);
    let question = super::rig::sales::question("user:al", "edit", "doc:1");
    for (number, step) in steps.iter().enumerate() {
        assert_eq!(insist(|| old.request("POST /access/v1/evaluation").json(&question)).ok()["decision"], true);
        step(&new);
        assert_eq!(old.call("POST /access/v1/evaluation", question.clone()).status, 503, "step {number}");
        assert_eq!(old.call("PUT /v1/tickets/t", ticket("al")).status, 503);
        await_status(&old, "/readyz", 503);
        assert!(refusal_to_start(store).contains("has format 2"));
        // The way back.
        upload(&new, first_format.text()).ok();
    }
}

#[test]
fn an_embedded_store_and_its_backup_go_back_until_then() {
    let folder = tempfile::tempdir().unwrap();
    let store = ["--data-dir", folder.path().to_str().unwrap()];
    fill(&start(binary(), store));
    assert!(start(released_binary(), store).allows("user:al", "edit", "doc:1"));

    let new = start(binary(), store);
    new.call("POST /v1/revoke", json!({"subject": "user:al"})).ok();
    let backup = BackupFile::export(&new);
    drop(new);
    assert!(refusal_to_start(store).contains("has format 2"));
    let old = Broker::start_binary(released_binary(), |_| {});
    assert!(upload(&old, backup.text()).refused(400, "invalid_request").contains("format 2"));

    // A restore carries the format into a new store.
    let other = tempfile::tempdir().unwrap();
    let store = ["--data-dir", other.path().to_str().unwrap()];
    let restored = start(binary(), store);
    upload(&restored, backup.text()).ok();
    assert_eq!(restored.call("PUT /v1/tickets/t", ticket("al")).ok()["state"], "open");
    drop(restored);
    assert!(refusal_to_start(store).contains("has format 2"));
}

#[test]
fn what_the_released_broker_left_gets_the_new_rules() {
    let folder = tempfile::tempdir().unwrap();
    let store = ["--data-dir", folder.path().to_str().unwrap()];
    let old = start(released_binary(), store);
    fill(&old);
    old.call("POST /v1/revoke", json!({"subject": "user:al"})).ok();
    old.call("PUT /v1/tickets/cancelled", ticket("al")).ok();
    old.call("POST /v1/revoke", json!({"subject": "user:al", "cancel": true})).ok();
    for (id, amount) in [("order", 5_000), ("approve", 5)] {
        old.call(&format!("PUT /v1/tickets/{id}"), task(id, "bo", amount)).ok();
        old.call(&format!("POST /v1/tickets/{id}/complete"), json!({})).ok();
    }
    deliver(&old, json!({"object": "doc:1", "requester": "dee"}));
    old.call("POST /v1/graph", json!({"objects": [{"id": "user:dee", "attributes": {"login": "dee"}}]})).ok();
    drop(old);

    let new = Broker::start(&[&store[..], &["--audit-retention", "1d"]].concat());
    let mut later = ticket("al");
    later["sequence"] = json!(1);
    assert_eq!(new.call("PUT /v1/tickets/t", ticket("al")).ok()["state"], "open");
    assert_eq!(new.call("PUT /v1/tickets/cancelled", later).ok()["state"], "cancelled");
    assert_eq!(new.call("PUT /v1/tickets/t", ticket("bo")).ok()["state"], "assigned");
    new.call("PUT /v1/tickets/pay", task("pay", "cy", 5)).refused(403, "duty_conflict");
    new.call("POST /v1/tickets/hooked/claim", json!({"by": "user:dee"})).refused(403, "duty_conflict");
}

#[test]
fn the_released_brokers_events_answer_the_past_and_can_be_erased() {
    let folder = tempfile::tempdir().unwrap();
    let store = ["--data-dir", folder.path().to_str().unwrap()];
    let old = start(released_binary(), store);
    fill(&old);
    old.call("PUT /v1/tickets/order", task("order", "bo", 4_711)).ok();
    let then = crate::evidence::moment();
    old.call("POST /v1/cases/c/close?process=p", json!({})).ok();
    old.call("POST /v1/graph", json!({"remove": {"objects": ["user:al"]}})).ok();
    drop(old);

    let new = start(binary(), store);
    let past = |who| crate::evidence::past(&new, &format!("user:{who} edit doc:1"), then);
    assert_eq!(["al", "bo", "cy"].map(past), ["allow", "allow", "deny"]);
    for asked in [json!({"subject": "user:al"}), json!({"ticket": "order"})] {
        assert_ne!(new.call("POST /v1/audit/erase", asked).ok()["events"], 0);
    }
    let trail = json!(new.list("/v1/audit")).to_string();
    assert!(
        !trail.contains(r#""amount":4711"#) && !trail.contains(r#""login":"al""#) && trail.contains(r#""login":"bo""#)
    );
    assert!(new.cli(&["audit", "verify"]).output().unwrap().status.success());
}

#[test]
fn a_stored_condition_that_can_never_work_is_reported_and_locks_nobody_out() {
    let folder = tempfile::tempdir().unwrap();
    let (store, mut misspelt) = (["--data-dir", folder.path().to_str().unwrap()], policy());
    let grants = json!([{"type": "doc", "operations": ["edit"]}]);
    misspelt["roles"] = json!({"early": {"held_by": [{"when": "subject.id.startWith('b')"}], "grants": grants}});
    let old = start(released_binary(), store);
    fill(&old);
    old.call("PUT /v1/policy", misspelt.clone()).ok();
    drop(old);

    let new = start(binary(), store);
    assert_eq!(["user:al", "user:bo"].map(|who| new.allows(who, "edit", "doc:1")), [true, false]);
    assert!(new.call("PUT /v1/policy", misspelt).refused(422, "invalid_policy").contains("did you mean `startsWith`"));
    drop(new);
    let report = Command::new(binary()).arg("doctor").args(store).envs([Sender::Standard.secret()]).output().unwrap();
    let printed = String::from_utf8([report.stdout, report.stderr].concat()).unwrap();
    assert!(printed.contains("would be refused today") && printed.contains("startWith"), "{printed}");
}
