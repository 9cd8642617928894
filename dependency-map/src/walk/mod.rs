//! Walking paths over a view, within a budget, and keeping a trace of what was read.

mod automaton;
mod chain;
mod compat;
mod leaves;
mod paths;
#[cfg(test)]
mod tests;
mod walker;

pub use self::leaves::LeafReach;
pub use self::paths::PathLeg;
pub use self::walker::{Leg, Moment, WalkError, Walker};
