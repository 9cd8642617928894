//! Redis away, full, or losing its answers.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use hallpass_tests::{Broker, Redis, Reply, StoreKind};
use serde_json::json;

use super::rig::backup_file::BackupFile;
use super::rig::proxy::{COMMITTED, Fate, Proxy};
use super::rig::{await_confirmation, await_status, sales};

/// The promise is one second. This leaves room for a loaded machine and still catches a hang.
const REFUSAL_BOUND: Duration = Duration::from_secs(10);

fn refuses_everything_until_redis_is_back(take_away: fn(&mut Redis), bring_back: fn(&mut Redis)) {
    let mut deployment = sales::deployment(StoreKind::Redis);
    let (broker, redis) = (&deployment.brokers[0], deployment.redis.as_mut().unwrap());
    sales::grant(broker, "t");
    let token = broker.token("t");
    assert_eq!(broker.gateway(&token, "GET /deals/1001").status, 200);

    take_away(redis);
    let requests: [(&str, &(dyn Fn() -> Reply + Sync)); 6] = [
        ("decision", &|| sales::ask(broker)),
        ("gateway", &|| broker.gateway(&token, "GET /deals/1001")),
        ("readiness", &|| broker.get("/readyz")),
        ("token", &|| broker.call("POST /v1/tickets/t/token", json!({}))),
        ("write", &|| broker.call("PUT /v1/tickets/other", sales::ticket())),
        ("introspection", &|| Reply::to(broker.request("POST /oauth/introspect").form(&[("token", &token)]))),
    ];
    std::thread::scope(|scope| {
        for (name, request) in requests {
            scope.spawn(move || {
                for _ in 0..3 {
                    let (sent, reply) = (Instant::now(), request());
                    println!("{name}: refused after {:?}", sent.elapsed());
                    assert_eq!((reply.status, reply.header("retry-after")), (503, Some("1")), "{name}");
                    assert!(sent.elapsed() < REFUSAL_BOUND, "{name}");
                }
            });
        }
    });
    broker.get("/healthz").ok();

    bring_back(redis);
    deployment.brokers.iter().for_each(|broker| await_status(broker, "/readyz", 200));
    assert!(sales::is_granted(deployment.reader()));
    sales::close(deployment.writer(), "t");
    assert!(!sales::is_granted(deployment.reader()));
}

#[test]
fn redis_paused() {
    refuses_everything_until_redis_is_back(|redis| redis.process.signal("STOP"), |redis| redis.process.signal("CONT"));
}

#[test]
fn redis_down() {
    refuses_everything_until_redis_is_back(|redis| redis.process.kill(), Redis::restart);
}

#[test]
fn a_write_is_not_acknowledged_without_its_replicas() {
    let sync_at_once = ["--repl-diskless-sync-delay", "0"];
    let (primary, replica) = (Redis::start(&sync_at_once), Redis::start(&[]));
    replica.run::<()>(&["REPLICAOF", "127.0.0.1", &primary.port.to_string()]);
    await_confirmation(&primary);
    let broker = Broker::start(&["--redis", &primary.url(), "--redis-replicas", "1"]);
    sales::load(&broker);
    sales::grant(&broker, "t");

    replica.process.signal("STOP");
    // The second attempt finds the ticket closed already, and must wait for the replica all the same.
    for _ in 0..2 {
        broker.call("POST /v1/tickets/t/complete", json!({})).refused(503, "store_unavailable");
    }
    replica.process.signal("CONT");
    sales::close(&broker, "t");
    assert!(!replica.run::<bool>(&["HEXISTS", "hallpass:{default}:tickets", "t"]));

    primary.run::<()>(&["REPLICAOF", "127.0.0.1", &replica.port.to_string()]);
    sales::ask(&broker).refused(503, "store_unavailable");
}

