//! The insurance example, running. People are written without `user:`, and lists of them as one string.

use hallpass_tests::{Deployment, Reply, StoreKind, example};
use serde_json::{Value, json};

use crate::enforce::jwt::changed;

pub(super) const CAR_MANAGER: &str = "Manager(Claims Department Car Damages)";

pub(super) struct Insurer(pub(super) Deployment);

/// `from relation to`, with further fields.
pub(super) fn relation(line: &str, terms: Value) -> Value {
    let words: Vec<_> = line.split(' ').collect();
    changed(&json!({"from": words[0], "relation": words[1], "to": words[2]}), terms)
}

fn names(people: &Value) -> String {
    let names = people.as_array().unwrap().iter().map(|one| one["subject"].as_str().unwrap().replace("user:", ""));
    names.collect::<Vec<_>>().join(" ")
}

impl Insurer {
    pub(super) fn start(store: StoreKind) -> Self {
        Self(Deployment::start(store).with_example("insurance"))
    }

    /// The example's policy with pieces of its text replaced.
    pub(super) fn amend_policy(&self, changes: &[(&str, &str)]) {
        let policy = std::fs::read_to_string(example("insurance/policy.yaml")).unwrap();
        self.0.writer().put_policy(&changes.iter().fold(policy, |text, (old, new)| text.replacen(old, new, 1))).ok();
    }

    pub(super) fn write(&self, write: Value) {
        self.0.writer().call("POST /v1/graph", write).ok();
    }

    pub(super) fn set(&self, id: &str, attributes: Value) {
        self.write(json!({"objects": [{"id": id, "attributes": attributes}]}));
    }

    pub(super) fn send_away(&self, people: &str) {
        people.split(' ').for_each(|name| self.set(&format!("user:{name}"), json!({"available": false})));
    }

    pub(super) fn link(&self, line: &str) {
        self.write(json!({"relations": [relation(line, json!({}))]}));
    }

    pub(super) fn unlink(&self, line: &str) {
        self.write(json!({"remove": {"relations": [relation(line, json!({}))]}}));
    }

    pub(super) fn ask(&self, query: &str, further: Value) -> Reply {
        self.0.reader().call("POST /v1/query", changed(&json!({"query": query, "at": "2026-06-01T00:00:00Z"}), further))
    }

    #[track_caller]
    pub(super) fn who(&self, query: &str) -> String {
        self.who_with(query, json!({}))
    }

    #[track_caller]
    pub(super) fn who_with(&self, query: &str, further: Value) -> String {
        names(&self.ask(query, further).ok()["agents"])
    }

    #[track_caller]
    pub(super) fn route(&self, further: Value) -> String {
        names(&self.0.reader().call("POST /v1/route", settlement(further)).ok()["candidates"])
    }

    /// Puts a ticket, which is to settle the claim unless `further` names another action.
    pub(super) fn ticket(&self, id: &str, further: Value) -> Reply {
        self.0.writer().call(&format!("PUT /v1/tickets/{id}"), settlement(further))
    }

    pub(super) fn may(&self, name: &str, operation: &str) -> bool {
        let object = if ["read", "write"].contains(&operation) { "report:daily" } else { "claim:7001" };
        self.0.reader().allows(&format!("user:{name}"), operation, object)
    }
}

fn settlement(further: Value) -> Value {
    changed(&json!({"action": "settle_claim", "object": "claim:7001"}), further)
}
