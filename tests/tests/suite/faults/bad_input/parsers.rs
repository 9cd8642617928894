//! The languages inside requests. What a parser accepts is also put to use.

use fastrand::Rng;
use hallpass_tests::Broker;
use serde_json::{Value, json};

use super::{assert_unharmed, mutation, seeded, survives};
use crate::faults::rig::backup_file::{BackupFile, upload};
use crate::faults::rig::{heavy, sales};

fn use_the_policy(broker: &Broker, input: &str) {
    let mut question = sales::about_the_grant();
    question["context"] = json!({"n": i64::MIN, "u": u64::MAX, "s": "é😀", "l": [1, "a", null], "m": {"a": 1.5}});
    survives(broker.request("PUT /v1/tickets/t").json(&sales::ticket()), input);
    survives(broker.request("POST /v1/tickets/t/renew"), input);
    survives(broker.request("POST /v1/explain").json(&question), input);
    survives(broker.request("GET /v1/permissions?subject=user:maya"), input);
    if let Some(token) = broker.call("POST /v1/tickets/t/token", json!({})).body["access_token"].as_str() {
        survives(broker.anonymous("GET /v1/gateway/envoy/deals/1001").bearer_auth(token), input);
    }
}

/// Sends policies that `damage` makes from the sales example, as JSON.
fn try_policies(rounds: usize, damage: impl Fn(&mut Rng, Value) -> String) {
    let (_turn, broker, mut rng) = (heavy(), Broker::start(&[]), seeded());
    sales::load(&broker);
    let (good, mut accepted) = (broker.get("/v1/policy").ok(), 0);
    for _ in 0..rounds {
        let text = damage(&mut rng, good.clone());
        if survives(broker.request("PUT /v1/policy").body(text.clone()), &text) {
            accepted += 1;
            use_the_policy(&broker, &text);
        }
    }
    assert!((1..rounds).contains(&accepted), "{accepted} accepted");
    assert_unharmed(broker);
}

fn try_field(rounds: usize, parent: &str, field: &str, make: impl Fn(&mut Rng) -> String) {
    try_policies(rounds, |rng, mut policy| {
        policy.pointer_mut(parent).unwrap()[field] = json!(make(rng));
        policy.to_string()
    });
}

fn near(samples: &[&str]) -> impl Fn(&mut Rng) -> String {
    |rng| {
        let sample = mutation::pick(rng, samples);
        mutation::text(rng, sample)
    }
}

const GRANT: &str = "/actions/evaluate_deal/grants/0";

#[test]
fn policies() {
    let yaml = sales::file("policy.yaml");
    try_policies(400, |rng, mut policy| {
        mutation::json(rng, &mut policy);
        if rng.bool() { policy.to_string() } else { mutation::text(rng, &yaml) }
    });
}

#[test]
fn paths() {
    try_field(
        250,
        GRANT,
        "path",
        near(&["self", "buyer/^buyer", "parent*/^parent+", "up(org_unit)/down(sales_deal)/below"]),
    );
}

#[test]
fn durations() {
    try_field(150, "/actions/evaluate_deal", "max_ttl", near(&["90000s", "1500m", "8h", "14d", "3650000d"]));
}

#[test]
fn route_templates() {
    try_field(150, "/routes/0", "path", near(&["/deals/{id}", "/deals/{id}/*", "/{kind}/{id}.json"]));
    try_field(100, "/routes/0", "object", near(&["sales_deal:{id}"]));
}

/// Well-formed CEL that ignores types and ranges.
fn expression(rng: &mut Rng, depth: u8) -> String {
    #[rustfmt::skip]
    const ATOMS: &[&str] = &[
        "context.n", "context.u", "context.s", "context.l", "context.m", "now", "0", "-1", "9223372036854775807", "1u", "1e308",
        "'é'", "'('", "b'\\xff'", "null", "true", "duration('2562047h')", "duration('-2562047h')",
        "timestamp('9999-12-31T23:59:59Z')", "timestamp('0001-01-01T00:00:00Z')",
    ];
    #[rustfmt::skip]
    const FORMS: &[&str] = &[
        "(A + B)", "(A - B)", "(A * B)", "(A / B)", "(A % B)", "(A < B)", "(A in B)", "-(A)", "(A)[B]", "{A: B}", "[A, B]",
        "size(A)", "int(A)", "uint(A)", "double(A)", "string(A)", "bytes(A)", "duration(A)", "timestamp(A)", "(A).matches(B)",
        "(A).contains(B)", "(A).startsWith(B)", "(A).getHours(B)", "(A).getDayOfYear()", "(A).map(x, B)", "(A).exists(x, B)",
    ];
    if depth == 0 {
        return (*mutation::pick(rng, ATOMS)).to_owned();
    }
    let [a, b] = [depth - 1, rng.u8(..depth)].map(|depth| expression(rng, depth));
    mutation::pick(rng, FORMS).replace('A', &a).replace('B', &b)
}

#[test]
fn conditions() {
    try_field(300, GRANT, "when", |rng| {
        // An error in one term of `||` does not stop the next from being tried.
        let terms: Vec<_> = (0..8).map(|term| format!("{} == 7", expression(rng, 1 + term / 6))).collect();
        if rng.bool() { terms.join(" || ") } else { mutation::text(rng, &terms[7]) }
    });
}

#[test]
fn backups() {
    let (_turn, broker, mut rng) = (heavy(), Broker::start(&[]), seeded());
    sales::load(&broker);
    sales::grant(&broker, "closed");
    sales::close(&broker, "closed");
    sales::grant(&broker, "t");
    let good = BackupFile::export(&broker);
    for round in 0..300 {
        let (mut backup, at) = (good.clone(), rng.usize(..good.0.len()));
        let mut line = serde_json::from_str(&good.0[at]).unwrap();
        mutation::json(&mut rng, &mut line);
        backup.0[at] = if round % 5 == 0 { mutation::text(&mut rng, &good.0[at]) } else { line.to_string() };
        let reply = upload(&broker, backup.text());
        assert!([200, 400].contains(&reply.status), "{} for {}", reply.status, backup.0[at]);
        if reply.status == 200 {
            use_the_policy(&broker, &backup.0[at]);
        }
    }
    upload(&broker, mutation::bytes(&mut rng)).refused(400, "invalid_request");
    assert_unharmed(broker);
}