#[test]
fn a_full_redis_takes_revocations_and_nothing_else() {
    let mut deployment = sales::deployment(StoreKind::Redis);
    let (writer, reader, redis) = (deployment.writer(), deployment.reader(), deployment.redis.as_ref().unwrap());
    let set_maxmemory = |bytes| redis.run::<()>(&["CONFIG", "SET", "maxmemory", bytes]);
    let key = sales::change(writer, "POST /v1/keys", json!({"name": "gateway", "scopes": ["decide"]}));
    let inactive = json!({"objects": [{"id": "user:maya", "attributes": {"name": "Maya", "active": false}}]});
    let revocations = [
        ("POST /v1/tickets/0/complete", json!({})),
        ("POST /v1/tickets/1/cancel", json!({})),
        ("PUT /v1/tickets/2", json!({"action": "evaluate_deal", "object": "sales_deal:1001"})),
        ("POST /v1/tickets/3/reopen", json!({})),
        ("POST /v1/graph", inactive),
        ("POST /v1/graph", json!({"remove": {"objects": ["user:maya"]}})),
    ];
    for (number, (line, body)) in revocations.into_iter().enumerate() {
        set_maxmemory("0");
        sales::change(
            writer,
            "POST /v1/graph",
            json!({"objects": [{"id": "user:maya", "attributes": {"name": "Maya"}}]}),
        );
        sales::grant(writer, &number.to_string());
        set_maxmemory("1");
        assert!(sales::is_granted(reader));
        writer.call("PUT /v1/tickets/new", sales::ticket()).refused(503, "store_unavailable");
        writer.call("POST /v1/graph", sales::customers("new", 1, 1)).refused(503, "store_unavailable");
        sales::change(writer, line, body);
        assert!(!sales::is_granted(reader), "{line}");
    }
    let role = json!({"from": "user:omar", "relation": "product_manager", "to": "product:crane"});
    sales::change(writer, "POST /v1/graph", json!({"remove": {"relations": [role]}}));
    assert!(!reader.allows("user:omar", "edit", "product:crane"));
    sales::change(writer, &format!("DELETE /v1/keys/{}", key["id"].as_str().unwrap()), json!({}));
    deployment.crash();
    deployment.reader().get("/v1/tickets/new").refused(404, "unknown_ticket");
}

/// A broker that never gets the answer to the first commit that mentions `word`.
fn losing_an_answer(redis: &Redis, word: &'static str, fate: fn() -> Fate) -> (Broker, Proxy) {
    let is_lost = AtomicBool::new(false);
    let proxy = Proxy::start(redis, move |command, answer| {
        let is_next = answer == COMMITTED && command.contains(word) && !is_lost.swap(true, Ordering::Relaxed);
        if is_next { fate() } else { Fate::Deliver(answer) }
    });
    (Broker::start(&["--redis", &proxy.url()]), proxy)
}

#[test]
fn a_commit_whose_connection_breaks_is_retried_and_applies_once() {
    let redis = Redis::start(&[]);
    let (broker, _proxy) = losing_an_answer(&redis, "only-once", || Fate::HangUp);
    // Unlike a ticket's changes, this one would show if it were planned twice.
    broker.call("POST /v1/keys", json!({"name": "only-once", "scopes": ["decide"]})).ok();
    assert_eq!(broker.list("/v1/keys").iter().filter(|key| key["name"] == "only-once").count(), 1);
    let events = BackupFile::export(&broker).events();
    assert_eq!(events.iter().filter(|event| event.to_string().contains("only-once")).count(), 1);
}

#[test]
fn a_commit_that_is_never_answered_can_be_sent_again() {
    let redis = Redis::start(&[]);
    let (broker, _proxy) = losing_an_answer(&redis, "only-once", || Fate::Silence);
    sales::load(&broker);
    broker.call("PUT /v1/tickets/only-once", sales::ticket()).refused(503, "store_unavailable");
    assert!(sales::is_granted(&broker));
    assert_eq!(broker.get("/v1/tickets/only-once").ok(), sales::grant(&broker, "only-once"));
    assert_eq!(BackupFile::export(&broker).events().iter().filter(|event| event["ticket"] == "only-once").count(), 1);
}
