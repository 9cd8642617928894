//! The rows of docs/limits.md: the limit itself is accepted where that is cheap to show, and one more is refused.

mod connections;
mod graph;
mod policy;
mod requests;

use serde_json::{Value, json};

/// An object that is `depth` objects deep.
fn nested(depth: usize) -> Value {
    (1..depth).fold(json!({}), |inner, _| json!({"a": inner}))
}
