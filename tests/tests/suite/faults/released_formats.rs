//! Stores and backups that a release wrote open whole. `tests/fixtures/record` made them.

use std::path::{Path, PathBuf};
use std::process::Command;

use hallpass_tests::{Broker, Redis};
use serde_json::{Value, json};
use tempfile::TempDir;

const FORMATS: [&str; 1] = ["format-1"];
const KEEP_EVERYTHING: [&str; 4] = ["--ticket-retention", "36500d", "--audit-retention", "36500d"];

fn fixture(format: &str, name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(format).join(name)
}

fn unpacked(format: &str) -> TempDir {
    let (folder, archive) = (tempfile::tempdir().unwrap(), fixture(format, "stores.tar.gz"));
    assert!(
        Command::new("tar")
            .args(["--no-same-owner", "-xzf"])
            .arg(archive)
            .current_dir(&folder)
            .status()
            .unwrap()
            .success()
    );
    folder
}

/// A later release may add fields, and the trail grows.
fn is_within(recorded: &Value, now: &Value, may_grow: bool) -> bool {
    match (recorded, now) {
        (Value::Object(fields), _) => fields.iter().all(|(name, field)| is_within(field, &now[name], may_grow)),
        (Value::Array(items), Value::Array(all)) => {
            (all.len() == items.len() || may_grow && all.len() > items.len())
                && items.iter().zip(all).all(|(item, other)| is_within(item, other, false))
        }
        _ => recorded == now,
    }
}

#[track_caller]
fn assert_whole(broker: &Broker, answers: &Path, except: &str) {
    let recorded: Value = serde_json::from_slice(&std::fs::read(answers).unwrap()).unwrap();
    for (path, answer) in recorded.as_object().unwrap().iter().filter(|(path, _)| *path != except) {
        let now = broker.get(path).ok();
        assert!(is_within(answer, &now, path == "/v1/audit"), "{path} was {answer} and is {now}");
    }
    let allowed = ["user:ana", "user:bén", "user:gone"]
        .map(|user| ["read", "edit"].map(|deed| broker.allows(user, deed, "order:1")));
    assert_eq!(allowed, [[true, false], [true, true], [false, false]]);
    broker
        .call("POST /v1/tickets/live/delegate", json!({"by": "user:bén", "to": "user:ana"}))
        .refused(403, "duty_conflict");
    broker.call("POST /v1/tickets/live/complete", json!({})).ok();
    assert!(!broker.allows("user:bén", "edit", "order:1"));
    assert!(broker.cli(&["audit", "verify"]).output().unwrap().status.success());
}

#[test]
fn an_embedded_store_opens() {
    for format in FORMATS {
        let folder = unpacked(format);
        let broker = Broker::start_with(|command| {
            _ = command.args(KEEP_EVERYTHING).env("HALLPASS_DATA_DIR", folder.path().join("embedded"))
        });
        assert_whole(&broker, &fixture(format, "embedded.json"), "");
    }
}

#[test]
fn a_redis_store_opens() {
    for format in FORMATS {
        let folder = unpacked(format);
        let redis = Redis::start(&["--appendonly", "no", "--dir", folder.path().to_str().unwrap()]);
        let broker = Broker::start_with(|command| _ = command.args(KEEP_EVERYTHING).env("HALLPASS_REDIS", redis.url()));
        assert_whole(&broker, &fixture(format, "redis.json"), "");
    }
}

#[test]
fn a_backup_is_restored() {
    for format in FORMATS {
        let (folder, broker) = (unpacked(format), Broker::start(&KEEP_EVERYTHING));
        let restored =
            broker.cli(&["restore", "backup.jsonl", "--keep-tickets"]).current_dir(&folder).output().unwrap();
        assert!(restored.status.success(), "{}", String::from_utf8_lossy(&restored.stderr));
        // A store keeps its own first key.
        assert_whole(&broker, &fixture(format, "embedded.json"), "/v1/keys");
    }
}
