//! The times at which someone is away.

use hallpass_metadata::JsonMap;
use jiff::Timestamp;
use serde_json::Value;

use super::filter::read_time;

/// The start and end of each entry of `absent`, of which one may be open. An entry that cannot be read is left out,
/// since being away is what lets deputies in.
pub fn absences(attributes: &JsonMap) -> impl Iterator<Item = (Option<Timestamp>, Option<Timestamp>)> {
    attributes.get("absent").and_then(Value::as_array).into_iter().flatten().filter_map(|absence| {
        let bound = |key: &str| match &absence[key] {
            Value::Null => Some(None),
            given => given.as_str().and_then(read_time).map(Some),
        };
        Some((bound("from")?, bound("until")?)).filter(|bounds| *bounds != (None, None))
    })
}
