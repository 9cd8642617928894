//! Random conditions in grants and prohibitions. The filter, run as SQL, selects the rows that decisions allow.

use fastrand::Rng;
use hallpass_tests::{Broker, StoreKind, entity};
use serde_json::{Value, json};

use super::plan::{literal, selected};
use super::{policy, relate, shop};
use crate::oracle::seeds;
use crate::rules::asking::{Asking, column, question};
use crate::rules::database::{Database, on_each_database};

on_each_database!(a_filter_selects_the_rows_that_decisions_allow);

const ROWS: std::ops::Range<u8> = 10..70;
const LEAVES: &str = "$.amount <= 500; 120.5 < $.amount; $.amount == subject.properties.limit; $.amount != 5; \
    $.amount >= $.floor; $.amount == null; null != $.status; $.amount == '5'; $.status > 3; $.status == 'open'; \
    $.status != \"o'k\"; $.status in ['Open', 'paid', 5]; $.status in subject.properties.statuses; $.floor in [5, 500.0]; \
    $.urgent; $.urgent == false; $.urgent != 1; $.?urgent.orValue(true); has($.amount); 'status' in $; \
    $.?amount.orValue(0) < 100; $.?status.orValue('open') == 'open'; $.due >= '2026-03-02'; $.missing == 1; \
    has($.missing); $.?missing.orValue(true); $.given == 1; $.floor == context.floor; $.floor < context.missing; \
    resource.id in ['11', '12', '13']; resource.id != '20'; resource.type == 'order'; context.urgent; true";
/// SQLite has no type for days.
const WITH_DAYS: &str =
    "timestamp($.due) < timestamp('2026-03-02T08:00:00Z'); timestamp($.due) >= timestamp('2026-03-02')";

struct Generator {
    random: Rng,
    leaves: Vec<&'static str>,
}

impl Generator {
    fn pick<'a>(&mut self, from: &[&'a str]) -> &'a str {
        self.random.choice(from).unwrap()
    }

    fn condition(&mut self, depth: u8) -> String {
        match if depth == 0 { 0 } else { self.random.u8(..7) } {
            1 | 2 => format!("!({})", self.condition(depth - 1)),
            3 => format!("({}) && ({})", self.condition(depth - 1), self.condition(depth - 1)),
            4 | 5 => format!("({}) || ({})", self.condition(depth - 1), self.condition(depth - 1)),
            6 => format!("({}) ? ({}) : ({})", self.condition(0), self.condition(depth - 1), self.condition(0)),
            _ => self.random.choice(&self.leaves).unwrap().replace('$', "resource.properties"),
        }
    }

    fn with_roles(&mut self, mut rule: Value, keys: [&str; 2]) -> Value {
        for (key, role) in
            keys.into_iter().zip(if self.random.bool() { ["owner", "manager"] } else { ["manager", "owner"] })
        {
            if self.random.u8(..4) == 0 {
                rule[key] = json!([role]);
            }
        }
        rule
    }

    fn grant(&mut self, path: &str, more: &str) -> Value {
        let grant = json!({"type": "order", "operations": ["refund"], "path": path, "when": self.condition(2) + more});
        self.with_roles(grant, ["also", "unless"])
    }

    fn policy(&mut self) -> Value {
        let query = "SELECT id AS object_id, 'customer:' || customer_id AS parent, amount, floor, status, urgent, due FROM sales";
        let mut forbid = Vec::new();
        for name in &["first", "second"][..self.random.usize(..=2)] {
            let rule = json!({"name": name, "when": self.condition(2)});
            forbid.push(self.with_roles(rule, ["roles", "except"]));
        }
        let path = self.pick(&["below", "^parent", "up(region)/below"]);
        let on_ticket = self.pick(&["", " && resource.properties.floor != ticket.context.floor"]);
        policy(json!({
            "object_views": {"order": {"database": "shop", "query": query}},
            "roles": {"anyone": {"held_by": [{"when": "true"}], "grants": [self.grant("self", "")]}},
            "actions": {"help": {"object": "customer", "grants": [self.grant(path, on_ticket)]}},
            "forbid": forbid,
        }))
    }

    fn row(&mut self, id: u8) -> String {
        let choices = json!([
            [1, 2, 3, 9, null],
            [5, 120.5, 500, 9000, null],
            [5, 500, null],
            ["open", "Open", "o'k", "paid", null],
            [true, false, null],
            ["2026-03-01", "2026-03-02", "2026-03-03", null],
        ]);
        let each =
            choices.as_array().unwrap().iter().map(|all| literal(self.random.choice(all.as_array().unwrap()).unwrap()));
        format!("({id}, {})", Vec::from_iter(each).join(", "))
    }
}

