//! The published `cerbos-sqlalchemy` selects by our plans exactly the rows that decisions allow.

use std::process::Command;

use hallpass_tests::{Broker, entity, example};
use serde_json::{Value, json};

use super::{output_of, python, sqlite};

const ORDERS: &str = "
    CREATE TABLE orders (id INTEGER PRIMARY KEY, customer_id INTEGER, amount INTEGER, paid INTEGER, region TEXT);
    INSERT INTO orders VALUES
        (1, 1, 50, 50, 'north'),
        (2, 1, 500, 100, 'south'),
        (3, 2, 100, NULL, NULL),
        (4, 2, NULL, 10, 'east'),
        (5, 3, 900, 0, 'North'),
        (6, NULL, 70, 70, NULL)";

/// Each user with the orders that they may read.
const READERS: &[(&str, &[u64])] = &[
    ("everything", &[1, 2, 3, 4, 5, 6]),
    ("nothing", &[]),
    ("owner", &[1, 2, 3, 4]),
    ("customer_ticket", &[3]),
    ("order_ticket", &[5]),
    ("but_blocked", &[5, 6]),
    ("but_large", &[1, 3, 6]),
    ("listed", &[1, 4]),
    ("unlisted", &[2, 5]),
    ("unequal", &[2, 4, 5]),
    ("is_null", &[3, 6]),
    ("present", &[1, 2, 4, 5]),
    ("between", &[2, 3, 6]),
    ("outside", &[1, 5, 6]),
    ("unpaid", &[2, 5]),
    ("by_id", &[2]),
];

fn give_access(broker: &Broker) {
    broker.put_policy(include_str!("adapter.yaml")).ok();
    let users = READERS.iter().map(|(user, _)| format!("user:{user}"));
    let objects = Vec::from_iter(users.chain((1..=3).map(|id| format!("customer:{id}"))).map(|id| json!({"id": id})));
    let relations = [("user:owner", "owner"), ("user:but_blocked", "blocked_from")].map(|(from, relation)| {
        ["customer:1", "customer:2"].map(|to| json!({"from": from, "relation": relation, "to": to}))
    });
    broker.call("POST /v1/graph", json!({"objects": objects, "relations": relations.concat()})).ok();
    for (user, action, object) in
        [("customer_ticket", "help_customer", "customer:2"), ("order_ticket", "check_order", "order:5")]
    {
        let ticket = json!({"action": action, "object": object, "assignee": format!("user:{user}")});
        broker.call(&format!("PUT /v1/tickets/{user}"), ticket).ok();
    }
}

#[test]
fn it_selects_the_rows_that_decisions_allow() {
    let folder = tempfile::tempdir().unwrap();
    let database = folder.path().join("shop.db");
    sqlite(&database, ORDERS);
    let broker =
        Broker::start_with(|command| _ = command.env("SHOP_DATABASE_URL", format!("sqlite:{}", database.display())));
    give_access(&broker);

    let plans = Value::from_iter(READERS.iter().map(|(user, _)| {
        let subject = entity(&format!("user:{user}"));
        let question = json!({"subject": subject, "action": {"name": "read"}, "resource": {"type": "order"}});
        broker.call("POST /v1/filter", question).ok()
    }));
    let (text, mut script) = (plans.to_string(), Command::new(python()));
    script.arg(example("../tests/python/select_by_plan.py")).arg(&database).arg(&text);
    let selected: Vec<Vec<u64>> = serde_json::from_str(&output_of(&mut script)).unwrap();

    for (index, (user, expected)) in READERS.iter().enumerate() {
        let allowed = (1..=6).filter(|id| broker.allows(&format!("user:{user}"), "read", &format!("order:{id}")));
        assert_eq!([&selected[index], &Vec::from_iter(allowed)], [expected; 2], "{user}: {}", plans[index]);
    }
    assert_eq!([0, 1].map(|index| &plans[index]["filter"]["kind"]), ["KIND_ALWAYS_ALLOWED", "KIND_ALWAYS_DENIED"]);
    for operator in ["and", "or", "not", "in", "eq", "ne", "lt", "le", "gt", "ge"] {
        assert!(text.contains(&format!(r#""operator":"{operator}""#)), "no plan has `{operator}`: {text}");
    }
    assert!(text.contains(r#"{"value":null}"#), "no plan tests for null: {text}");
}
