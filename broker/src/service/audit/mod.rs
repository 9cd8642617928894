//! Reading the audit trail.

mod erasure;
pub(super) mod events;
mod feed;
mod past_access;
mod past_explanation;
pub(super) mod past_rules;
mod reading;
mod ticket_history;
