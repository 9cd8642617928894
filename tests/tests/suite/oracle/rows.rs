//! Object views and filters, with the same random policies and graphs. A row is put into a copy of the graph.

use std::collections::{BTreeMap, BTreeSet};

use hallpass_tests::{Broker, StoreKind};
use serde_json::{Value, json};

use super::access::Question;
use super::compare::{Tally, count};
use super::generate::{Generator, RESOURCES, TICKETS, USERS};
use super::graph::{Graph, Relation, kind_of};
use super::policy::{Name, OPERATIONS, RESOURCE_TYPES, without_nulls};
use super::seeds;
use super::tickets::Command;
use super::world::{Change, World};
use crate::rows::plan::{condition, literal};
use crate::rules::asking::Asking;
use crate::rules::database::Database;

/// They are never stored.
const ONLY_ROWS: [Name; 4] = ["deal:7", "item:7", "item:8", "item:9"];

struct Row {
    parent: Option<Name>,
    level: Option<u8>,
}

struct Rows {
    world: World,
    viewed: &'static [Name],
    rows: BTreeMap<Name, Row>,
}

fn all_names() -> Vec<Name> {
    [&RESOURCES[..], &ONLY_ROWS].concat()
}

impl Rows {
    /// The object, and every row above it, is where its row says.
    fn place(&self, graph: &mut Graph, object: Name) {
        if let Some(row) = self.rows.get(object) {
            graph.objects.entry(object).or_insert(json!({}));
            graph.relations.retain(|it| (it.from, it.name) != (object, "parent"));
            let under =
                |to| Relation { from: object, name: "parent", to, valid_from: None, valid_until: None, when: None };
            graph.relations.extend(
                row.parent.filter(|it| graph.objects.contains_key(it) || self.rows.contains_key(it)).map(under),
            );
        }
        let parents = graph.relations.iter().filter(|it| (it.from, it.name) == (object, "parent")).map(|it| it.to);
        Vec::from_iter(parents).into_iter().for_each(|parent| self.place(graph, parent));
    }

    fn with_placed(&self, world: &World, object: Name) -> World {
        let mut placed = world.clone();
        self.place(&mut placed.graph, object);
        placed
    }

    fn allows(&self, question: &Question) -> bool {
        let mut world = self.with_placed(&self.world, question.resource);
        if let Some(row) = self.rows.get(question.resource) {
            world.graph.objects.insert(question.resource, without_nulls(json!({"level": row.level})));
        }
        let by_ticket = |(id, ticket): (&Name, &super::tickets::Ticket)| {
            let with_its_row = self.with_placed(&world, ticket.stated.object);
            self.with_placed(&self.world, ticket.stated.object).is_eligible(&ticket.stated)
                && world
                    .ticket_grants(id, question.subject)
                    .iter()
                    .any(|held| with_its_row.reaches(held, question) && world.is_unrestricted(held, question))
        };
        world.allows_by_role(question) || world.tickets.iter().any(by_ticket)
    }

    /// What the app's table has for an object. Of several stored parents of one type, it has any one.
    fn cells(&self, name: Name) -> Option<String> {
        let graph = &self.world.graph;
        let (parents, level) = match self.rows.get(name) {
            Some(row) => (Vec::from_iter(row.parent), json!(row.level)),
            None if self.viewed.contains(&kind_of(name)) => return None,
            None => {
                let stored = graph.relations.iter().filter(|it| (it.from, it.name) == (name, "parent"));
                (stored.map(|it| it.to).collect(), graph.objects.get(name)?["level"].clone())
            }
        };
        let id = |name: Name| name.split_once(':').unwrap().1;
        let by_type = RESOURCE_TYPES.map(|kind| json!(parents.iter().find(|it| kind_of(it) == kind).map(|it| id(it))));
        Some(literal(
            &[&[json!(kind_of(name)), json!(id(name)), json!(parents.first()), level], &by_type[..]].concat().into(),
        ))
    }

