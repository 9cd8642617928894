//! Erasing from the trail, while the chain still proves the rest.

use hallpass_tests::{StoreKind, on_both_stores};
use serde_json::json;

use super::{NO_FLAGS, assert_prints, assign, moment, past, run, support_team, write};
use crate::enforce::sales::complete;
use crate::faults::rig::backup_file::{BackupFile, upload};

on_both_stores!(what_is_erased_is_nowhere_in_the_store_and_the_chain_verifies);

fn what_is_erased_is_nowhere_in_the_store_and_the_chain_verifies(store: StoreKind) {
    let mut team = support_team(store, NO_FLAGS);
    let broker = team.writer();
    assign(broker, "R", json!({"action": "refund", "context": {"amount": 5, "note": "a broken leg"}}));
    let then = moment();
    assert_eq!(past(broker, "user:ana refund customer:1", then), "allow");
    broker.call("POST /v1/audit/erase", json!({"ticket": "R"})).refused(409, "still_in_use");
    broker.call("POST /v1/audit/erase", json!({})).refused(400, "invalid_request");
    assert_prints(broker, "audit erase --subject user:ana", 0, &["is still stored with `phone`"]);

    broker.call("POST /v1/revoke", json!({"action": "refund", "cancel": true, "reason": "a private matter"})).ok();
    write(broker, json!({"objects": [{"id": "user:ana", "attributes": {"phone": "555-0199"}}]}));
    write(broker, json!({"remove": {"objects": ["user:ana"]}}));
    let noted = run(broker, "audit verify").1.split_whitespace().last().unwrap().to_owned();
    assert_prints(broker, "audit erase --subject user:ana --reference request-7", 0, &["Events rewritten: 1"]);
    assert_prints(broker, "audit erase --ticket R", 0, &["Events rewritten: 2"]);

    team.crash();
    let (broker, backup) = (team.reader(), BackupFile::export(team.reader()).text());
    for gone in ["555-01", "broken leg", "private matter"] {
        assert!(!backup.contains(gone), "{gone} is still stored");
    }
    assert!(backup.contains(r#""approved":true"#));
    assert_prints(broker, &format!("audit verify --expect {noted}"), 0, &["Events with erased parts: 4"]);
    let erasures = Vec::from_iter(broker.list("/v1/audit").into_iter().filter(|it| it["kind"] == "erased"));
    assert!(erasures.len() == 3 && erasures[1]["reason"].as_str().unwrap().contains("request-7"), "{erasures:?}");
    assert_eq!(past(broker, "user:ana refund customer:1", then), "unknown");
    assert_eq!(broker.list("/v1/audit/access?object=customer:1").len(), 2);

    upload(team.writer(), backup).ok();
    assert_prints(team.reader(), "audit verify", 0, &["Verified"]);
}

#[test]
fn a_ticket_without_its_context_is_neither_guessed_at_nor_reopened() {
    let team = support_team(StoreKind::Embedded, NO_FLAGS);
    let broker = team.writer();
    let parent = json!({"from": "order:1", "relation": "parent", "to": "customer:1", "when": "context.wide == true"});
    write(broker, json!({"objects": [{"id": "order:1"}], "relations": [parent]}));
    assign(broker, "T", json!({"context": {"wide": true}}));
    let then = moment();
    complete(broker, "T");
    let answers = || ["order:1", "customer:1"].map(|it| past(broker, &format!("user:ana read {it}"), then));
    assert_eq!(answers(), ["allow", "allow"]);
    broker.call("POST /v1/audit/erase", json!({"ticket": "T"})).ok();
    assert_eq!(answers(), ["unknown", "allow"]);

    assert!(broker.call("POST /v1/tickets/T/reopen", json!({})).refused(409, "ticket_closed").contains("was erased"));
    assign(broker, "T", json!({"context": {"wide": false}, "sequence": 1}));
    complete(broker, "T");
    broker.call("POST /v1/tickets/T/reopen", json!({})).ok();
}

#[test]
fn an_erasure_hides_no_other_change() {
    let team = support_team(StoreKind::Embedded, NO_FLAGS);
    let broker = team.writer();
    complete(broker, "T");
    let head = broker.get("/v1/audit/head").ok()["head"]["hash"].as_str().unwrap().to_owned();
    broker.call("POST /v1/audit/erase", json!({"ticket": "T"})).ok();
    assert_prints(broker, &format!("audit verify --expect {head}"), 1, &["expect its outline"]);

    let trail = String::from_utf8(broker.cli(&["audit", "--json"]).output().unwrap().stdout).unwrap();
    let (lines, file) = (Vec::from_iter(trail.lines()), broker.folder.path().join("trail.jsonl"));
    let verify = |text: String| {
        std::fs::write(&file, text).unwrap();
        run(broker, &format!("audit verify --file {}", file.display()))
    };
    assert_eq!(verify(trail.clone()).0, 0);
    let erased = *lines.iter().find(|line| line.contains(r#""erased":{"#)).unwrap();
    let graph = *lines.iter().find(|line| line.contains("555-0100")).unwrap();
    let claiming =
        |by: usize| format!(r#"{},"erased":{{"by":{by}}}}}"#, graph[..graph.len() - 1].replace("555", "556"));
    for forged in [
        trail.replace(erased, &erased.replace("user:ana", "user:ben")),
        trail.replace(erased, &erased.replace(r#""reason":"erased""#, r#""reason":"another""#)),
        trail.replace(graph, &claiming(lines.len())),
        trail.replace(graph, &claiming(lines.len() + 1)),
        lines[..lines.len() - 1].join("\n"),
    ] {
        let (code, printed) = verify(forged);
        assert!(code == 1 && printed.starts_with("BROKEN"), "{printed}");
    }
}
