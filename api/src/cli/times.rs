//! Times as people type them on a command line.

use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};

/// An RFC 3339 time, or a day, which starts at midnight UTC.
pub(super) fn instant(text: &str) -> Result<Timestamp, String> {
    let day = || midnight(Date::strptime("%Y-%m-%d", text).ok()?);
    text.parse()
        .ok()
        .or_else(day)
        .ok_or_else(|| "expected a day such as 2026-03-01 or a time such as 2026-03-01T08:00:00Z".into())
}

/// The start and the end of a month such as `2026-03`, in UTC.
pub(super) fn month(text: &str) -> Result<(Timestamp, Timestamp), String> {
    let first = Date::strptime("%Y-%m-%d", format!("{text}-01")).ok();
    first
        .and_then(|first| midnight(first).zip(midnight(first.checked_add(1.month()).ok()?)))
        .ok_or_else(|| "expected a month such as 2026-03".into())
}

fn midnight(day: Date) -> Option<Timestamp> {
    TimeZone::UTC.to_timestamp(day.into()).ok()
}
