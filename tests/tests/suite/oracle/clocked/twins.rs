//! Two brokers with the same history. One always runs. The other restarts, and is down while time passes.
//!
//! Now and then it is asked about an earlier time, and must say what was allowed then.
//!
//! In a third of the histories, that one also makes every change of the rules in steps, and leaves it unfinished.

use std::collections::{BTreeMap, BTreeSet};

use hallpass_broker::{AccessRequest, ManualClock};
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::site::{Answer, Call, Site, folder};
use super::{FILES, PEOPLE, webhook};
use crate::oracle::generate::Generator;
use crate::oracle::policy::{Name, without_nulls};

/// (subject, operation, resource)
pub(super) type Access = BTreeSet<(Name, Name, Name)>;

/// The same, under the subject's id of the time.
type Asked = (String, Name, Name);

/// So many seconds after each history's start.
pub(super) fn time(second: i64) -> Timestamp {
    "2030-01-07T09:00:00Z".parse::<Timestamp>().unwrap() + SignedDuration::from_secs(second)
}

#[derive(Clone, Debug, Default)]
pub(super) struct Snapshot {
    pub(super) tickets: BTreeMap<String, Value>,
    pub(super) access: Access,
}

impl Snapshot {
    pub(super) fn holder(&self, id: &str) -> Option<Name> {
        self.tickets.get(id).filter(|it| it["state"] == "assigned").and_then(|it| person(&it["assignee"]))
    }
}

pub(super) fn person(id: &Value) -> Option<Name> {
    id.as_str().map(|id| PEOPLE.into_iter().find(|it| *it == id).unwrap_or_else(|| panic!("a former id: {id}")))
}

/// Prints its seed and history if the test fails.
pub(super) struct Twins {
    pub(super) seen: Snapshot,
    /// Whole minutes since the start, in seconds.
    pub(super) now: i64,
    running: Site,
    restarted: Site,
    clock: ManualClock,
    restarts: Generator,
    /// Models go on using a person's first id, since a rename must change nothing else.
    ids: BTreeMap<Name, String>,
    /// Each time with its questions, and the positions of those that were allowed.
    past: Vec<(Timestamp, Vec<Asked>, BTreeSet<usize>)>,
    secrets: TempDir,
    history: Vec<String>,
}

impl Twins {
    pub(super) fn start(seed: u64) -> Self {
        let clock = ManualClock::new(time(0));
        Self {
            seen: Snapshot::default(),
            now: 0,
            running: Site::start(&clock, false),
            restarted: Site::start(&clock, seed % 3 == 1),
            clock,
            restarts: Generator::new(!seed),
            ids: PEOPLE.map(|it| (it, it.to_owned())).into(),
            past: Vec::new(),
            secrets: folder(),
            history: vec![format!("seed {seed}")],
        }
    }

    /// Adds the types and hooks that all histories share.
    pub(super) fn put_policy(&mut self, mut policy: Value) -> Answer {
        policy["version"] = json!(1);
        policy["types"] = json!({"user": {}, "position": {}, "org_unit": {}, "file": {"operations": ["read", "edit"]}});
        policy["relations"] = json!(["occupies", "deputy", "relative"]);
        policy["hooks"] = webhook::hooks(self.secrets.path());
        self.send(&Call::Policy, policy)
    }

    pub(super) fn write(&mut self, graph: Value) {
        self.send(&Call::Graph, graph).unwrap();
    }

    pub(super) fn ticket(&mut self, verb: Name, id: &str, body: Value) -> Answer {
        self.send(&Call::Ticket(verb, id.to_owned()), body)
    }

    pub(super) fn send(&mut self, call: &Call, body: Value) -> Answer {
        let answer = self.call_both(call, self.with_current_ids(&without_nulls(body)));
        self.settle();
        answer
    }

    pub(super) fn rename(&mut self, who: Name) {
        let to = format!("{who}.{}", self.history.len());
        self.call_both(&Call::Graph, json!({"rename": [{"from": self.ids[who], "to": to}]})).unwrap();
        self.ids.insert(who, to);
        self.settle();
    }

    pub(super) fn read(&self, call: &Call, body: Value) -> Answer {
        let [running, restarted] = [&self.running, &self.restarted].map(|site| site.call(call, body.clone()));
        assert_eq!(running, restarted, "a restarted broker differs on {call:?} {body}");
        running.map(|it| self.with_first_ids(&it))
    }

