//! Checks, filters and searches over a million rows in PostgreSQL, one request at a time.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Instant;

use hallpass_tests::{Broker, Postgres, Redis};
use serde_json::{Value, json};
use sqlx::{AssertSqlSafe, Connection, PgConnection};

use crate::Options;
use crate::library::{add_objects, add_tickets, fill, question, ticket};
use crate::report::{Report, median};
use crate::site::megabytes;
use crate::workload::with_json;

const VIEW: &str = "SELECT id AS object_id, 'customer:' || customer_id AS parent, amount FROM orders";
const SAMPLES: usize = 1_000;
const TICKETS: usize = 20;

/// A client with next to no cost of its own, which would otherwise flatter the ratio.
struct Client(BufReader<TcpStream>);

impl Client {
    fn to(broker: &Broker) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", broker.port)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self(BufReader::new(stream))
    }

    /// The answer, and the milliseconds that it took.
    fn post(&mut self, path: &str, body: &Value) -> (Value, f64) {
        let (request, mut line, mut length) = (with_json(&format!("POST {path}"), body), String::new(), 0);
        let started = Instant::now();
        self.0.get_mut().write_all(request.as_bytes()).unwrap();
        while self.0.read_line(&mut line).unwrap() > 2 {
            length = line.strip_prefix("content-length:").map_or(length, |value| value.trim().parse().unwrap());
            line.clear();
        }
        let mut answer = vec![0; length];
        self.0.read_exact(&mut answer).unwrap();
        let millis = started.elapsed().as_secs_f64() * 1e3;
        (serde_json::from_slice(&answer).unwrap(), millis)
    }

    /// Ana has tickets on the first customers.
    fn check(&mut self, resource: &str, customer: usize) -> f64 {
        let (verdict, millis) = self.post("/access/v1/evaluation", &question("user:ana", "read", resource));
        assert_eq!(verdict, json!({"decision": customer < TICKETS}));
        millis
    }
}

fn policy() -> Value {
    let grants = json!([
        {"type": "customer", "operations": ["read"]},
        {"type": "order", "operations": ["read"], "path": "below"},
        {"type": "order", "operations": ["refund"], "path": "below", "when": "resource.properties.amount <= 500"},
    ]);
    json!({
        "version": 1,
        "types": {"user": {}, "region": {}, "customer": {"operations": ["read"]}, "order": {"operations": ["read", "refund"]}},
        "databases": {"shop": {"url": {"env": "SHOP_DATABASE_URL"}}},
        "object_views": {"order": {"database": "shop", "query": VIEW}},
        "roles": {"director": {"grants": grants}},
        "actions": {"help": {"object": "customer", "grants": grants}},
    })
}

fn add_customers(broker: &Broker, count: usize) {
    add_objects(broker, &["user:ana", "user:director", "region:all"]);
    fill(broker, count, |numbers| {
        let ids = Vec::from_iter(numbers.map(|n| format!("customer:{n}")));
        let mut relations =
            Vec::from_iter(ids.iter().map(|id| json!({"from": id, "relation": "parent", "to": "region:all"})));
        relations.push(json!({"from": "user:director", "relation": "director", "to": "region:all"}));
        json!({"objects": Vec::from_iter(ids.iter().map(|id| json!({"id": id}))), "relations": relations}).to_string()
    });
    add_tickets(broker, TICKETS, |n| ticket("help", &format!("customer:{n}"), "user:ana"));
}

