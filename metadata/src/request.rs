//! What people may do with their own login: work on tickets, ask for them, and use the console.

use std::collections::BTreeSet;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::ids::{ObjectRef, RoleName};
use crate::period::Period;
use crate::policy::Assignees;

/// Something that people may do to an action's tickets with their own login.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Verb {
    /// Take an open ticket.
    Claim,
    /// Close their ticket as done.
    Complete,
    /// Give their ticket back.
    Release,
    /// Move their ticket's end.
    Renew,
    /// Hand their ticket on.
    Delegate,
}

impl Verb {
    /// As a policy writes it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Claim => "claim",
            Self::Complete => "complete",
            Self::Release => "release",
            Self::Renew => "renew",
            Self::Delegate => "delegate",
        }
    }
}

/// Who may ask for a ticket of an action, and who decides.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RequestRules {
    /// Who may ask. The action's `assignees` apply as well.
    pub by: Option<Assignees>,
    /// Who decides. Without it, a request is granted at once.
    pub approvers: Option<Assignees>,
    /// How many of the approvers must agree: 1 to 10.
    #[serde(default = "one")]
    pub count: u8,
    /// Lets a request be granted at once, and reviewed afterwards.
    pub emergency: Option<Emergency>,
    /// How long a request waits for its approvers: at most 90d. The default is 3d.
    #[serde(default = "default_lapse")]
    pub lapse_after: Period,
}

fn one() -> u8 {
    1
}

fn default_lapse() -> Period {
    Period::hours(3 * 24)
}

/// Access without waiting for approval.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Emergency {
    /// The longest that it lasts.
    pub ttl: Period,
}

/// What a role can give in the console. These are the scopes of API keys, without `admin`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ConsoleScope {
    /// Read and write objects and relations, and so confer any role.
    Graph,
    /// Read and change tickets.
    Tickets,
    /// Ask for decisions.
    Decide,
    /// Read the audit trail.
    Audit,
}

/// Who may use the console with their own login. By default, nobody.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ConsoleAccess {
    /// The scopes that each role gives.
    pub roles: IndexMap<RoleName, BTreeSet<ConsoleScope>>,
    /// The object on which the roles must be held. Without it, only a role that is held on everything counts.
    pub object: Option<ObjectRef>,
}
