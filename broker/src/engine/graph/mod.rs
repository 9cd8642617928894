//! Writing and listing objects and relations.

pub(crate) mod browse;
mod edit;
pub(crate) mod large_write;
pub(crate) mod listing;
pub(crate) mod stored_copies;
pub(crate) mod write;
