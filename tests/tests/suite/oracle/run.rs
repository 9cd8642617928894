//! A real deployment and the naive evaluator, given the same random changes.

use std::ops::Range;

use hallpass_tests::{Deployment, StoreKind, eventually};
use serde_json::json;

use super::generate::Generator;
use super::policy::Name;
use super::restrictions;
use super::world::{Change, World};

/// The seeds in `HALLPASS_TEST_SEEDS`, or else the usual ones.
pub(crate) fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(text) = std::env::var("HALLPASS_TEST_SEEDS") else { return usual };
    let (first, end) = text.split_once("..").unwrap();
    first.parse().unwrap()..end.parse().unwrap()
}

pub(crate) struct Token {
    pub(crate) text: String,
    pub(crate) ticket: Name,
    pub(crate) holder: Name,
    pub(crate) assignment: u32,
    pub(crate) has_roles: bool,
    pub(crate) agent: Option<Name>,
    /// Its agent or its holder has been removed or deactivated since.
    pub(crate) has_lost_agent: bool,
}

/// Prints its seed and history if the test fails.
pub(crate) struct Run {
    pub(crate) deployment: Deployment,
    pub(crate) world: World,
    pub(crate) generator: Generator,
    pub(crate) tokens: Vec<Token>,
    history: Vec<String>,
}

impl Run {
    /// Starts a deployment with a random policy and graph.
    pub(crate) fn start(store: StoreKind, seed: u64) -> Self {
        let mut generator = Generator::new(seed);
        let first = [Change::Policy(generator.policy()), Change::Graph(generator.first_graph())];
        let (deployment, history) = (Deployment::start(store), vec![format!("seed {seed}")]);
        let mut run = Self { deployment, world: World::default(), generator, tokens: Vec::new(), history };
        first.iter().for_each(|change| run.apply(change));
        run
    }

    /// Makes one random change, which both sides must take or refuse alike.
    pub(crate) fn step(&mut self) {
        let change = self.generator.change(&self.world);
        let Change::Policy(policy) = &change else { return self.apply(&change) };
        let (before, diff) =
            (self.world.clone(), self.deployment.reader().call("POST /v1/policy/diff", policy.json()).ok());
        self.apply(&change);
        restrictions::diff(&diff, &before, &self.world);
    }

    fn apply(&mut self, change: &Change) {
        let (line, body) = change.request();
        let reply = self.deployment.writer().call(&line, body.clone());
        let code = reply.body["code"].as_str().unwrap_or_default();
        self.history.push(format!("{line} {body} -> {} {code}", reply.status));
        let refusals = self.world.apply(change);
        let agrees = if refusals.is_empty() { reply.status == 200 } else { refusals.contains(&code) };
        assert!(agrees, "expected the refusals {refusals:?}, got {}", reply.body);
        if let (Change::Graph(write), 200) = (change, reply.status) {
            let is_gone = |who| write.removed_objects.contains(&who) || !self.world.graph.is_active(who);
            for token in &mut self.tokens {
                token.has_lost_agent |= token.agent.is_some_and(|agent| is_gone(agent) || is_gone(token.holder));
            }
        }
    }

    pub(crate) fn crash(&mut self) {
        self.history.push("kill -9".to_owned());
        self.deployment.crash();
    }

    pub(crate) fn let_a_ticket_expire(&mut self) {
        let mut tickets = self.world.tickets.iter();
        let Some((&id, _)) =
            tickets.find(|(_, it)| it.state == "assigned" && self.world.faults_of(&it.stated).is_empty())
        else {
            return;
        };
        self.history.push(format!("{id} expires"));
        self.deployment.writer().call(&format!("POST /v1/tickets/{id}/renew"), json!({"ttl": "1s"})).ok();
        let state = || self.deployment.reader().get(&format!("/v1/tickets/{id}")).ok()["state"].take();
        eventually("the ticket expires", || state() == "expired");
        self.world.tickets.get_mut(id).unwrap().end_as("expired");
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.history.join("\n"));
        }
    }
}
