//! Listing and exporting the audit trail.

use hallpass_tests::{Reply, StoreKind, on_both_stores};
use serde_json::{Value, json};

use super::team::{self, assign, column, history, run};

on_both_stores!(filters_and_pages_agree, every_kind_of_change_is_kept, exports_are_whole_and_safe);

fn filters_and_pages_agree(store: StoreKind) {
    let team = team::start(store);
    let (writer, reader) = (team.writer(), team.reader());
    assign(writer, "A", "maya", json!({}));
    assign(writer, "AB", "omar", json!({"object": "repository:billing"}));
    assign(writer, "A", "omar", json!({}));
    writer.call("POST /v1/tickets/AB/complete", json!({})).ok();
    let time = history(reader, "A")[1]["time"].as_str().unwrap().to_owned();
    for (query, kinds) in [
        ("ticket=A".to_owned(), vec!["assigned", "reassigned"]),
        ("subject=user:maya".to_owned(), vec!["graph_changed", "assigned", "reassigned"]),
        ("object=repository:billing".to_owned(), vec!["graph_changed", "assigned", "completed"]),
        ("subject=user:omar&object=repository:shop".to_owned(), vec!["graph_changed", "reassigned"]),
        (format!("subject=user:omar&from={time}"), vec!["reassigned", "completed"]),
        (format!("ticket=A&until={time}"), vec!["assigned"]),
        ("ticket=missing".to_owned(), vec![]),
    ] {
        for limit in [1, 2, 100] {
            assert_eq!(column(&reader.list(&format!("/v1/audit?{query}&limit={limit}")), "kind"), kinds, "{query}");
            let mut newest = reader.list(&format!("/v1/audit?{query}&limit={limit}&newest_first=true"));
            newest.reverse();
            assert_eq!(column(&newest, "kind"), kinds, "{query}");
        }
    }
    reader.get("/v1/audit?from=2026-04-01T00:00:00Z&until=2026-03-01T00:00:00Z").refused(400, "invalid_request");
    assert_eq!(run(reader, &["audit", "--from", "01-03-26"]).0, 2);
}

fn every_kind_of_change_is_kept(store: StoreKind) {
    let team = team::start(store);
    let key = team.writer().call("POST /v1/keys", json!({"name": "desk", "scopes": ["tickets"]})).ok();
    let as_desk = |line: &str| team.writer().anonymous(line).bearer_auth(key["key"].as_str().unwrap());
    let put = |who: &str| {
        Reply::to(
            as_desk("PUT /v1/tickets/A")
                .json(&json!({"action": "fix_issue", "object": "repository:shop", "assignee": who})),
        )
    };
    let tuples = put("user:maya").ok()["tuples"].clone();
    let detail = put("user:ines").refused(403, "not_eligible");
    Reply::to(as_desk("POST /v1/tickets/A/cancel")).ok();
    assert_eq!(Reply::to(as_desk("GET /v1/audit")).status, 403);

    let events = history(team.reader(), "A");
    assert_eq!(column(&events, "kind"), ["assigned", "refused", "cancelled"]);
    assert_eq!(column(&events, "subject"), ["user:maya", "user:ines", "user:maya"]);
    assert_eq!(column(&events, "actor"), [&format!("key:desk#{}", key["id"].as_str().unwrap()); 3]);
    assert_eq!([&events[0]["tuples"], &events[1]["reason"], &events[2]["revoked"]], [&tuples, &json!(detail), &tuples]);
    let all = team.reader().list("/v1/audit");
    assert!(["policy_changed", "graph_changed", "keys_changed"].iter().all(|kind| column(&all, "kind").contains(kind)));
    assert!(!json!(all).to_string().contains(key["key"].as_str().unwrap()));
}

fn exports_are_whole_and_safe(store: StoreKind) {
    let (team, id) = (team::start(store), "=SUM(1,\"é\");@A1");
    assign(team.writer(), id, "maya", json!({}));
    let export = |format| run(team.reader(), &["audit", "--ticket", id, "--format", format]).1;
    let lines: Vec<Value> = export("jsonl").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(lines, history(team.reader(), id));
    let sheet = export("csv");
    assert!(sheet.starts_with("\u{feff}\"number\",\"time\",") && sheet.matches("\r\n").count() == 2, "{sheet}");
    assert!(sheet.contains(r#","'=SUM(1,""é"");'@A1","#), "{sheet}");
    assert!(sheet.contains(r#","push repository:shop; run any pipeline below repository:shop","#), "{sheet}");
}
