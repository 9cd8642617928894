//! The life of a ticket, as the manual tells it.

use serde_json::{Value, json};

use super::graph::kind_of;
use super::policy::{Name, without_nulls};
use super::world::World;

#[derive(Clone, Debug, Default)]
pub(crate) struct Statement {
    pub(crate) action: Name,
    pub(crate) object: Name,
    pub(crate) assignee: Option<Name>,
    pub(crate) requester: Option<Name>,
    pub(crate) context: Value,
}

#[derive(Clone, Debug)]
pub(crate) enum Command {
    Put(Statement),
    Close { state: Name, by: Option<Name> },
    Claim { by: Name },
    Delegate { by: Name, to: Name },
    Renew { too_long: bool },
    Reopen,
}

impl Command {
    pub(crate) fn request(&self, id: &str, sequence: Option<u64>) -> (String, Value) {
        let (verb, mut body) = match self {
            Self::Put(Statement { action, object, assignee, requester, context }) => (
                "",
                json!({
                    "action": action, "object": object, "assignee": assignee, "requester": requester, "context": context,
                }),
            ),
            Self::Close { state, by } => {
                (if *state == "completed" { "/complete" } else { "/cancel" }, json!({"by": by}))
            }
            Self::Claim { by } => ("/claim", json!({"by": by})),
            Self::Delegate { by, to } => ("/delegate", json!({"by": by, "to": to})),
            Self::Renew { too_long } => ("/renew", json!({"ttl": if *too_long { "15d" } else { "9h" }})),
            Self::Reopen => ("/reopen", json!({})),
        };
        body["sequence"] = json!(sequence);
        (format!("{} /v1/tickets/{id}{verb}", if verb.is_empty() { "PUT" } else { "POST" }), without_nulls(body))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Ticket {
    pub(crate) state: Name,
    /// Empty if a close overtook the ticket's creation.
    pub(crate) stated: Statement,
    pub(crate) sequence: Option<u64>,
    /// Rises whenever tokens must die.
    pub(crate) assignment: u32,
    delegated_by: Option<Name>,
}

impl Ticket {
    pub(crate) fn is_closed(&self) -> bool {
        matches!(self.state, "completed" | "cancelled")
    }

    pub(crate) fn end_as(&mut self, state: Name) {
        self.state = state;
        self.assignment += 1;
    }

    fn hand_to(&mut self, assignee: Option<Name>) {
        (self.stated.assignee, self.delegated_by) = (assignee, None);
        self.end_as(if assignee.is_some() { "assigned" } else { "open" });
    }

    pub(crate) fn lose(&mut self, object: Name) {
        if !self.is_closed() && self.stated.object == object {
            self.end_as("cancelled");
        } else if !self.is_closed() && self.stated.assignee == Some(object) {
            self.hand_to(None);
        }
    }
}

pub(super) fn those_that_apply<const N: usize>(refusals: [(bool, Name); N]) -> Vec<Name> {
    refusals.into_iter().filter(|it| it.0).map(|it| it.1).collect()
}

impl World {
    pub(super) fn command(&mut self, id: Name, command: &Command, sequence: Option<u64>) -> Vec<Name> {
        let mut ticket = match (self.tickets.get(id), command) {
            (Some(ticket), _) => ticket.clone(),
            (None, Command::Put(_)) => Ticket::default(),
            (None, Command::Close { state, .. }) if sequence.is_some() => Ticket { state, ..Ticket::default() },
            (None, _) => return vec!["unknown_ticket"],
        };
        if sequence.is_some() && sequence <= ticket.sequence {
            return Vec::new();
        }
        ticket.sequence = sequence.or(ticket.sequence);
        let refusals = self.transition(&mut ticket, command, sequence.is_some());
        self.tickets.insert(id, ticket);
        refusals
    }

    pub(super) fn unassign_the_ineligible(&mut self) {
        let world = self.clone();
        let held = self.tickets.values_mut().filter(|it| it.state == "assigned");
        held.filter(|it| !world.is_eligible(&it.stated)).for_each(|it| it.hand_to(None));
    }

    fn transition(&self, ticket: &mut Ticket, command: &Command, is_newer: bool) -> Vec<Name> {
        let (holder, is_closed) = (ticket.stated.assignee, ticket.is_closed());
        let is_described = !ticket.stated.action.is_empty();
        match *command {
            Command::Put(ref statement) => self.put(ticket, statement, is_newer),
            Command::Close { state, by } => {
                let is_contrary = is_closed && ticket.state != state;
                let is_stranger = by.is_some() && by != holder && is_described;
                ticket.end_as(state);
                those_that_apply([(is_contrary && !is_newer, "ticket_closed"), (is_stranger, "not_assignee")])
            }
            Command::Reopen => {
                ticket.hand_to(None);
                those_that_apply([(!is_described, "ticket_closed")])
            }
            _ if is_closed => vec!["ticket_closed"],
            Command::Claim { by } if holder == Some(by) && ticket.state == "assigned" => Vec::new(),
            Command::Claim { .. } if ticket.state != "open" => vec!["already_assigned"],
            Command::Claim { by } => {
                ticket.hand_to(Some(by));
                self.faults_of(&ticket.stated)
            }
            Command::Delegate { by, to } if holder == Some(to) && (by == to || ticket.delegated_by == Some(by)) => {
                Vec::new()
            }
            Command::Delegate { .. } if ticket.state != "assigned" => vec!["not_assigned", "not_assignee"],

            Command::Delegate { by, .. } if holder != Some(by) => vec!["not_assignee"],
            Command::Delegate { by, to } => {
                ticket.hand_to(Some(to));
                ticket.delegated_by = Some(by);
                [those_that_apply([(!self.graph.is_active(by), "not_eligible")]), self.faults_of(&ticket.stated)]
                    .concat()
            }
            Command::Renew { too_long } => {
                if ticket.state == "expired" {
                    ticket.hand_to(holder);
                }
                let own = those_that_apply([(holder.is_none(), "not_assigned"), (too_long, "ttl_too_long")]);
                [own, self.faults_of(&ticket.stated)].concat()
            }
        }
    }

    fn put(&self, ticket: &mut Ticket, new: &Statement, is_newer: bool) -> Vec<Name> {
        let (old, is_closed) = (ticket.stated.clone(), ticket.is_closed());
        ticket.stated = Statement { requester: new.requester.or(old.requester), ..new.clone() };
        let is_same_assignment = (old.action, old.object, old.assignee) == (new.action, new.object, new.assignee);
        let is_repeat = is_same_assignment && old.context == new.context && old.requester == ticket.stated.requester;

        if is_closed || !is_same_assignment {
            ticket.hand_to(new.assignee);
        }
        let is_misspelt = new.requester != old.requester && new.requester.is_some_and(|it| !self.graph.has(it));
        let keeps_holder_unasked = !is_closed && (is_repeat || ticket.state == "expired");
        let assignee = new.assignee.filter(|_| !keeps_holder_unasked);
        let own = those_that_apply([(is_closed && !is_newer, "ticket_closed"), (is_misspelt, "unknown_subject")]);
        [own, self.faults_of(&Statement { assignee, ..ticket.stated.clone() })].concat()
    }

    pub(super) fn faults_of(&self, stated: &Statement) -> Vec<Name> {
        let action = self.policy.actions.get(stated.action);
        those_that_apply([
            (action.is_none(), "unknown_action"),
            (!self.graph.has(stated.object), "unknown_object"),
            (action.is_some_and(|it| it.object != kind_of(stated.object)), "wrong_object_type"),
            (stated.assignee.is_some_and(|it| !self.graph.has(it)), "unknown_subject"),
            (stated.assignee.is_some_and(|it| !self.graph.is_active(it)) || !self.is_eligible(stated), "not_eligible"),
            (stated.requester == stated.assignee && !self.is_eligible(stated), "duty_conflict"),
        ])
    }
}
