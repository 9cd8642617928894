//! Keys with `actions`, `source` and `expires_at`.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};

use hallpass_tests::{ADMIN_KEY, Broker, Deployment, Reply, StoreKind, eventually, on_both_stores};
use jiff::{SignedDuration, Timestamp};
use jsonwebtoken::Algorithm;
use serde_json::{Value, json};

use super::{call_with, exchange, introspect, new_key, token_of};
use crate::console::visitor::{Visitor, html};
use crate::enforce::provider::Provider;
use crate::enforce::sales::question;
use crate::evidence::{NO_FLAGS, POLICY, assign, support_team, ticket};

on_both_stores!(no_route_shows_or_changes_a_ticket_beyond_the_limit, a_key_expires_and_shows_its_last_use);

/// In every id and text that the key must not see.
const SECRET: &str = "hidden";

/// The key is for `help` from `desk`. Beyond it lie another action, another source, no source, and a case.
fn with_foreign_tickets(store: StoreKind, provider: &Provider) -> (Deployment, String) {
    let team = support_team(store, &provider.flags(&[]));
    let broker = team.writer();
    broker.put_policy(&format!("{POLICY}processes: {{p: {{tasks: {{pay: {{action: refund}}}}}}}}")).ok();
    let context = json!({"amount": 1, "note": SECRET});
    assign(broker, "hidden-1", json!({"action": "refund", "source": "desk", "context": context}));
    assign(broker, "hidden-2", json!({"source": "shop", "context": context}));
    assign(broker, "hidden-3", json!({"assignee": null, "context": context}));
    assign(broker, "hidden-4", json!({"action": "refund", "process": "p", "task": "pay", "case": "c"}));
    let key = new_key(broker, json!({"actions": ["help"], "source": "desk"}));
    assert_eq!(call_with(broker, &key, "PUT /v1/tickets/own", ticket(json!({}))).ok()["source"], "desk");
    (team, key)
}

/// For each route that takes a limited key, a request that would show or change a foreign ticket with any other key.
fn attempts(id: &str) -> Vec<(&'static str, &'static str, Value)> {
    let asked = question("user:ana", "refund", "customer:1");
    let by = json!({"by": "user:ana"});
    let work = json!({"action": "help", "object": "customer:1"});
    vec![
        ("PUT /v1/tickets/{id}", "", ticket(json!({"assignee": "user:ben"}))),
        ("GET /v1/tickets/{id}", "", json!({})),
        ("POST /v1/tickets/{id}/complete", "", json!({})),
        ("POST /v1/tickets/{id}/cancel", "", json!({"sequence": 9})),
        ("POST /v1/tickets/{id}/token", "", json!({})),
        ("POST /v1/tickets/{id}/claim", "", by),
        ("POST /v1/tickets/{id}/delegate", "", json!({"by": "user:ana", "to": "user:ben"})),
        ("POST /v1/tickets/{id}/renew", "", json!({"ttl": "1m"})),
        ("POST /v1/tickets/{id}/reopen", "", json!({})),
        ("GET /v1/tickets/{id}/dependency-map", "", json!({})),
        ("GET /v1/tickets/{id}/usage", "", json!({})),
        ("GET /v1/tickets", "", json!({})),
        ("GET /v1/cases/{id}", "?process=p", json!({})),
        ("POST /v1/cases/{id}/close", "?process=p", json!({})),
        ("GET /v1/permissions", "?subject=user:ana", json!({})),
        ("GET /v1/inbox", "?subject=user:ana", json!({})),
        ("POST /v1/route", "", work),
        ("POST /v1/menu", "", json!({"subject": "user:ana", "object": "customer:1"})),
        ("POST /v1/query", "", json!({"query": "user:ana"})),
        ("GET /v1/requests", "", json!({})),
        ("GET /v1/requests/{id}", "", json!({})),
        ("POST /v1/reconcile", "", json!({"source": "shop", "open": ["x"], "as_of": Timestamp::now(), "max_ended": 9})),
        ("POST /v1/revoke", "", json!({"reaching": "customer:1", "cancel": true, "dry_run": id != "hidden-4"})),
        ("GET /v1/audit", "", json!({})),
        ("GET /v1/audit/head", "", json!({})),
        ("GET /metrics", "", json!({})),
        ("POST /access/v1/evaluation", "", asked.clone()),
        ("POST /access/v1/evaluations", "", asked.clone()),
        ("POST /access/v1/search/subject", "", asked.clone()),
        ("POST /access/v1/search/resource", "", asked.clone()),
        ("POST /access/v1/search/action", "", asked.clone()),
        ("POST /v1/filter", "", asked.clone()),
        (
            "POST /v1/explain",
            "",
            crate::enforce::jwt::changed(&asked, json!({"at": (id == "hidden-1").then(Timestamp::now)})),
        ),
    ]
}

