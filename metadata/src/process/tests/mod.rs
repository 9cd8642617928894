//! The design-time check.

mod blocks;
mod brute_force;
mod patterns;
mod shapes;

use serde_json::{Value, json};

use crate::{Label, Policy, PolicyError};

/// A policy with the process `p`, and the roles `r0` to `r2` with that authority.
fn draft(process: &Value) -> Result<Policy, PolicyError> {
    let roles = json!({"r0": {}, "r1": {"authority": 1}, "r2": {"authority": 2}});
    let policy = json!({"version": 1, "types": {"user": {}}, "roles": roles, "processes": {"p": process}});
    Policy::parse_draft(&policy.to_string())
}

fn joined(names: &[Label]) -> String {
    names.iter().map(Label::as_str).collect::<Vec<_>>().join(" ")
}
