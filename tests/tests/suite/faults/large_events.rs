//! A page of the trail reads a page, however large the events are, and its answers stay whole.

use std::io::{BufRead, BufReader};
use std::sync::{Arc, Mutex};

use hallpass_tests::{Broker, Redis, StoreKind, eventually, on_both_stores};
use serde_json::{Value, json};

use super::rig::proxy::{Fate, Proxy};
use super::rig::{heavy, sales};

on_both_stores!(large_events_are_listed_filtered_and_exported_whole);

/// Three events of about 2.4 MB each.
fn sync_customers(broker: &Broker) {
    for night in ["one", "two", "three"] {
        sales::change(broker, "POST /v1/graph", sales::customers(night, 60, 40_000));
    }
}

#[test]
fn a_page_reads_no_event_beyond_it() {
    let (_turn, redis) = (heavy(), Redis::start(&[]));
    let writer = Broker::start(&["--redis", &redis.url()]);
    sales::load(&writer);
    let before = writer.get("/v1/audit/head").ok()["head"]["number"].as_u64().unwrap();
    sync_customers(&writer);
    let sent = Arc::new(Mutex::new(Vec::new()));
    let noted = Arc::clone(&sent);
    let proxy = Proxy::start(&redis, move |command, answer| {
        if command.contains("}:audit\r\n") {
            let text = String::from_utf8_lossy(&answer);
            let numbers = text.split(r#""number":"#).skip(1).map(|rest| rest.split(',').next().unwrap().parse::<u64>());
            noted.lock().unwrap().extend(numbers.map(Result::unwrap));
        }
        Fate::Deliver(answer)
    });
    let reader = Broker::start(&["--redis", &proxy.url()]);
    let read_for = |path: &str| {
        sent.lock().unwrap().clear();
        (reader.get(path).ok(), sent.lock().unwrap().clone())
    };

    let (page, read) = read_for("/v1/audit?limit=1");
    assert_eq!((&page["items"][0]["number"], read), (&json!(1), vec![1]));
    let (page, read) = read_for("/v1/audit?limit=1&object=customer:two-59");
    assert_eq!((page["next"].as_str(), read), (None, vec![before + 2]));
    let (_, read) = read_for("/v1/audit/access?object=customer:three-0");
    assert_eq!(read, [before + 3]);

    // Each step of a stream ends with an id, and a large event ends a step.
    let stream = reader.request("GET /v1/events").header("Last-Event-ID", "0").send().unwrap();
    let ids = BufReader::new(stream).lines().filter_map(|line| Some(line.unwrap().strip_prefix("id: ")?.to_owned()));
    let steps: Vec<u64> = ids.skip(1).take(3).map(|id| id.split('-').next().unwrap().parse().unwrap()).collect();
    assert_eq!(steps, [before + 1, before + 2, before + 3]);
}

fn large_events_are_listed_filtered_and_exported_whole(store: StoreKind) {
    let (_turn, deployment) = (heavy(), sales::deployment(store));
    sync_customers(deployment.writer());
    sales::change(deployment.writer(), "POST /v1/graph", sales::customers("four", 60, 40_000));
    sales::grant(deployment.writer(), "t");
    let reader = deployment.reader();

    assert!(reader.get("/v1/audit").ok()["next"].is_string(), "a heavy page ends early");
    let events = reader.list("/v1/audit");
    assert!(events.iter().zip(1..).all(|(event, number)| event["number"] == number));
    assert_eq!(events.last().unwrap()["ticket"], "t");
    let found = reader.list("/v1/audit?object=customer:two-59&subject=customer:two-58&limit=1");
    assert_eq!(found.iter().map(|event| event["graph"]["objects"].as_array().unwrap().len()).collect::<Vec<_>>(), [60]);
    assert!(reader.list("/v1/audit?object=customer:two-59&subject=customer:one-58").is_empty());

    let backup = reader.request("GET /v1/export").send().unwrap().text().unwrap();
    let exported = backup.lines().filter(|line| line.starts_with(r#"["audit""#));
    let mut exported = Vec::from_iter(exported.map(|line| serde_json::from_str::<Value>(line).unwrap()[2].take()));
    assert_eq!(exported.pop().unwrap()["reason"], "the store was exported");
    assert!(exported == events);
}

#[test]
fn retention_removes_every_index_key_of_a_large_event() {
    let (_turn, redis) = (heavy(), Redis::start(&[]));
    let writer = Broker::start(&["--redis", &redis.url()]);
    sales::load(&writer);
    sales::grant(&writer, "t");
    sales::change(&writer, "POST /v1/graph", sales::customers("many", 25_000, 0));
    let index_keys = || redis.run::<u64>(&["ZCARD", "hallpass:{default}:index"]);
    assert!(index_keys() > 25_000);
    drop(writer);

    let _eraser = Broker::start(&["--redis", &redis.url(), "--audit-retention", "1s", "--shorten-audit-retention"]);
    eventually("the index is empty", || index_keys() == 0);
}
