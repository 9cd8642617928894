//! An object's attributes, kept as compact JSON text: a million parsed maps would take ten times the memory.

use hallpass_metadata::JsonMap;
use serde_json::Value;

/// What is stored with an object.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Attributes {
    /// Empty for no attributes.
    json: Box<str>,
    inactive: bool,
}

impl Attributes {
    /// Takes a copy of `map`.
    pub fn new(map: &JsonMap) -> Self {
        if map.is_empty() {
            return Self::default();
        }
        Self { json: serde_json::to_string(map).unwrap_or_default().into(), inactive: Self::is_off(map.get("active")) }
    }

    /// Whether a flag such as `active` is switched off. Feeds that send `"false"` or `0` mean it too.
    pub fn is_off(flag: Option<&Value>) -> bool {
        match flag {
            Some(Value::Bool(on)) => !on,
            Some(Value::Number(number)) => number.as_f64() == Some(0.0),
            Some(Value::String(text)) => ["false", "no", "0"].iter().any(|off| text.trim().eq_ignore_ascii_case(off)),
            _ => false,
        }
    }

    /// False for a subject that is allowed nothing.
    pub fn is_active(&self) -> bool {
        !self.inactive
    }

    /// The attributes as a JSON object's text.
    pub fn as_json(&self) -> &str {
        if self.json.is_empty() { "{}" } else { &self.json }
    }

    /// Parses the attributes.
    pub fn to_map(&self) -> JsonMap {
        if self.json.is_empty() { JsonMap::new() } else { serde_json::from_str(&self.json).unwrap_or_default() }
    }
}
