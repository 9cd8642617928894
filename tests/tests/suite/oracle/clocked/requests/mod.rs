//! Nobody has access through a request but as it was approved, and nobody is refused who should have it.
//!
//! Requests get random ids, so these histories run on one broker, which restarts now and then.

mod model;

use hallpass_broker::{ManualClock, OwnChange, RequestChange};
use jiff::SignedDuration;
use serde_json::{Value, json};

use self::model::{EMERGENCY_TTL, LAPSE_AFTER, Model, Request, TTL};
use super::site::{Call, Site};
use super::twins::time;
use super::{FILES, PEOPLE, assert_all_occurred};
use crate::oracle::compare::{Tally, count};
use crate::oracle::generate::Generator;
use crate::oracle::policy::{Name, without_nulls};
use crate::oracle::seeds;

fn policy(approvals: usize) -> Value {
    let role = |name: &str| json!({"held_by": [{"when": format!("subject.properties.{name}")}]});
    let request = json!({
        "by": {"roles": ["agent"]}, "approvers": {"roles": ["lead"]}, "count": approvals,
        "emergency": {"ttl": format!("{EMERGENCY_TTL}s")}, "lapse_after": format!("{LAPSE_AFTER}s"),
    });
    let work = json!({
        "object": "file", "ttl": format!("{TTL}s"), "request": request, "grants": [{"type": "file", "operations": ["edit"]}],
        "self_service": ["claim", "complete", "release", "renew", "delegate"],
    });
    json!({
        "version": 1, "types": {"user": {}, "file": {"operations": ["edit"]}}, "relations": ["deputy"],
        "roles": {"agent": role("agent"), "lead": role("lead")}, "actions": {"work": work},
    })
}

struct History {
    site: Site,
    clock: ManualClock,
    model: Model,
    random: Generator,
}

impl History {
    fn write_people(&mut self) {
        let people = PEOPLE.map(|id| {
            let [agent, lead, away, off] = ["agent", "lead", "away", "off"].map(|what| self.model.is(id, what));
            json!({"id": id, "attributes": {"agent": agent, "lead": lead, "available": !away, "active": !off}})
        });
        self.site.call(&Call::Graph, json!({"objects": people})).unwrap();
        self.model.follow_graph();
    }

    fn change_person(&mut self, person: Name) -> Name {
        let (what, percent) = self.random.pick(&[("agent", 50), ("lead", 50), ("away", 60), ("away", 60), ("off", 15)]);
        match self.random.chance(percent) {
            true => self.model.traits.insert((person, what)),
            false => self.model.traits.remove(&(person, what)),
        };
        self.write_people();
        "a person changed"
    }

    fn change_deputy(&mut self, principal: Name) -> Name {
        let deputy = self.random.pick(&Vec::from_iter(PEOPLE.into_iter().filter(|it| *it != principal)));
        let relations = json!({"relations": [{"from": principal, "relation": "deputy", "to": deputy}]});
        let is_removed = self.model.deputies.remove(&(principal, deputy));
        self.model.deputies.extend((!is_removed).then_some((principal, deputy)));
        self.site.call(&Call::Graph, if is_removed { json!({"remove": relations}) } else { relations }).unwrap();
        self.model.follow_graph();
        "a deputy changed"
    }

    fn ask(&mut self, person: Name) -> Name {
        let (file, is_emergency) = (self.random.pick(&FILES), self.random.chance(15));
        let starts_at = (!is_emergency && self.random.chance(30)).then_some(self.model.now + 240);
        let body = json!({"action": "work", "object": file, "reason": "needed", "emergency": is_emergency, "starts_at": starts_at.map(time)});
        let answer = self.site.call(&Call::Ask(person), without_nulls(body));
        let expected = self.model.ask(person, file, starts_at, is_emergency);
        assert_eq!(answer.is_ok(), expected.is_some(), "{person} asks: {answer:?} {:#?}", self.model);
        let Some((request, answer)) = expected.zip(answer.ok()) else { return "may not ask" };
        self.model.requests.push(Request { id: answer["id"].as_str().unwrap().into(), ..request });
        if is_emergency { "emergency" } else { "asked" }
    }

    fn decide(&mut self, person: Name, at: usize) -> Name {
        let (approves, stored) = (self.random.chance(92), &self.model.requests[at]);
        let change = if approves { RequestChange::Approve } else { RequestChange::Deny };
        let answer = self.site.call(&Call::Request(person, change, stored.id.clone()), Value::Null);
        let expected = self.model.decide(stored, person, approves);
        assert_eq!(answer.is_ok(), expected.is_some(), "{person} decides on {at}: {answer:?} {:#?}", self.model);
        let Some(request) = expected else { return "may not decide" };
        let situation = match request.votes.last() {
            _ if !approves => "denied",
            _ if request.votes.len() <= stored.votes.len() => "an approval no longer counted",
            Some((_, Some(_))) => "approved by a deputy",
            _ if request.grant.is_some() && request.starts_at > Some(self.model.now) => "approved for later",
            _ => "approved",
        };
        self.model.requests[at] = request;
        situation
    }

