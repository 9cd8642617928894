//! Load from wrk: one thread, 64 connections, and requests that are made beforehand.

use std::io::Write;
use std::process::Command;

use serde_json::Value;
use tempfile::NamedTempFile;

use crate::Options;
use crate::report::median;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/system/requests.lua");
const CONNECTIONS: usize = 64;

pub(crate) struct Load {
    port: u16,
    file: NamedTempFile,
    pub size: usize,
    connections: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct Run {
    pub requests: f64,
    pub rate: f64,
    pub p99_ms: f64,
    /// The share of answers that were not 2xx.
    pub refused: f64,
}

impl Load {
    pub(crate) fn new(port: u16, requests: impl Iterator<Item = String>) -> Self {
        let mut file = std::io::BufWriter::new(NamedTempFile::new().unwrap());
        let size = requests.map(|request| write!(file, "{request}\0").unwrap()).count();
        Self { port, file: file.into_inner().unwrap(), size, connections: CONNECTIONS }
    }

    /// One of several loads that run at once and share the usual number of connections.
    pub(crate) fn one_of(self, loads: usize) -> Self {
        Self { connections: CONNECTIONS / loads, ..self }
    }

    fn command(&self, seconds: u32) -> Command {
        let mut command = Command::new("wrk");
        command.args([
            "-t1",
            &format!("-c{}", self.connections),
            "--timeout",
            "30s",
            "-s",
            SCRIPT,
            &format!("-d{seconds}s"),
        ]);
        command.arg(format!("http://127.0.0.1:{}", self.port)).arg("--").arg(self.file.path());
        command
    }

    /// Sends the requests in order, over and over.
    pub(crate) fn run(&self, seconds: u32) -> Run {
        let printed = String::from_utf8(self.command(seconds).output().unwrap().stdout).unwrap();
        let summary: Value = serde_json::from_str(printed.lines().last().unwrap()).unwrap();
        let number = |name: &str| summary[name].as_f64().unwrap();
        assert_eq!(number("broken"), 0.0, "{printed}");
        let requests = number("requests");
        Run {
            requests,
            rate: requests * 1e6 / number("micros"),
            p99_ms: number("p99") / 1e3,
            refused: number("refused") / requests,
        }
    }

    /// Sends every request at least once. All must succeed.
    pub(crate) fn send_all(&self) {
        assert!(self.command(3_600).arg("once").output().unwrap().status.success());
    }
}

/// Runs side 0 and side 1 in turn. Gives the figures in words, and side 1's rate as a percentage of side 0's.
pub(crate) fn compare(options: &Options, run: impl Fn(usize) -> Run) -> (String, f64) {
    let rounds = Vec::from_iter((0..options.rounds).map(|_| [0, 1].map(&run)));
    assert!(rounds.iter().all(|[usual, own]| (usual.refused - own.refused).abs() < 0.001));
    let share = 100.0 * median(rounds.iter().map(|[usual, own]| own.rate / usual.rate));
    let [usual, own] = [0, 1].map(|side| median(rounds.iter().map(|round| round[side].rate)));
    (format!("{own:.0}/s against {usual:.0}/s: {share:.0}%"), share)
}
