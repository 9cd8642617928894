//! What a subject may do: roles, tickets, and the decisions that follow from both.

pub(crate) mod anchors;
pub(crate) mod batch;
pub(crate) mod decide;
pub(crate) mod explain;
pub(crate) mod listed;
pub(crate) mod permissions;
pub(crate) mod restrictions;
pub(crate) mod roles;
pub(crate) mod search;