/// Those that take no JSON, and are tried in [`check_streams_and_forms`].
const TRIED_APART: [&str; 3] = ["GET /v1/events", "POST /oauth/token", "POST /oauth/introspect"];

fn no_route_shows_or_changes_a_ticket_beyond_the_limit(store: StoreKind) {
    let provider = Provider::in_file(Algorithm::ES256);
    let (team, key) = with_foreign_tickets(store, &provider);
    let broker = team.reader();
    let foreign = || Vec::from_iter(broker.list("/v1/tickets").into_iter().filter(|it| it["id"] != "own"));
    let (before, description, mut open) = (foreign(), broker.get("/openapi.json").ok(), BTreeSet::new());
    for (path, methods) in description["paths"].as_object().unwrap() {
        let with_key = methods.as_object().unwrap().iter().filter(|(_, it)| it["security"][0]["apiKey"].is_array());
        for (method, operation) in with_key {
            let line = format!("{} {path}", method.to_uppercase());
            if operation["x-limited-keys"].as_bool().unwrap() {
                open.insert(line);
            } else {
                call_with(broker, &key, &line.replace(['{', '}'], ""), json!({})).refused(403, "insufficient_scope");
            }
        }
    }
    let tried = attempts("").into_iter().map(|it| it.0).chain(TRIED_APART).map(String::from).collect();
    assert_eq!(open, tried, "each route that takes a limited key needs an attempt here");

    check_streams_and_forms(broker, &key, &provider);
    check_console(&team, &key);
    for id in ["hidden-1", "hidden-2", "hidden-3", "hidden-4"] {
        for (route, query, body) in attempts(id) {
            let line = route.replace("cases/{id}", "cases/c").replace("{id}", id) + query;
            let reply = call_with(broker, &key, &line, body);
            let is_about_one = route.contains("{id}") || route.ends_with("reconcile");
            let expected: &[u16] = if is_about_one { &[403, 404] } else { &[200] };
            assert!(expected.contains(&reply.status), "{line}: {} {}", reply.status, reply.body);
            let shown = reply.body.to_string().replace(if is_about_one { id } else { "\0" }, "");
            assert!(!shown.contains(SECRET), "{line}: {shown}");
        }
    }
    assert_eq!(foreign(), before);
    assert_eq!(broker.get("/v1/tickets/own").ok()["state"], "cancelled");
}

