//! Every way in which the broker says no.

use hallpass_dependency_map::{GraphError, WalkError};
use hallpass_metadata::scim::ScimError;
use hallpass_metadata::{ObjectRef, PolicyError, SyntaxError, TicketId};

/// The cause of a refusal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, strum::VariantArray)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// The request makes no sense as it is written.
    InvalidRequest,
    /// The API key is missing, unknown or revoked.
    Unauthorized,
    /// The token is forged, expired, meant for someone else, or its assignment has ended.
    InvalidToken,
    /// A delivery is not signed with its hook's secret.
    InvalidSignature,
    /// The API key lacks the scope.
    InsufficientScope,
    /// `by` is not the ticket's assignee.
    NotAssignee,
    /// The subject may not hold such a ticket.
    NotEligible,
    /// The assignment would break a separation of duties.
    DutyConflict,
    /// There is no such ticket.
    UnknownTicket,
    /// There is no such thing.
    NotFound,
    /// The ticket is completed or cancelled.
    TicketClosed,
    /// Someone holds the ticket.
    AlreadyAssigned,
    /// Nobody holds the ticket.
    NotAssigned,
    /// What an edit was based on has changed since it was read.
    ChangedMeanwhile,
    /// A restore would overwrite data.
    StoreNotEmpty,
    /// A reconciliation would end suspiciously many tickets.
    ImplausibleList,
    /// A delivery does not say which ticket it is about, or in what order.
    InvalidPayload,
    /// A secret that the policy names is missing on this broker.
    SecretUnavailable,
    /// The policy does not let people do this themselves.
    NotAllowed,
    /// A query cannot be read, or names something unknown.
    InvalidQuery,
    /// The process is not in the policy.
    UnknownProcess,
    /// The task is not in the process.
    UnknownTask,
    /// The task has outcomes, and this is none of them.
    UnknownOutcome,
    /// A ticket's process, task, case and action do not fit together.
    InvalidTask,
    /// A view's database gave no answer, or one that cannot be used.
    DatabaseUnavailable,
    /// The policy was refused.
    InvalidPolicy,
    /// A relation's dates or condition make no sense.
    InvalidRelation,
    /// The action is not in the policy.
    UnknownAction,
    /// The object is not stored.
    UnknownObject,
    /// The subject is not stored.
    UnknownSubject,
    /// The type is not in the policy.
    UnknownType,
    /// The relation is not in the policy.
    UnknownRelation,
    /// The object's type is not the action's.
    WrongObjectType,
    /// The assignment would outlast the action's `max_ttl`.
    TtlTooLong,
    /// The hierarchy would loop.
    Cycle,
    /// Something is larger, deeper or costlier than allowed.
    LimitExceeded,
    /// The token would be over its size limit.
    TokenTooLarge,
    /// The store gave no answer. A write may or may not have happened.
    StoreUnavailable,
    /// The broker cannot work as it is set up.
    Misconfigured,
    /// The request no longer waits for a decision.
    AlreadyDecided,
    /// A rule bears on a filter, and cannot be put into one.
    InexpressibleRule,
    /// What is to be erased still bears on decisions.
    StillInUse,
}

impl ErrorKind {
    /// Every kind that this release has. With it, another crate can check at compile time that its mapping is complete.
    pub const ALL: &[Self] = <Self as strum::VariantArray>::VARIANTS;

    /// An error of this kind, with a sentence that names the cause.
    pub fn because(self, detail: impl ToString) -> Error {
        Error { kind: self, detail: detail.to_string(), policy: None, scim_type: None }
    }
}

/// A refusal: its kind, and a sentence for people.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{detail}")]
pub struct Error {
    kind: ErrorKind,
    detail: String,
    policy: Option<PolicyError>,
    scim_type: Option<&'static str>,
}

impl Error {
    /// The cause, for programs to match on. The sentence can change between releases.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The problems of a refused policy.
    pub fn policy(&self) -> Option<&PolicyError> {
        self.policy.as_ref()
    }

    #[doc(hidden)]
    pub fn scim_type(&self) -> Option<&'static str> {
        self.scim_type
    }

    /// The sentence, unless it could name a database's address or user.
    pub(crate) fn for_callers(&self) -> String {
        if self.kind == ErrorKind::DatabaseUnavailable {
            "a view's database gave no answer".into()
        } else {
            self.detail.clone()
        }
    }

    pub(crate) fn unreadable(what: impl std::fmt::Display, cause: impl std::fmt::Display) -> Self {
        ErrorKind::Misconfigured.because(format!("the store holds {what} that cannot be read: {cause}"))
    }
}

impl From<PolicyError> for Error {
    fn from(error: PolicyError) -> Self {
        Self { kind: ErrorKind::InvalidPolicy, detail: error.to_string(), policy: Some(error), scim_type: None }
    }
}

#[doc(hidden)]
impl From<ScimError> for Error {
    fn from(error: ScimError) -> Self {
        Self { scim_type: Some(error.kind), ..ErrorKind::InvalidRequest.because(error) }
    }
}

impl From<SyntaxError> for Error {
    fn from(error: SyntaxError) -> Self {
        ErrorKind::InvalidRequest.because(error)
    }
}

impl From<WalkError> for Error {
    fn from(error: WalkError) -> Self {
        ErrorKind::LimitExceeded.because(error)
    }
}

impl From<GraphError> for Error {
    fn from(error: GraphError) -> Self {
        let kind = match error {
            GraphError::UnknownType(_) => ErrorKind::UnknownType,
            GraphError::UnknownRelation(_) => ErrorKind::UnknownRelation,
            GraphError::UnknownObject(_) => ErrorKind::UnknownObject,
            GraphError::Cycle(_) => ErrorKind::Cycle,
            GraphError::Invalid(_) => ErrorKind::InvalidRelation,
            GraphError::Limit(_) => ErrorKind::LimitExceeded,
        };
        kind.because(error)
    }
}

pub(crate) fn not_stored(object: &ObjectRef) -> Error {
    ErrorKind::NotFound.because(format!("`{object}` is not stored"))
}

pub(crate) fn unknown_ticket(id: &TicketId) -> Error {
    ErrorKind::UnknownTicket.because(format!("there is no ticket `{id}`"))
}

pub(crate) fn stopped() -> Error {
    ErrorKind::StoreUnavailable.because("the broker is shutting down")
}

pub(crate) fn changed_meanwhile(what: impl std::fmt::Display) -> Error {
    ErrorKind::ChangedMeanwhile.because(format!("{what}; nothing was changed"))
}
