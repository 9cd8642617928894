//! Limited keys and agents in a process.

use hallpass_tests::{Broker, Deployment, Reply, StoreKind, on_both_stores};
use serde_json::{Value, json};

use super::{call_with, new_key};
use crate::evidence::{NO_FLAGS, POLICY, support_team, ticket, write};

on_both_stores!(an_agent_takes_part_in_the_case);

const PROCESS: &str = "processes:
  p:
    tasks: {order: {action: refund, next: [pack]}, pack: {action: refund, next: [pay]}, pay: {action: refund}}
    binds: [context.iban]
    constraints: [{distinct_users: [order, pay]}]
";

fn start(store: StoreKind) -> Deployment {
    let team = support_team(store, NO_FLAGS);
    team.writer().put_policy(&format!("{POLICY}{PROCESS}")).ok();
    team
}

fn task(name: &str, who: &str, iban: &str) -> Value {
    ticket(
        json!({"action": "refund", "process": "p", "case": "c", "task": name, "assignee": who, "context": {"iban": iban}}),
    )
}

fn an_agent_takes_part_in_the_case(store: StoreKind) {
    let mut team = start(store);
    let put = |broker: &Broker, name, who| broker.call(&format!("PUT /v1/tickets/{name}"), task(name, who, "1"));
    let token =
        |broker: &Broker, name, agent| broker.call(&format!("POST /v1/tickets/{name}/token"), json!({"actor": agent}));
    let conflict = |reply: Reply| reply.refused(403, "duty_conflict");
    write(team.writer(), json!({"objects": [{"id": "user:cy"}]}));
    put(team.writer(), "order", "user:ana").ok();
    ["user:ben", "agent:bot"].into_iter().for_each(|agent| _ = token(team.writer(), "order", agent).ok());
    team.writer().call("POST /v1/tickets/order/complete", json!({})).ok();
    write(team.writer(), json!({"rename": [{"from": "user:ben", "to": "user:benno"}]}));
    team.crash();

    let broker = team.reader();
    assert!(conflict(put(broker, "pay", "user:benno")).contains("distinct_users"));
    assert!(conflict(put(broker, "pack", "user:benno")).contains("has been an agent"));
    for name in ["pack", "pay"] {
        put(broker, name, "user:cy").ok();
    }
    token(broker, "pack", "agent:bot").ok();
    assert!(conflict(token(broker, "pay", "agent:bot")).contains("distinct_users"));
    assert!(conflict(token(broker, "pack", "user:ana")).contains("has held `order`"));
    assert_eq!(broker.get("/v1/cases/c?process=p").ok()["agents"].as_array().unwrap().len(), 3);
}

#[test]
fn a_key_with_a_source_stays_out_of_other_sources_cases() {
    let team = start(StoreKind::Embedded);
    let broker = team.writer();
    let [shop, desk] = ["shop", "desk"].map(|source| new_key(broker, json!({"source": source})));
    call_with(broker, &shop, "PUT /v1/tickets/order", task("order", "user:ana", "DE-1")).ok();
    call_with(broker, &shop, "POST /v1/tickets/order/complete", json!({})).ok();

    let mut routing = task("pack", "", "guess");
    routing.as_object_mut().unwrap().remove("assignee");
    for (line, body) in [
        ("PUT /v1/tickets/pack", task("pack", "user:ben", "guess")),
        ("PUT /v1/tickets/pack", task("pack", "user:ben", "DE-1")),
        ("PUT /v1/tickets/pack", routing.clone()),
        ("POST /v1/route", routing),
    ] {
        assert!(call_with(broker, &desk, line, body).refused(403, "insufficient_scope").ends_with("this case"));
    }
    call_with(broker, &shop, "PUT /v1/tickets/pack", task("pack", "user:ben", "DE-1")).ok();
}