    fn write_table(&self, database: &Database) {
        database.run(&format!(
            "DROP TABLE IF EXISTS app;
             CREATE TABLE app (kind text, id text, parent text, level integer, unit text, deal text, item text);
             INSERT INTO app VALUES {}; ALTER TABLE app ADD user text;",
            Vec::from_iter(all_names().into_iter().filter_map(|name| self.cells(name))).join(", ")
        ));
    }

    /// Parents come before their children, as in the first graph, so that nothing lies below itself.
    fn shuffle(&mut self, generator: &mut Generator, parent_types: &[Name]) {
        let names = all_names();
        for (index, name) in names.iter().enumerate().filter(|(_, name)| self.viewed.contains(&kind_of(name))) {
            let earlier = names[..index].iter().copied().filter(|it| parent_types.contains(&kind_of(it)));
            let parent = generator.pick(&Vec::from_iter(earlier.map(Some).chain([None])));
            let row = Row { parent, level: generator.pick(&[None, Some(1), Some(2), Some(3)]) };
            if generator.chance(85) {
                self.rows.insert(name, row)
            } else {
                self.rows.remove(name)
            };
        }
    }

    fn compare(&self, broker: &Broker, database: &Database, generator: &mut Generator, tally: &mut Tally) {
        let context = generator.pick(&[json!({}), json!({"urgent": true}), json!({"urgent": false})]);
        let (names, mut queries, mut expected) = (all_names(), String::new(), Vec::new());
        for (subject, operation) in USERS.into_iter().flat_map(|subject| OPERATIONS.map(|it| (subject, it))) {
            let questions =
                Vec::from_iter(names.iter().map(|name| Question::plain(subject, operation, name, &context)));
            let batch = json!({"evaluations": Vec::from_iter(questions.iter().map(Question::json))});
            let verdicts = broker.call("POST /access/v1/evaluations", batch).ok()["evaluations"].take();
            let mut allowed = Vec::new();
            for (question, verdict) in questions.iter().zip(verdicts.as_array().unwrap()) {
                let is_allowed = self.allows(question);
                assert_eq!(*verdict, json!({"decision": is_allowed}), "{question:?}");
                allowed.extend(is_allowed.then_some(question.resource));
                if is_allowed && self.rows.contains_key(question.resource) {
                    count(tally, "allowed on a row");
                    let found = broker.search("subject", question.json());
                    assert!(found.iter().any(|id| subject == format!("user:{id}")), "{question:?}");
                }
            }
            for kind in RESOURCE_TYPES {
                let asked = questions.iter().find(|it| kind_of(it.resource) == kind).unwrap().json();
                let own = allowed.iter().copied().filter(|name| kind_of(name) == kind);
                let known = own.filter(|name| self.rows.contains_key(name) || self.world.graph.has(name));
                let found = broker.search("resource", asked.clone()).into_iter().map(|id| format!("{kind}:{id}"));
                let found = BTreeSet::from_iter(found);
                assert!(known.clone().all(|name| found.contains(name)), "{asked}: {found:?} of {allowed:?}");
                assert!(found.iter().all(|name| allowed.contains(&name.as_str())), "{asked}: {found:?} of {allowed:?}");

                let reply = broker.call("POST /v1/filter", asked.clone());
                if reply.body["code"] == "inexpressible_rule" && !self.viewed.is_empty() {
                    count(tally, "refused");
                    continue;
                }
                let filter = reply.ok()["filter"].take();
                let sql = condition(&filter, &|variable| variable.rsplit('.').next().unwrap().to_owned());
                queries += &format!("SELECT '-'; SELECT kind || ':' || id FROM app WHERE kind = '{kind}' AND {sql};");
                expected.push((BTreeSet::from_iter(known.filter(|name| self.cells(name).is_some())), asked, sql));
                count(
                    tally,
                    if self.viewed.contains(&kind) && filter.get("condition").is_some() {
                        "filter of rows"
                    } else {
                        "other filter"
                    },
                );
            }
        }
        for (selected, (allowed, asked, sql)) in database.run(&queries).split('-').skip(1).zip(expected) {
            assert_eq!(BTreeSet::from_iter(selected.split_whitespace()), allowed, "{asked}: {sql}");
        }
    }

