//! Who could have, where the oracle's histories do not go.

use hallpass_tests::{Broker, StoreKind, eventually, on_both_stores};
use serde_json::json;

use super::{NO_FLAGS, POLICY, assert_prints, moment, past, relation, support_team, write};
use crate::enforce::sales::complete;
use crate::faults::rig::backup_file::{BackupFile, upload};

on_both_stores!(a_moved_role_stays_with_its_owner_of_the_time, what_retention_has_removed_is_unknown);

fn move_role_to_ben(broker: &Broker) {
    let [old, new] = ["user:ana owner customer:2", "user:ben owner customer:2"].map(relation);
    write(broker, json!({"relations": [new], "remove": {"relations": [old]}}));
}

fn a_moved_role_stays_with_its_owner_of_the_time(store: StoreKind) {
    let (team, before) = (support_team(store, NO_FLAGS), moment());
    move_role_to_ben(team.writer());
    let (broker, after) = (team.reader(), moment());
    team.writer().put_policy(&POLICY.replacen("operations: [read]}]", "operations: [erase]}]", 1)).ok();
    let readers = |at| ["ana", "ben"].map(|who| past(broker, &format!("user:{who} read customer:2"), at));
    assert_eq!([before, after, moment()].map(readers), [["allow", "deny"], ["deny", "allow"], ["deny", "deny"]]);

    let spans = broker.list("/v1/audit/access?object=customer:2&roles=true&limit=1");
    let spans = Vec::from_iter(spans.iter().map(|it| json!([it["subject"], it["role"], it["tuples"][0]["operation"]])));
    let expected =
        json!([["user:ana", "owner", "read"], ["user:ben", "owner", "read"], ["user:ben", "owner", "erase"]]);
    assert_eq!(json!(spans), expected);
    assert!(broker.list("/v1/audit/access?object=customer:2").is_empty());
    assert_eq!(
        super::run(broker, &format!("who read customer:2 --at {before}")),
        (0, "SUBJECT ANSWER\nuser:ana allow\n".into())
    );
    assert_eq!(super::run(broker, &format!("who erase customer:2 --at {before}")), (0, "SUBJECT ANSWER\n".into()));
    assert_prints(broker, "audit access customer:2 --roles", 0, &["user:ana owner"]);
}

#[test]
fn a_condition_on_the_request_is_unknown_unless_the_request_is_given() {
    let team = support_team(StoreKind::Embedded, NO_FLAGS);
    write(team.writer(), json!({"relations": [relation("user:ben finance customer:1")]}));
    let ask = format!("explain user:ben refund customer:1 --at {}", moment());
    assert_prints(team.reader(), &ask, 2, &["unknown\n", "depends on the request"]);
    assert_prints(team.reader(), &format!(r#"{ask} --context {{"method":"POST"}}"#), 0, &["allow\n"]);
    assert_prints(team.reader(), &format!(r#"{ask} --context {{"method":"GET"}}"#), 1, &["deny\n"]);
    assert_eq!(past(team.reader(), "user:ben refund customer:2", moment()), "deny");
}

#[test]
fn a_value_that_only_a_request_brings_is_unknown_too() {
    let team = support_team(StoreKind::Embedded, NO_FLAGS);
    let broker = team.writer();
    write(broker, json!({"relations": [relation("user:ben finance customer:1")]}));
    for condition in ["resource.properties.amount < 100", "subject.properties.mfa", "context.ip == '10.0.0.1'"] {
        broker.put_policy(&POLICY.replace("context.method == 'POST'", condition)).ok();
        let ask = format!(r#"explain user:ben refund customer:1 --context {{"method":"GET"}} --at {}"#, moment());
        assert_prints(broker, &ask, 2, &["depends on the request"]);
    }
    // Others have this one stored, so Ben simply lacks it.
    broker.put_policy(&POLICY.replace("context.method == 'POST'", "subject.properties.approved")).ok();
    assert_eq!(past(broker, "user:ben refund customer:1", moment()), "deny");
}

fn what_retention_has_removed_is_unknown(store: StoreKind) {
    let (team, early) = (support_team(store, &["--audit-retention", "3s", "--shorten-audit-retention"]), moment());
    let broker = team.reader();
    complete(team.writer(), "T");
    let head = broker.get("/v1/audit/head").ok()["head"]["number"].as_u64();
    eventually("the events are gone", || broker.get("/v1/audit/head").ok()["start"]["number"].as_u64() >= head);
    assert_eq!(past(broker, "user:ana read customer:2", early), "unknown");
    assert!(broker.list("/v1/audit/access?object=customer:2&roles=true")[0]["unknown"].is_string());

    assert_prints(broker, &format!("who read customer:2 --at {early}"), 2, &["others may be missing: retention"]);

    // The events that made Ana and the policy are gone, and what they were must still be known.
    let late = moment();
    write(team.writer(), json!({"remove": {"objects": ["user:ana"]}}));
    team.writer().put_policy("{version: 1, types: {user: {}, agent: {}, customer: {}}}").ok();
    let answer = past(broker, "user:ana read customer:2", late);
    let is_still_kept = broker.get("/v1/audit/head").ok()["start"]["number"].as_u64() == head;
    assert!(answer == "allow" || (answer == "unknown" && !is_still_kept), "{answer}");
}

#[test]
fn exports_restores_and_tokens_leave_events_and_a_restore_leaves_a_gap() {
    let team = support_team(StoreKind::Embedded, NO_FLAGS);
    let (broker, token, before) = (team.writer(), team.writer().token("T"), moment());
    let backup = BackupFile::export(broker);
    move_role_to_ben(broker);
    let lost = moment();
    upload(broker, backup.text()).ok();
    let answers = [before, lost, moment()].map(|at| past(broker, "user:ben read customer:2", at));
    assert_eq!(answers, ["deny", "unknown", "deny"]);

    let events = broker.list("/v1/audit");
    let last = Vec::from_iter(events[events.len() - 3..].iter().map(|it| &it["kind"]));
    assert_eq!(json!(last), json!(["token_issued", "exported", "restored"]));
    let issued = broker.list("/v1/audit?ticket=T").pop().unwrap();
    assert_eq!(json!([issued["kind"], issued["subject"]]), json!(["token_issued", "user:ana"]));
    assert!(issued["actor"].as_str().unwrap().starts_with("key:"));
    assert!(!json!(events).to_string().contains(token.rsplit('.').next().unwrap()));
}
