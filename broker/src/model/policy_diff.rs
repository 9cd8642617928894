//! Who would gain or lose access if another policy were in force.

use std::collections::{BTreeMap, BTreeSet};

use hallpass_metadata::{ActionName, ObjectRef, RoleName, TicketId};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ticket::TicketState;
use super::tuple::Tuple;

/// What a policy would change.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct PolicyDiff {
    /// The sections whose text differs.
    pub sections: BTreeSet<String>,
    /// The actions that differ, each with the keys in which it does. They also govern tickets yet to come.
    pub actions: BTreeMap<ActionName, BTreeSet<String>>,
    /// The rules of `forbid` that would come and go.
    #[serde(default)]
    pub forbid: ProhibitionDiff,
    /// The roles that would give something else, or to others.
    pub roles: Vec<RoleDiff>,
    /// The assigned tickets that would give something else.
    pub tickets: Vec<TicketDiff>,
}

/// Rules of `forbid`, in words. A rule that changes is in both lists.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ProhibitionDiff {
    /// They take access away.
    pub added: Vec<String>,
    /// They give access back.
    pub removed: Vec<String>,
}

/// How a role would change.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct RoleDiff {
    /// It may be in only one of the two policies.
    pub role: RoleName,
    /// What its holders could newly do, implied operations included.
    pub gained: Vec<String>,
    /// What they could no longer do.
    pub lost: Vec<String>,
    /// Its `held_by` differs, or that of a role it inherits from, or a role view that it uses. That can matter in contexts that the two lists do not cover.
    pub rules_changed: bool,
    /// Who would hold it on something new, in an empty context and role views aside.
    pub gained_by: Vec<ObjectRef>,
    /// Who would no longer hold it on something.
    pub lost_by: Vec<ObjectRef>,
}

/// How an assigned ticket would change.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct TicketDiff {
    /// A ticket that is assigned under the policy in force.
    pub ticket: TicketId,
    /// Who holds it.
    pub assignee: Option<ObjectRef>,
    /// The state that it would be in.
    pub state: TicketState,
    /// It would run out earlier.
    pub shortened: bool,
    /// It would be held in another role, which conditions can see.
    pub role_changed: bool,
    /// Whether its assignee may keep it is for a role view's database to say.
    pub depends_on_database: bool,
    /// New tuples, implied operations included.
    pub gained: Vec<Tuple>,
    /// Tuples that it would no longer have.
    pub lost: Vec<Tuple>,
}