    fn assign(&mut self, broker: &Broker, generator: &mut Generator, id: Name) {
        let mut stated = generator.statement(None);
        if stated.object.starts_with("deal:") && self.viewed.contains(&"deal") && generator.chance(40) {
            stated.object = "deal:7";
        }
        let placed = self.with_placed(&self.world, stated.object);
        let (line, body) = Command::Put(stated.clone()).request(id, None);
        let (reply, mut world) = (broker.call(&line, body.clone()), placed);
        world.tickets.clear();
        let refusals = world.apply(&Change::Ticket { id, command: Command::Put(stated), sequence: None });
        assert_eq!(reply.status == 200, refusals.is_empty(), "{body}: {refusals:?}, {}", reply.body);
        self.world.tickets.extend(world.tickets);
    }
}

/// Prints what it is given if the test fails.
struct Evidence(Value);

impl Drop for Evidence {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.0);
        }
    }
}

#[test]
fn decisions_searches_and_filters_agree_with_the_naive_evaluator() {
    let (database, mut tally) = (Database::sqlite(), Tally::default());
    for seed in seeds(0..24) {
        let (mut generator, deployment) = (Generator::new(seed), database.deploy(StoreKind::Embedded));
        let setups: [(&[Name], &[Name]); 4] =
            [(&[], &[]), (&["item"], &["unit", "deal"]), (&["deal"], &["unit"]), (&["deal", "item"], &RESOURCE_TYPES)];
        let ((viewed, parent_types), broker) = (setups[seed as usize % 4], deployment.writer());
        let (policy, mut graph) = (generator.policy(), generator.first_graph());
        if seed % 8 < 4 {
            // Rows are leaves, as they mostly are.
            graph.relations.retain(|it| it.name != "parent" || !viewed.contains(&kind_of(it.to)));
        }
        let (mut rows, mut written) = (Rows { world: World::default(), viewed, rows: BTreeMap::new() }, policy.json());
        written["databases"] = json!({"app": {"url": {"env": "HR_DATABASE_URL"}, "timeout": "30s"}});
        for kind in viewed {
            let query = format!("SELECT id AS object_id, parent, level FROM app WHERE kind = '{kind}'");
            written["object_views"][kind] = json!({"database": "app", "query": query, "parents": parent_types});
        }
        let mut evidence = Evidence(json!({"seed": seed, "policy": written, "graph": graph.json()}));
        rows.world.apply(&Change::Policy(policy));
        assert!(rows.world.apply(&Change::Graph(graph.clone())).is_empty());
        rows.shuffle(&mut generator, parent_types);
        rows.write_table(&database);
        let loaded = broker.call("PUT /v1/policy", written);
        if loaded.body["detail"].as_str().is_some_and(|refusal| refusal.contains("since it would miss rows")) {
            continue;
        }
        loaded.ok();
        while let Some(refusal) = broker.call("POST /v1/graph", graph.json()).body["detail"].as_str() {
            let before = graph.relations.len();
            graph.relations.retain(|it| !refusal.starts_with(&format!("`{} {} {}`: a path", it.from, it.name, it.to)));
            assert!(graph.relations.len() < before, "{refusal}");
        }
        rows.world.graph = Graph::default();
        rows.world.apply(&Change::Graph(graph));
        rows.write_table(&database);
        // More than are tried without an index.
        for id in
            TICKETS.into_iter().chain(["t5", "t6", "t7", "t8", "t9", "ta", "tb", "tc", "td", "te", "tf", "tg", "th"])
        {
            rows.assign(broker, &mut generator, id);
        }
        evidence.0["tickets"] = json!(format!("{:?}", rows.world.tickets));
        // A holder whom the first move makes ineligible stays so, and there is no second.
        for is_moved in [false, true] {
            if is_moved {
                rows.shuffle(&mut generator, parent_types);
                rows.write_table(&database);
            }
            evidence.0["rows"] = json!(database.run("SELECT * FROM app;"));
            rows.compare(broker, &database, &mut generator, &mut tally);
        }
    }
    println!("{tally:?}");
    for outcome in ["allowed on a row", "filter of rows", "other filter", "refused"] {
        assert!(tally.get(outcome) >= Some(&30), "too few cases of '{outcome}': {tally:?}");
    }
}
