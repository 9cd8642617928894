//! Reading and editing backups. An edited one is also the quickest way to a large store.

use aws_lc_rs::digest::{SHA256, digest};
use hallpass_tests::{Broker, Reply};
use serde_json::{Value, json};
use tempfile::NamedTempFile;

/// The lines of a backup, without its trailer.
#[derive(Clone)]
pub(crate) struct BackupFile(pub Vec<String>);

impl BackupFile {
    pub(crate) fn export(broker: &Broker) -> Self {
        let mut text = String::new();
        hallpass_tests::eventually("an export is whole", || {
            text = broker.request("GET /v1/export").send().and_then(|answer| answer.text()).unwrap_or_default();
            text.lines().last().is_some_and(|line| line.starts_with(r#"{"end":"#))
        });
        let mut lines: Vec<_> = text.lines().map(str::to_owned).collect();
        lines.pop();
        Self(lines)
    }

    /// The keys and values of one table.
    pub(crate) fn records(&self, table: &str) -> Vec<(String, Value)> {
        let lines = self.0.iter().filter(|line| line.starts_with(&format!(r#"["{table}","#)));
        lines
            .map(|line| serde_json::from_str(line).unwrap())
            .map(|(_, key, value): (Value, _, _)| (key, value))
            .collect()
    }

    pub(crate) fn events(&self) -> Vec<Value> {
        self.records("audit").into_iter().map(|(_, event)| event).collect()
    }

    /// Replaces the one line that starts with `start` by `count` variants of it.
    pub(crate) fn multiply(&mut self, start: &str, count: usize, vary: impl Fn(&str, usize) -> String) {
        let at = self.0.iter().position(|line| line.starts_with(start)).unwrap();
        let line = self.0[at].clone();
        self.0.splice(at..=at, (0..count).map(|number| vary(&line, number)));
    }

    /// The text, with a trailer that matches.
    pub(crate) fn text(&self) -> String {
        let sha256 = hex::encode(digest(&SHA256, self.0.concat().as_bytes()));
        format!("{}\n{}\n", self.0.join("\n"), json!({"end": {"sha256": sha256}}))
    }

    pub(crate) fn save(&self) -> NamedTempFile {
        let file = NamedTempFile::new().unwrap();
        std::fs::write(&file, self.text()).unwrap();
        file
    }
}

/// Restores over whatever the store holds, and keeps live tickets.
pub(crate) fn upload(broker: &Broker, backup: impl Into<reqwest::blocking::Body>) -> Reply {
    Reply::to(broker.request("POST /v1/restore?tickets=keep&replace=true").body(backup))
}
