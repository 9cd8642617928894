//! What is worked out from the trail, what can be erased from it, and for how long it is kept.

pub(crate) mod baseline;
mod erasure;
pub(crate) mod past_access;
pub(crate) mod past_rules;
pub(crate) mod past_tickets;
pub(crate) mod retention_period;
pub(crate) mod role_access;
