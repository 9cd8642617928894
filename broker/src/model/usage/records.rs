//! The counts as they are stored.
//!
//! A broker adds its new counts to a journal every few seconds, in one record for thousands of rows. About once a minute the
//! journal is folded into one record for each ticket, subject and day. A reader adds the journal to such a record.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Write;
use std::sync::Arc;

use hallpass_metadata::{ObjectRef, TicketId};
use imbl::OrdMap;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::model::setting;

/// What one ticket keeps. Denials have their own limit, so that they cannot crowd out what was done.
pub(crate) const MAX_ALLOWED_ROWS: usize = 1_000;
pub(crate) const MAX_DENIED_ROWS: usize = 200;
const MICROS_PER_DAY: i64 = 86_400_000_000;
const TICKET_RECORD: &str = "ticket/";

/// Times are in microseconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "(u64, u64, i64, i64)", into = "(u64, u64, i64, i64)")]
pub(crate) struct Tally {
    pub allowed: u64,
    pub denied: u64,
    pub first: i64,
    pub last: i64,
}

impl From<(u64, u64, i64, i64)> for Tally {
    fn from((allowed, denied, first, lasted): (u64, u64, i64, i64)) -> Self {
        Self { allowed, denied, first, last: first.saturating_add(lasted) }
    }
}

impl From<Tally> for (u64, u64, i64, i64) {
    fn from(tally: Tally) -> Self {
        (tally.allowed, tally.denied, tally.first, tally.last.saturating_sub(tally.first))
    }
}

impl Tally {
    pub(crate) fn one(is_allowed: bool, time: Timestamp) -> Self {
        let time = time.as_microsecond();
        Self { allowed: is_allowed.into(), denied: (!is_allowed).into(), first: time, last: time }
    }

    pub(crate) fn add(&mut self, other: Self) {
        (self.allowed, self.denied) =
            (self.allowed.saturating_add(other.allowed), self.denied.saturating_add(other.denied));
        (self.first, self.last) = (self.first.min(other.first), self.last.max(other.last));
    }

    pub(crate) fn times(self) -> [Timestamp; 2] {
        [self.first, self.last].map(|time| Timestamp::from_microsecond(time).unwrap_or_default())
    }
}

pub(crate) fn day_of(time: Timestamp) -> i64 {
    time.as_microsecond().div_euclid(MICROS_PER_DAY)
}

pub(crate) fn end_of_day(time: Timestamp) -> Timestamp {
    Timestamp::from_microsecond((day_of(time) + 1) * MICROS_PER_DAY).unwrap_or(Timestamp::MAX)
}

/// The records that counts are folded into. No id has a tab or a line break, so those part the fields.
///
/// A count's key is its record's name, a line break and its row.
#[derive(Clone, Copy)]
pub(crate) enum UsageRecordName<'a> {
    /// A row is when the ticket was created, the subject, the agent, the operation and the object. With only the first, it
    /// has the uses that found no room.
    Ticket(&'a TicketId),
    /// A row is a role, and whether a ticket allowed the same.
    Subject(&'a ObjectRef),
    /// A row is `action` or `role`, its name, the grant's fingerprint, the operation, and whether a ticket allowed the same.
    Day(i64),
}

impl UsageRecordName<'_> {
    pub(crate) fn write_to(self, key: &mut String) {
        match self {
            Self::Ticket(id) => key.extend([TICKET_RECORD, id.as_str()]),
            Self::Subject(subject) => key.extend(["subject/", subject.as_str()]),
            Self::Day(day) => _ = write!(key, "day/{day}"),
        }
    }

    pub(crate) fn text(self) -> String {
        let mut text = String::new();
        self.write_to(&mut text);
        text
    }
}

pub(crate) fn usage_record_key(name: &str) -> String {
    format!("usage/{name}")
}

/// The row that takes a ticket's uses once it has no room for more rows. Nothing for other records.
pub(crate) fn overflow_row<'r>(record: &str, row: &'r str) -> Option<&'r str> {
    row.split_once('\t').filter(|_| record.starts_with(TICKET_RECORD)).map(|(created, _)| created)
}

/// How many rows a ticket has with an allowed use, and with only denied ones.
#[derive(Clone, Copy, Default)]
pub(crate) struct RowCount {
    allowed: usize,
    denied: usize,
}

impl RowCount {
    /// Counts one more row, unless there is no room for it.
    pub(crate) fn admits(&mut self, tally: Tally) -> bool {
        let (count, limit) = match tally.allowed {
            0 => (&mut self.denied, MAX_DENIED_ROWS),
            _ => (&mut self.allowed, MAX_ALLOWED_ROWS),
        };
        *count += 1;
        *count <= limit
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct UsageRecord {
    /// The last batch of the journal that it includes.
    pub through: u64,
    pub rows: BTreeMap<String, Tally>,
    pub retained_from: Option<Timestamp>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct UsageMark {
    /// The number of the newest batch.
    pub last: u64,
    /// When the first batch was written. Nothing is known of earlier uses.
    pub counted_since: Option<Timestamp>,
    /// When the oldest batch was written that no fold has taken on.
    pub waiting_since: Option<Timestamp>,
    /// The last batch that is being folded, and when that last made progress.
    pub folding: Option<(u64, Timestamp)>,
    /// Lets a batch that is sent again be recognised.
    pub recent: VecDeque<String>,
}

#[derive(Clone, Default)]
pub(crate) struct UsageJournal {
    pub mark: Arc<UsageMark>,
    /// Each is a JSON list of keys with their tallies.
    pub batches: OrdMap<u64, Arc<str>>,
    /// When each API key was last used.
    pub key_uses: OrdMap<String, Timestamp>,
}

impl UsageJournal {
    pub(crate) fn bytes(&self) -> usize {
        self.batches.values().map(|text| text.len()).sum()
    }
}

pub(crate) fn usage_batch_key(number: u64) -> String {
    format!("{}{number}", setting::USAGE_BATCH)
}