fn check_streams_and_forms(broker: &Broker, key: &str, provider: &Provider) {
    let stream = broker.anonymous("GET /v1/events").bearer_auth(key).header("Last-Event-ID", "0").send().unwrap();
    let first = BufReader::new(stream).lines().map(Result::unwrap).find(|line| line.starts_with("data:")).unwrap();
    assert!(first.contains(r#""ticket":"own""#), "{first}");

    let (login, foreign) = (provider.login("ana"), broker.token("hidden-2"));
    assert_eq!(exchange(broker, key, "hidden-2", &login, &[]).body["code"], "not_assignee");
    let own = token_of(exchange(broker, key, "own", &login, &[]));
    assert_eq!(["GET /customers/1", "GET /customers/2"].map(|line| broker.gateway(&own, line).status), [200, 403]);
    assert_eq!(introspect(broker, key, &own)["active"], true);
    assert_eq!(introspect(broker, key, &foreign), json!({"active": false}));
    assert_eq!(introspect(broker, ADMIN_KEY, &foreign)["active"], true);
}

fn check_console(team: &Deployment, key: &str) {
    let visitor = Visitor::signed_in(&team.brokers, key);
    let why = "why?subject=user:ana&operation=refund&resource=customer:1";
    for page in ["", "tickets?state=any", "requests", "permissions?subject=user:ana", why, "audit", "ticket?id=own"] {
        assert!(!visitor.read(page).replace(r#"type="hidden""#, "").contains("hidden-"), "{page}");
    }
    assert!(visitor.read("tickets").contains("ticket?id=own"));
    for (page, status) in [("ticket?id=hidden-2", 404), ("processes?case=c", 403), ("standing-access", 403)] {
        assert_eq!(visitor.get(page).status, status, "{page}");
    }
    let held = [("id", "hidden-2"), ("holder", "user:ana"), ("assignee", "user:ben")];
    let new = [("id", "new"), ("action", "refund"), ("object", "customer:1")];
    for (form, fields) in [("assign", held), ("renew", held), ("revoke", held), ("new-ticket", new)] {
        let reply = visitor.post(form, &fields);
        assert!([403, 404].contains(&reply.status), "{form}: {}", html(&reply));
    }
}

#[test]
fn a_key_cannot_move_its_ticket_beyond_its_limit_or_get_roles() {
    let team = support_team(StoreKind::Embedded, NO_FLAGS);
    let broker = team.writer();
    let key = new_key(broker, json!({"actions": ["help"], "source": "desk"}));
    let put = |changes| call_with(broker, &key, "PUT /v1/tickets/own", ticket(changes));
    put(json!({})).ok();
    put(json!({"action": "refund"})).refused(403, "insufficient_scope");
    put(json!({"source": "shop"})).refused(403, "insufficient_scope");
    call_with(broker, &key, "POST /v1/tickets/own/token", json!({"roles": true})).refused(403, "insufficient_scope");
    for scope in ["admin", "graph", "scim"] {
        let asked = json!({"name": "a", "scopes": [scope], "source": "desk"});
        broker.call("POST /v1/keys", asked).refused(400, "invalid_request");
    }
    let misspelt = broker.call("POST /v1/keys", json!({"name": "a", "scopes": ["tickets"], "actions": ["hlep"]}));
    assert!(misspelt.refused(422, "unknown_action").contains("did you mean `help`"));
}

fn a_key_expires_and_shows_its_last_use(store: StoreKind) {
    let mut team = support_team(store, NO_FLAGS);
    let listed = |broker: &Broker| broker.list("/v1/keys").into_iter().find(|it| it["name"] == "app").unwrap();
    let key = new_key(team.writer(), json!({"source": "desk"}));
    assert_eq!(listed(team.reader())["last_used_at"], Value::Null);
    Reply::to(team.writer().anonymous("GET /v1/tickets").bearer_auth(&key)).ok();
    eventually("the use shows", || listed(team.reader())["last_used_at"].is_string());
    team.crash();
    call_with(team.reader(), &key, "GET /v1/tickets/T", json!({})).refused(404, "unknown_ticket");

    let end = Timestamp::now() + SignedDuration::from_secs(5);
    let key = new_key(team.writer(), json!({"name": "short", "expires_at": end}));
    let read = || call_with(team.reader(), &key, "GET /v1/tickets", json!({}));
    assert!(read().status == 200 || Timestamp::now() >= end);
    eventually("the key's time is up", || Timestamp::now() > end);
    read().refused(401, "unauthorized");
    call_with(team.writer(), &key, "PUT /v1/tickets/late", ticket(json!({}))).refused(401, "unauthorized");
}
