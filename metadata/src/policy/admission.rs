//! The checks that a policy must pass to be accepted today, but that a stored policy is excused from.
//!
//! Whatever makes the loader stricter goes here, and not into [`validate`](super::validate) or a parser.

use super::validate::Check;

/// Each runs only on a policy that has passed [`REQUIRED_CHECKS`](super::validate::REQUIRED_CHECKS), so it may assume
/// that every name resolves. No other code may rely on one of them, since a stored policy runs without passing it.
pub(super) const ADMISSION_CHECKS: &[Check] = &[|validator| validator.check_expressions_can_work()];
