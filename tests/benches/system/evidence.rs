//! What counting uses costs a check, and how long an answer about the past takes.

use std::time::Instant;

use hallpass_tests::{Broker, Redis, StoreKind};
use jiff::Timestamp;
use serde_json::json;

use crate::Options;
use crate::library::{add_documents, add_objects, question, ticket, write_graph};
use crate::report::Report;
use crate::site::{Site, megabytes};
use crate::watchers::{self, Disturbance, watch};
use crate::workload::{Obstacle, checked, evaluation, pairs, with_json};
use crate::wrk::{Load, compare};

/// The broker that is not measured is paused, or the other's figure would pay for its work in the background.
pub(crate) fn counting(options: &Options, uncounted: &Site, report: &mut Report) {
    let counted = Site::load(StoreKind::Redis, uncounted.size);
    let (sites, all) = ([uncounted, &counted], || pairs(uncounted.size, Obstacle::OtherUnit));
    let checks = |count| {
        sites.map(|site| checked(site.broker.port, all().take(count).map(|it| evaluation(&it.question("display")))))
    };
    let with_tokens = sites.map(|site| {
        let tokens = Vec::from_iter((0..site.size.users()).map(|user| site.broker.token(&format!("T{user}"))));
        checked(site.broker.port, all().map(|pair| pair.at_gateway(&tokens[pair.user])))
    });
    for (name, loads) in [
        ("2,000 different checks", checks(2_000)),
        ("100,000 different checks", checks(100_000)),
        ("100,000 different checks with tokens", with_tokens),
    ] {
        let run = |side: usize| {
            sites[1 - side].broker.process.signal("STOP");
            let run = loads[side].run(2 * options.seconds);
            sites[1 - side].broker.process.signal("CONT");
            run
        };
        let (measured, share) = compare(options, run);
        report.row(&format!("Counting uses, over {name}"), "95% of uncounted", measured, share >= 95.0);
    }
    assert!(!counted.broker.list("/v1/tickets/T0/usage").is_empty());
}

/// One event in ten changes a document, and the others reassign tickets.
fn busy_year(broker: &Broker, events: usize, documents: usize) {
    let request = |n: usize| match n % 10 {
        0 => {
            let changed =
                json!({"id": format!("doc:{}", n / 10 % documents), "attributes": {"level": n, "revision": n}});
            with_json("POST /v1/graph", &json!({"objects": [changed]}))
        }
        _ => {
            let mut spec = ticket("correct", &format!("doc:{}", n % documents), &format!("user:{}", n % 997));
            spec["context"] = json!({"step": n});
            with_json(&format!("PUT /v1/tickets/T{}", n % documents), &spec)
        }
    };
    Load::new(broker.port, (0..events).map(request)).send_all();
}

pub(crate) fn past(options: &Options, report: &mut Report) {
    let (redis, documents) = (Redis::start(&["--appendonly", "no"]), options.scaled(10_000));
    let mut brokers = [Broker::start(&["--redis", &redis.url()])];
    let broker = &brokers[0];
    watchers::prepare(broker);
    add_documents(broker, documents);
    let people = Vec::from_iter((0..997).map(|n| format!("user:{n}")).chain(["user:inspector".into()]));
    add_objects(broker, &Vec::from_iter(people.iter().map(String::as_str)));
    write_graph(broker, json!({"objects": [{"id": "doc:0", "attributes": {"level": 999}}]}).to_string());
    broker.call("PUT /v1/tickets/T1", ticket("correct", "doc:0", "user:5")).ok();
    let first = Timestamp::now();
    busy_year(broker, options.scaled(1_000_000), documents);
    let last = Timestamp::now();
    let events = broker.get("/v1/audit/head").ok()["head"]["number"].take();

    // A new process has no freed memory that the answer could use unseen.
    brokers[0].restart();
    let (broker, mut seen) = (&brokers[0], Disturbance::default());
    let before = megabytes(broker, "VmRSS");
    let mut measure = |name: &str, ask: &dyn Fn()| {
        let mut seconds = 0.0;
        seen = seen.and(watch(&brokers, || {
            let started = Instant::now();
            ask();
            seconds = started.elapsed().as_secs_f64();
        }));
        report.row(
            &format!("{name}, on a trail of {events} events"),
            "under 5 s",
            format!("{seconds:.2} s"),
            seconds < 5.0,
        );
    };
    let explain = |who, operation, at| {
        let mut asked = question(who, operation, "doc:0");
        asked["at"] = json!(at);
        broker.call("POST /v1/explain", asked).ok()["decision"] == true
    };
    measure("`explain` at the oldest time", &|| assert!(explain("user:inspector", "inspect", first)));
    measure("`explain` of a ticket at the oldest time", &|| assert!(explain("user:5", "edit", first)));
    measure("`explain` at the newest time", &|| assert!(!explain("user:inspector", "inspect", last)));
    measure("An object's access by roles over all time", &|| {
        assert!(broker.list("/v1/audit/access?object=doc:0&roles=true").iter().any(|span| span["role"] == "inspector"));
    });
    seen.report("those answers about the past", report);
    report.note(
        "Memory for those answers",
        format!("{:.0} MB more than {before:.0} MB", megabytes(broker, "VmHWM") - before),
    );
}
