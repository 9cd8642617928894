//! The audit trail: one event for each change, written in the commit that makes the change.

mod chain;
mod event;

pub(crate) use self::chain::{Chain, time_key};
pub use self::event::Actor;
pub(crate) use self::event::{Event, EventKind};