    pub(super) fn pass(&mut self, minutes: i64) {
        self.now += minutes * 60;
        self.history.push(format!("{minutes} minutes pass, until {}", time(self.now)));
        self.restarted.stop();
        for _ in 0..minutes * 2 {
            self.clock.advance(SignedDuration::from_secs(30));
            self.running.sweep();
        }
        self.restarted.restart();
        let (running, restarted) = (self.access(&self.running), self.access(&self.restarted));
        assert_eq!(running, restarted, "a restarted broker decides otherwise before its first sweep");
        self.settle();
    }

    fn call_both(&mut self, call: &Call, body: Value) -> Answer {
        // No two writes share an instant on a real clock.
        self.clock.advance(SignedDuration::from_millis(1));
        self.history.push(format!("{call:?} {body}"));
        let [running, restarted] = [&self.running, &self.restarted].map(|site| site.call(call, body.clone()));
        let summary =
            running.as_ref().map(|it| ["state", "outcome", "reason"].map(|key| it[key].as_str().unwrap_or("")));
        self.history.push(format!("    -> {:?}", summary.map(|it| it.join(" "))));
        assert_eq!(running.as_ref().err(), restarted.as_ref().err(), "a restarted broker answers otherwise");
        if self.restarts.chance(10) {
            self.history.push("restart".to_owned());
            self.restarted.restart();
        }
        running.map(|it| self.with_first_ids(&it))
    }

    fn settle(&mut self) {
        let [running, restarted] = [&self.running, &self.restarted].map(|site| {
            site.sweep();
            Snapshot { tickets: self.tickets(site), access: self.access(site) }
        });
        for (id, ticket) in running.tickets.iter().filter(|(id, it)| self.seen.tickets.get(*id) != Some(it)) {
            self.history.push(format!("    {id}: {} {} {}", ticket["state"], ticket["assignee"], ticket["context"]));
        }
        assert_eq!(running.tickets, restarted.tickets, "a restarted broker has other tickets");
        assert_eq!(running.access, restarted.access, "a restarted broker decides otherwise");
        self.seen = running;
        self.check_the_past();
    }

    fn check_the_past(&mut self) {
        let (now, questions) = (self.clock.now(), self.questions());
        if self.past.len() % 8 == 7 {
            let (time, asked, allowed) = self.restarts.pick(&self.past);
            for (at, (who, operation, what)) in asked.iter().enumerate().filter(|_| time < now) {
                let request =
                    AccessRequest::new(who.parse().unwrap(), operation.parse().unwrap(), what.parse().unwrap());
                let found = self.restarted.with(async |fresh| fresh.explain(request, Some(time), Vec::new()).await);
                let expected = (allowed.contains(&at), false);
                assert_eq!((found.decision, found.unknown), expected, "{who} {operation} {what} at {time}: {found:?}");
            }
        }
        let allowed = wishes().enumerate().filter(|(_, wish)| self.seen.access.contains(wish)).map(|(at, _)| at);
        self.past.push((now, questions, allowed.collect()));
    }

    fn questions(&self) -> Vec<Asked> {
        wishes().map(|it| (self.ids[it.0].clone(), it.1, it.2)).collect()
    }

    fn tickets(&self, site: &Site) -> BTreeMap<String, Value> {
        let mut list = self.with_first_ids(&site.call(&Call::Tickets, Value::Null).unwrap());
        let by_id = list.as_array_mut().unwrap().drain(..).map(|mut ticket| {
            // These tell when, and by which symptom, a broker noticed.
            ticket.as_object_mut().unwrap().retain(|key, _| key != "updated_at" && key != "reason");
            (ticket["id"].as_str().unwrap().to_owned(), ticket)
        });
        by_id.collect()
    }

    fn access(&self, site: &Site) -> Access {
        let all = Vec::from_iter(wishes());
        site.allowed(&self.questions()).into_iter().map(|at| all[at]).collect()
    }

    fn with_current_ids(&self, value: &Value) -> Value {
        replace(value, self.ids.iter().map(|(first, current)| (*first, current.as_str())))
    }

    fn with_first_ids(&self, value: &Value) -> Value {
        replace(value, self.ids.iter().map(|(first, current)| (current.as_str(), *first)))
    }
}

fn wishes() -> impl Iterator<Item = (Name, Name, Name)> {
    let wanted = FILES.map(|file| ("edit", file)).into_iter().chain([("read", FILES[0])]);
    wanted.flat_map(|(operation, file)| PEOPLE.map(|who| (who, operation, file)))
}

fn replace<'a>(value: &Value, ids: impl Iterator<Item = (&'a str, &'a str)>) -> Value {
    let text = ids.fold(value.to_string(), |text, (from, to)| text.replace(&format!("{from:?}"), &format!("{to:?}")));
    serde_json::from_str(&text).unwrap()
}

impl Drop for Twins {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.history.join("\n"));
        }
    }
}
