//! Free-form JSON from users: attributes, properties and contexts.

use serde_json::Value;

use crate::text_type::SyntaxError;

const MAX_BYTES: usize = 64 * 1024;
/// Well below the JSON parser's own limit, so that a value stays readable inside any record that holds it.
const MAX_DEPTH: usize = 32;
/// The JSON library gives such keys a meaning of its own, so a record with one would not read back.
const RESERVED_PREFIX: &str = "$serde_json::";

/// A JSON object: attributes, properties or a context.
pub type JsonMap = serde_json::Map<String, Value>;

/// Refuses a map that is too large or too deep. `what` names it in the message.
pub fn check_json_limits(map: &JsonMap, what: impl std::fmt::Display) -> Result<(), SyntaxError> {
    if has_reserved_key(map) {
        return Err(SyntaxError(format!("{what} may have no key that starts with `{RESERVED_PREFIX}`")));
    }
    match map_bytes(map, 1) {
        None => Err(SyntaxError(format!("{what} may be nested at most {MAX_DEPTH} deep"))),
        Some(bytes) if bytes > MAX_BYTES => Err(SyntaxError(format!("{what} may have at most {MAX_BYTES} bytes"))),
        Some(_) => Ok(()),
    }
}

fn has_reserved_key(map: &JsonMap) -> bool {
    fn within(value: &Value) -> bool {
        value.as_object().is_some_and(has_reserved_key)
            || value.as_array().is_some_and(|items| items.iter().any(within))
    }
    map.iter().any(|(key, value)| key.starts_with(RESERVED_PREFIX) || within(value))
}

fn map_bytes(map: &JsonMap, depth: usize) -> Option<usize> {
    map.iter().map(|(key, value)| Some(key.len() + 3 + bytes(value, depth)?)).sum()
}

/// Roughly the length as compact JSON, or nothing if the value is too deep.
fn bytes(value: &Value, depth: usize) -> Option<usize> {
    let inner = match value {
        Value::Array(_) | Value::Object(_) if depth >= MAX_DEPTH => return None,
        Value::Array(items) => items.iter().map(|item| bytes(item, depth + 1)).sum::<Option<usize>>()?,
        Value::Object(map) => map_bytes(map, depth + 1)?,
        Value::String(text) => text.len(),
        _ => 1,
    };
    Some(inner + 3)
}

/// The schema of an RFC 3339 time, for `#[schemars(with = ...)]`.
#[derive(Debug)]
pub enum TimeSchema {}

impl schemars::JsonSchema for TimeSchema {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Time".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({"type": "string", "format": "date-time"})
    }
}
