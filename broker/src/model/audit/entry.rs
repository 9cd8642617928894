//! How events are numbered, chained and indexed.

use hallpass_metadata::TimeSchema;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::baseline::Baseline;
use super::erasure::ErasedParts;
use super::event::{Actor, Event, EventKind};
use crate::model::records::keys::{event_key, time_key};
use crate::model::ticket::record::is_zero;

/// The two ends of the trail.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Chain {
    /// The number of the newest event. The first is 1.
    pub last: u64,
    pub last_hash: String,
    /// The number of the newest event that retention has deleted.
    pub forgotten: u64,
    pub forgotten_hash: String,
    /// No event's tuples outlasted it by more, which bounds how far back a question about a time must look.
    pub longest_grant_seconds: i64,
    /// No event was written longer after its `effective_at`, which bounds how far ahead such a question must look.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub longest_delay_seconds: u64,
    /// When the graph or the policy last changed. Every assignment that had lapsed by then has been ended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rules_changed_at: Option<Timestamp>,
    /// The newest event's outline. A broker of format 1 drops this field and the following ones, which shows that it
    /// has written events without them.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub last_outline: String,
    /// From this event on, [`Index::Rules`] is complete.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rules_indexed_from: Option<u64>,
    /// The hash of the last erasure or restore. While it stays the same, so does the text of every event.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub last_rewrite: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub baseline: Option<Baseline>,
}

/// The oldest events, as one commit deletes them.
#[derive(Clone)]
pub(crate) struct Forgotten {
    pub through: u64,
    pub hash: String,
    pub baseline: Baseline,
}

/// An event with its place in the trail.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct AuditEntry {
    /// SHA-256 of the entry's JSON without this field.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub hash: String,
    /// The hash of the entry before.
    pub previous: String,
    /// Counts from 1 without gaps.
    pub number: u64,
    /// By the store's clock.
    #[schemars(with = "TimeSchema")]
    pub time: Timestamp,
    /// Who made the change.
    pub actor: Actor,
    /// The outline of the entry before: a hash of all in it that no erasure can change.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub previous_outline: Option<String>,
    /// Random, and replaced by an erasure, so that `hash` cannot confirm a guess at what was erased.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub salt: Option<String>,
    /// Present if parts of the entry were erased. It then no longer matches `hash`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub erased: Option<Box<ErasedParts>>,
    /// The change, whose fields stand beside the others in JSON.
    #[serde(flatten)]
    pub event: Event,
}

/// The indexes of the trail. A key is the index's prefix, the value and the event's number.
#[derive(Clone, Copy)]
pub(crate) enum Index {
    Ticket,
    Subject,
    Object,
    /// Objects that a graph change wrote or removed, or at which one of its relations starts.
    Graph,
    /// Objects at which one of its relations merely ends. Kept apart, so that a unit's own history is short.
    GraphTarget,
    /// The first event of each commit, by time.
    Time,
    /// Deliveries from ticket systems that could not be followed. Its value is empty.
    RefusedDelivery,
    /// Changes of the graph, changes of the policy and restores, each under a value of its own.
    Rules,
    /// Issued tokens. They are kept apart from the changes of a ticket, which they outnumber.
    TokenTicket,
    TokenSubject,
}

impl Index {
    pub(crate) const OF_GRAPH: (Self, &'static str) = (Self::Rules, "g");
    pub(crate) const OF_POLICY: (Self, &'static str) = (Self::Rules, "p");
    pub(crate) const OF_RESTORES: (Self, &'static str) = (Self::Rules, "r");

    pub(crate) fn prefix(self) -> &'static str {
        match self {
            Self::Ticket => "at\t",
            Self::Subject => "as\t",
            Self::Object => "ao\t",
            Self::Graph => "ag\t",
            Self::GraphTarget => "ah\t",
            Self::Time => "ad\t",
            Self::RefusedDelivery => "ar\t",
            Self::Rules => "ap\t",
            Self::TokenTicket => "ak\t",
            Self::TokenSubject => "al\t",
        }
    }

    pub(crate) fn key(self, value: &str, number: u64) -> String {
        format!("{}{value}\t{}", self.prefix(), event_key(number))
    }
}

impl AuditEntry {
    pub(crate) fn effective_time(&self) -> Timestamp {
        self.event.effective_at.unwrap_or(self.time)
    }

    pub(super) fn is_refused_delivery(&self) -> bool {
        self.event.kind == EventKind::Refused && self.actor.is_hook()
    }

    /// Only needed for the first event of a commit, since the others have the same time.
    pub(crate) fn time_index_key(&self) -> String {
        Index::Time.key(&time_key(self.time), self.number)
    }

    pub(crate) fn index_keys<'a>(&'a self) -> Vec<String> {
        let event = &self.event;
        if let Some(token) = &event.token {
            let subjects = event.subjects().map(|subject| Index::TokenSubject.key(subject.as_str(), self.number));
            return subjects.chain([Index::TokenTicket.key(token.ticket.as_str(), self.number)]).collect();
        }
        let rules = match event.kind {
            EventKind::GraphChanged => Some(Index::OF_GRAPH),
            EventKind::PolicyChanged => Some(Index::OF_POLICY),
            EventKind::Restored => Some(Index::OF_RESTORES),
            _ => None,
        };
        let ticket = event.ticket.iter().map(|id| (Index::Ticket, id.as_str()));
        let subjects = event.subjects().map(|subject| (Index::Subject, subject.as_str()));
        let objects = event.objects().into_iter().map(|object| (Index::Object, object.as_str()));
        let in_graph = |(object, is_changed): (&'a hallpass_metadata::ObjectRef, bool)| {
            (if is_changed { Index::Graph } else { Index::GraphTarget }, object.as_str())
        };
        let graph = event.graph_objects().into_iter().map(in_graph);
        let refusal = self.is_refused_delivery().then_some((Index::RefusedDelivery, ""));
        ticket
            .chain(subjects)
            .chain(objects)
            .chain(graph)
            .chain(refusal)
            .chain(rules)
            .map(|(index, value)| index.key(value, self.number))
            .collect()
    }
}

/// An entry, and the exact text that its hash covers.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AuditLine {
    /// Read from `text`. Writing it out again need not give the text that was hashed.
    pub entry: AuditEntry,
    /// As stored: one line of JSON.
    pub text: Box<RawValue>,
}

impl AuditLine {
    pub(crate) fn parse(text: String) -> serde_json::Result<Self> {
        Ok(Self { entry: serde_json::from_str(&text)?, text: RawValue::from_string(text)? })
    }
}

impl serde::Serialize for AuditLine {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.text.serialize(serializer)
    }
}

impl schemars::JsonSchema for AuditLine {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        AuditEntry::schema_name()
    }

    fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
        AuditEntry::json_schema(generator)
    }
}
