//! What the events with one sequence say together.
//!
//! Senders stamp events by the second, so several can tie and arrive in any order. Merging them is therefore
//! commutative and idempotent: a close wins over everything, and any other disagreement leaves the ticket without a
//! holder.

use std::collections::BTreeSet;

use hallpass_metadata::{ActionName, CaseId, JsonMap, Label, ObjectRef, Period, TicketId};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::model::{ERASED, TicketSpec, TicketState, to_json};

/// In `unassigned`, it takes the ticket from whoever has it.
pub(super) const EVERYONE: &str = "*";

const MAX_ASSIGNEES: usize = 100;

/// What a ticket is about, apart from who holds it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TicketDetails {
    pub action: ActionName,
    pub object: ObjectRef,
    pub requester: Option<String>,
    pub context: Option<JsonMap>,
    pub ttl: Option<Period>,
    pub process: Option<Label>,
    pub task: Option<Label>,
    pub case: Option<CaseId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub starts_at: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<ObjectRef>,
    /// For the ticket of one among several assignees: the id that the events have.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source_ticket: Option<TicketId>,
}

impl TicketDetails {
    pub(super) fn spec(&self) -> TicketSpec {
        let Self { action, object, context, ttl, starts_at, process, task, case, .. } = self.clone();
        TicketSpec { context, ttl, starts_at, process, task, case, ..TicketSpec::new(action, object) }
    }
}

/// One event's view of a ticket.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ReportedState {
    /// With the outcome.
    Closed(TicketState, Option<TicketDetails>, Option<Label>),
    NoWork,
    Unreadable(String),
    Open {
        work: TicketDetails,
        assignees: Vec<String>,
        unassigned: Vec<String>,
    },
}

impl ReportedState {
    /// Open work goes whole, since following it without its context could give more than it did.
    pub(super) fn erase(&mut self) {
        match self {
            Self::Closed(_, details, _) => details.iter_mut().for_each(|details| details.context = None),
            Self::Unreadable(reason) => *reason = ERASED.into(),
            Self::Open { work, .. } if work.context.as_ref().is_none_or(JsonMap::is_empty) => {}
            Self::Open { .. } | Self::NoWork => *self = Self::NoWork,
        }
    }

    pub(super) fn outcomes(all: &[Self]) -> BTreeSet<&Label> {
        all.iter()
            .filter_map(|one| if let Self::Closed(_, _, outcome) = one { outcome.as_ref() } else { None })
            .collect()
    }
}

/// What a ticket should be.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum MergedState {
    /// With the outcome.
    Closed(TicketState, Option<TicketDetails>, Option<Label>),
    NoWork,
    /// Nobody may hold it, for this reason.
    Unclear(Option<TicketDetails>, String),
    Open(TicketDetails, Option<String>),
    /// Each of these accounts has a ticket of its own.
    Team(TicketDetails, BTreeSet<String>),
}

impl std::fmt::Display for MergedState {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Closed(state, ..) => write!(formatter, "the ticket is {}", state.as_str()),
            Self::NoWork => formatter.write_str("the ticket has no action here"),
            Self::Unclear(_, reason) => formatter.write_str(reason),
            Self::Open(_, Some(account)) => write!(formatter, "the ticket is assigned to `{account}`"),
            Self::Team(_, accounts) => {
                let accounts: Vec<_> = accounts.iter().map(String::as_str).collect();
                write!(
                    formatter,
                    "the ticket is assigned to `{}`, each with a ticket of their own",
                    accounts.join("`, `")
                )
            }
            Self::Open(_, None) => formatter.write_str("the ticket has no assignee"),
        }
    }
}

impl MergedState {
    /// As [`ReportedState::erase`].
    pub(super) fn erase(&mut self) {
        match self {
            Self::Closed(_, details, _) => details.iter_mut().for_each(|details| details.context = None),
            Self::Unclear(..) => *self = Self::Unclear(None, ERASED.into()),
            Self::Open(work, _) | Self::Team(work, _) if work.context.as_ref().is_none_or(JsonMap::is_empty) => {}
            Self::Open(..) | Self::Team(..) | Self::NoWork => *self = Self::NoWork,
        }
    }

