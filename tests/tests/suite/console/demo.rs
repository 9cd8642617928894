//! `hallpass demo --serve`, running.

use std::process::Command;

use hallpass_tests::{Process, binary};
use tempfile::TempDir;

pub(crate) struct Demo {
    process: Process,
    data: TempDir,
    _logs: TempDir,
}

impl Demo {
    pub(crate) fn start() -> Self {
        let (logs, data) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let (mut command, log) = (Command::new(binary()), logs.path().join("log"));
        let mut process = Process::spawn(command.args(["demo", "--serve"]).env("TMPDIR", data.path()), &log);
        process.wait_until(|| std::fs::read_to_string(&log).unwrap().contains("Ctrl-C"));
        Self { process, data, _logs: logs }
    }

    /// The word of its invitation that has this part.
    pub(crate) fn word(&self, part: &str) -> String {
        self.process.log().split_whitespace().find(|word| word.contains(part)).unwrap().to_owned()
    }

    pub(crate) fn url(&self) -> String {
        self.word("/console").replace("/console", "")
    }

    /// It must leave nothing behind.
    pub(crate) fn stop(mut self) {
        self.process.signal("INT");
        assert!(self.process.wait_for_exit().success());
        assert_eq!(std::fs::read_dir(self.data.path()).unwrap().count(), 0);
    }
}
