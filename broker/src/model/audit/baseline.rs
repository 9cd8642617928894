//! What retention keeps of the events that it deletes: the policy and each object's attributes at the trail's start.
//!
//! An event has only the new policy or the new attributes. Without these records, nothing would say how a person stood
//! before their first change in the trail.

use hallpass_metadata::ObjectRef;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

pub(crate) const BASELINE_POLICY_KEY: &str = "baseline/policy";

pub(crate) fn baseline_key(object: &ObjectRef) -> String {
    format!("baseline/object/{object}")
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Baseline {
    /// Every deleted event from this one on has left its records. Those of earlier events may be out of date.
    pub from: u64,
    /// When the newest deleted event was written.
    pub time: Timestamp,
    /// No assignment that a deleted event told of lasted longer.
    pub grants_until: Timestamp,
}

/// The policy, or one object's attributes.
#[derive(Serialize, Deserialize)]
pub(crate) struct BaselineRecord {
    /// The event that had it.
    pub event: u64,
    /// Nothing once it is erased.
    pub value: Option<Box<RawValue>>,
}
