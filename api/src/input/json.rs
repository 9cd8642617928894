//! Between JSON values and plain text.

use hallpass_metadata::JsonMap;
use serde_json::Value;

/// Fails with an example of what is expected, for a list or a scalar too.
pub(crate) fn parse_json_object(text: &str) -> Result<JsonMap, String> {
    serde_json::from_str(text).map_err(|_| r#"expected a JSON object such as {"amount": 500}"#.into())
}

/// A JSON value as a cell of a table has it: text as it is, nothing for null, and lists joined.
pub(crate) fn cell_text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(cell_text).collect::<Vec<_>>().join("; "),
        Value::Object(_) => serde_json::from_value::<hallpass_broker::Tuple>(value.clone())
            .map_or_else(|_| value.to_string(), |tuple| tuple.to_string()),
        other => other.to_string(),
    }
}

/// An older broker refuses a field that it does not know, even if it is null.
pub(crate) fn without_nulls(mut body: Value) -> Value {
    body.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    body
}
