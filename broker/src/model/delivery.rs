//! The answer to a delivery from a ticket system.

use schemars::JsonSchema;
use serde::Serialize;

use super::ticket::Ticket;

/// What became of a delivery.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DeliveryOutcome {
    /// The ticket is as the sender says.
    Applied,
    /// It could not be followed. Whoever held the ticket has lost it.
    Refused,
    /// It changed nothing.
    Ignored,
}

/// The answer to a delivery.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Delivery {
    /// What became of it.
    pub outcome: DeliveryOutcome,
    /// The same in words, for the sender's log of deliveries.
    pub reason: String,
    /// The ticket afterwards. Only a test shows it, since senders keep answers in their logs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ticket: Option<Ticket>,
}

impl Delivery {
    /// One answer for an event that bears on two tickets. Every refusal is named.
    pub(crate) fn join(self, other: Self) -> Self {
        match (self.outcome, other.outcome) {
            (_, DeliveryOutcome::Refused) => Self { reason: format!("{}; {}", self.reason, other.reason), ..other },
            (DeliveryOutcome::Ignored, DeliveryOutcome::Applied) => other,
            _ => self,
        }
    }

    pub(crate) fn ignored(reason: impl Into<String>) -> Self {
        Self { outcome: DeliveryOutcome::Ignored, reason: reason.into(), ticket: None }
    }
}
