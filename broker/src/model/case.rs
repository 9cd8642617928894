//! One instance of a process, as it is stored and shown.

use std::collections::{BTreeMap, BTreeSet};

use hallpass_metadata::{CaseId, Label, ObjectRef, RoleName, TicketId, TimeSchema};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::error::{Error, ErrorKind};
use super::ticket::record::is_zero;
use super::ticket::{Ticket, TicketState};

/// One instance of a process.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Case {
    /// Its tickets, as they last stood.
    pub steps: Vec<CaseStep>,
    /// Everyone who has held one of them, even if they handed it on.
    pub history: Vec<Participation>,
    /// Everyone who has had a token as the agent of a holder.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub agents: Vec<Participation>,
    /// The tasks and gateways that have been reached and are not finished, each with the task that led there.
    pub(crate) due: BTreeSet<(Label, Option<Label>)>,
    /// How often each task has been finished.
    pub(crate) rounds: BTreeMap<Label, u32>,
    /// The `approvers` constraints that have bound someone: the task, the pass and the count.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub(crate) quorums: BTreeSet<(Label, u32, usize)>,
    /// The `approvers` constraints whose `when` has held for any of its tickets: the task and the count.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub(crate) triggered: BTreeSet<(Label, usize)>,
    /// The values of the process's `binds`, once a task is completed. Null stands for a missing one.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) bound: BTreeMap<String, Value>,
    /// The last rename of an object that the ids in it reflect.
    #[serde(default, skip_serializing_if = "is_zero")]
    #[schemars(skip)]
    pub(crate) renames_seen: u64,
    /// When it ended. It is kept for good until then, and for the retention period afterwards.
    #[schemars(with = "Option<TimeSchema>")]
    pub retained_from: Option<Timestamp>,
}

/// One ticket of a case.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct CaseStep {
    /// A ticket that serves several tasks in turn is a step for each.
    pub ticket: TicketId,
    /// Under its present name, if the policy has renamed it.
    pub task: Label,
    /// `cancelled` also for a completion that did not count.
    pub state: TicketState,
    /// Who holds it or held it last.
    pub assignee: Option<ObjectRef>,
    /// In which role.
    pub role: Option<RoleName>,
    /// How it ended.
    pub outcome: Option<Label>,
    /// Which pass through the task it belongs to, from 0.
    pub round: u32,
    /// Its completion counted towards finishing the task.
    pub(crate) counts: bool,
    /// It is completed, but must be done again, and so no longer binds the case's values.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_superseded: bool,
}

/// Someone's having held a ticket of a case.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Participation {
    /// The ticket that they held.
    pub ticket: TicketId,
    /// The task that they held it for, under its present name.
    pub task: Label,
    /// The holder, under their present id.
    pub subject: ObjectRef,
    /// In which role.
    pub role: Option<RoleName>,
    /// In which pass through the task.
    pub round: u32,
    /// When they first got it in this pass and role.
    #[schemars(with = "TimeSchema")]
    pub since: Timestamp,
}

const CASE_PREFIX: &str = "case/";

pub(crate) fn case_key(process: &Label, case: &CaseId) -> String {
    format!("{CASE_PREFIX}{process}\u{1}{case}")
}

pub(crate) fn case_key_of(ticket: &Ticket) -> Option<String> {
    Some(case_key(ticket.process.as_ref()?, ticket.case.as_ref()?))
}

/// The process and the id in a case's key.
pub(crate) fn parse_case_key(key: &str) -> Option<(Label, &str)> {
    let (process, id) = key.strip_prefix(CASE_PREFIX)?.split_once('\u{1}')?;
    Some((process.parse().ok()?, id))
}

impl CaseStep {
    /// One ticket can serve several tasks in turn, and is a step for each.
    pub(crate) fn is_of(&self, ticket: &Ticket) -> bool {
        self.ticket == ticket.id && Some(&self.task) == ticket.task.as_ref()
    }
}

pub(crate) fn unknown_case() -> Error {
    ErrorKind::NotFound.because("this process has no such case")
}
