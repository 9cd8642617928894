//! One Redis server.

use std::process::Command;

use tempfile::TempDir;

use crate::process::{Process, free_port};

/// A `redis-server` with an append-only file.
pub struct Redis {
    /// The server.
    pub process: Process,
    /// Its port.
    pub port: u16,
    /// Its files.
    pub folder: TempDir,
    flags: Vec<String>,
}

impl Redis {
    /// Starts a server. `flags` come last and so override the defaults.
    pub fn start(flags: &[&str]) -> Self {
        let (port, folder) = (free_port(), tempfile::tempdir().unwrap());
        let flags: Vec<_> = flags.iter().map(ToString::to_string).collect();
        Self { process: launch(port, &folder, &flags), port, folder, flags }
    }

    /// Kills the server and starts it again on its files.
    pub fn restart(&mut self) {
        self.process.kill();
        self.process = launch(self.port, &self.folder, &self.flags);
    }

    /// What `--redis` takes.
    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    /// Runs one command as an operator would.
    #[track_caller]
    pub fn run<T: redis::FromRedisValue>(&self, words: &[&str]) -> T {
        self.try_run(words).unwrap()
    }

    /// Runs one command on a server that may drop the connection.
    pub fn try_run<T: redis::FromRedisValue>(&self, words: &[&str]) -> redis::RedisResult<T> {
        redis::cmd(words[0]).arg(&words[1..]).query(&mut redis::Client::open(self.url())?.get_connection()?)
    }
}

fn launch(port: u16, folder: &TempDir, flags: &[String]) -> Process {
    let mut command = Command::new("redis-server");
    command.args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--appendonly", "yes", "--save", ""]);
    let mut process = Process::spawn(command.args(flags).current_dir(folder), &folder.path().join("redis.log"));
    process.wait_for_port(port);
    process
}
