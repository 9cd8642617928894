//! Events that came before their object or their people, and the revocations that came after them.

use std::sync::Arc;

use hallpass_metadata::{Label, ObjectRef, TicketId};
use imbl::OrdMap;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::credentials::key_limit::KeyLimit;
use super::setting;
use super::ticket::TicketState;
use super::ticket::cleanup::Revocation;

pub(crate) const MAX_DEFERRED_EVENTS: usize = 50_000;

/// Something that the graph does not have yet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Missing {
    Object(ObjectRef),
    /// The one subject with this account.
    Account(String),
}

/// Points to the ticket's event history, which has what the event said.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct DeferredEvent {
    pub hook: Label,
    pub ticket: TicketId,
    /// The id by which the source knows the ticket, if that is another.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source_ticket: Option<TicketId>,
    pub sequence: u64,
    pub assignee: Option<String>,
    /// The key of the case that the ticket would be part of.
    #[serde(default)]
    pub case: Option<String>,
    /// Empty once all is there, while the person's roles may still be on their way.
    pub missing: Vec<Missing>,
    /// How it left the ticket. If that has changed, someone has acted since.
    pub left_state: Option<TicketState>,
    pub received_at: Timestamp,
    /// Of the first event in a row with this assignee. Revocations since then apply to it.
    pub first_received_at: Timestamp,
    /// When the assignment would have ended, had the event been applied at once.
    pub expires_at: Timestamp,
    pub retry_until: Timestamp,
    pub renames_seen: u64,
}

/// What a revocation covers can only be told once the ticket's object and holder are there.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct DeferredRevocation {
    pub asked: Revocation,
    /// That of the key which asked.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub limit: Option<Arc<KeyLimit>>,
    pub time: Timestamp,
    pub renames_seen: u64,
}

/// Both kinds, under their records' keys.
#[derive(Clone, Default)]
pub(crate) struct Deferred {
    pub events: OrdMap<String, DeferredEvent>,
    pub revocations: OrdMap<String, DeferredRevocation>,
}

pub(crate) fn deferred_event_key(hook: &Label, ticket: &TicketId) -> String {
    format!("{}{hook}\t{ticket}", setting::DEFERRED_EVENT)
}

impl Deferred {
    pub(crate) fn is_empty(&self) -> bool {
        self.events.is_empty() && self.revocations.is_empty()
    }

    pub(crate) fn waits_for(&self, name: &ObjectRef) -> bool {
        self.events
            .values()
            .flat_map(|event| &event.missing)
            .any(|missing| matches!(missing, Missing::Object(object) if object == name))
    }

    pub(crate) fn replace_event(&mut self, key: String, event: Option<Box<DeferredEvent>>) {
        self.events.remove(&key);
        self.events.extend(event.map(|event| (key, *event)));
    }

    pub(crate) fn replace_revocation(&mut self, key: String, revocation: Option<Box<DeferredRevocation>>) {
        self.revocations.remove(&key);
        self.revocations.extend(revocation.map(|revocation| (key, *revocation)));
    }

    /// The keys of the records that are of no more use.
    pub(crate) fn outdated(&self, now: Timestamp) -> impl Iterator<Item = &String> {
        let earliest = self.events.values().map(|event| event.first_received_at).min().unwrap_or(Timestamp::MAX);
        let events = self.events.iter().filter(move |(_, event)| event.retry_until <= now).map(|(key, _)| key);
        events.chain(
            self.revocations.iter().filter(move |(_, revocation)| revocation.time < earliest).map(|(key, _)| key),
        )
    }
}
