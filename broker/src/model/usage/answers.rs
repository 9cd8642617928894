//! The counts as callers see them.

use std::collections::BTreeMap;

use hallpass_metadata::{ActionName, ObjectRef, Operation, RoleName, TimeSchema};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::explanation::GrantSummary;
use crate::model::page::Page;

/// How often one subject tried one operation on one object under a ticket.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Usage {
    /// The ticket's holder, under the id that they had then.
    pub subject: ObjectRef,
    /// The agent that worked for them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub actor: Option<ObjectRef>,
    /// What was asked for.
    pub operation: Operation,
    /// On what.
    pub object: ObjectRef,
    /// How often it was allowed.
    pub allowed: u64,
    /// How often it was denied.
    pub denied: u64,
    /// The first time.
    #[schemars(with = "TimeSchema")]
    pub first: Timestamp,
    /// The last time.
    #[schemars(with = "TimeSchema")]
    pub last: Timestamp,
}

/// Numbers of uses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct UseCounts {
    /// Those that were allowed.
    pub allowed: u64,
    /// Those that were denied.
    pub denied: u64,
}

/// What was done under a ticket.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct TicketUsage {
    /// Its rows, by subject, agent, operation and object. They stand beside the other fields in JSON.
    #[serde(flatten)]
    pub rows: Page<Usage>,
    /// All its uses, those of other pages and the dropped ones included.
    pub total: UseCounts,
    /// The uses that found no room for a row of their own.
    pub dropped: UseCounts,
}

/// How one grant of the policy in force was used.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct GrantUsage {
    /// Present for an action's grant.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub action: Option<ActionName>,
    /// Present for a role's grant.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub role: Option<RoleName>,
    /// Its place among their grants, from 0.
    pub index: usize,
    /// The grant, whose fields stand beside the others in JSON.
    #[serde(flatten)]
    pub grant: GrantSummary,
    /// How often it allowed each operation, implied ones included.
    pub used: BTreeMap<Operation, u64>,
    /// Those of its `operations` that it never allowed.
    pub unused: Vec<Operation>,
    /// For a role: how many of the uses a ticket of the same subject allowed too.
    pub covered: u64,
    /// For a role: the actions whose tickets can give all the operations that were used.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub actions: Vec<ActionName>,
}

impl GrantUsage {
    /// How often it allowed anything.
    pub fn uses(&self) -> u64 {
        self.used.values().sum()
    }

    /// For a role's grant: whether anyone has needed it.
    pub fn need(&self) -> RoleNeed {
        match self.uses() {
            0 => RoleNeed::Unused,
            uses if uses <= self.covered => RoleNeed::Covered,
            _ => RoleNeed::Needed,
        }
    }
}

/// How the grants of all actions and roles were used during some days.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct GrantReport {
    /// In the policy's order, actions first.
    pub grants: Vec<GrantUsage>,
    /// Uses before this time were not counted, or are past retention. Null if none was counted yet.
    #[schemars(with = "Option<TimeSchema>")]
    pub counted_since: Option<Timestamp>,
}

/// Whether a holder has needed a role.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RoleNeed {
    /// The role allowed them nothing.
    Unused,
    /// A ticket of theirs allowed all that it did.
    Covered,
    /// It allowed something that no ticket did.
    Needed,
}

/// How one holder has used a role.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct HolderUsage {
    /// They hold the role now.
    pub subject: ObjectRef,
    /// Since the time that was asked about.
    pub need: RoleNeed,
    /// When the role last allowed them anything.
    #[schemars(with = "Option<TimeSchema>")]
    pub last: Option<Timestamp>,
}
