//! Checking a stretch of the trail in which events may have been erased. It needs only the lines.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::erasure::{ErasedEvent, ErasedParts, Fields};
use super::mark::AuditMark;
use crate::model::hash::sha256;

/// Follows the hash chain, one line at a time.
#[derive(Debug, Default)]
pub struct AuditVerifier {
    last: Option<AuditMark>,
    outline: Option<String>,
    last_is_erased: bool,
    erased: usize,
    /// Erased events whose erasure is still to come: its number, and theirs with the hash of their text.
    unconfirmed: BTreeMap<(u64, u64), String>,
}

#[derive(Deserialize)]
struct Link {
    hash: String,
    previous: String,
    number: u64,
    previous_outline: Option<String>,
    erased: Option<ErasedParts>,
    #[serde(default)]
    erased_events: Vec<ErasedEvent>,
}

impl AuditVerifier {
    /// For lines that must directly follow `start`. The default takes any first line.
    pub fn after(start: AuditMark) -> Self {
        Self { last: Some(start), ..Self::default() }
    }

    /// Takes the next line, or says what is wrong with it.
    pub fn add(&mut self, line: &str) -> Result<(), String> {
        let expected = self.last.as_ref().map_or(1, |last| last.number.saturating_add(1));
        let unreadable = |_| format!("event {expected} cannot be read");
        let (link, fields): (Link, _) =
            (serde_json::from_str(line).map_err(unreadable)?, Fields::parse(line).map_err(unreadable)?);
        let number = link.number;
        let mark = match &link.erased {
            None => AuditMark::after(self.last.as_ref(), line)?,
            Some(ErasedParts { by, .. }) => {
                if *by <= number || !link.erased_events.is_empty() || !fields.lacks_context_and_reason() {
                    return Err(format!("event {number} does not match its hash"));
                }
                self.unconfirmed.insert((*by, number), hex::encode(sha256(line)));
                self.erased += 1;
                AuditMark::linked(self.last.as_ref(), number, link.hash, &link.previous)?
            }
        };
        if link.previous_outline.zip(self.outline.take()).is_some_and(|(stated, found)| stated != found) {
            return Err(format!("event {} has changed in more than an erasure may change", number.saturating_sub(1)));
        }
        for ErasedEvent { number: erased, sha256 } in link.erased_events {
            if self.unconfirmed.get(&(number, erased)) == Some(&sha256) {
                self.unconfirmed.remove(&(number, erased));
            }
        }
        if let Some((by, erased)) = self.first_unconfirmed().filter(|(by, _)| *by <= number) {
            return Err(format!("event {erased} is not as event {by} says that an erasure left it"));
        }
        self.outline = Some(fields.outline().map_err(unreadable)?);
        (self.last, self.last_is_erased) = (Some(mark), link.erased.is_some());
        Ok(())
    }

    /// The newest event so far.
    pub fn head(&self) -> Option<&AuditMark> {
        self.last.as_ref()
    }

    /// Its outline. Unlike its hash, that still proves the chain after the event is erased.
    pub fn outline(&self) -> Option<&str> {
        self.outline.as_deref()
    }

    /// Whether it is erased, so that its hash proves nothing.
    pub fn head_is_erased(&self) -> bool {
        self.last_is_erased
    }

    /// How many events so far are erased.
    pub fn erased(&self) -> usize {
        self.erased
    }

    /// An erasure that has not come yet, and an event that claims it. A whole trail ends with none.
    pub fn first_unconfirmed(&self) -> Option<(u64, u64)> {
        self.unconfirmed.keys().next().copied()
    }
}