pub(crate) fn in_postgres(options: &Options, report: &mut Report) {
    let (postgres, redis) = (Postgres::start(), Redis::start(&[]));
    let (rows, customers) = (options.scaled(1_000_000), options.scaled(10_000));
    let setup = format!(
        "ALTER DATABASE postgres SET log_statement = 'none';
         CREATE TABLE orders (id integer PRIMARY KEY, customer_id integer, amount numeric(8, 2));
         INSERT INTO orders SELECT n, n % {customers}, n % 997 FROM generate_series(0, {rows} - 1) AS n;
         CREATE INDEX ON orders (('customer:' || customer_id::text)); ANALYZE orders;"
    );
    assert!(postgres.client().args(["-c", &setup]).status().unwrap().success());
    let broker =
        Broker::start_with(|it| _ = it.args(["--redis", &redis.url()]).env("SHOP_DATABASE_URL", postgres.url()));
    broker.call("PUT /v1/policy", policy()).ok();
    add_customers(&broker, customers);
    let mut client = Client::to(&broker);
    checks(options, &postgres, &mut client, (rows, customers), report);

    for (who, subject) in [("20 tickets", "user:ana"), ("a role above all 10,000 customers", "user:director")] {
        let times = Vec::from_iter((0..200).map(|_| {
            let (plan, millis) = client.post("/v1/filter", &question(subject, "refund", "order:-"));
            assert_eq!(plan["filter"]["kind"], "KIND_CONDITIONAL");
            millis
        }));
        let usual = median(times);
        report.row(
            &format!("A filter over a million rows, for {who}"),
            "under 5 ms",
            format!("{usual:.2} ms"),
            usual < 5.0,
        );
    }
    let page = median(
        (0..20).map(|_| client.post("/access/v1/search/resource", &question("user:ana", "refund", "order:-")).1),
    );
    report.note("A search's first 1,000 of those rows, for 20 tickets", format!("{page:.0} ms"));
    memory(&broker, &mut client, rows, report);
}

fn checks(
    options: &Options,
    postgres: &Postgres,
    client: &mut Client,
    (rows, customers): (usize, usize),
    report: &mut Report,
) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let (mut connection, mut random) =
        (runtime.block_on(PgConnection::connect(&postgres.url())).unwrap(), fastrand::Rng::with_seed(1));
    // Half of the rows are those of Ana's customers.
    let mut any_row = || random.usize(..rows / customers) * customers + random.usize(..2 * TICKETS);
    let rounds = Vec::from_iter((0..options.rounds).map(|_| {
        let bare = median((0..SAMPLES).map(|_| {
            let (sql, started) =
                (format!("SELECT * FROM ({VIEW}) AS v WHERE object_id = {}", any_row()), Instant::now());
            assert_eq!(
                runtime.block_on(sqlx::raw_sql(AssertSqlSafe(sql)).fetch_all(&mut connection)).unwrap().len(),
                1
            );
            started.elapsed().as_secs_f64() * 1e3
        }));
        let plain =
            median((0..SAMPLES).map(|_| any_row() % customers).map(|id| client.check(&format!("customer:{id}"), id)));
        let viewed =
            median((0..SAMPLES).map(|_| any_row()).map(|id| client.check(&format!("order:{id}"), id % customers)));
        [bare, plain, viewed, viewed / (bare + plain)]
    }));
    let [bare, plain, viewed, ratio] = [0, 1, 2, 3].map(|index| median(rounds.iter().map(|round| round[index])));
    let measured = format!("{viewed:.3} ms against {bare:.3} and {plain:.3} ms: {ratio:.2}×");
    report.row("A check through an object view", "1.5× the bare query plus a plain check", measured, ratio <= 1.5);
}

/// Each row is decided on once, in batches.
fn memory(broker: &Broker, client: &mut Client, rows: usize, report: &mut Report) {
    let mut after = Vec::new();
    for first in (0..rows).step_by(1_000) {
        let mut batch = question("user:director", "read", "order:-");
        batch["evaluations"] =
            (first..first + 1_000).map(|id| json!({"resource": {"type": "order", "id": id.to_string()}})).collect();
        assert_eq!(client.post("/access/v1/evaluations", &batch).0["evaluations"][999], json!({"decision": true}));
        after.push(megabytes(broker, "VmRSS"));
    }
    let [early, late] =
        [1, 9].map(|tenth| median(after[after.len() * tenth / 10..][..after.len() / 10].iter().copied()));
    let measured = format!("{late:.0} MB near the end, against {early:.0} MB after a tenth");
    report.row("Broker's memory while it decides on each of a million rows", "no growth", measured, late < early * 1.1);
}
