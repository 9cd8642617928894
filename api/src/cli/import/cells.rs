//! From the text of a cell to the value of an attribute.

use hallpass_metadata::JsonMap;
use serde_json::{Number, Value};

use super::columns::fold;
use super::dates::Calendar;

/// `TRUE` and `FALSE` as spreadsheets write them in various languages.
const TRUTHS: [(&str, &str); 17] = [
    ("TRUE", "FALSE"),
    ("WAHR", "FALSCH"),
    ("VRAI", "FAUX"),
    ("VERDADERO", "FALSO"),
    ("VERDADEIRO", "FALSO"),
    ("VERO", "FALSO"),
    ("WAAR", "ONWAAR"),
    ("SANT", "FALSKT"),
    ("SAND", "FALSK"),
    ("SANN", "USANN"),
    ("TOSI", "EPÄTOSI"),
    ("PRAWDA", "FAŁSZ"),
    ("PRAVDA", "NEPRAVDA"),
    ("IGAZ", "HAMIS"),
    ("DOĞRU", "YANLIŞ"),
    ("ИСТИНА", "ЛОЖЬ"),
    ("ІСТИНА", "ХИБНІСТЬ"),
];
/// What else is clear in a column that can only be on or off.
const ANSWERS: [(&str, &str); 9] = [
    ("1", "0"),
    ("1.0", "0.0"),
    ("YES", "NO"),
    ("Y", "N"),
    ("T", "F"),
    ("ON", "OFF"),
    ("JA", "NEIN"),
    ("OUI", "NON"),
    ("ACTIVE", "INACTIVE"),
];
/// Beyond this, a number does not survive programs that keep it as a double.
const MAX_DIGITS: usize = 15;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Kind {
    Text,
    Number,
    Boolean,
    Date,
    Json,
    Skip,
}

fn look_up(words: &[(&str, &str)], text: &str) -> Option<bool> {
    words.iter().find(|(on, off)| text == *on || text == *off).map(|(on, _)| text == *on)
}

/// `true` or `false` in any case, or a spreadsheet's capitals for them.
pub(super) fn truth(text: &str) -> Option<bool> {
    [true, false]
        .into_iter()
        .find(|truth| text.eq_ignore_ascii_case(if *truth { "true" } else { "false" }))
        .or_else(|| look_up(&TRUTHS, text))
}

fn switch(text: &str) -> Result<bool, String> {
    let upper = text.trim().to_uppercase();
    look_up(&TRUTHS, &upper)
        .or_else(|| look_up(&ANSWERS, &upper))
        .ok_or_else(|| format!("`{text}` is neither true nor false"))
}

/// A number that is written back exactly as it was typed, which `007`, `1e3` and `1.10` are not.
pub(super) fn exact_number(text: &str) -> Option<Number> {
    let is_short = text.bytes().filter(u8::is_ascii_digit).count() <= MAX_DIGITS;
    text.parse::<Number>().ok().filter(|number| (is_short || number.is_f64()) && number.to_string() == text)
}

fn is_group_mark(c: char) -> bool {
    matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\'' | '’')
}

/// A number with its thousands perhaps grouped.
fn number(text: &str, has_decimal_comma: bool) -> Option<Number> {
    let (point, group) = if has_decimal_comma { (',', '.') } else { ('.', ',') };
    let (whole, fraction) = text.split_once(point).map_or((text, None), |(whole, fraction)| (whole, Some(fraction)));
    let groups: Vec<_> = whole.split(|c| c == group || is_group_mark(c)).collect();
    if groups.len() > 1
        && (groups[1..].iter().any(|digits| digits.len() != 3) || groups[0].trim_start_matches('-').len() > 3)
    {
        return None;
    }
    match (groups.concat().replace('−', "-"), fraction) {
        (whole, None) => whole.parse::<i64>().map(Number::from).ok().or_else(|| Number::from_f64(whole.parse().ok()?)),
        (whole, Some(fraction)) => Number::from_f64(format!("{whole}.{fraction}").parse().ok()?),
    }
}

/// How the cells of one file are read.
pub(super) struct Reading<'a> {
    pub calendar: Calendar<'a>,
    pub has_decimal_comma: bool,
}

