//! The times at which someone is away.

use hallpass_metadata::{JsonMap, misspelled_absence_end, parse_time};
use jiff::Timestamp;
use serde_json::{Value, json};

use crate::model::Attributes;

/// Marks an entry of `absent` that its person has set.
const OWN: &str = "own";
/// Beside `available: false`, if the person has set that.
const OWN_UNAVAILABLE: &str = "own_unavailable";

/// The start and end of each entry of `absent`, of which one may be open. An entry that cannot be read is left out,
/// since being away is what lets deputies in.
pub fn absences(attributes: &JsonMap) -> impl Iterator<Item = (Option<Timestamp>, Option<Timestamp>)> {
    attributes.get("absent").and_then(Value::as_array).into_iter().flatten().filter_map(|absence| {
        let absence = absence.as_object()?;
        if misspelled_absence_end(absence, is_date_or_count).is_some() {
            return None;
        }
        // The outer `None` drops the entry, and the inner one is an open end.
        let bound = |key: &str| match absence.get(key) {
            None | Some(Value::Null) => Some(None),
            Some(given) => given.as_str().and_then(parse_time).map(Some),
        };
        Some((bound("from")?, bound("until")?)).filter(|bounds| *bounds != (None, None))
    })
}

fn entries(attributes: &JsonMap) -> impl Iterator<Item = &Value> {
    attributes.get("absent").and_then(Value::as_array).into_iter().flatten()
}

fn bounds_of(entry: &Value) -> Option<(Option<Timestamp>, Option<Timestamp>)> {
    absences(&JsonMap::from_iter([("absent".into(), json!([entry]))])).next()
}

/// Replaces all absences on behalf of the person. One that was there before stays whoever's it was.
pub fn set_own_absences(attributes: &mut JsonMap, all: impl Iterator<Item = (Option<Timestamp>, Option<Timestamp>)>) {
    let stored = Vec::from_iter(entries(attributes).filter_map(|entry| Some((bounds_of(entry)?, entry))));
    let each = all.map(|bounds @ (from, until)| match stored.iter().find(|(own, _)| *own == bounds) {
        Some((_, entry)) => (*entry).clone(),
        None => json!({"from": from, "until": until, OWN: true}),
    });
    let all = each.collect();
    attributes.insert("absent".into(), all);
}

/// Sets `available` on behalf of the person.
pub fn set_own_availability(attributes: &mut JsonMap, is_available: bool) {
    if is_available {
        attributes.shift_remove(OWN_UNAVAILABLE);
    } else if !Attributes::is_off(attributes.get("available")) {
        attributes.insert(OWN_UNAVAILABLE.into(), true.into());
    }
    attributes.insert("available".into(), is_available.into());
}

impl Attributes {
    /// Carries the absences that a person has set themself from their `stored` attributes over to `new` ones.
    pub fn keep_own_absences(stored: &JsonMap, new: &mut JsonMap) {
        let is_own = |entry: &&Value| entry[OWN] == true;
        if entries(stored).any(|entry| is_own(&entry)) {
            let mut all = Vec::from_iter(entries(new).cloned());
            all.extend(entries(stored).filter(is_own).filter(|own| entries(new).all(|other| other != *own)).cloned());
            new.insert("absent".into(), all.into());
        }
        if stored.contains_key(OWN_UNAVAILABLE) && Self::is_off(stored.get("available")) {
            new.extend([("available".into(), false.into()), (OWN_UNAVAILABLE.into(), true.into())]);
        }
    }
}

fn is_date_or_count(value: &Value) -> bool {
    value.is_number() || value.as_str().is_some_and(|text| text.starts_with(char::is_numeric))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_misspelled_end_does_not_make_an_absence_endless() {
        let count = |absence| absences(&JsonMap::from_iter([("absent".into(), json!([absence]))])).count();
        assert_eq!(count(json!({"from": "2025-03-01", "to": "2025-03-08"})), 0);
        assert_eq!(count(json!({"from": "2025-03-01", "days": 5})), 0);
        assert_eq!(count(json!({"from": "2025-03-01", "until": null, "approved": "2025-01-05"})), 1);
        assert_eq!(count(json!({"from": "2025-03-01", "reason": "leave"})), 1);
        assert_eq!(count(json!({"from": "2025-03-01", "until": "2025-03-08", "approved": "2025-01-05"})), 1);
    }
}
