//! A policy, a graph and tickets, with indexes that simply scan.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;
use hallpass_dependency_map::{Attributes, Fact, Graph, NodeId, Relation};
use hallpass_metadata::{ActionName, JsonMap, ObjectRef, Policy, TicketId};
use jiff::Timestamp;
use serde_json::{Value, from_value, json};

use crate::engine::access::decide::{Check, Credential};
use crate::engine::committed::{AccountIndex, CommittedState, TicketIndex, Tickets, UnfinishedChange};
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::engine::ticket::live::{Derived, LiveTicket};
use crate::engine::transaction::{RecordKey, Transaction};
use crate::model::{
    AccessRequest, Error, ErrorKind, EventKind, Table, Ticket, TicketChange, TicketState, archive_key, to_json,
};

pub(super) const START: Timestamp = Timestamp::constant(1_900_000_000, 0);

#[derive(Default)]
pub(super) struct World {
    pub now: Timestamp,
    /// The kinds of the audit events so far.
    pub events: Vec<EventKind>,
    policy: Policy,
    graph: Graph,
    tickets: BTreeMap<TicketId, LiveTicket>,
    archive: HashMap<RecordKey, Option<String>>,
}

fn next_id() -> Result<String, Error> {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    Ok(COUNT.fetch_add(1, Ordering::Relaxed).to_string())
}

impl World {
    /// Each relation is written `from name to`, and its two ends are stored with it.
    pub(super) fn new(policy: Value, relations: &[&str]) -> Self {
        let mut world = Self { now: START, policy: Policy::from_json(policy).unwrap(), ..Self::default() };
        for relation in relations.iter().map(|text| parse_relation(text)) {
            for end in [&relation.from, &relation.to] {
                world.graph.put_object(end.clone(), Attributes::new(&JsonMap::new()), &mut Vec::new());
            }
            world.graph.put_relation(&relation, &mut Vec::new());
        }
        world
    }

    pub(super) fn snapshot(&self) -> Snapshot<'_> {
        Snapshot::new(&self.policy, &self.graph, self.now)
    }

    /// Keeps the tickets, archived records and events that the change stages. The policy and the graph stay as they
    /// are.
    pub(super) fn change<T>(
        &mut self,
        change: impl FnOnce(&mut Transaction<'_>) -> Result<T, Error>,
    ) -> Result<T, ErrorKind> {
        let (renames, deferred, api_keys, signing_keys, sessions, requests, outbox, scim, audit, parts) =
            &Default::default();
        let (policy, graph, audit_retention) = (&self.policy, &self.graph, None);
        let stored = CommittedState {
            policy,
            graph,
            tickets: self,
            accounts: self,
            renames,
            deferred,
            api_keys,
            signing_keys,
            sessions,
            requests,
            outbox,
            scim,
            audit,
            audit_retention,
            usage: &Default::default(),
            format: 0,
            step_sizes: Default::default(),
            unfinished: UnfinishedChange { large_write: None, parts, next_graph: None, review: None },
        };
        let mut transaction = Transaction::new(stored, &self.archive, self.now, next_id);
        let result = change(&mut transaction);
        transaction.end(result.is_ok(), true);
        let staged = transaction.into_staged();
        self.events.extend(staged.events.iter().map(|(_, event)| event.kind));
        self.archive.extend(staged.archive.into_iter().map(|(key, value)| ((Table::Archive, key), value)));
        for (id, [_, record]) in staged.tickets {
            self.tickets.remove(&id);
            let closed = record.as_ref().filter(|record| record.ticket.state.is_closed());
            self.archive.insert((Table::Archive, archive_key(&id)), closed.map(to_json));
            if let Some(record) = record.filter(|record| !record.ticket.state.is_closed()) {
                let derived = Derived::of(self.snapshot(), &record).map(Into::into);
                self.tickets.insert(id, LiveTicket { record, derived, outdated_since: None });
            }
        }
        result.map_err(|error| error.kind())
    }

    pub(super) fn apply(&mut self, id: &str, change: TicketChange) -> Result<Ticket, ErrorKind> {
        self.change(|transaction| Lifecycle::new(transaction).apply(&id.parse()?, &change))
    }

    pub(super) fn put(&mut self, id: &str, spec: Value) -> Result<Ticket, ErrorKind> {
        self.apply(id, TicketChange::Put(from_value(spec).unwrap()))
    }

    /// The request is written `subject operation resource`.
    pub(super) fn allows(&self, request: &str) -> bool {
        Check::of(self.snapshot(), &parse_request(request)).decide(Credential::Identity(self)).unwrap().is_allowed()
    }

    fn select(&self, is_wanted: impl Fn(&LiveTicket) -> bool) -> Tickets<'_> {
        Box::new(self.tickets.values().filter(|live| is_wanted(live)).collect::<Vec<_>>().into_iter())
    }
}