impl Reading<'_> {
    /// The value of a cell that is not empty. Without a `kind`, the text decides.
    pub(super) fn cell(&self, name: &str, text: &str, kind: Option<Kind>) -> Result<Value, String> {
        let value = match kind {
            Some(Kind::Text | Kind::Skip) => Ok(text.into()),
            Some(Kind::Boolean) => switch(text).map(Value::Bool),
            Some(Kind::Date) => self.calendar.attribute(text).map(Value::String),
            Some(Kind::Json) => serde_json::from_str(text).map_err(|cause| format!("`{text}` is not JSON: {cause}")),
            Some(Kind::Number) => number(text, self.has_decimal_comma).map(Value::Number).ok_or_else(|| {
                format!("`{text}` is not a number; --decimal-comma says whether they are written like 1.234,5")
            }),
            None if name == "name" => Ok(text.into()),
            None => self.infer(name, text),
        };
        self.checked(name, value.map_err(|cause| format!("`{name}`: {cause}"))?)
    }

    fn infer(&self, name: &str, text: &str) -> Result<Value, String> {
        if let Some(truth) = truth(text) {
            return Ok(truth.into());
        }
        if text.starts_with(['[', '{']) {
            return Ok(serde_json::from_str(text).unwrap_or_else(|_| text.into()));
        }
        let is_marked = |c| matches!(c, ',' | '.');
        let digits = text.trim_start_matches('-');
        if digits.starts_with(|c: char| c.is_ascii_digit())
            && digits.chars().all(|c| c.is_ascii_digit() || is_marked(c) || is_group_mark(c))
        {
            if self.has_decimal_comma && text.contains(is_marked) {
                return Ok(number(text, true).map_or_else(|| text.into(), Value::Number));
            }
            if text.contains(',') && (number(text, true).is_some() || number(text, false).is_some()) {
                return Err(format!(
                    "the comma in `{text}` is ambiguous; use --decimal-comma, or --column {name}=number if it groups thousands, or --column {name}=text"
                ));
            }
        }
        Ok(exact_number(text).map_or_else(|| text.into(), Value::Number))
    }

    /// The attributes that decisions depend on are made unmistakable, or refused.
    pub(super) fn checked(&self, name: &str, value: Value) -> Result<Value, String> {
        match (name, value) {
            ("active" | "available", Value::String(text)) => switch(&text).map(Value::Bool),
            ("active" | "available", other) => switch(&other.to_string()).map(Value::Bool),
            ("absent", Value::Array(absences)) => absences.into_iter().map(|absence| self.absence(absence)).collect(),
            ("absent", other) if !other.is_null() => {
                Err(r#"expected a list such as [{"from": "2026-03-01", "until": "2026-03-08"}]"#.into())
            }
            (_, other) => Ok(other),
        }
        .map_err(|cause| format!("`{name}`: {cause}"))
    }

    fn absence(&self, mut absence: Value) -> Result<Value, String> {
        let bounds =
            absence.as_object_mut().filter(|entries| entries.contains_key("from") || entries.contains_key("until"));
        for (key, bound) in bounds.ok_or("an absence has `from` and `until`")? {
            if matches!(key.as_str(), "from" | "until") && !bound.is_null() {
                *bound = self.calendar.attribute(&crate::cli::output::cell(bound))?.into();
            }
        }
        Ok(absence)
    }
}

pub(super) fn put(attributes: &mut JsonMap, name: String, value: Value) -> Result<(), String> {
    match attributes.entry(name) {
        serde_json::map::Entry::Occupied(taken) => return Err(format!("`{}` is given twice", taken.key())),
        serde_json::map::Entry::Vacant(free) => free.insert(value),
    };
    Ok(())
}

/// Names under `attributes` are kept as written, except that `Active: false` must not leave someone active.
pub(super) fn put_nested(
    attributes: &mut JsonMap,
    name: String,
    value: Value,
    reading: &Reading<'_>,
) -> Result<(), String> {
    let name =
        Some(fold(&name)).filter(|name| matches!(name.as_str(), "active" | "available" | "absent")).unwrap_or(name);
    let value = reading.checked(&name, value)?;
    put(attributes, name, value)
}
