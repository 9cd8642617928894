//! Concurrent changes and questions, each sent to a random broker and recorded.
//!
//! A lane is one deal with one product. Whoever holds the deal's ticket has access to the product while they are linked.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use fastrand::Rng;
use hallpass_tests::{ADMIN_KEY, Broker, Reply, eventually};
use reqwest::blocking::{Client, RequestBuilder};
use serde_json::{Value, json};

use super::checker::{Change, Decision, History, Span, Violation};
use crate::faults::rig::{insist, sales};

const LANES: usize = 4;
const USERS: usize = 3;
const ONLOOKERS: u64 = 2;

pub(super) struct Workload {
    client: Client,
    urls: Vec<String>,
    lanes: [Mutex<History>; LANES],
    changes: AtomicUsize,
    is_over: AtomicBool,
}

/// Ends the workload even if the faults panic.
struct Ending<'a>(&'a AtomicBool);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

fn user(number: usize) -> String {
    format!("user:{number}")
}

impl Workload {
    pub(super) fn prepare(brokers: &[Broker]) -> Self {
        sales::load(&brokers[0]);
        let names = (0..LANES).flat_map(|lane| [format!("sales_deal:{lane}"), format!("product:{lane}")]);
        let objects: Vec<_> = names.chain((0..USERS).map(user)).map(|id| json!({"id": id})).collect();
        sales::change(&brokers[0], "POST /v1/graph", json!({"objects": objects}));
        Self {
            client: Client::builder().tls_certs_only([]).no_proxy().timeout(Duration::from_secs(60)).build().unwrap(),
            urls: brokers.iter().map(Broker::url).collect(),
            lanes: Default::default(),
            changes: AtomicUsize::new(0),
            is_over: AtomicBool::new(false),
        }
    }

    /// Runs before, during and after `faults`.
    pub(super) fn run(&self, faults: impl FnOnce()) -> Vec<Violation> {
        std::thread::scope(|scope| {
            let _ending = Ending(&self.is_over);
            (0..LANES).for_each(|lane| drop(scope.spawn(move || self.drive(lane))));
            (0..ONLOOKERS).for_each(|seed| drop(scope.spawn(move || self.look_on(seed))));
            self.await_changes(40);
            faults();
            self.await_changes(40);
        });
        for lane in &self.lanes {
            let History { changes, decisions } = &*lane.lock().unwrap();
            assert!(changes.iter().any(|change| change.winners.is_some()), "no claims raced");
            assert!(decisions.iter().any(|decision| decision.allowed), "nothing was allowed");
        }
        self.lanes.iter().flat_map(|lane| lane.lock().unwrap().violations()).collect()
    }

    pub(super) fn await_changes(&self, count: usize) {
        let goal = self.changes.load(Ordering::Relaxed) + count;
        eventually("more changes are acknowledged", || self.changes.load(Ordering::Relaxed) >= goal);
    }

    fn request(&self, broker: usize, line: &str, body: &Value) -> RequestBuilder {
        let (method, path) = line.split_once(' ').unwrap();
        let url = format!("{}{path}", self.urls[broker % self.urls.len()]);
        self.client.request(method.parse().unwrap(), url).bearer_auth(ADMIN_KEY).json(body)
    }

    /// Tries one broker after another.
    fn write(&self, first_broker: usize, line: &str, body: Value) -> Reply {
        let mut brokers = first_broker..;
        insist(|| self.request(brokers.next().unwrap(), line, &body))
    }

    fn decide(&self, broker: usize, lane: usize, asker: usize) {
        let (question, sent) = (sales::question(&user(asker), "access", &format!("product:{lane}")), Instant::now());
        let reply = Reply::try_to(self.request(broker, "POST /access/v1/evaluation", &question));
        if let Some(reply) = reply.ok().filter(|reply| reply.status != 503) {
            let (span, allowed) = (Span::since(sent), reply.ok()["decision"].as_bool().unwrap());
            self.lanes[lane].lock().unwrap().decisions.push(Decision { span, user: asker, allowed });
        }
    }

    fn look_on(&self, seed: u64) {
        let mut rng = Rng::with_seed(seed);
        while !self.is_over.load(Ordering::Relaxed) {
            self.decide(rng.usize(..self.urls.len()), rng.usize(..LANES), rng.usize(..USERS));
            std::thread::sleep(Duration::from_millis(3));
        }
    }

    /// Every user claims at once, each at another broker.
    fn race(&self, ticket: &str) -> Vec<usize> {
        let claim = |claimant| {
            let reply = self.write(claimant, &format!("POST {ticket}/claim"), json!({"by": user(claimant)}));
            if reply.status == 200 {
                return Some(claimant);
            }
            reply.refused(409, "already_assigned");
            None
        };
        std::thread::scope(|scope| {
            let claims: Vec<_> = (0..USERS).map(|claimant| scope.spawn(move || claim(claimant))).collect();
            claims.into_iter().filter_map(|claim| claim.join().unwrap()).collect()
        })
    }

    fn drive(&self, lane: usize) {
        let (mut rng, deal) = (Rng::with_seed(lane as u64), format!("sales_deal:{lane}"));
        let link = json!({"relations": [{"from": deal, "relation": "line_item", "to": format!("product:{lane}")}]});
        let (mut round, mut assignee, mut is_linked, mut holder) = (0, None, false, None);
        // The start links, opens and claims, so that even a short history has a race and a grant.
        let mut opening = [0, 1, 2].into_iter();
        let mut is_open = false;
        while opening.len() > 0 || !self.is_over.load(Ordering::Relaxed) {
            let (ticket, broker) = (format!("/v1/tickets/{lane}-{round}"), rng.usize(..self.urls.len()));
            let put = |assignee: Option<usize>| {
                let spec = json!({"action": "evaluate_deal", "object": deal, "assignee": assignee.map(user)});
                self.write(broker, &format!("PUT {ticket}"), spec).ok();
                (assignee, assignee.is_none())
            };
            let (sent, mut winners) = (Instant::now(), None);
            match opening.next().unwrap_or_else(|| if is_linked { rng.u8(..7) } else { rng.u8(..2) * 6 }) {
                0 => {
                    is_linked = !is_linked;
                    self.write(
                        broker,
                        "POST /v1/graph",
                        if is_linked { link.clone() } else { json!({"remove": link}) },
                    )
                    .ok();
                }
                _ if is_open => {
                    let won = self.race(&ticket);
                    (assignee, winners, is_open) = (won.first().copied(), Some(won.len()), false);
                }
                1 | 2 => (assignee, is_open) = put(None),
                3 if assignee.is_some() => {
                    self.write(broker, &format!("POST {ticket}/complete"), json!({})).ok();
                    (assignee, round) = (None, round + 1);
                }
                _ => (assignee, is_open) = put(Some(rng.usize(..USERS))),
            }
            let former = std::mem::replace(&mut holder, assignee.filter(|_| is_linked));
            self.lanes[lane].lock().unwrap().changes.push(Change { span: Span::since(sent), holder, winners });
            self.changes.fetch_add(1, Ordering::Relaxed);
            // Straight after the acknowledgement is when a lagging broker would show.
            for asker in former.into_iter().chain(holder) {
                (0..self.urls.len()).for_each(|broker| self.decide(broker, lane, asker));
            }
        }
    }
}
