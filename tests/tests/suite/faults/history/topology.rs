//! A primary with one replica, under Sentinel or Cluster.

use std::process::Command;

use hallpass_tests::{Process, Redis, eventually, free_port};

const SYNC_AT_ONCE: [&str; 2] = ["--repl-diskless-sync-delay", "0"];

pub(super) struct Replicated {
    pub primary: Redis,
    pub replica: Redis,
    pub url: String,
    _sentinels: Vec<Process>,
    _other_shards: Vec<Redis>,
}

/// A sentinel closes all connections of a server whose role it changes.
fn says(redis: &Redis, words: &[&str], text: &str) -> bool {
    redis.try_run::<String>(words).is_ok_and(|answer| answer.contains(text))
}

fn addresses(ports: impl IntoIterator<Item = u16>) -> String {
    ports.into_iter().map(|port| format!("127.0.0.1:{port}")).collect::<Vec<_>>().join(",")
}

fn await_sync(replica: &Redis) {
    eventually("the replica is in sync", || says(replica, &["INFO", "replication"], "master_link_status:up"));
}

impl Replicated {
    pub(super) fn under_sentinel() -> Self {
        let (primary, replica) = (Redis::start(&SYNC_AT_ONCE), Redis::start(&SYNC_AT_ONCE));
        replica.run::<()>(&["REPLICAOF", "127.0.0.1", &primary.port.to_string()]);
        await_sync(&replica);
        let ports = [(); 3].map(|()| free_port());
        let start = |port| {
            let file = replica.folder.path().join(format!("sentinel-{port}.conf"));
            let settings = format!(
                "bind 127.0.0.1\nport {port}\nsentinel monitor main 127.0.0.1 {} 2\n\
                 sentinel down-after-milliseconds main 2000\nsentinel failover-timeout main 4000\n",
                primary.port
            );
            std::fs::write(&file, settings).unwrap();
            Process::spawn(Command::new("redis-sentinel").arg(&file), &file.with_extension("log"))
        };
        let mut sentinels = Vec::from(ports.map(start));
        for sentinel in &mut sentinels {
            let knows_all = |log: String| log.contains("+slave") && log.matches("+sentinel ").count() == 2;
            eventually("the sentinels have met", || knows_all(sentinel.log()));
        }
        let url = format!("redis+sentinel://{}/main", addresses(ports));
        Self { primary, replica, url, _sentinels: sentinels, _other_shards: Vec::new() }
    }

    /// Two more shards, with a slot each, are there to vote.
    pub(super) fn under_cluster() -> Self {
        let buses = [(); 4].map(|()| free_port().to_string());
        let nodes = buses.each_ref().map(|bus| {
            let cluster = ["--cluster-enabled", "yes", "--cluster-port", bus, "--cluster-node-timeout", "2000"];
            Redis::start(&[&cluster[..], &SYNC_AT_ONCE, &["--cluster-replica-validity-factor", "0"]].concat())
        });
        for (node, (first, last)) in nodes.iter().zip([("0", "0"), ("1", "1"), ("2", "16383")]) {
            node.run::<()>(&["CLUSTER", "ADDSLOTSRANGE", first, last]);
        }
        for (number, node) in nodes.iter().enumerate() {
            for (other, bus) in nodes.iter().zip(&buses).take(number) {
                node.run::<()>(&["CLUSTER", "MEET", "127.0.0.1", &other.port.to_string(), bus]);
            }
        }
        let url = format!("redis+cluster://{}", addresses(nodes.iter().map(|node| node.port)));
        eventually("the cluster is up", || nodes.iter().all(|node| says(node, &["CLUSTER", "INFO"], "state:ok")));
        nodes[3].run::<()>(&["CLUSTER", "REPLICATE", &nodes[2].run::<String>(&["CLUSTER", "MYID"])]);
        await_sync(&nodes[3]);
        eventually("all know the replica", || nodes.iter().all(|node| says(node, &["CLUSTER", "NODES"], "slave")));
        let [first, second, primary, replica] = nodes;
        Self { primary, replica, url, _sentinels: Vec::new(), _other_shards: vec![first, second] }
    }

    /// The old primary comes back believing that it still is one, and writes wait until it has become the replica.
    pub(super) fn kill_primary(&mut self) {
        self.primary.process.kill();
        eventually("the replica is promoted", || says(&self.replica, &["INFO", "replication"], "role:master"));
        self.primary.restart();
        await_sync(&self.primary);
    }
}
