//! Checking the hash chain. It needs only the lines, so an auditor can do it away from the broker.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::hash::sha256;

/// A place in the trail: an event's number and hash. The place before the first event is 0 and empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct AuditMark {
    /// The event's number.
    pub number: u64,
    /// The event's SHA-256, in hex.
    pub hash: String,
}

/// The two ends of what is kept.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct AuditEnds {
    /// The last event that retention has removed.
    pub start: AuditMark,
    /// The newest event.
    pub head: AuditMark,
}

impl AuditMark {
    /// The place of the event in `line`, if its hash is right and it directly follows `before`.
    ///
    /// It refuses an erased event, which only an [`AuditVerifier`](crate::AuditVerifier) can check.
    pub fn after(before: Option<&Self>, line: &str) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Link {
            hash: String,
            previous: String,
            number: u64,
        }
        let expected = before.map_or(1, |before| before.number.saturating_add(1));
        let Link { hash, previous, number } =
            serde_json::from_str(line).map_err(|_| format!("event {expected} cannot be read"))?;
        let covered = line.strip_prefix(&format!(r#"{{"hash":"{hash}","#)).map(|rest| format!("{{{rest}"));
        if covered.is_none_or(|covered| hex::encode(sha256(&covered)) != hash) {
            return Err(format!("event {number} does not match its hash"));
        }
        Self::linked(before, number, hash, &previous)
    }

    pub(super) fn linked(before: Option<&Self>, number: u64, hash: String, previous: &str) -> Result<Self, String> {
        let expected = before.map_or(1, |before| before.number.saturating_add(1));
        match before {
            Some(_) if number != expected => Err(format!("event {expected} is missing")),
            Some(before) if previous != before.hash => {
                Err(format!("event {number} does not follow from the one before"))
            }
            _ => Ok(Self { number, hash }),
        }
    }
}
