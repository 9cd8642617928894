//! All that the naive evaluator knows, and how changes move it on.

use std::collections::BTreeMap;

use serde_json::Value;

use super::graph::{Graph, Write};
use super::policy::{Name, Policy};
use super::tickets::{Command, Ticket};

#[derive(Clone, Debug)]
pub(crate) enum Change {
    Policy(Policy),
    Graph(Write),
    Ticket { id: Name, command: Command, sequence: Option<u64> },
}

impl Change {
    pub(crate) fn request(&self) -> (String, Value) {
        match self {
            Self::Policy(policy) => ("PUT /v1/policy".to_owned(), policy.json()),
            Self::Graph(write) => ("POST /v1/graph".to_owned(), write.json()),
            Self::Ticket { id, command, sequence } => command.request(id, *sequence),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct World {
    pub(crate) policy: Policy,
    pub(crate) graph: Graph,
    pub(crate) tickets: BTreeMap<Name, Ticket>,
}

impl World {
    /// Makes the change, or lists every code that may refuse it: the manual does not say which comes first.
    pub(crate) fn apply(&mut self, change: &Change) -> Vec<Name> {
        let mut next = self.clone();
        let refusals = match change {
            Change::Policy(policy) => {
                next.policy = policy.clone();
                Vec::new()
            }
            Change::Graph(write) => {
                for gone in &write.removed_objects {
                    next.tickets.values_mut().for_each(|ticket| ticket.lose(gone));
                }
                next.graph.apply(write)
            }
            Change::Ticket { id, command, sequence } => next.command(id, command, *sequence),
        };
        if refusals.is_empty() {
            next.unassign_the_ineligible();
            *self = next;
        }
        refusals
    }
}
