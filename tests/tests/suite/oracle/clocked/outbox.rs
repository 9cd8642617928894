//! What time does to notices that nobody sends.

use hallpass_broker::{ManualClock, SendOutcome};
use jiff::SignedDuration;
use serde_json::json;

use super::site::{Call, Site};
use super::twins::time;

#[test]
fn a_dead_senders_notices_go_to_the_next_and_old_ones_are_dropped() {
    let clock = ManualClock::new(time(0));
    let mut site = Site::start(&clock, false);
    let webhook = json!({"url": "https://tasks.example.com", "secret": {"env": "SECRET"}});
    let work = json!({"object": "file", "grants": [{"type": "file", "operations": ["edit"]}]});
    let policy = json!({
        "version": 1, "types": {"file": {"operations": ["edit"]}}, "actions": {"work": work},
        "notices": {"channels": {"app": {"webhook": webhook}}},
    });
    site.call(&Call::Policy, policy).unwrap();
    site.call(&Call::Graph, json!({"objects": [{"id": "file:a"}]})).unwrap();
    for id in ["A", "B"] {
        site.call(&Call::Ticket("put", id.into()), json!({"action": "work", "object": "file:a"})).unwrap();
    }
    let lease = |site: &Site| site.with(async |fresh| fresh.lease_notices("app".parse().unwrap()).await);
    let counts = |site: &Site| {
        let status = site.with(async |fresh| fresh.channels()).remove(0);
        (status.queued, status.attempts.sent, status.attempts.dropped)
    };
    let first = lease(&site).unwrap();
    site.restart();
    clock.advance(SignedDuration::from_secs(44));
    assert!(lease(&site).is_none());
    clock.advance(SignedDuration::from_secs(1));
    let second = lease(&site).unwrap();
    assert_eq!(second.notices.len(), 2);
    // Both senders got the first notice out. It counts once.
    for batch in [second, first] {
        site.with(async |fresh| fresh.settle_notices(batch, vec![SendOutcome::Sent]).await);
    }
    assert_eq!(counts(&site), (1, 1, 0));
    clock.advance(SignedDuration::from_hours(3 * 24));
    site.sweep();
    assert_eq!(counts(&site), (0, 1, 1));
}
