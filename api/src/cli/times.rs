//! Times as people type them on a command line.

use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};

/// An RFC 3339 time, or a day, which starts at midnight UTC.
pub(super) fn instant(text: &str) -> Result<Timestamp, String> {
    let day = || midnight(date(text)?);
    text.parse()
        .ok()
        .or_else(day)
        .ok_or_else(|| "expected a day such as 2026-03-01 or a time such as 2026-03-01T08:00:00Z".into())
}

/// The start and the end of a month such as `2026-03`, in UTC.
pub(super) fn month(text: &str) -> Result<(Timestamp, Timestamp), String> {
    date(&format!("{text}-01"))
        .and_then(|first| midnight(first).zip(midnight(first.checked_add(1.month()).ok()?)))
        .ok_or_else(|| "expected a month such as 2026-03".into())
}

/// The year needs four digits, or `01-03-26` would be a day in the year 1.
fn date(text: &str) -> Option<Date> {
    Date::strptime("%Y-%m-%d", text).ok().filter(|day| day.year() >= 1_000)
}

fn midnight(day: Date) -> Option<Timestamp> {
    TimeZone::UTC.to_timestamp(day.into()).ok()
}
