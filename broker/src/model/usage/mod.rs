//! How often tickets and roles were used.

pub(crate) mod answers;
pub(crate) mod records;
