//! Short ways to put the questions of this suite.

use hallpass_tests::{Broker, Reply, encoded, entity};
use serde_json::{Value, json};

pub(crate) const NOTHING: [&str; 0] = [];

/// `base`, with the fields of `more` laid over it.
pub(crate) fn with(mut base: Value, more: Value) -> Value {
    base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    base
}

/// One text field of each item.
pub(crate) fn column(items: &Value, field: &str) -> Vec<String> {
    items.as_array().unwrap().iter().map(|item| item[field].as_str().unwrap().to_owned()).collect()
}

pub(crate) fn question(subject: &str, operation: &str, resource: &str) -> Value {
    json!({"subject": entity(subject), "action": {"name": operation}, "resource": entity(resource)})
}

pub(crate) trait Asking {
    fn evaluate(&self, question: Value) -> Value;
    /// The ids that a search for a `subject` or a `resource` finds, over pages of three.
    fn search(&self, side: &str, question: Value) -> Vec<String>;
    fn candidates(&self, action: &str, object: &str, more: Value) -> Vec<String>;
    fn menu(&self, subject: &str, object: &str, more: Value) -> Value;
    fn put_ticket(&self, id: &str, action: &str, object: &str, more: Value) -> Reply;
    fn ticket(&self, id: &str) -> Value;
    fn write_graph(&self, change: Value);
}

impl Asking for Broker {
    fn evaluate(&self, question: Value) -> Value {
        self.call("POST /access/v1/evaluation", question).ok()
    }

    fn search(&self, side: &str, mut question: Value) -> Vec<String> {
        let mut found = Vec::new();
        question["page"] = json!({"limit": 3});
        loop {
            let answer = self.call(&format!("POST /access/v1/search/{side}"), question.clone()).ok();
            found.extend(column(&answer["results"], "id"));
            let Some(token) = answer["page"]["next_token"].as_str().filter(|token| !token.is_empty()) else {
                return found;
            };
            question["page"]["token"] = token.into();
        }
    }

    fn candidates(&self, action: &str, object: &str, more: Value) -> Vec<String> {
        let answer = self.call("POST /v1/route", with(json!({"action": action, "object": object}), more)).ok();
        column(&answer["candidates"], "subject")
    }

    fn menu(&self, subject: &str, object: &str, more: Value) -> Value {
        self.call("POST /v1/menu", with(json!({"subject": subject, "object": object}), more)).ok()
    }

    fn put_ticket(&self, id: &str, action: &str, object: &str, more: Value) -> Reply {
        self.call(&format!("PUT /v1/tickets/{}", encoded(id)), with(json!({"action": action, "object": object}), more))
    }

    fn ticket(&self, id: &str) -> Value {
        self.get(&format!("/v1/tickets/{}", encoded(id))).ok()
    }

    fn write_graph(&self, change: Value) {
        self.call("POST /v1/graph", change).ok();
    }
}
