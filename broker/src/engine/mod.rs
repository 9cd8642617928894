//! The rules, as plain functions of the policy, the graph, the tickets, the time and the role views' answers.
//!
//! Nothing here waits, reads a clock or does I/O. A question takes a [`snapshot::Snapshot`]. A change also takes a
//! [`transaction::Transaction`] and only stages its effects, so it can be run again or thrown away.

pub(crate) mod access;
pub(crate) mod audit;
pub(crate) mod case;
pub(crate) mod committed;
pub(crate) mod credentials;
mod database_error;
pub(crate) mod filter;
pub(crate) mod graph;
pub(crate) mod growth;
pub(crate) mod hooks;
pub(crate) mod notices;
pub(crate) mod placement;
pub(crate) mod policy;
pub(crate) mod requests;
pub(crate) mod retention;
pub(crate) mod routing;
pub(crate) mod rule_change;
pub(crate) mod scim;
pub(crate) mod snapshot;
pub(crate) mod sources;
#[cfg(test)]
mod tests;
pub(crate) mod ticket;
pub(crate) mod transaction;
pub(crate) mod usage;
pub(crate) mod warnings;
