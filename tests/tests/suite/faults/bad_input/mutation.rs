//! Seeded damage to good input.

use fastrand::Rng;
use serde_json::{Value, json};

#[rustfmt::skip]
const FRAGMENTS: &[&str] = &[
    "", " ", "\0", "\t", "\n", "\u{7f}", "é", "\u{202e}", "😀", "\u{feff}", "İ", "%", "%00", "%ff", "%2F", "..", "/", "//",
    ":", "*", "+", "^", "(", ")", "[", "]", "{", "}", "{id}", "'", "\"", "\\", "\\u", "&a ", "*a", "!!", "<<: ", "? ", "- ",
    "#", "|", ",", ".", "=", "&", "-1", "0", "0s", "1e999", "9223372036854775807", "18446744073709551615", "99999999999d",
    "0000-01-01T00:00:00Z", "9999-12-30T22:00:00Z", "-009999-01-02T01:59:59Z", "2016-12-31T23:59:60Z", "null", "auto",
    "self", "below", "parent", "up(", "user:maya", "user:", "sales_deal:1001", "context", "now", " / 0", " % -1", " - 1",
];

pub(super) fn pick<'a, T>(rng: &mut Rng, items: &'a [T]) -> &'a T {
    &items[rng.usize(..items.len())]
}

pub(super) fn text(rng: &mut Rng, good: &str) -> String {
    let mut chars: Vec<_> = good.chars().collect();
    for _ in 0..rng.usize(1..3) {
        let start = rng.usize(..=chars.len());
        let end = (start + rng.usize(..4)).min(chars.len());
        match rng.u8(..10) {
            0 => chars.truncate(start),
            1 => chars = pick(rng, FRAGMENTS).chars().collect(),
            2 => drop(chars.splice(start..start, pick(rng, FRAGMENTS).repeat(rng.usize(..300)).chars())),
            3 => chars.insert(start, rng.char(..)),
            _ => drop(chars.splice(start..end, pick(rng, FRAGMENTS).chars())),
        }
    }
    chars.into_iter().collect()
}

pub(super) fn bytes(rng: &mut Rng) -> Vec<u8> {
    (0..rng.usize(..200)).map(|_| rng.u8(..)).collect()
}

fn arbitrary(rng: &mut Rng, depth: u8) -> Value {
    match rng.u8(..if depth == 0 { 2 } else { 4 }) {
        0 => {
            pick(rng, &[json!(null), json!(true), json!(0), json!(-1), json!(1e308), json!(u64::MAX), json!(i64::MIN)])
                .clone()
        }
        1 => json!(pick(rng, FRAGMENTS)),
        2 => (0..rng.u8(..3)).map(|_| arbitrary(rng, depth - 1)).collect(),
        _ => (0..rng.u8(..3)).map(|_| (*pick(rng, FRAGMENTS), arbitrary(rng, depth - 1))).collect(),
    }
}

/// Changes one place, most often a leaf, so that the rest gets past the first checks.
pub(super) fn json(rng: &mut Rng, value: &mut Value) {
    match value {
        Value::Object(fields) if !fields.is_empty() && rng.u8(..12) > 0 => {
            let name = fields.keys().nth(rng.usize(..fields.len())).unwrap().clone();
            match rng.u8(..12) {
                0 => drop(fields.remove(&name)),
                1 => drop(fields.insert(text(rng, &name), fields[&name].clone())),
                _ => json(rng, &mut fields[&name]),
            }
        }
        Value::Array(items) if !items.is_empty() && rng.u8(..12) > 0 => match rng.usize(..items.len()) {
            at if rng.u8(..8) == 0 => items.push(items[at].clone()),
            at => json(rng, &mut items[at]),
        },
        Value::String(good) if rng.u8(..5) > 0 => *good = text(rng, good),
        _ => *value = arbitrary(rng, 2),
    }
}