fn three_words(text: &str) -> [&str; 3] {
    text.split(' ').collect::<Vec<_>>().try_into().unwrap()
}

pub(super) fn parse_relation(text: &str) -> Relation {
    let [from, name, to] = three_words(text);
    Relation::new(from.parse().unwrap(), name.parse().unwrap(), to.parse().unwrap())
}

pub(super) fn parse_request(text: &str) -> AccessRequest {
    let [subject, operation, resource] = three_words(text);
    AccessRequest::new(subject.parse().unwrap(), operation.parse().unwrap(), resource.parse().unwrap())
}

impl TicketIndex for World {
    fn get(&self, id: &TicketId) -> Option<&LiveTicket> {
        self.tickets.get(id)
    }

    fn of_assignment(&self, assignment: &str) -> Option<&LiveTicket> {
        self.select(|live| live.record.assignment.as_deref() == Some(assignment)).next()
    }

    fn after(&self, id: Option<&str>) -> Tickets<'_> {
        self.select(|live| Some(live.record.ticket.id.as_str()) > id)
    }

    fn assigned_to(&self, subject: &ObjectRef) -> Tickets<'_> {
        Box::new(self.naming(subject).filter(|live| live.record.ticket.state == TicketState::Assigned))
    }

    fn naming(&self, assignee: &ObjectRef) -> Tickets<'_> {
        self.select(|live| live.record.ticket.assignee.as_ref() == Some(assignee))
    }

    fn on_object(&self, object: &ObjectRef) -> Tickets<'_> {
        self.select(|live| live.record.ticket.object.as_ref() == Some(object))
    }

    fn open_of(&self, action: &ActionName, after: Option<&TicketId>) -> Tickets<'_> {
        self.select(|live| {
            let ticket = &live.record.ticket;
            ticket.state == TicketState::Open && ticket.action.as_ref() == Some(action) && Some(&ticket.id) > after
        })
    }

    fn mentioning(&self, name: &str) -> Tickets<'_> {
        self.select(|live| live.record.other_people().any(|person| person.as_str() == name))
    }

    fn watching(&self, facts: &[Fact]) -> Tickets<'_> {
        self.select(|live| live.derived.iter().flat_map(|derived| &derived.facts).any(|fact| facts.contains(fact)))
    }

    fn due(&self, now: Timestamp) -> Tickets<'_> {
        self.select(|live| live.due().is_some_and(|due| due <= now))
    }

    fn volatile(&self) -> Tickets<'_> {
        self.select(|live| live.derived.as_deref().is_some_and(Derived::is_volatile))
    }

    fn outdated(&self) -> Tickets<'_> {
        self.select(|live| live.outdated_since.is_some())
    }

    fn may_reach(
        &self,
        subject: &ObjectRef,
        _: &[&ActionName],
        _: (&ObjectRef, &[NodeId]),
        _: Timestamp,
    ) -> Tickets<'_> {
        self.assigned_to(subject)
    }

    fn anchored_at(&self, nodes: &[NodeId]) -> Tickets<'_> {
        self.select(|live| live.derived.iter().flat_map(|derived| derived.all_anchors()).any(|it| nodes.contains(&it)))
    }
}

/// Nobody here has an account in a ticket system.
impl AccountIndex for World {
    fn is_in_use(&self) -> bool {
        false
    }

    fn keys_of(&self, _: &Attributes) -> BTreeSet<String> {
        BTreeSet::new()
    }

    fn holders(&self, _: &str) -> &[ObjectRef] {
        &[]
    }
}

/// Ana and Ben are clerks of a customer with two orders. Cleo audits another customer.
pub(super) fn shop() -> World {
    let orders = |operation| json!([{"type": "order", "operations": [operation], "path": "below"}]);
    let policy = json!({
        "version": 1,
        "types": {"user": {}, "customer": {}, "order": {"operations": ["read", "refund"]}},
        "roles": {"clerk": {}, "auditor": {"grants": orders("read")}},
        "actions": {"refund": {
            "object": "customer", "ttl": "1h", "max_ttl": "2h", "assignees": {"roles": ["clerk"]}, "grants": orders("refund"),
        }},
        "processes": {"claim": {
            "tasks": {"check": {"action": "refund", "next": ["pay"]}, "pay": {"action": "refund"}},
            "constraints": ["in_order", {"distinct_users": ["check", "pay"]}],
        }},
    });
    World::new(
        policy,
        &[
            "user:ana clerk customer:1",
            "user:ben clerk customer:1",
            "user:cleo auditor customer:2",
            "order:1a parent customer:1",
            "order:1b parent customer:1",
            "order:2a parent customer:2",
        ],
    )
}

pub(super) fn refund_by(assignee: &str) -> Value {
    json!({"action": "refund", "object": "customer:1", "assignee": assignee})
}
