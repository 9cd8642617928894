//! Requests to end tickets from outside their own system, and the answer.

use std::collections::BTreeSet;
use std::sync::Arc;

use hallpass_metadata::{ActionName, Label, ObjectRef, RequestId, TicketId, TimeSchema};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::credentials::key_limit::KeyLimit;

/// The tickets that a source system holds open.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Reconciliation {
    /// A hook's name, or the `source` that tickets were given.
    pub source: Label,
    /// Their ids, all of them.
    pub open: BTreeSet<TicketId>,
    /// When taking the list began. Tickets that changed since are left alone.
    #[schemars(with = "TimeSchema")]
    pub as_of: Timestamp,
    /// Only say what would be ended.
    #[serde(default)]
    pub dry_run: bool,
    /// How many tickets it may end, in place of the guard's own bound.
    pub max_ended: Option<usize>,
    #[serde(skip)]
    pub(crate) limit: Option<Arc<KeyLimit>>,
}

/// Which tickets to take from their holders. Every given part must match, and one is required.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Revocation {
    /// Those that this subject holds. On those that it works on as an agent, its tokens end.
    pub subject: Option<ObjectRef>,
    /// Those on this object.
    pub object: Option<ObjectRef>,
    /// Those whose tuples give anything on this object, scopes included.
    pub reaching: Option<ObjectRef>,
    /// Those of this action type.
    pub action: Option<ActionName>,
    /// Cancel them, open ones too, instead of leaving them open for someone else.
    pub cancel: bool,
    /// For the audit trail.
    #[schemars(length(max = 1_000))]
    pub reason: Option<String>,
    /// Only say what would be revoked.
    pub dry_run: bool,
    #[serde(skip)]
    pub(crate) limit: Option<Arc<KeyLimit>>,
}

/// What a cleanup did, or would do.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Cleanup {
    /// Nothing was changed.
    pub dry_run: bool,
    /// The tickets that were ended or unassigned.
    pub ended: Vec<TicketId>,
    /// The pending requests that a revocation ended.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub requests: Vec<RequestId>,
    /// The tickets on which a revocation ended its subject's work as an agent. Their holders keep them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub as_agent: Vec<TicketId>,
    /// Tickets that a reconciliation left alone because they changed after `as_of`.
    pub changed_since: Vec<TicketId>,
    /// Why the guard would refuse this dry run's reconciliation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
    /// Says that a reconciliation's source has no live tickets, and which one may have been meant.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
}

/// Takes one ticket from its holder.
#[derive(Clone, Debug)]
pub struct Withdrawal {
    /// It must not be closed.
    pub ticket: TicketId,
    /// Who was seen to hold it.
    pub holder: Option<ObjectRef>,
    /// Cancel it, instead of leaving it open for someone else.
    pub cancel: bool,
}
