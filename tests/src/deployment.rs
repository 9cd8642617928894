//! Brokers and their store together.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::broker::{Broker, Reply};
use crate::redis_server::Redis;

/// A file or folder under `examples/`.
pub fn example(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples").join(path)
}

/// Which store a deployment uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StoreKind {
    /// One broker on its own.
    Embedded,
    /// Two brokers on one Redis.
    Redis,
}

/// On Redis, changes go to one broker and questions to another, so every test also tests the read barrier.
pub struct Deployment {
    /// The brokers.
    pub brokers: Vec<Broker>,
    /// Their Redis, if they have one.
    pub redis: Option<Redis>,
}

impl Deployment {
    /// Starts an empty deployment.
    pub fn start(store: StoreKind) -> Self {
        Self::start_with(store, |_| {})
    }

    /// Starts an empty deployment, with each broker's command changed by `adjust`.
    pub fn start_with(store: StoreKind, adjust: impl Fn(&mut Command)) -> Self {
        let redis = (store == StoreKind::Redis).then(|| Redis::start(&[]));
        let start = |_| {
            Broker::start_with(|command| {
                adjust(command.envs(redis.iter().map(|redis| ("HALLPASS_REDIS", redis.url()))))
            })
        };
        Self { brokers: (0..1 + usize::from(redis.is_some())).map(start).collect(), redis }
    }

    /// Loads `policy.yaml` and `graph.json` of a folder under `examples/`.
    #[must_use]
    pub fn with_example(self, name: &str) -> Self {
        let read = |file: &str| std::fs::read_to_string(example(name).join(file)).unwrap();
        self.writer().put_policy(&read("policy.yaml")).ok();
        Reply::to(self.writer().request("POST /v1/graph").body(read("graph.json"))).ok();
        self
    }

    /// The broker that gets the changes.
    pub fn writer(&self) -> &Broker {
        &self.brokers[0]
    }

    /// The broker that gets the questions.
    pub fn reader(&self) -> &Broker {
        &self.brokers[self.brokers.len() - 1]
    }

    /// Kills every broker with `kill -9` and starts them again.
    pub fn crash(&mut self) {
        self.brokers.iter_mut().for_each(|broker| broker.process.kill());
        self.brokers.iter_mut().for_each(Broker::restart);
    }
}
