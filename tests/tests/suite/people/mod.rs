//! People who hold, ask for and approve tickets with their own login, and are told of them.

mod console;
mod deputies;
mod in_chromium;
mod inbox;
mod notices;
mod pages;
mod requests;
mod rerouting;
mod scheduling;
mod teams;
mod tickets;

use hallpass_tests::{Broker, Deployment, Reply, StoreKind};
use serde_json::{Value, json};

use crate::integration::senders::Sender;
use crate::sites::provider::{self, Provider};
use crate::sites::request;

const SITE: &str = "https://help.example.com";
const OWN_SITE: &str = "https://hallpass.example.com";
/// Each with their jobs.
const STAFF: [(&str, &str); 7] =
    [("ana", "agent"), ("ben", "agent"), ("lea", "agent lead"), ("lou", "lead"), ("dan", ""), ("dee", ""), ("out", "")];

/// A support team. Changes go to one broker and questions to another.
struct Office {
    deployment: Deployment,
    provider: Provider,
    policy: Value,
}

impl Office {
    fn start(store: StoreKind) -> Self {
        Self::start_with(store, &[])
    }

    fn start_with(store: StoreKind, variables: &[(&str, &str)]) -> Self {
        let deployment = Deployment::start_with(store, |command| {
            command.args(["--public-url", OWN_SITE]).envs(variables.iter().copied());
            command.envs([Sender::Standard.secret(), Sender::Github.secret()]);
        });
        let (provider, policy) = (Provider::start(), serde_saphyr::from_str(include_str!("policy.yaml")).unwrap());
        let client = json!({"id": "hallpass", "sites": [SITE, OWN_SITE]});
        let login = json!({"issuer": provider.issuer, "audiences": ["api"], "client": client});
        let mut office = Self { deployment, provider, policy };
        office.change_policy(|policy| policy["logins"] = json!({"staff": login}));
        STAFF.iter().for_each(|(who, _)| office.set(who, json!({})));
        let objects = ["customer:1", "customer:2", "order:7", "team:first", "team:night"].map(|id| json!({"id": id}));
        office.write(json!({"objects": objects, "relations": [relation("order:7 parent customer:1")]}));
        office
    }

    fn broker(&self) -> &Broker {
        self.deployment.writer()
    }

    #[track_caller]
    fn change_policy(&mut self, change: impl FnOnce(&mut Value)) {
        change(&mut self.policy);
        self.broker().call("PUT /v1/policy", self.policy.clone()).ok();
    }

    #[track_caller]
    fn write(&self, graph: Value) {
        self.broker().call("POST /v1/graph", graph).ok();
    }

    /// Writes someone with their usual attributes, and these on top.
    #[track_caller]
    fn set(&self, who: &str, changes: Value) {
        let jobs = STAFF.iter().find(|(name, _)| *name == who).map_or("", |(_, jobs)| jobs);
        let usual = json!({"jobs": Vec::from_iter(jobs.split(' ')), "email": format!("{who}@example.com"), "github_login": who});
        let attributes = crate::enforce::jwt::changed(&usual, changes);
        self.write(json!({"objects": [{"id": format!("user:{who}"), "attributes": attributes}]}));
    }

    /// On customer 1, unless `more` says otherwise.
    #[track_caller]
    fn put(&self, id: &str, action: &str, more: Value) -> Reply {
        let spec = crate::enforce::jwt::changed(&json!({"action": action, "object": "customer:1"}), more);
        self.broker().call(&format!("PUT /v1/tickets/{id}"), spec)
    }

    #[track_caller]
    fn ticket(&self, id: &str) -> Value {
        self.deployment.reader().get(&format!("/v1/tickets/{}", hallpass_tests::encoded(id))).ok()
    }

    fn call_at(&self, broker: &Broker, who: &str, line: &str, body: Value) -> Reply {
        let login = self.provider.token(json!({"aud": "api"}), json!({"sub": who}));
        Reply::to(broker.anonymous(line).bearer_auth(login).json(&body))
    }

    /// `path` follows `/v1/me/`.
    fn post(&self, who: &str, path: &str, body: Value) -> Reply {
        self.call_at(self.broker(), who, &format!("POST /v1/me/{path}"), body)
    }

    /// One field of each item of `/v1/me/tickets` or `/v1/me/requests`.
    #[track_caller]
    fn list(&self, who: &str, what: &str, field: &str) -> Vec<Value> {
        let page = self.call_at(self.deployment.reader(), who, &format!("GET /v1/me/{what}"), json!({})).ok();
        page["items"].as_array().unwrap().iter().map(|item| item[field].clone()).collect()
    }

    fn ask_with(&self, who: &str, action: &str, more: Value) -> Reply {
        let usual = json!({"action": action, "object": "customer:1", "reason": "Charged twice"});
        self.post(who, "requests", crate::enforce::jwt::changed(&usual, more))
    }

    /// The request's id.
    #[track_caller]
    fn ask(&self, who: &str, action: &str) -> String {
        id_of(self.ask_with(who, action, json!({})))
    }

    fn decide(&self, who: &str, verb: &str, id: &str) -> Reply {
        self.post(who, &format!("requests/{id}/{verb}"), json!({}))
    }

    #[track_caller]
    fn may(&self, who: &str, operation: &str) -> bool {
        self.deployment.reader().allows(&format!("user:{who}"), operation, "customer:1")
    }

    /// Each event of a ticket or a request, as its kind and its actor.
    fn trail(&self, id: &str) -> Vec<String> {
        let events = self.broker().list(&format!("/v1/audit?ticket={id}"));
        events.iter().map(|it| format!("{} {}", it["kind"].as_str().unwrap(), it["actor"].as_str().unwrap())).collect()
    }

    fn browse(&self, site: &str, line: &str, headers: &[(&str, &str)]) -> reqwest::blocking::RequestBuilder {
        request(&self.broker().url(), line, &[&[("Host", site.trim_start_matches("https://"))], headers].concat())
    }

    /// The session's cookie.
    fn sign_in(&self, who: &str, site: &str) -> String {
        provider::sign_in(&self.provider, json!({"sub": who}), |line, headers| {
            Reply::to(self.browse(site, line, headers))
        })
    }
}

/// Written `from name to`.
pub(crate) fn relation(text: &str) -> Value {
    let words: Vec<_> = text.split(' ').collect();
    json!({"from": words[0], "relation": words[1], "to": words[2]})
}

#[track_caller]
fn id_of(reply: Reply) -> String {
    reply.ok()["id"].as_str().unwrap().to_owned()
}

fn in_seconds(seconds: i64) -> jiff::Timestamp {
    jiff::Timestamp::now() + jiff::SignedDuration::from_secs(seconds)
}
