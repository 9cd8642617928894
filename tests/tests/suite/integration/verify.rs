//! Checking the hash chain.

use hallpass_tests::{StoreKind, eventually, on_both_stores};
use serde_json::json;

use super::team::{self, as_utf16, assign, history, run, save};

on_both_stores!(tampering_with_an_export_is_found, the_chain_holds_while_retention_works);

fn tampering_with_an_export_is_found(store: StoreKind) {
    let team = team::start(store);
    let reader = team.reader();
    ["A", "B", "C"].into_iter().for_each(|id| _ = assign(team.writer(), id, "maya", json!({})));
    let trail = run(reader, &["audit", "--format", "jsonl"]).1;
    let lines: Vec<_> = trail.lines().collect();
    let (count, last): (_, serde_json::Value) = (lines.len(), serde_json::from_str(lines[lines.len() - 1]).unwrap());
    let hash = last["hash"].as_str().unwrap();
    let verify = |content: &[u8]| {
        save(reader, "trail.jsonl", content);
        let (code, out, _) = run(reader, &["audit", "verify", "--file", "trail.jsonl", "--expect", hash]);
        (code, out.trim_end().to_owned())
    };
    let whole = format!("Verified {count} events. The head is event {count} with hash {hash}");
    assert_eq!(verify(trail.as_bytes()), (0, whole.clone()));
    assert_eq!(verify(&as_utf16(&trail)), (0, whole));
    assert_eq!(run(reader, &["audit", "verify", "--expect", hash]).0, 0);

    let without = |index: usize| [&lines[..index], &lines[index + 1..]].concat().join("\n");
    assert!(verify(without(0).as_bytes()).1.starts_with(&format!("Verified {} events after event 1.", count - 1)));
    assert_eq!(verify(without(1).as_bytes()), (1, "BROKEN: event 2 is missing.".into()));
    assert_eq!(verify(without(count - 1).as_bytes()), (1, "BROKEN: the expected hash is not in the chain.".into()));
    let (edited, number) = (trail.replace(r#""ticket":"B""#, r#""ticket":"X""#), &history(reader, "B")[0]["number"]);
    assert_eq!(verify(edited.as_bytes()), (1, format!("BROKEN: event {number} does not match its hash.")));
}

#[test]
fn tampering_in_redis_is_found() {
    let team = team::start(StoreKind::Redis);
    let (redis, table) = (team.redis.as_ref().unwrap(), "hallpass:{default}:audit");
    ["A", "B"].into_iter().for_each(|id| _ = assign(team.writer(), id, "maya", json!({})));
    let verify = || {
        let (code, out, _) = run(team.reader(), &["audit", "verify"]);
        (code, out)
    };
    let number = history(team.reader(), "A")[0]["number"].as_u64().unwrap();
    let key = format!("{number:012x}");
    let stored: String = redis.run(&["HGET", table, &key]);
    redis.run::<()>(&["HSET", table, &key, &stored.replace("user:maya", "user:omar")]);
    assert_eq!(verify(), (1, format!("BROKEN: event {number} does not match its hash.\n")));
    redis.run::<()>(&["HDEL", table, &key]);
    assert_eq!(verify(), (1, format!("BROKEN: event {number} is missing.\n")));
    redis.run::<()>(&["HSET", table, &key, &stored]);
    assert_eq!(verify().0, 0);
    let head = team.reader().get("/v1/audit/head").ok()["head"]["number"].as_u64().unwrap();
    redis.run::<()>(&["HDEL", table, &format!("{head:012x}")]);
    assert_eq!(verify(), (1, "BROKEN: the store's head is not in the chain.\n".into()));
}

fn the_chain_holds_while_retention_works(store: StoreKind) {
    let team = team::start_with(store, &["--audit-retention", "1s"]);
    let mut number = 0;
    assign(team.writer(), "first", "maya", json!({}));
    eventually("retention has removed the first ticket's event", || {
        number += 1;
        let is_removed = history(team.reader(), "first").is_empty();
        assign(team.writer(), &format!("T{number}"), "maya", json!({}));
        let (code, out, _) = run(team.reader(), &["audit", "verify"]);
        assert!(code == 0 && (!is_removed || out.contains(" events after event ")), "{out}");
        is_removed
    });
    let warning = run(team.reader(), &["audit", "--month", "2020-03"]).2;
    assert!(warning.starts_with("warning: retention has removed the events before "), "{warning}");
}
