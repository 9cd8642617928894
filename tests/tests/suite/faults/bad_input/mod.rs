//! Arbitrary and mutated input gives no panic and no 5xx. `HALLPASS_TEST_SEED` picks other input.
//!
//! These run on the embedded store, where a slow machine cannot cause a 503.

mod mutation;
mod parsers;
mod routes;

use fastrand::Rng;
use hallpass_tests::{ADMIN_KEY, Broker, Reply, encoded};
use serde_json::Value;

use self::routes::Input;
use super::rig::socket::Socket;
use super::rig::{heavy, sales};

fn seeded() -> Rng {
    Rng::with_seed(std::env::var("HALLPASS_TEST_SEED").map_or(1, |seed| seed.parse().unwrap()))
}

/// Tells whether the request was accepted.
#[track_caller]
fn survives(request: reqwest::blocking::RequestBuilder, input: &str) -> bool {
    let reply = Reply::try_to(request).unwrap_or_else(|error| panic!("{error} for {input:?}"));
    assert!(reply.status < 500, "{} for {input:?}", reply.status);
    reply.status == 200
}

/// The writer catches panics, so the log is checked too. Whatever was accepted must also load again.
#[track_caller]
fn assert_unharmed(mut broker: Broker) {
    broker.restart();
    let log = broker.process.log();
    assert_eq!(log.find("panicked").map(|at| log[at..].lines().take(2).collect::<String>()), None);
}

fn pairs(fields: &Value) -> impl Iterator<Item = (&String, String)> {
    let plain = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    fields.as_object().into_iter().flatten().map(move |(name, value)| (name, plain(value)))
}

/// The sample as the bytes of a request, damaged in one part.
fn damaged(rng: &mut Rng, line: &str, input: &Input, token: &str) -> Vec<u8> {
    let (method, path) = line.split_once(' ').unwrap();
    let (mut path, mut headers, mut body) = (path.to_owned(), String::new(), Vec::new());
    let part = rng.u8(..8);
    let mut vary = |good: &Value| {
        let mut value = serde_json::from_str(&good.to_string().replace("{token}", token)).unwrap();
        if part > 2 {
            mutation::json(rng, &mut value);
        }
        value
    };
    let form = |fields: Value| {
        pairs(&fields)
            .map(|(name, value)| format!("{}={}", encoded(name), encoded(&value)))
            .collect::<Vec<_>>()
            .join("&")
    };
    match input {
        Input::Nothing => {}
        Input::Json(good) => {
            (headers, body) = ("content-type: application/json\r\n".into(), vary(good).to_string().into())
        }
        Input::Form(good) => {
            (headers, body) = ("content-type: application/x-www-form-urlencoded\r\n".into(), form(vary(good)).into())
        }
        Input::Query(good) => path += &format!("?{}", form(vary(good))),
        Input::Headers(good) => {
            headers = pairs(&vary(good)).map(|(name, value)| format!("{name}: {value}\r\n")).collect()
        }
    }
    if !headers.contains("authorization") {
        headers += &format!("authorization: Bearer {ADMIN_KEY}\r\n");
    }
    match part {
        0 => path = mutation::text(rng, &path),
        1 => body = mutation::bytes(rng),
        2 => body = mutation::text(rng, &String::from_utf8_lossy(&body)).into(),
        _ => {}
    }
    let language = encoded(&mutation::text(rng, "de-CH, en;q=0.5")).replace("%2D", "-").replace("%2C", ",");
    let head = format!(
        "{method} {path} HTTP/1.1\r\nhost: localhost\r\naccept-language: {language}\r\ncontent-length: {}\r\n{headers}\r\n",
        body.len()
    );
    [head.into_bytes(), body].concat()
}

#[test]
fn every_route() {
    let (_turn, mut rng) = (heavy(), seeded());
    let broker =
        Broker::start_with(|command| _ = command.env("TRACKER_SECRET", "whsec_YS1zZWNyZXQtZm9yLXRlc3RzLW9ubHk="));
    let policy = sales::file("policy.yaml") + "hooks: {tracker: {preset: standard, secret: {env: TRACKER_SECRET}}}";
    sales::load(&broker);
    for (number, (line, input)) in routes::samples().into_iter().enumerate() {
        for round in 0..if matches!(input, Input::Nothing) { 1 } else { 6 } {
            let ticket = format!("{number}-{round}");
            broker.put_policy(&policy).ok();
            sales::grant(&broker, &ticket);
            let (line, token) = (line.replace("{ticket}", &ticket), broker.token(&ticket));
            for _ in 0..20 {
                let request = damaged(&mut rng, &line, &input, &token);
                let status = Socket::open(&broker).send(&request).status();
                assert!(
                    status.is_some_and(|status| status < 500),
                    "{status:?} for {:?}",
                    String::from_utf8_lossy(&request)
                );
            }
        }
    }
    assert_unharmed(broker);
}
