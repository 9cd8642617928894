//! The audit trail: one event for each change, written in the commit that makes the change.

mod chain;
mod event;
mod reading;
mod retention;

pub use self::chain::AuditEntry;
pub(crate) use self::chain::{Chain, event_key, time_key};
pub use self::event::{Actor, Event, EventKind};
pub use self::reading::{AuditFilter, AuditLine};
