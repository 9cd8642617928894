//! The inbox skips most open tickets without trying them. It must list exactly those that a claim would succeed on.

use hallpass_tests::{Deployment, StoreKind};
use serde_json::{Value, json};

use super::relation;
use crate::oracle::generate::Generator;

const PEOPLE: [&str; 6] = ["user:a", "user:b", "user:c", "user:d", "user:e", "user:f"];
const POSITIONS: [&str; 5] =
    ["position:head-1", "position:head-2", "position:aide-1", "position:head", "position:aide"];
const FILES: [&str; 3] = ["file:1", "file:2", "file:3"];
const ACTIONS: [&str; 7] = ["direct", "by_position", "by_query", "by_context", "by_initiator", "asked", "task"];

fn policy() -> Value {
    let action = |assignees: Value| json!({"object": "file", "assignees": assignees});
    json!({
        "version": 1,
        "types": {"user": {}, "position": {}, "org_unit": {}, "unit_type": {}, "file": {}},
        "relations": ["occupies", "deputy", "instance_of", "handles"],
        "roles": {
            "owner": {},
            "handler": {"held_by": [{"path": "occupies/handles"}]},
            "head": {"held_by": [{"query": "Head(One)", "deputies": true}]},
            "chosen": {"held_by": [{"when": "context.who == subject.id"}]},
        },
        "actions": {
            "direct": action(json!({"roles": ["owner"]})),
            "by_position": action(json!({"roles": ["handler"]})),
            "by_query": action(json!({"roles": ["head"]})),
            "by_context": action(json!({"roles": ["chosen"]})),
            "by_initiator": action(json!({"query": "Head(initiator)"})),
            "asked": action(json!({"query": "Head(Two)"})),
            "task": {"object": "file"},
        },
        "processes": {"p": {"tasks": {"t": {"action": "task", "roles": ["handler", "owner"]}}}},
    })
}

fn organisation(random: &mut Generator, has_template_deputies: bool) -> Value {
    let named = POSITIONS.map(|id| (id, if id.contains("head") { "Head" } else { "Aide" }));
    let named = named.into_iter().chain([("org_unit:1", "One"), ("org_unit:2", "Two"), ("unit_type:t", "Team")]);
    let mut objects = Vec::from_iter(named.map(|(id, name)| json!({"id": id, "attributes": {"name": name}})));
    objects.extend(FILES.map(|id| json!({"id": id})));
    objects.extend(PEOPLE.map(|id| json!({"id": id, "attributes": {"available": random.chance(50)}})));
    let parents = POSITIONS.iter().zip(["org_unit:1", "org_unit:2", "org_unit:1", "unit_type:t", "unit_type:t"]);
    let mut lines = Vec::from_iter(parents.map(|(position, parent)| format!("{position} parent {parent}")));
    lines.extend(["org_unit:1", "org_unit:2"].map(|unit| format!("{unit} instance_of unit_type:t")));
    let sources = &POSITIONS[..if has_template_deputies { 5 } else { 3 }];
    for _ in 0..3 {
        lines.push(format!("{} occupies {}", random.pick(&PEOPLE), random.pick(&POSITIONS[..3])));
        lines.push(format!("{} handles {}", random.pick(&POSITIONS[..3]), random.pick(&FILES)));
        lines.push(format!("{} owner {}", random.pick(&PEOPLE), random.pick(&FILES)));
        lines.push(format!(
            "{} deputy {}",
            random.pick(&[&PEOPLE[..], sources].concat()),
            random.pick(&[&PEOPLE[..], &POSITIONS].concat())
        ));
    }
    lines.push(format!("{} deputy {}", random.pick(sources), random.pick(&POSITIONS)));
    let mut relations = Vec::from_iter(lines.iter().map(|line| relation(line)));
    relations[7..].iter_mut().filter(|_| random.chance(15)).for_each(|it| it["when"] = json!("context.who == 'a'"));
    let everything = Vec::from_iter(objects.iter().map(|object| object["id"].clone()));
    json!({"remove": {"objects": everything}, "objects": objects, "relations": relations})
}

#[test]
fn it_agrees_with_claiming_in_random_organisations() {
    let (deployment, mut as_deputy) = (Deployment::start(StoreKind::Embedded), 0);
    let broker = deployment.writer();
    broker.call("PUT /v1/policy", policy()).ok();
    for seed in 0..25 {
        let mut random = Generator::new(seed);
        broker.call("POST /v1/graph", organisation(&mut random, seed % 3 == 0)).ok();
        let ids = ACTIONS.map(|action| {
            let (id, context) = (format!("{seed}-{action}"), json!({"who": random.pick(&["a", "b"])}));
            let mut spec = json!({"action": action, "object": random.pick(&FILES), "requester": random.pick(&PEOPLE), "context": context});
            if action == "task" {
                (spec["process"], spec["task"]) = (json!("p"), json!("t"));
            }
            broker.call(&format!("PUT /v1/tickets/{id}"), spec).ok();
            id
        });
        for person in PEOPLE {
            let listed = broker.list(&format!("/v1/inbox?limit=2&subject={person}"));
            for id in &ids {
                let claim = broker.call(&format!("POST /v1/tickets/{id}/claim"), json!({"by": person}));
                assert_eq!(
                    listed.iter().any(|it| it["id"] == *id),
                    claim.status == 200,
                    "{person} {id}: {}",
                    claim.body
                );
                if claim.status == 200 {
                    as_deputy += usize::from(claim.body["deputy_for"].is_string());
                    broker.call(&format!("POST /v1/tickets/{id}/reopen"), json!({})).ok();
                }
            }
        }
    }
    assert!(as_deputy >= 10, "only {as_deputy} claims were a deputy's");
}
