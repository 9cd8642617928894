//! Counting uses, and finding what nobody needs.

use hallpass_tests::{ADMIN_KEY, Broker, StoreKind, eventually, on_both_stores};
use serde_json::{Value, json};

use super::{NO_FLAGS, assert_prints, assign, await_usage, relation, support_team, write};
use crate::console::visitor::Visitor;
use crate::enforce::sales::{complete, question};
use crate::faults::rig::backup_file::{BackupFile, upload};

on_both_stores!(uses_on_all_brokers_add_up_and_outlast_a_crash, a_stopping_broker_stores_its_last_counts);

fn uses_on_all_brokers_add_up_and_outlast_a_crash(store: StoreKind) {
    let mut team = support_team(store, NO_FLAGS);
    let token = team.writer().token("T");
    for broker in [team.writer(), team.reader()] {
        assert_eq!(["GET /customers/1", "DELETE /customers/2"].map(|it| broker.gateway(&token, it).status), [200, 403]);
        assert!(broker.allows("user:ana", "read", "customer:1"));
        // Questions about access are no use of it.
        broker.call("POST /v1/explain", question("user:ana", "erase", "customer:1")).ok();
    }
    let rows = ["user:ana - erase customer:2 0 2", "user:ana - read customer:1 4 0"];
    await_usage(team.reader(), "T", &rows);

    complete(team.writer(), "T");
    team.crash();
    await_usage(team.reader(), "T", &rows);
    assert_prints(team.reader(), "ticket usage T", 0, &["user:ana erase customer:2 0 2 "]);
    assert_prints(team.reader(), "ticket show T", 0, &["4 allowed and 2 denied"]);
    assert!(Visitor::signed_in(&team.brokers, ADMIN_KEY).read("ticket?id=T").contains("4 allowed and 2 denied"));
    team.reader().get("/v1/tickets/other/usage").refused(404, "unknown_ticket");

    let restored = Broker::start(&[]);
    upload(&restored, BackupFile::export(team.writer()).text()).ok();
    await_usage(&restored, "T", &rows);
}

fn a_stopping_broker_stores_its_last_counts(store: StoreKind) {
    let mut team = support_team(store, NO_FLAGS);
    let broker = &mut team.brokers[0];
    assert!(broker.allows("user:ana", "read", "customer:1"));
    broker.process.signal("TERM");
    assert!(broker.process.wait_for_exit().success());
    broker.restart();
    assert_eq!(broker.get("/v1/tickets/T/usage").ok()["total"], json!({"allowed": 1, "denied": 0}));
}

#[test]
fn counting_can_be_switched_off() {
    let mut team = support_team(StoreKind::Embedded, &["--no-usage"]);
    let broker = &mut team.brokers[0];
    assert_eq!(broker.gateway(&broker.token("T"), "GET /customers/1").status, 200);
    broker.process.signal("TERM");
    broker.process.wait_for_exit();
    broker.restart();
    assert!(broker.list("/v1/tickets/T/usage").is_empty());
}

#[test]
fn a_ticket_keeps_a_bounded_number_of_rows_and_says_what_it_dropped() {
    let team = support_team(StoreKind::Embedded, NO_FLAGS);
    let (broker, token) = (team.writer(), team.writer().token("T"));
    (0..230).for_each(|n| assert_eq!(broker.gateway(&token, &format!("GET /customers/x{n}")).status, 403));
    let order =
        |n| json!({"resource": {"type": "order", "id": format!("{n}"), "properties": {"parent": "customer:1"}}});
    for first in [0, 550] {
        let mut batch = question("user:ana", "read", "order:0");
        batch["evaluations"] = (first..first + 550).map(order).collect();
        broker.call("POST /access/v1/evaluations", batch).ok();
    }
    let usage = || broker.get("/v1/tickets/T/usage?limit=10000").ok();
    eventually("all is counted", || usage()["total"] == json!({"allowed": 1_100, "denied": 230}));
    assert_eq!(usage()["items"].as_array().unwrap().len(), 1_200);
    assert_eq!(usage()["dropped"], json!({"allowed": 100, "denied": 30}));
    assert_prints(broker, "ticket usage T", 0, &["no rows for 100 allowed and 30 denied uses"]);
}

#[test]
fn unused_grants_and_unneeded_roles_are_listed() {
    let team = support_team(StoreKind::Embedded, NO_FLAGS);
    let broker = team.writer();
    let owners = ["user:ben owner customer:2", "user:cy owner customer:2"].map(relation);
    write(broker, json!({"objects": [{"id": "user:cy"}], "relations": owners}));
    assign(broker, "B", json!({"assignee": "user:ben", "object": "customer:2"}));
    assert_prints(broker, "policy unused", 0, &["no use has been counted yet"]);

    let need = || super::run(broker, "policy unused --roles").1;
    assert!(broker.allows("user:ben", "read", "customer:2"));
    eventually("the role is covered", || need().contains("owner read on customer at self covered 1 1 help"));
    assert!(broker.allows("user:ana", "read", "customer:2") && broker.allows("user:ana", "read", "customer:1"));
    eventually("the role is needed", || need().contains("owner read on customer at self needed 2 1 help"));
    assert!(need().contains("== 'POST' unused 0 0 refund"), "{}", need());
    assert_prints(broker, "policy unused --role owner", 0, &["user:ana needed", "user:ben covered", "user:cy unused"]);
    assert_prints(broker, "policy unused --role ownr", 2, &["did you mean `owner`"]);

    let unused = |period: &str| {
        let printed = broker.cli(&["policy", "unused", "--json", period]).output().unwrap().stdout;
        let items = serde_json::from_slice::<Value>(&printed).unwrap()["items"].take();
        Value::from_iter(items.as_array().unwrap().iter().map(|it| json!([it["action"], it["index"]])))
    };
    eventually("the ticket's use is counted", || {
        unused("--from=2020-01-01") == json!([["help", 1], ["help", 2], ["refund", 0]])
    });
    assert_eq!(unused("--month=2020-01").as_array().unwrap().len(), 4);
    assert_prints(broker, "policy unused --exit-code", 1, &["help read on order at below 0 read", "counted since"]);

    let visitor = Visitor::signed_in(&team.brokers, ADMIN_KEY);
    let (roles, holders) = (visitor.read("standing-access"), visitor.read("role-holders?role=owner"));
    assert!(roles.contains(">needed<") && roles.contains(">unused<") && roles.contains("erase on customer"), "{roles}");
    assert!([">needed<", ">covered<", ">unused<"].iter().all(|word| holders.contains(word)), "{holders}");
}

#[test]
fn the_decision_log_names_the_ticket_of_a_token_that_is_denied() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let team = support_team(StoreKind::Embedded, &["--decision-log", file.path().to_str().unwrap()]);
    let broker = team.writer();
    let issued = broker.call("POST /v1/tickets/T/token", json!({"actor": "agent:bot"})).ok();
    let send = |line| broker.gateway(issued["access_token"].as_str().unwrap(), line).status;
    assert_eq!(["GET /customers/2", "GET /nowhere"].map(send), [403, 403]);
    complete(broker, "T");
    assert_eq!(send("GET /customers/1"), 401);

    let text = || std::fs::read_to_string(&file).unwrap();
    eventually("the lines are written", || text().matches('\n').count() == 3);
    for line in text().lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
        let named = ["decision", "subject", "actor", "ticket"].map(|field| &line[field]);
        assert_eq!(json!(named), json!([false, "user:ana", "agent:bot", "T"]));
    }
}
