//! Bringing what a client sends into the schema's form. What no schema has is dropped, and so is a password.

use serde_json::{Value, json};

use super::ScimError;
use super::schema::{Attribute, Type, find};
use crate::json::JsonMap;

const MAX_ITEMS: usize = 1_000;

/// An empty list or object is the same as no value.
pub(super) fn prune(map: &mut JsonMap) {
    fn has_content(value: &mut Value) -> bool {
        match value {
            Value::Object(map) => {
                prune(map);
                !map.is_empty()
            }
            Value::Array(items) => {
                items.retain_mut(has_content);
                !items.is_empty()
            }
            other => !other.is_null(),
        }
    }
    map.retain(|_, value| has_content(value));
}

/// One value of an attribute, or one item if it is a list. A null stays.
pub(super) fn item(attribute: &Attribute, value: &Value) -> Result<Value, ScimError> {
    let wrong = |expected: &str| ScimError::invalid_value(format!("`{}` must be {expected}", attribute.name));
    match (attribute.kind, value) {
        (_, Value::Null) => Ok(Value::Null),
        // Entra sends a manager in a list, or as a bare id that is empty for none.
        (_, Value::Array(items)) if items.len() < 2 => items.first().map_or(Ok(Value::Null), |it| item(attribute, it)),
        (Type::Complex(parts), Value::String(text)) if find(parts, "value").is_some() => {
            Ok(if text.is_empty() { Value::Null } else { json!({"value": text}) })
        }
        (Type::Complex(parts), Value::Object(given)) => {
            let mut map = JsonMap::new();
            for (part, value) in given.iter().filter_map(|(name, value)| Some((find(parts, name)?, value))) {
                map.insert(part.name.into(), item(part, value)?);
            }
            Ok(map.into())
        }
        (Type::Complex(_), _) => Err(wrong("an object")),
        (Type::Boolean, Value::Bool(_)) => Ok(value.clone()),
        (Type::Boolean, other) => {
            let truth = other.as_str().and_then(|text| text.to_ascii_lowercase().parse().ok());
            truth.map(Value::Bool).ok_or_else(|| wrong("true or false"))
        }
        (_, Value::String(_)) => Ok(value.clone()),
        (_, Value::Number(number)) => Ok(number.to_string().into()),
        _ => Err(wrong("text")),
    }
}

/// The items of a list, which may be given as just one.
pub(super) fn listed(value: &Value) -> &[Value] {
    match value {
        Value::Null => &[],
        Value::Array(items) => items,
        other => std::slice::from_ref(other),
    }
}

pub(super) fn check_length(items: &[Value]) -> Result<(), ScimError> {
    match items.len() > MAX_ITEMS {
        true => Err(ScimError::invalid_value(format!("a list other than `members` may have {MAX_ITEMS} items"))),
        false => Ok(()),
    }
}

/// The whole value of an attribute. Without a schema it stays as it is.
pub(super) fn whole(attribute: Option<&Attribute>, value: &Value) -> Result<Value, ScimError> {
    match attribute {
        Some(list) if list.is_list => {
            check_length(listed(value))?;
            listed(value).iter().map(|one| item(list, one)).collect()
        }
        Some(attribute) => item(attribute, value),
        None => Ok(value.clone()),
    }
}
