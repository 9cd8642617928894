//! A folder in which commands are run as a user would type them.

use std::process::Command;

use hallpass_tests::{ADMIN_KEY, Broker, binary};
use serde_json::Value;
use tempfile::TempDir;

pub(super) struct Shell {
    pub folder: TempDir,
    pub broker: Option<Broker>,
}

impl Shell {
    /// With the files of `hallpass init`.
    pub(super) fn starter() -> Self {
        let shell = Self { folder: tempfile::tempdir().unwrap(), broker: None };
        shell.run("hallpass init", 0);
        shell
    }

    /// With a broker that has the starter's policy and graph.
    pub(super) fn serving() -> Self {
        let shell = Self { broker: Some(Broker::start(&[])), ..Self::starter() };
        shell.run("hallpass policy apply && hallpass import graph.yaml", 0);
        shell
    }

    pub(super) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.folder.path().join(name), content).unwrap();
    }

    pub(super) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.folder.path().join(name)).unwrap()
    }

    #[track_caller]
    pub(super) fn edit(&self, name: &str, old: &str, new: &str) {
        assert!(self.read(name).contains(old), "{name} has no `{old}`");
        self.write(name, self.read(name).replacen(old, new, 1));
    }

    /// Standard output, followed by standard error unless the expected exit code is 0.
    #[track_caller]
    pub(super) fn run(&self, script: &str, exit_code: i32) -> String {
        let path = format!("{}:{}", binary().parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut command = Command::new("bash");
        command.args(["-e", "-c", script]).current_dir(&self.folder).env("PATH", path).env("no_proxy", "127.0.0.1");
        if let Some(broker) = &self.broker {
            command.env("HALLPASS_SERVER", broker.url()).env("HALLPASS_API_KEY", ADMIN_KEY);
        }
        let output = command.output().unwrap();
        let [printed, errors] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert_eq!(output.status.code(), Some(exit_code), "{script}\n{printed}{errors}");
        if exit_code == 0 { printed } else { printed + &errors }
    }

    #[track_caller]
    pub(super) fn json(&self, script: &str, exit_code: i32) -> Value {
        serde_json::from_str(&self.run(&format!("{script} --json"), exit_code)).unwrap()
    }
}

#[track_caller]
pub(super) fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no `{part}` in:\n{text}");
}
