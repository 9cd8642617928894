//! From the text of a cell to the value of an attribute.

use std::collections::BTreeSet;

use hallpass_metadata::{JsonMap, misspelled_absence_end};
use serde_json::{Number, Value};

use super::dates::{DateParser, looks_like_date};
use crate::import::ColumnType;
use crate::input::attributes::{built_in_attribute, check_absence, parse_flag};
use crate::input::json::cell_text;
use crate::input::spelling::{normalise, parse_bool, parse_switch};

/// Beyond this, a number does not survive programs that keep it as a double.
const MAX_DIGITS: usize = 15;

/// A number that is written back exactly as it was typed, which `007`, `1e3` and `1.10` are not.
pub(super) fn round_trip_number(text: &str) -> Option<Number> {
    let is_short = text.bytes().filter(u8::is_ascii_digit).count() <= MAX_DIGITS;
    text.parse::<Number>().ok().filter(|number| (is_short || number.is_f64()) && number.to_string() == text)
}

/// Such as `120.50`, which elsewhere could be a version or a code.
pub(super) fn decimal(text: &str) -> Option<Number> {
    let mantissa = text.split(['e', 'E']).next()?;
    let digits =
        mantissa.strip_prefix('-').unwrap_or(mantissa).split_once('.').map(|(whole, fraction)| [whole, fraction])?;
    let significant = digits[0].trim_start_matches('0').len() + digits[1].trim_end_matches('0').len();
    let is_plain =
        digits.iter().all(|part| part.bytes().all(|byte| byte.is_ascii_digit())) && significant <= MAX_DIGITS;
    Number::from_f64(text.parse().ok().filter(|_| is_plain)?)
}

fn is_group_mark(c: char) -> bool {
    matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\'' | '’')
}

/// A number with its thousands perhaps grouped. Groups must have three digits, so that `1,5` is never read as 15.
fn parse_number(text: &str, has_decimal_comma: bool) -> Option<Number> {
    let (point, group) = if has_decimal_comma { (',', '.') } else { ('.', ',') };
    let (whole, fraction) = text.split_once(point).map_or((text, None), |(whole, fraction)| (whole, Some(fraction)));
    let groups: Vec<_> = whole.split(|c| c == group || is_group_mark(c)).collect();
    let first = groups[0].trim_start_matches('-');
    if groups.len() > 1
        && (groups[1..].iter().any(|digits| digits.len() != 3) || first.len() > 3 || first.starts_with('0'))
    {
        return None;
    }
    match (groups.concat().replace('−', "-"), fraction) {
        (whole, None) => whole.parse::<i64>().map(Number::from).ok().or_else(|| Number::from_f64(whole.parse().ok()?)),
        (whole, Some(fraction)) => Number::from_f64(format!("{whole}.{fraction}").parse().ok()?),
    }
}

/// How the cells of one file are read.
pub(super) struct CellParser<'a> {
    pub date_parser: DateParser<'a>,
    pub has_decimal_comma: bool,
    /// The attributes that conditions compare with numbers.
    pub numbers: &'a BTreeSet<String>,
}

