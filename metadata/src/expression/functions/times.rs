//! `timestamp` and `duration`. The interpreter's own keep a time's offset, and stop reading at what they do not know.

use cel::common::types::{CelDuration, CelInt, CelString, CelTimestamp};
use cel::{DeclarationError, Env, ExecutionError, add_overload};
use chrono::{DateTime, Datelike, TimeDelta, Utc};

use super::{failure, own};
use crate::text_type::excerpt;

const SECOND: i128 = 1_000_000_000;
/// In nanoseconds.
const UNITS: [(&str, i128); 8] = [
    ("d", 86_400 * SECOND),
    ("h", 3_600 * SECOND),
    ("m", 60 * SECOND),
    ("s", SECOND),
    ("ms", 1_000_000),
    ("us", 1_000),
    ("µs", 1_000),
    ("ns", 1),
];

pub(super) fn add(environment: &mut Env) -> Result<(), DeclarationError> {
    add_overload!(environment, fn time_of_text: (CelString) -> Result<CelTimestamp>, name = own::TIMESTAMP, id = "text")?;
    add_overload!(environment, fn time_of_seconds: (CelInt) -> Result<CelTimestamp>, name = own::TIMESTAMP, id = "seconds")?;
    add_overload!(environment, fn same_time: (CelTimestamp) -> CelTimestamp, name = own::TIMESTAMP, id = "same")?;
    add_overload!(environment, fn duration_of_text: (CelString) -> Result<CelDuration>, name = own::DURATION, id = "text")?;
    add_overload!(environment, fn same_duration: (CelDuration) -> CelDuration, name = own::DURATION, id = "same")
}

fn in_range(time: Option<DateTime<Utc>>) -> Option<CelTimestamp> {
    time.filter(|time| (1..=9_999).contains(&time.year())).map(|time| time.fixed_offset().into())
}

fn time_of_text(text: &CelString<'_>) -> Result<CelTimestamp, ExecutionError> {
    let text = text.inner();
    // The last day of 9999, which feeds send for "never", is beyond the range of `parse_time`.
    let strict = |text: &str| DateTime::parse_from_rfc3339(text).ok().map(|time| time.to_utc());
    let time = strict(text).or_else(|| strict(&format!("{text}T00:00:00Z"))).or_else(|| {
        let time = crate::parse_time(text)?;
        DateTime::from_timestamp(time.as_second(), 0)?
            .checked_add_signed(TimeDelta::nanoseconds(time.subsec_nanosecond().into()))
    });
    let advice = "a time such as `2026-03-01T08:00:00Z` or a day such as `2026-03-01`";
    in_range(time).ok_or_else(|| failure(format!("`{}` is not {advice}", excerpt(text))))
}

fn time_of_seconds(seconds: &CelInt) -> Result<CelTimestamp, ExecutionError> {
    in_range(DateTime::from_timestamp(*seconds.inner(), 0)).ok_or_else(|| failure("a time is out of range"))
}

fn same_time(time: &CelTimestamp) -> CelTimestamp {
    time.clone()
}

/// Numbers with units and nothing between them, as in `14d` and `-1h30.5m`.
fn nanoseconds(text: &str) -> Option<i64> {
    let is_digit = |c: char| c.is_ascii_digit() || c == '.';
    let (sign, mut rest) =
        text.strip_prefix('-').map_or((1, text.strip_prefix('+').unwrap_or(text)), |rest| (-1, rest));
    let mut total = 0_i128;
    if rest == "0" {
        return Some(0);
    }
    loop {
        let (number, after) = rest.split_at(rest.find(|c| !is_digit(c))?);
        let (unit, after) = after.split_at(after.find(is_digit).unwrap_or(after.len()));
        let ((whole, fraction), (_, unit)) =
            (number.split_once('.').unwrap_or((number, "")), UNITS.into_iter().find(|(name, _)| *name == unit)?);
        let scaled = [whole, fraction].concat().parse::<i128>().ok()?.checked_mul(unit)?;
        total = total.checked_add(scaled / 10_i128.checked_pow(fraction.len().try_into().ok()?)?)?;
        if after.is_empty() {
            return (sign * total).try_into().ok();
        }
        rest = after;
    }
}

fn duration_of_text(text: &CelString<'_>) -> Result<CelDuration, ExecutionError> {
    let advice = "a duration such as `90s`, `1h30m` or `14d`, of up to 292 years";
    let read = nanoseconds(text.inner()).map(|count| TimeDelta::nanoseconds(count).into());
    read.ok_or_else(|| failure(format!("`{}` is not {advice}", excerpt(text.inner()))))
}

fn same_duration(duration: &CelDuration) -> CelDuration {
    *duration
}
