//! What callers can ask of a ticket.

use std::borrow::Cow;

use hallpass_metadata::{ActionName, CaseId, JsonMap, Label, ObjectRef, Period, TicketId, TimeSchema, Verb};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer};

use super::{Account, GroupMembers, TicketState};

/// Who should hold a ticket.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Assignee {
    /// The best candidate, if there is one.
    Auto,
    /// This subject, who must be eligible.
    Subject(ObjectRef),
}

impl std::str::FromStr for Assignee {
    type Err = hallpass_metadata::SyntaxError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text == "auto" { Ok(Self::Auto) } else { text.parse().map(Self::Subject) }
    }
}

impl<'de> Deserialize<'de> for Assignee {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

impl JsonSchema for Assignee {
    fn schema_name() -> Cow<'static, str> {
        "Assignee".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({"type": "string", "pattern": "^(auto|[^:]+:.+)$", "examples": ["user:john", "auto"]})
    }
}

/// What a ticket should be.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TicketSpec {
    /// The action type.
    pub action: ActionName,
    /// The object that the work is about.
    pub object: ObjectRef,
    /// A subject, or `auto`. Without one the ticket is open.
    pub assignee: Option<Assignee>,
    /// Who asked for the work. Leaving it out keeps the stored one, so that it cannot be dropped by accident.
    pub requester: Option<ObjectRef>,
    /// How long an assignment lasts. Leaving it out keeps the stored one.
    pub ttl: Option<Period>,
    /// When access begins, at most 366 days from now. `ttl` counts from there. Leaving it out keeps the stored one.
    #[schemars(with = "Option<TimeSchema>")]
    pub starts_at: Option<Timestamp>,
    /// What conditions see while the ticket's paths are walked.
    pub context: Option<JsonMap>,
    /// The process that it is part of. Leaving this, `task` or `case` out keeps the stored one.
    pub process: Option<Label>,
    /// Its task in that process.
    pub task: Option<Label>,
    /// The instance of that process.
    pub case: Option<CaseId>,
    /// The system that it comes from, for reconciling. Leaving it out keeps the stored one.
    pub source: Option<Label>,
    /// The sender's version of the ticket.
    pub sequence: Option<u64>,
    #[serde(skip)]
    pub(crate) requester_account: Option<Box<Account>>,
    /// The end of a new assignment, for an event that is applied late.
    #[serde(skip)]
    pub(crate) expires_at: Option<Timestamp>,
    /// Present in what a hook states.
    #[serde(skip)]
    pub(crate) team: Option<Box<TeamDetails>>,
}

/// What only a hook can state.
#[derive(Clone, Debug)]
pub(crate) struct TeamDetails {
    pub source_ticket: Option<TicketId>,
    pub candidates: Option<GroupMembers>,
    /// The hook reads `starts_at`, so one that is missing is not left out but gone.
    pub states_start: bool,
}

impl TicketSpec {
    /// An open ticket.
    pub fn new(action: ActionName, object: ObjectRef) -> Self {
        Self {
            action,
            object,
            assignee: None,
            requester: None,
            ttl: None,
            starts_at: None,
            context: None,
            process: None,
            task: None,
            case: None,
            source: None,
            sequence: None,
            requester_account: None,
            expires_at: None,
            team: None,
        }
    }
}

/// Ends the work.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Close {
    /// If given, it must be the assignee.
    pub by: Option<ObjectRef>,
    /// How the work ended.
    pub outcome: Option<Label>,
    /// The sender's version of the ticket.
    pub sequence: Option<u64>,
}

/// Gives the assignment a new end.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Renewal {
    /// Counted from now. The default is the ticket's own `ttl` or else the action's, or as much of it as `max_ttl`
    /// leaves.
    pub ttl: Option<Period>,
    /// The sender's version of the ticket.
    pub sequence: Option<u64>,
}

/// Makes the ticket open, with no assignee.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Reopening {
    /// The sender's version of the ticket.
    pub sequence: Option<u64>,
}

/// Takes an open ticket.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Claim {
    /// Who takes it.
    pub by: ObjectRef,
    /// The sender's version of the ticket.
    pub sequence: Option<u64>,
}

/// Hands a ticket on. Its end stays where it is.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Delegation {
    /// Who hands it on. They must hold it and be active.
    pub by: ObjectRef,
    /// Who gets it.
    pub to: ObjectRef,
    /// The sender's version of the ticket.
    pub sequence: Option<u64>,
}

/// One request about one ticket.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum TicketChange {
    /// Create, assign, reassign or unassign.
    Put(Box<TicketSpec>),
    /// Close as done.
    Complete(Close),
    /// Close as called off.
    Cancel(Close),
    /// Move the assignment's end.
    Renew(Renewal),
    /// Make it open.
    Reopen(Reopening),
    /// Take it, if it is open.
    Claim(Claim),
    /// Hand it on.
    Delegate(Delegation),
}

impl TicketChange {
    pub(crate) fn sequence(&self) -> Option<u64> {
        match self {
            Self::Put(spec) => spec.sequence,
            Self::Complete(close) | Self::Cancel(close) => close.sequence,
            Self::Renew(Renewal { sequence, .. })
            | Self::Reopen(Reopening { sequence })
            | Self::Claim(Claim { sequence, .. })
            | Self::Delegate(Delegation { sequence, .. }) => *sequence,
        }
    }

    pub(crate) fn closing(&self) -> Option<(TicketState, &Close)> {
        match self {
            Self::Complete(close) => Some((TicketState::Completed, close)),
            Self::Cancel(close) => Some((TicketState::Cancelled, close)),
            _ => None,
        }
    }
}

/// What a person does to a ticket with their own login. It has no `sequence`, which would shut out the ticket's sender.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum OwnChange {
    /// Take it, if it is open.
    Claim,
    /// Close it as done, with an outcome.
    Complete(Option<Label>),
    /// Give it back.
    Release,
    /// Move the assignment's end to this long from now.
    Renew(Option<Period>),
    /// Hand it on to this subject.
    Delegate(ObjectRef),
}

impl OwnChange {
    pub(crate) fn verb(&self) -> Verb {
        match self {
            Self::Claim => Verb::Claim,
            Self::Complete(_) => Verb::Complete,
            Self::Release => Verb::Release,
            Self::Renew(_) => Verb::Renew,
            Self::Delegate(_) => Verb::Delegate,
        }
    }
}

/// A change from a form. It is refused if the ticket is no longer as the form's page showed it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum TicketEdit {
    /// There must be no ticket of this id.
    Create(Box<TicketSpec>),
    /// Gives it to someone, and leaves all else as it is.
    Assign {
        /// Who was seen to hold it.
        holder: Option<ObjectRef>,
        /// Who gets it.
        to: Assignee,
    },
    /// Moves the assignment's end.
    Renew {
        /// Who was seen to hold it.
        holder: Option<ObjectRef>,
        /// Counted from now.
        ttl: Option<Period>,
    },
}
