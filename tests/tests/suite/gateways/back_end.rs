//! The service behind the gateway. It knows nothing about Hallpass.

use std::path::Path;
use std::process::Command;

use hallpass_tests::{Process, free_port};

pub(super) struct BackEnd {
    pub port: u16,
    process: Process,
}

impl BackEnd {
    pub(super) fn start(folder: &Path) -> Self {
        let (port, mut command) = (free_port(), Command::new("python3"));
        command.args(["-c", include_str!("back_end.py"), &port.to_string()]);
        let mut process = Process::spawn(&mut command, &folder.join("back-end.log"));
        process.wait_for_port(port);
        Self { port, process }
    }

    /// Every request that got through, like `GET /deals/1001`.
    pub(super) fn served(&self) -> Vec<String> {
        self.process.log().lines().filter_map(|line| line.strip_prefix("served ")).map(str::to_owned).collect()
    }
}
