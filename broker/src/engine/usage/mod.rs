//! Counting uses, storing the counts, and what they say of grants and roles.

pub(crate) mod counts;
pub(crate) mod journal;
pub(crate) mod reports;
