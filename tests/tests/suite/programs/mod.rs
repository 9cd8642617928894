//! Least privilege for programs: limited keys, narrow tokens and MCP servers.

mod cases;
mod keys;
mod mcp;
mod tokens;

use hallpass_tests::{Broker, Reply};
use serde_json::{Value, json};

#[track_caller]
fn new_key(broker: &Broker, changes: Value) -> String {
    let usual = json!({"name": "app", "scopes": ["tickets", "decide", "audit", "metrics"]});
    broker.call("POST /v1/keys", crate::enforce::jwt::changed(&usual, changes)).ok()["key"].as_str().unwrap().into()
}

fn call_with(broker: &Broker, key: &str, line: &str, body: Value) -> Reply {
    Reply::to(broker.anonymous(line).bearer_auth(key).json(&body))
}

#[track_caller]
fn token_of(issued: Reply) -> String {
    issued.ok()["access_token"].as_str().unwrap().into()
}

fn introspect(broker: &Broker, key: &str, token: &str) -> Value {
    Reply::to(broker.anonymous("POST /oauth/introspect").bearer_auth(key).form(&[("token", token)])).ok()
}

/// Exchanges a login for a token of the ticket.
fn exchange(broker: &Broker, key: &str, ticket: &str, login: &str, more: &[(&str, &str)]) -> Reply {
    let usual = [
        ("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange"),
        ("subject_token_type", JWT),
        ("subject_token", login),
        ("ticket", ticket),
    ];
    Reply::to(broker.anonymous("POST /oauth/token").bearer_auth(key).form(&[&usual, more].concat()))
}

const JWT: &str = "urn:ietf:params:oauth:token-type:jwt";
