//! The functions that expressions have beyond CEL's standard ones, and those that stand in for standard ones.

mod collections;
mod network;
mod numbers;
mod times;

use cel::common::value::CowVal;
use cel::{Env, ExecutionError};

pub(super) use self::collections::MAX_RANGE;
use crate::text_type::excerpt;

/// Names that [`rewrite`](super::rewrite) calls. No expression can spell them.
pub(super) mod own {
    pub(crate) const ADD: &str = "@+";
    pub(crate) const SUBTRACT: &str = "@-";
    pub(crate) const MULTIPLY: &str = "@*";
    pub(crate) const DIVIDE: &str = "@/";
    pub(crate) const RATIO: &str = "@ratio";
    pub(crate) const REMAINDER: &str = "@%";
    pub(crate) const TIMESTAMP: &str = "@timestamp";
    pub(crate) const DURATION: &str = "@duration";
    pub(crate) const RANGE: &str = "@range";
    pub(crate) const SORTABLE: &str = "@sortable";
}

type Outcome<'b, 'v> = Result<CowVal<'b, 'v>, ExecutionError>;

pub(super) fn environment() -> Env {
    let mut environment = Env::stdlib();
    let extensions =
        [cel::extensions::strings, cel::extensions::lists, collections::add, network::add, numbers::add, times::add];
    // If a name were taken, the test of all signatures would fail.
    extensions.into_iter().for_each(|extension| _ = environment.add_extension(extension));
    environment
}

fn failure(message: impl ToString) -> ExecutionError {
    ExecutionError::function_error("", message)
}

fn arguments<'b, 'v, const N: usize>(all: Vec<CowVal<'b, 'v>>) -> Result<[CowVal<'b, 'v>; N], ExecutionError> {
    all.try_into().map_err(|all: Vec<_>| ExecutionError::invalid_argument_count(N, all.len()))
}

/// Without the names that only the interpreter knows.
pub(super) fn describe(error: &ExecutionError) -> String {
    match error {
        ExecutionError::FunctionError { function, message } if function.is_empty() => message.clone(),
        ExecutionError::FunctionError { message, .. } => excerpt(message),
        other => excerpt(&other.to_string().replace('@', "")),
    }
}
