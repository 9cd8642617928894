//! Grants end by the store's clock, whatever a broker's own says and whether or not one is running.

use std::process::Command;
use std::time::Instant;

use hallpass_tests::{Broker, Redis, StoreKind, eventually, on_both_stores};
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::rig::backup_file::BackupFile;
use super::rig::{assert_has, exits_with, hallpass, heavy, insist, offline, sales};

on_both_stores!(grants_that_expired_during_downtime_are_denied_at_once);

/// The `faketime` command would stand between the test and the broker, and outlive a kill. Its library does not.
fn shift_clock<'a>(command: &'a mut Command, offset: &str) -> &'a mut Command {
    let library = exits_with(0, Command::new("faketime").args(["-m", "-f", "+0", "printenv", "LD_PRELOAD"]));
    command.env("LD_PRELOAD", library.trim()).env("FAKETIME", offset).env("FAKETIME_DONT_FAKE_MONOTONIC", "1")
}

fn expiry(ticket: &Value) -> Timestamp {
    ticket["expires_at"].as_str().unwrap().parse().unwrap()
}

#[test]
fn a_wrong_clock_neither_extends_nor_shortens_a_grant() {
    let redis = Redis::start(&[]);
    let brokers = [("+2d", 48), ("-2d", -48)].map(|(offset, hours)| {
        let broker = Broker::start_with(|command| _ = shift_clock(command, offset).args(["--redis", &redis.url()]));
        let date = jiff::fmt::rfc2822::parse(broker.get("/healthz").header("date").unwrap()).unwrap().timestamp();
        assert_eq!((date.duration_since(Timestamp::now()).as_secs_f64() / 3600.0).round(), f64::from(hours));
        broker
    });
    sales::load(&brokers[0]);
    for issuer in &brokers {
        let (before, ticket, after) = (Timestamp::now(), sales::grant(issuer, "long"), Timestamp::now());
        let start = expiry(&ticket) - SignedDuration::from_hours(4);
        assert!((before - SignedDuration::from_secs(1)..=after).contains(&start), "{ticket}");
        let token = issuer.token("long");
        for broker in &brokers {
            assert!(sales::is_granted(broker));
            assert_eq!(broker.gateway(&token, "GET /deals/1001").status, 200);
        }
        sales::change(issuer, "POST /v1/tickets/long/reopen", json!({}));
    }

    sales::grant(&brokers[0], "short");
    let token = brokers[0].token("short");
    let end = expiry(&sales::change(&brokers[0], "POST /v1/tickets/short/renew", json!({"ttl": "2s"})));
    eventually("the grant is over", || {
        let asked = Timestamp::now();
        for broker in &brokers {
            let is_granted = sales::is_granted(broker);
            assert!(if is_granted { asked < end } else { Timestamp::now() >= end });
        }
        asked >= end
    });
    brokers.iter().for_each(|broker| assert_eq!(broker.gateway(&token, "GET /deals/1001").status, 401));

    let report = exits_with(0, shift_clock(&mut hallpass(&["doctor", "--redis", &redis.url()]), "+2d"));
    assert_has(&report, "warning: the store's clock");
}

fn grants_that_expired_during_downtime_are_denied_at_once(store: StoreKind) {
    const GRANTS: usize = 15_000;
    let (_turn, mut deployment) = (heavy(), sales::deployment(store));
    let ticket = sales::grant(deployment.writer(), "original");
    let mut backup = BackupFile::export(deployment.writer());
    deployment.brokers.iter_mut().for_each(|broker| broker.process.kill());
    let (planned_end, end) = (expiry(&ticket).to_string(), Timestamp::now().to_string());
    backup.multiply(r#"["tickets","#, GRANTS, |line, n| {
        line.replace("original", &n.to_string()).replace(&planned_end, &end)
    });
    exits_with(
        0,
        offline(&deployment, &["restore", "--offline", "--replace", "--keep-tickets"]).arg(backup.save().path()),
    );

    let broker = &mut deployment.brokers[0];
    broker.restart();
    assert!(!sales::is_granted(broker));
    let last = format!("GET /v1/tickets/{}", GRANTS - 1);
    assert_eq!(insist(|| broker.request(&last)).ok()["state"], "expired");
    let (started, mut slowest, mut rounds) = (Instant::now(), std::time::Duration::ZERO, 0);
    eventually("every expiry is in the audit trail", || {
        let asked = Instant::now();
        broker.get("/healthz").ok();
        assert!(!sales::is_granted(broker));
        (slowest, rounds) = (slowest.max(asked.elapsed()), rounds + 1);
        rounds % 100 == 0
            && BackupFile::export(broker).0.iter().filter(|line| line.contains(r#""kind":"expired""#)).count() == GRANTS
    });
    println!("swept in {:?}; health and a decision took at most {slowest:?}", started.elapsed());
    assert!(slowest.as_secs() < 10);
}
