//! Retention brings the store back to the same size after each round of work.

use hallpass_tests::{Deployment, Redis, StoreKind, eventually, on_both_stores};
use serde_json::json;

use super::rig::backup_file::BackupFile;
use super::rig::sales;

on_both_stores!(a_steady_load_leaves_nothing_behind);

/// Every key with its number of members.
fn sizes(redis: &Redis) -> Vec<(String, u64)> {
    let script = "local lengths = {hash = 'HLEN', zset = 'ZCARD', stream = 'XLEN', string = 'EXISTS'}
        local sizes = {}
        for i, key in ipairs(redis.call('KEYS', '*')) do
          sizes[i] = {key, redis.call(lengths[redis.call('TYPE', key).ok], key)}
        end
        return sizes";
    let mut sizes: Vec<(String, u64)> = redis.run(&["EVAL", script, "0"]);
    sizes.sort();
    sizes
}

fn a_steady_load_leaves_nothing_behind(store: StoreKind) {
    let flags = ["--ticket-retention", "1s", "--audit-retention", "1s", "--log-retention", "1s"];
    let deployment = Deployment::start_with(store, |command| _ = command.args(flags));
    let writer = deployment.writer();
    sales::load(writer);
    let settled_sizes = |round| {
        for id in (0..20).map(|number| format!("{round}-{number}")) {
            sales::grant(writer, &id);
            sales::close(writer, &id);
            let mut lapsing = sales::ticket();
            lapsing["ttl"] = json!("1s");
            sales::change(writer, &format!("PUT /v1/tickets/lapsing-{id}"), lapsing);
            sales::change(writer, &format!("POST /v1/tickets/overtaken-{id}/cancel"), json!({"sequence": 2}));
        }
        eventually("tickets and events are gone", || {
            let backup = BackupFile::export(deployment.reader());
            // Each export leaves an event, and retention keeps the last state of each object.
            backup.records("tickets").is_empty()
                && backup.records("archive").iter().all(|(key, _)| key.starts_with("baseline"))
                && backup.events().iter().all(|event| event["reason"] == "the store was exported")
        });
        let in_redis = deployment.redis.as_ref().map(|redis| {
            eventually("only lasting records are left", || {
                let left = sizes(redis);
                let names = left.iter().map(|(key, _)| key.rsplit(':').next().unwrap());
                names.eq(["archive", "log", "meta", "objects", "relations", "settings"]) && left[1].1 == 1
            });
            sizes(redis)
        });
        let backup = BackupFile::export(writer);
        (["archive", "objects", "relations", "settings"].map(|table| backup.records(table).len()), in_redis)
    };
    assert_eq!(settled_sizes(0), settled_sizes(1));
    writer.get("/v1/tickets/0-0").refused(404, "unknown_ticket");
    assert_eq!(writer.list("/v1/tickets?state=completed").len(), 0);
}
