//! Lists of tickets, and of what a ticket reaches.

use std::collections::BTreeSet;
use std::sync::Arc;

use hallpass_metadata::{ObjectRef, Operation};
use schemars::JsonSchema;
use serde::Serialize;

use super::{Ticket, TicketState};
use crate::model::credentials::key_limit::KeyLimit;

/// Which tickets to list. Every given part must match.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TicketFilter {
    /// Their present or last holder.
    pub assignee: Option<ObjectRef>,
    /// Their state now, even if no sweep has written it down yet.
    pub state: Option<TicketState>,
    /// The object that they are about, not one that they merely reach.
    pub object: Option<ObjectRef>,
    pub(crate) limit: Option<Arc<KeyLimit>>,
}

impl TicketFilter {
    pub(crate) fn accepts(&self, ticket: &Ticket) -> bool {
        self.state.is_none_or(|state| state == ticket.state)
            && (self.assignee.is_none() || self.assignee == ticket.assignee)
            && (self.object.is_none() || self.object == ticket.object)
            && self.limit.as_ref().is_none_or(|limit| limit.covers(ticket))
    }
}

/// A stored object that a ticket's grants reach.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Dependency {
    /// Each object in a scope is listed by itself.
    pub object: ObjectRef,
    /// What the grants allow on it.
    pub operations: BTreeSet<Operation>,
    /// The paths that lead to it.
    pub paths: BTreeSet<String>,
}

/// A ticket in someone's inbox.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct InboxItem {
    /// True if it is open and they could claim it; false if they hold it.
    pub claimable: bool,
    /// The ticket, whose fields stand beside `claimable` in JSON.
    #[serde(flatten)]
    pub ticket: Ticket,
}
