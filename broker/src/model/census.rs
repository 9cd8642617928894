//! How large a deployment is.

use serde::Serialize;

use super::ticket::Ticket;

/// What a store holds.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Census {
    /// Stored objects, people and units among them.
    pub objects: usize,
    /// Stored relations, valid now or not.
    pub relations: usize,
    /// Tickets that are not closed.
    pub live_tickets: usize,
    /// Requests that are pending, and emergencies that wait for their review.
    pub waiting_requests: usize,
    /// Audit events that are kept.
    pub audit_events: u64,
    /// Commits so far.
    pub log_sequence: u64,
}

/// How the tickets that are not closed stand, by their records.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TicketOverview {
    /// How many are assigned.
    pub assigned: usize,
    /// How many are open.
    pub open: usize,
    /// How many assignments end within the time that was asked about.
    pub expiring: usize,
    /// The first of those to end.
    pub first_expiring: Vec<Ticket>,
    /// How many events from ticket systems wait for their object or their people.
    pub deferred_events: usize,
}