    /// Whoever tries what, the ticket can only end.
    fn act_on_ticket(&mut self, person: Name, at: usize) -> Name {
        let request = &mut self.model.requests[at];
        let (who, id) = (self.random.pick(&[person, request.requester]), request.id.clone());
        let (call, ends_it) = self.random.pick(&[
            (Call::Own(who, OwnChange::Claim, id.clone()), false),
            (Call::Own(who, OwnChange::Renew(None), id.clone()), false),
            (Call::Own(who, OwnChange::Delegate(person.parse().unwrap()), id.clone()), false),
            (Call::Ticket("reopen", id.clone()), false),
            (Call::Own(who, OwnChange::Complete(None), id.clone()), true),
            (Call::Own(who, OwnChange::Release, id.clone()), true),
            (Call::Request(who, RequestChange::Withdraw, id), true),
        ]);
        if self.site.call(&call, json!({})).is_err() || !ends_it {
            return "no change";
        }
        assert_eq!(who, request.requester);
        request.end();
        "ended"
    }

    fn step(&mut self) -> Name {
        let (person, known) = (self.random.pick(&PEOPLE), self.model.requests.len());
        let at = known.checked_sub(self.random.pick(&[1, 1, 1, 2, 2, 3]));
        match (self.random.pick(&Vec::from_iter(0..40)), at) {
            (0..=3, _) => self.change_person(person),
            (4 | 5, _) => {
                let voters = self.model.requests.iter().rev().flat_map(|request| &request.votes);
                let voter = voters.map(|(by, principal)| principal.unwrap_or(by)).next().unwrap_or(person);
                self.model.traits.remove(&(voter, "lead"));
                self.write_people();
                "a person changed"
            }
            (6 | 7, _) => self.change_deputy(person),
            (8..=10, _) => {
                self.clock.advance(SignedDuration::from_secs(120));
                self.model.now += 120;
                self.random.chance(50).then(|| self.site.sweep());
                "time"
            }
            (11, _) => {
                self.site.restart();
                "restart"
            }
            (12, _) => {
                self.site.call(&Call::Revoke, json!({"subject": person})).unwrap();
                self.model.revoke(person);
                "revocation"
            }
            (13..=17, _) | (_, None) => self.ask(person),
            (18..=21, Some(at)) => self.act_on_ticket(person, at),
            (_, Some(at)) => self.decide(person, at),
        }
    }
}

fn run(seed: u64, tally: &mut Tally) {
    let (clock, approvals) = (ManualClock::new(time(0)), 1 + seed as usize % 2);
    let (site, model) = (Site::start(&clock, false), Model { count: approvals, ..Model::default() });
    site.call(&Call::Policy, policy(approvals)).unwrap();
    site.call(&Call::Graph, json!({"objects": FILES.map(|id| json!({"id": id}))})).unwrap();
    let mut history = History { site, clock, model, random: Generator::new(seed) };
    history.model.traits.extend(PEOPLE[..3].iter().map(|it| (*it, "agent")));
    history.model.traits.extend(PEOPLE[2..].iter().map(|it| (*it, "lead")));
    for person in PEOPLE {
        history.change_person(person);
    }
    for person in PEOPLE.repeat(2) {
        history.change_deputy(person);
    }
    let pairs = Vec::from_iter(PEOPLE.into_iter().flat_map(|who| FILES.map(|file| (who, file))));
    let questions = Vec::from_iter(pairs.iter().map(|(who, file)| (who.to_string(), "edit", *file)));
    for _ in 0..100 {
        let situation = history.step();
        count(tally, situation);
        let expected = (0..pairs.len()).filter(|at| history.model.allows(pairs[*at].0, pairs[*at].1)).collect();
        let allowed = history.site.allowed(&questions);
        assert_eq!(allowed, expected, "seed {seed}, after '{situation}': {:#?}", history.model);
        count(tally, if allowed.is_empty() { "no access" } else { "access" });
    }
}

#[test]
fn access_is_what_was_approved() {
    let mut tally = Tally::new();
    seeds(0..80).for_each(|seed| run(seed, &mut tally));
    let approvals = ["approved", "approved for later", "approved by a deputy", "an approval no longer counted"];
    let others = ["may not ask", "may not decide", "emergency", "denied", "ended", "revocation", "restart", "access"];
    assert_all_occurred(&tally, 3, &[&approvals[..], &others].concat());
}
