//! Single operations, in process and without HTTP: `cargo bench --workspace --bench micro`.
#![expect(clippy::unwrap_used, reason = "a benchmark reports trouble by stopping")]

mod dataset;

use std::sync::LazyLock;

use divan::Bencher;
use hallpass_broker::{AccessRequest, Actor, Broker, BrokerSettings, Fresh, PageRequest, RouteRequest, TicketChange};
use hallpass_metadata::Policy;
use serde_json::{Value, from_value, json};
use tokio::runtime::Runtime;

use self::dataset::{POLICY, Size, ticket_of};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());
static BROKER: LazyLock<Broker> = LazyLock::new(|| RUNTIME.block_on(load()));

async fn load() -> Broker {
    // In memory, so that a mint is not timed with a disk. The open store outlives its folder.
    let (folder, size, actor) = (tempfile::tempdir_in("/dev/shm").unwrap(), Size::USUAL, Actor::new("bench", "load"));
    let broker = Broker::open(BrokerSettings::new(folder.path())).await.unwrap();
    let object = |(kind, id, attribute): (&str, usize, Option<(&str, usize)>)| json!({"id": format!("{kind}:{id}"), "attributes": Value::from_iter(attribute)});
    let objects: Value = size.objects().map(object).collect();
    let relations: Value =
        size.relations().map(|(from, relation, to)| json!({"from": from, "relation": relation, "to": to})).collect();
    broker.put_policy(&actor, Policy::parse(POLICY).unwrap()).await.unwrap();
    broker.write_graph(&actor, from_value(json!({"objects": objects, "relations": relations})).unwrap()).await.unwrap();
    for user in 0..size.users() {
        put(&broker.fresh().await.unwrap(), &format!("T{user}"), ticket_of(user)).await;
    }
    broker
}

async fn put(fresh: &Fresh, id: &str, ticket: Value) {
    let change = TicketChange::Put(from_value(ticket).unwrap());
    fresh.change_ticket(&Actor::new("bench", "put"), id.parse().unwrap(), change).await.unwrap();
}

fn fresh() -> Fresh {
    let broker = &*BROKER;
    RUNTIME.block_on(broker.fresh()).unwrap()
}

/// Some user asks about a product of their unit.
fn allowed(operation: &str) -> AccessRequest {
    let user = fastrand::usize(..Size::USUAL.users());
    let (subject, product) = (format!("user:{user}"), format!("product:{}", user * 10 + 2));
    AccessRequest::new(subject.parse().unwrap(), operation.parse().unwrap(), product.parse().unwrap())
}

/// Through a ticket, a condition and a path role.
#[divan::bench(args = ["display", "price", "count"], sample_count = 2_000)]
fn decision(bencher: Bencher<'_, '_>, operation: &str) {
    let fresh = fresh();
    let decide = |request: &mut AccessRequest| assert!(RUNTIME.block_on(fresh.decide(request)).unwrap().is_allowed());
    bencher.with_inputs(|| allowed(operation)).bench_refs(decide);
}

/// With its commit, for a unit with 100 products and for the root with 100,000.
#[divan::bench(args = ["org_unit:111", "org_unit:0"])]
fn mint(bencher: Bencher<'_, '_>, unit: &str) {
    let (fresh, ticket) = (fresh(), json!({"action": "review_unit", "object": unit, "assignee": "user:0"}));
    bencher.bench(|| RUNTIME.block_on(put(&fresh, &fastrand::u64(..).to_string(), ticket.clone())));
}

#[divan::bench]
fn route(bencher: Bencher<'_, '_>) {
    let (fresh, request): (_, RouteRequest) =
        (fresh(), from_value(json!({"action": "restock", "object": "product:5000"})).unwrap());
    bencher.bench(|| assert_eq!(RUNTIME.block_on(fresh.route(request.clone())).unwrap().candidates.len(), 10));
}

#[divan::bench]
fn search(bencher: Bencher<'_, '_>) {
    let (fresh, page) = (fresh(), || PageRequest::new(None, None).unwrap());
    bencher.bench(|| {
        assert_eq!(RUNTIME.block_on(fresh.search_resources(allowed("price"), page())).unwrap().items.len(), 50)
    });
}

/// Forty choices in a row have 2^40 runs.
#[divan::bench(sample_count = 20)]
fn process_check(bencher: Bencher<'_, '_>) {
    let task =
        |category, next: Value| json!({"action": "work", "category": category, "roles": ["clerk"], "next": next});
    let mut tasks = json!({"choice40": task("report", json!([]))});
    for n in 0..40 {
        tasks[format!("choice{n}")] = task("prepare", json!({"yes": [format!("yes{n}")], "no": [format!("no{n}")]}));
        tasks[format!("yes{n}")] = task("approve", json!([format!("choice{}", n + 1)]));
        tasks[format!("no{n}")] = task("record", json!([format!("choice{}", n + 1)]));
    }
    let patterns = json!([
        {"min_tasks": {"category": "approve", "count": 1}},
        {"rising_authority": "approve"},
        {"min_authority": {"category": "approve", "role": "clerk"}},
    ]);
    let policy = json!({
        "version": 1, "types": {"order": {}}, "roles": {"clerk": {}}, "actions": {"work": {"object": "order"}},
        "processes": {"long": {"tasks": tasks, "patterns": patterns}},
    });
    bencher.bench(|| assert_eq!(Policy::parse_draft(&policy.to_string()).unwrap().violations().len(), 1));
}

fn main() {
    divan::main();
}