impl CellParser<'_> {
    /// The value of a cell that is not empty. Without a `kind`, the text decides.
    pub(super) fn cell(&self, name: &str, text: &str, kind: Option<ColumnType>) -> Result<Value, String> {
        let value = match kind {
            Some(ColumnType::Text | ColumnType::Skip) => Ok(text.into()),
            Some(ColumnType::Boolean) => parse_switch(text).map(Value::Bool),
            Some(ColumnType::Date) => self.date_parser.parse_attribute(text).map(Value::String),
            Some(ColumnType::Json) => {
                serde_json::from_str(text).map_err(|cause| format!("`{text}` is not JSON: {cause}"))
            }
            Some(ColumnType::Number) => {
                parse_number(text, self.has_decimal_comma).map(Value::Number).ok_or_else(|| {
                    format!("`{text}` is not a number; --decimal-comma says whether they are written like 1.234,5")
                })
            }
            // A product may well be called `2024` or `TRUE`.
            None if name == "name" => Ok(text.into()),
            None => self.infer(name, text),
        };
        self.validate_built_in(name, value.map_err(|cause| format!("`{name}`: {cause}"))?)
    }

    /// Whatever is not clearly a boolean, JSON or a number stays text. Fails for `1,234`, which differs by a factor of
    /// a thousand between locales.
    fn infer(&self, name: &str, text: &str) -> Result<Value, String> {
        if let Some(truth) = parse_bool(text) {
            return Ok(truth.into());
        }
        // Ordinary text can start with a bracket too, as `[external] Ada` does.
        if text.starts_with(['[', '{']) {
            return Ok(serde_json::from_str(text).unwrap_or_else(|_| text.into()));
        }
        let is_marked = |c| matches!(c, ',' | '.');
        let digits = text.trim_start_matches('-');
        if digits.starts_with(|c: char| c.is_ascii_digit())
            && digits.chars().all(|c| c.is_ascii_digit() || is_marked(c) || is_group_mark(c))
        {
            if self.has_decimal_comma && text.contains(is_marked) {
                return Ok(parse_number(text, true).map_or_else(|| text.into(), Value::Number));
            }
            if text.contains(',') && (parse_number(text, true).is_some() || parse_number(text, false).is_some()) {
                return Err(format!(
                    "the comma in `{text}` is ambiguous; use --decimal-comma, or --column {name}=number if it groups thousands, or --column {name}=text"
                ));
            }
        }
        Ok(self.amount(name, text).or_else(|| round_trip_number(text)).map_or_else(|| text.into(), Value::Number))
    }

    /// The number in a text, if a condition compares the attribute with one.
    pub(super) fn amount(&self, name: &str, text: &str) -> Option<Number> {
        self.numbers.contains(name).then(|| round_trip_number(text).or_else(|| decimal(text)))?
    }

    /// The attributes that decisions depend on are made unmistakable, or refused.
    pub(super) fn validate_built_in(&self, name: &str, value: Value) -> Result<Value, String> {
        match (name, value) {
            ("active" | "available", flag) => parse_flag(&flag),
            ("absent", Value::Array(absences)) => absences.into_iter().map(|absence| self.absence(absence)).collect(),
            ("absent", other) if !other.is_null() => {
                Err(r#"expected a list such as [{"from": "2026-03-01", "until": "2026-03-08"}]"#.into())
            }
            (_, other) => Ok(other),
        }
        .map_err(|cause| format!("`{name}`: {cause}"))
    }

    /// Rewrites an absence's bounds as the broker reads them. Fails if a bound is missing and another key looks like
    /// it, since an end that goes unnoticed would let a deputy in for ever.
    fn absence(&self, absence: Value) -> Result<Value, String> {
        let (mut entries, mut bounds) = (JsonMap::new(), [None, None]);
        for (key, value) in absence.as_object().into_iter().flatten() {
            let (normalised, text) = (normalise(key), cell_text(value));
            match ["from", "until"].iter().position(|bound| *bound == normalised) {
                Some(_) if value.is_null() => insert_once(&mut entries, normalised, Value::Null)?,
                Some(end) => {
                    bounds[end] = Some(self.date_parser.parse_timestamp(&text)?);
                    insert_once(&mut entries, normalised, self.date_parser.parse_absence_bound(&text)?.into())?;
                }
                None => insert_once(&mut entries, key.clone(), value.clone())?,
            }
        }
        let looks_like_bound = |value: &Value| {
            let text = cell_text(value);
            text.starts_with(|c: char| c.is_ascii_digit()) || looks_like_date(&text)
        };
        // The graph ignores an absence such as `{"from": ..., "to": ...}`. Here it is refused, so that the sender finds out.
        if let Some(key) = misspelled_absence_end(&entries, looks_like_bound) {
            return Err(format!("an absence has `from` and `until`, not `{key}`; an open end may be null"));
        }
        check_absence(bounds[0], bounds[1])?;
        Ok(entries.into())
    }
}

/// Fails if the name is taken, where a map would let the last value win.
pub(super) fn insert_once(attributes: &mut JsonMap, name: String, value: Value) -> Result<(), String> {
    match attributes.entry(name) {
        serde_json::map::Entry::Occupied(taken) => return Err(format!("`{}` is given twice", taken.key())),
        serde_json::map::Entry::Vacant(free) => free.insert(value),
    };
    Ok(())
}

/// Names under `attributes` are kept as written, except that `Active: false` must not leave someone active.
pub(super) fn insert_nested(
    attributes: &mut JsonMap,
    name: String,
    value: Value,
    parser: &CellParser<'_>,
) -> Result<(), String> {
    let name = built_in_attribute(&name).map_or(name, str::to_owned);
    let value = parser.validate_built_in(&name, value)?;
    insert_once(attributes, name, value)
}
