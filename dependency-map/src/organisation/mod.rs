//! The organisation in the graph: positions in units, the people who occupy them, queries and deputies.

mod absence;
mod comparison;
mod deputies;
mod error;
mod evaluator;
mod query;
mod seats;
mod similar_names;
mod staffing;
#[cfg(test)]
mod tests;

pub use self::absence::{absences, set_own_absences, set_own_availability};
pub use self::deputies::{Agent, Reached};
pub use self::error::QueryError;
pub use self::query::Asking;
pub use self::seats::{Group, Seat};
pub use self::staffing::{bounds_holders, understaffed_positions};
