//! Absences that are stored and have no effect.

use hallpass_dependency_map::absences;
use hallpass_metadata::{JsonMap, ObjectRef, is_valid_absence};
use serde_json::Value;

pub(super) fn unreadable_absence(id: &ObjectRef, attributes: &JsonMap) -> Option<String> {
    let is_readable = match attributes.get("absent")? {
        Value::Null => true,
        Value::Array(all) => {
            absences(attributes).filter(|(from, until)| is_valid_absence(*from, *until)).count() == all.len()
        }
        _ => false,
    };
    (!is_readable).then(|| {
        format!(
            r#"`absent` of `{id}` has an absence that cannot be read and does not make them away; write a list such as [{{"from": "2026-03-01", "until": "2026-03-08"}}]"#
        )
    })
}
