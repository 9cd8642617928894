//! Tickets: what they give, who may hold them, and the one state machine that changes them.

pub(crate) mod agents;
pub(crate) mod approvers;
mod assignment;
pub(crate) mod cleanup;
mod edit;
mod eligibility;
pub(crate) mod following;
mod key_limit;
pub(crate) mod lifecycle;
pub(crate) mod listing;
pub(crate) mod live;
pub(crate) mod mint;
mod pending_review;
pub(crate) mod put;
mod renaming;
mod requested;
pub(crate) mod requirements;
mod rerouting;
pub(crate) mod restriction;
mod revocation;
mod self_service;
pub(crate) mod steps;
