//! Tokens without roles, and tokens for agents.

use hallpass_tests::{ADMIN_KEY, Broker, Reply, StoreKind, on_both_stores};
use jsonwebtoken::Algorithm;
use serde_json::json;

use super::{JWT, exchange, introspect, token_of};
use crate::enforce::provider::Provider;
use crate::evidence::{NO_FLAGS, assert_prints, await_usage, run, support_team, write};

on_both_stores!(an_agents_token_gives_less_names_both_and_dies_for_good);

fn for_agent(broker: &Broker, agent: &str) -> Reply {
    broker.call("POST /v1/tickets/T/token", json!({"actor": agent}))
}

#[test]
fn a_narrow_token_gets_nothing_that_its_holder_has_anyway() {
    let team = support_team(StoreKind::Embedded, NO_FLAGS);
    let broker = team.writer();
    let lines = ["GET /customers/1", "GET /customers/2", "GET /profile", "GET /watched/3"];
    let statuses = |flags: &str| {
        let token = run(broker, &format!("ticket token T{flags}")).1;
        lines.map(|line| broker.gateway(token.trim(), line).status)
    };
    assert_eq!(statuses(""), [200; 4]);
    assert_eq!(statuses(" --no-roles"), [200, 403, 403, 403]);
    assert_eq!(statuses(" --actor agent:bot"), [200, 403, 403, 403]);

    let offline =
        token_of(broker.call("POST /v1/tickets/T/token", json!({"actor": "agent:bot", "authorization_details": true})));
    let tuples = introspect(broker, ADMIN_KEY, &offline)["authorization_details"].to_string();
    assert!(tuples.contains("customer:1") && !tuples.contains("customer:2") && !tuples.contains("erase"), "{tuples}");
    broker
        .call("POST /v1/tickets/T/token", json!({"actor": "agent:bot", "roles": true}))
        .refused(400, "invalid_request");
}

fn an_agents_token_gives_less_names_both_and_dies_for_good(store: StoreKind) {
    let mut team = support_team(store, NO_FLAGS);
    for_agent(team.writer(), "agent:stray").refused(403, "not_eligible");
    for_agent(team.writer(), "agent:nobody").refused(422, "unknown_subject");
    let token = token_of(for_agent(team.writer(), "agent:bot"));
    team.crash();
    let (writer, reader) = (team.writer(), team.reader());
    let passed = reader.gateway(&token, "GET /customers/1");
    let named = ["x-hallpass-subject", "x-hallpass-actor"].map(|name| passed.header(name));
    assert_eq!(named, [Some("user:ana"), Some("agent:bot")]);
    assert_eq!(reader.gateway(&token, "DELETE /customers/1").status, 403);
    assert_eq!(introspect(reader, ADMIN_KEY, &token)["act"], json!({"sub": "agent:bot"}));
    await_usage(reader, "T", &["user:ana agent:bot erase customer:1 0 1", "user:ana agent:bot read customer:1 1 0"]);
    let event = reader.list("/v1/audit?subject=agent:bot").pop().unwrap();
    assert_eq!(json!([event["kind"], event["subject"], event["ticket"]]), json!(["token_issued", "user:ana", "T"]));

    let status = |token: &str| reader.gateway(token, "GET /customers/1").status;
    let patch = |id, attributes| write(writer, json!({"patch": [{"id": id, "attributes": attributes}]}));
    for id in ["agent:bot", "user:ana"] {
        let token = token_of(for_agent(writer, "agent:bot"));
        assert_eq!(status(&token), 200);
        [false, true].into_iter().for_each(|is_active| patch(id, json!({"active": is_active})));
        assert_eq!(status(&token), 401, "{id}");
    }
    let (token, own) = (token_of(for_agent(writer, "agent:bot")), writer.token("T"));
    patch("agent:bot", json!({"approved": false}));
    assert_eq!(status(&token), 401);
    patch("agent:bot", json!({"approved": true}));

    assert_prints(writer, "revoke --subject agent:bot", 0, &["its work as an agent on T"]);
    assert_eq!([status(&token), status(&own)], [401, 200]);
    for_agent(writer, "agent:bot").refused(403, "not_eligible");
    let cause = writer.call("POST /v1/logins/test", json!({"token": token})).ok()["cause"].to_string();
    assert!(cause.contains("no longer works for the holder"), "{cause}");
}

#[test]
fn an_exchange_takes_the_agents_own_login() {
    let provider = Provider::in_file(Algorithm::ES256);
    let team = support_team(StoreKind::Embedded, &provider.flags(&[]));
    let (broker, login) = (team.writer(), provider.login("ana"));
    write(broker, json!({"objects": [{"id": "user:robot", "attributes": {"approved": true}}]}));
    let acting =
        |token: &str| exchange(broker, ADMIN_KEY, "T", &login, &[("actor_token", token), ("actor_token_type", JWT)]);

    let token = token_of(acting(&provider.login("robot")));
    assert_eq!(introspect(broker, ADMIN_KEY, &token)["act"]["sub"], "user:robot");
    assert_eq!(broker.gateway(&token, "GET /customers/2").status, 403);
    for refused in [
        acting(&provider.login("ben")),
        acting(&token),
        acting(&Provider::in_file(Algorithm::ES256).login("robot")),
        exchange(broker, ADMIN_KEY, "T", &login, &[("actor_token", &provider.login("robot"))]),
        exchange(broker, ADMIN_KEY, "T", &login, &[("roles", "no")]),
    ] {
        assert_eq!((refused.status, &refused.body["error"]), (400, &json!("invalid_request")));
    }
    let narrow = token_of(exchange(broker, ADMIN_KEY, "T", &login, &[("roles", "false")]));
    assert_eq!(broker.gateway(&narrow, "GET /customers/2").status, 403);
}
