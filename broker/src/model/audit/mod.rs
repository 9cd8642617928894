//! The audit trail: one event for each change, written in the commit that makes the change.

pub(crate) mod baseline;
pub(crate) mod entry;
pub(crate) mod erasure;
pub(crate) mod event;
pub(crate) mod excerpt;
pub(crate) mod feed;
pub(crate) mod filter;
pub(crate) mod mark;
pub(crate) mod pruning;
pub(crate) mod retention;
pub(crate) mod rule_event;
pub(crate) mod verifier;
