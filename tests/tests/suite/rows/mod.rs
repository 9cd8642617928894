//! Object views and filters, over real PostgreSQL, MariaDB and SQLite databases.

mod columns;
mod decisions;
mod filters;
mod outage;
pub(crate) mod plan;
mod property;
mod restrictions;
mod searches;
mod tickets;

use hallpass_tests::{Broker, Deployment, StoreKind};
use serde_json::{Value, json};

use crate::rules::asking::{Asking, question};
use crate::rules::database::Database;

const ORDERS: &str = "SELECT id AS object_id, 'customer:' || customer_id AS parent, amount FROM orders";

/// `more` is laid over it, section by section.
fn policy(more: Value) -> Value {
    let on_orders = |operation: &str, path: &str| json!({"type": "order", "operations": [operation], "path": path});
    let mut refund = on_orders("refund", "below");
    refund["when"] = json!("resource.properties.amount <= 500");
    let mut policy = json!({
        "version": 1,
        "types": {
            "user": {}, "region": {}, "customer": {"operations": ["read"]},
            "order": {"operations": ["read", "refund"]}, "note": {"operations": ["read"]},
        },
        "relations": ["manages"],
        "databases": {"shop": {"url": {"env": "HR_DATABASE_URL"}, "timeout": "30s"}},
        "object_views": {"order": {"database": "shop", "query": ORDERS}},
        "roles": {
            "owner": {"grants": [on_orders("read", "self")]},
            "manager": {"held_by": [{"path": "manages/^parent*"}], "grants": [on_orders("read", "self")]},
        },
        "actions": {
            "help": {"object": "customer", "grants": [
                on_orders("read", "below"), refund, {"type": "note", "operations": ["read"], "path": "below"},
            ]},
            "check": {"object": "order", "grants": [
                on_orders("refund", "self"),
                {"type": "customer", "operations": ["read"], "path": "parent"},
                {"type": "note", "operations": ["read"], "path": "below"},
            ]},
        },
        "routes": [{"method": "GET", "path": "/orders/{id}", "operation": "read", "object": "order:{id}"}],
    });
    for (section, entries) in more.as_object().unwrap() {
        match (policy[section].as_object_mut(), entries.as_object()) {
            (Some(own), Some(entries)) => own.extend(entries.clone()),
            _ => policy[section] = entries.clone(),
        }
    }
    policy
}

fn relation(from: &str, relation: &str, to: &str) -> Value {
    json!({"from": from, "relation": relation, "to": to})
}

/// Stores the relations, and their ends without attributes.
fn relate(broker: &Broker, relations: &[[&str; 3]]) {
    let objects = Vec::from_iter(relations.iter().flat_map(|[from, _, to]| [json!({"id": from}), json!({"id": to})]));
    let relations = Vec::from_iter(relations.iter().map(|[from, name, to]| relation(from, name, to)));
    broker.write_graph(json!({"objects": objects, "relations": relations}));
}

/// Customer 1 in the north has the orders 10 and 11, and customer 2 in the south has 20. Order 30 is nobody's.
/// Ana has the ticket `T` on customer 1.
fn shop(database: &Database, store: StoreKind, more: Value) -> Deployment {
    database.run(
        "CREATE TABLE orders (id integer PRIMARY KEY, customer_id integer, amount real);
         INSERT INTO orders VALUES (10, 1, 120.5), (11, 1, 9000), (20, 2, 5), (30, NULL, NULL);",
    );
    let deployment = database.deploy(store);
    let broker = deployment.writer();
    broker.call("PUT /v1/policy", policy(more)).ok();
    relate(broker, &[["customer:1", "parent", "region:north"], ["customer:2", "parent", "region:south"]]);
    broker.write_graph(json!({"objects": [{"id": "user:ana"}, {"id": "user:bo"}]}));
    broker.put_ticket("T", "help", "customer:1", json!({"assignee": "user:ana"})).ok();
    deployment
}

fn with_properties(subject: &str, operation: &str, resource: &str, properties: Value) -> Value {
    let mut asked = question(subject, operation, resource);
    asked["resource"]["properties"] = properties;
    asked
}

/// The ids of the orders on which the subject may, after making sure that decisions, the search and the filter agree.
#[track_caller]
fn permitted(database: &Database, broker: &Broker, subject: &str, operation: &str) -> Vec<String> {
    let all = database.run("SELECT id FROM orders ORDER BY id;");
    let allowed = all.lines().filter(|id| broker.allows(subject, operation, &format!("order:{id}")));
    let (allowed, asked) = (Vec::from_iter(allowed.map(str::to_owned)), question(subject, operation, "order:-"));
    assert_eq!(broker.search("resource", asked.clone()), allowed, "the search");
    let filter = broker.call("POST /v1/filter", asked).ok()["filter"].take();
    let column = |variable: &str| match variable {
        "id" => "CAST(id AS char(2))".to_owned(),
        "attr.parent.customer" => "CAST(customer_id AS char(1))".into(),
        other => other.strip_prefix("attr.").unwrap().into(),
    };
    assert_eq!(plan::selected(database, "orders", &filter, &column), allowed, "{filter}");
    allowed
}
