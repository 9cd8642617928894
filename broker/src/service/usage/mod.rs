//! Counting what tickets and roles are used for.

pub(super) mod counters;
mod reading;
pub(super) mod writing;