    /// Joins statements whose order is unknown. The result does not depend on their order, and where they disagree it
    /// is the one with less access. The accounts that are `gone` do not hold the ticket, whoever lists them.
    pub(super) fn of<'a>(statements: &'a [ReportedState], gone: impl IntoIterator<Item = &'a str>) -> Self {
        Self::join(statements, gone, true)
    }

    /// As [`Self::of`], for a hook with `each_assignee`.
    pub(super) fn of_team<'a>(statements: &'a [ReportedState], gone: &[&'a str], is_cumulative: bool) -> Self {
        // In a case, one close would count as the work of several people, and so as several approvals.
        let work = match Self::join(statements, gone.iter().copied(), false) {
            Self::Open(work, _) if work.process.is_none() => work,
            _ => return Self::of(statements, gone.iter().copied()),
        };
        let accounts = all_assignees(statements, gone.iter().copied(), is_cumulative);
        match accounts.is_empty() {
            true => Self::Open(work, None),
            false => Self::Team(work, accounts.into_iter().take(MAX_ASSIGNEES).map(Into::into).collect()),
        }
    }

    fn join<'a>(
        statements: &'a [ReportedState],
        gone: impl IntoIterator<Item = &'a str>,
        needs_one_assignee: bool,
    ) -> Self {
        let mut sorted: Vec<_> = statements.iter().collect();
        // Where the first one wins below, it must be the same one in every order of arrival.
        sorted.sort_by_cached_key(to_json);
        // One of two outcomes is wrong, and nothing tells which.
        let outcomes = ReportedState::outcomes(statements);
        let (agreed, is_disputed) = (outcomes.first().copied(), outcomes.len() > 1);
        // The obstacles, strongest first: a close, an event without an action, one that cannot be read.
        let (mut open, mut unassigned, mut obstacles) = (Vec::new(), BTreeSet::from_iter(gone), [None, None, None]);
        for statement in sorted {
            match statement {
                ReportedState::Closed(state, work, _) => {
                    let (state, outcome) =
                        if is_disputed { (TicketState::Cancelled, None) } else { (*state, agreed.cloned()) };
                    obstacles[0].get_or_insert(Self::Closed(state, work.clone(), outcome));
                }
                ReportedState::NoWork => obstacles[1] = Some(Self::NoWork),
                ReportedState::Unreadable(reason) => obstacles[2] = Some(Self::Unclear(None, reason.clone())),
                ReportedState::Open { work, assignees, unassigned: named } => {
                    open.push((work, assignees));
                    unassigned.extend(named.iter().map(String::as_str));
                }
            }
        }
        let (None, Some(&(work, _))) = (obstacles.iter().flatten().next(), open.first()) else {
            return obstacles.into_iter().flatten().next().unwrap_or(Self::NoWork);
        };
        // An unassignment beats an assignment that ties with it.
        let remains = |account: &&String| !unassigned.contains(account.as_str()) && !unassigned.contains(EVERYONE);
        let named: BTreeSet<_> = open.iter().filter_map(|(_, assignees)| assignees.iter().find(remains)).collect();
        if (named.len() > 1 && needs_one_assignee) || open.iter().any(|(other, _)| *other != work) {
            return Self::Unclear(Some(work.clone()), "events with the same sequence disagree".into());
        }
        Self::Open(work.clone(), named.first().map(|account| (*account).clone()))
    }
}

/// All who hold the ticket by these statements, if each assignee counts. `is_cumulative` says that the sender tells of
/// each assignee in an event of their own, so that lists which differ do not disagree.
fn all_assignees<'a>(
    statements: &'a [ReportedState],
    gone: impl IntoIterator<Item = &'a str>,
    is_cumulative: bool,
) -> BTreeSet<&'a str> {
    let (mut lists, mut removed) = (Vec::new(), BTreeSet::from_iter(gone));
    for statement in statements {
        if let ReportedState::Open { assignees, unassigned, .. } = statement {
            lists.push(assignees);
            removed.extend(unassigned.iter().map(String::as_str));
        }
    }
    let is_agreed = |account: &&String| is_cumulative || lists.iter().all(|list| list.contains(account));
    let named = lists.iter().copied().flatten().filter(is_agreed).map(String::as_str);
    named.filter(|account| !removed.contains(account) && !removed.contains(EVERYONE)).collect()
}