fn decided(broker: &Broker, asked: &Value) -> Vec<String> {
    let resource = |id| json!({"resource": {"type": "order", "id": format!("{id}"), "properties": asked["resource"]["properties"]}});
    let mut batch = asked.clone();
    batch["evaluations"] = ROWS.map(resource).collect();
    let verdicts = broker.call("POST /access/v1/evaluations", batch).ok()["evaluations"].take();
    assert!(!verdicts.to_string().contains("error"), "{verdicts}");
    ROWS.zip(verdicts.as_array().unwrap())
        .filter(|(_, it)| it["decision"] == true)
        .map(|(id, _)| id.to_string())
        .collect()
}

fn a_filter_selects_the_rows_that_decisions_allow(database: &Database, store: StoreKind) {
    let deployment = shop(database, store, json!({}));
    let (writer, reader) = (deployment.writer(), deployment.reader());
    let exact = if let Database::MariaDb(_) = database { "COLLATE utf8mb4_nopad_bin" } else { "" };
    let days = if let Database::Sqlite(_) = database { None } else { Some(WITH_DAYS) };
    let leaves = [LEAVES].into_iter().chain(days).flat_map(|all| all.split("; ")).collect();
    let mut generator = Generator { random: Rng::with_seed(0), leaves };
    database.run(&format!(
        "CREATE TABLE sales (id integer, customer_id integer, amount decimal(8, 2), floor integer, status varchar(9) {exact},
           urgent boolean, due date);
         INSERT INTO sales VALUES {};",
        Vec::from_iter(ROWS.map(|id| generator.row(id))).join(", ")
    ));
    let owned = ["order:12", "order:25", "order:40"].map(|order| ["user:ana", "owner", order]);
    relate(
        writer,
        &[&owned[..], &[["customer:3", "parent", "region:north"], ["user:ana", "manages", "customer:3"]]].concat(),
    );
    writer.write_graph(json!({"objects": [
        {"id": "user:ana", "attributes": {"limit": 500, "statuses": ["open", "o'k"]}},
        {"id": "order:12", "attributes": {"missing": 1, "amount": 1, "given": 2}},
    ]}));
    for (id, customer, floor) in [("T", "customer:1", 5), ("U", "customer:2", 500)] {
        writer.put_ticket(id, "help", customer, json!({"assignee": "user:ana", "context": {"floor": floor}})).ok();
    }
    let mut asked = question("user:ana", "refund", "order:-");
    (asked["subject"], asked["context"]) = (entity("user:ana"), json!({"floor": 5, "urgent": false}));
    asked["resource"]["properties"] = json!({"given": 1, "amount": 1, "urgent": true});
    let variable = |name: &str| match name {
        "id" => "CAST(id AS char(2))".to_owned(),
        "attr.parent.customer" => "CAST(customer_id AS char(1))".into(),
        other => other.strip_prefix("attr.").unwrap().into(),
    };
    let mut telling = 0;
    for seed in seeds(0..120) {
        generator.random.seed(seed);
        let policy = generator.policy();
        writer.call("PUT /v1/policy", policy.clone()).ok();
        let (allowed, filter) = (decided(reader, &asked), reader.call("POST /v1/filter", asked.clone()));
        let about = format!("seed {seed}: {}\n{policy}", filter.body);
        assert_eq!(filter.status, 200, "{about}");
        assert_eq!(selected(database, "sales", &filter.body["filter"], &variable), allowed, "{about}");
        let found = reader.call("POST /access/v1/search/resource", asked.clone()).ok()["results"].take();
        assert_eq!(column(&found, "id"), allowed, "{about}");
        telling += usize::from((1..ROWS.len()).contains(&allowed.len()));
    }
    assert!(telling >= 40, "only {telling} filters selected some rows and not all");
}
