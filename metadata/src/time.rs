//! Days and times as people and feeds write them.

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;

/// Reads an RFC 3339 time, or else a day as [`parse_day`] does. A time without an offset is not read, and
/// neither is `26-03-01`, which would be in the first century.
pub fn parse_time(text: &str) -> Option<Timestamp> {
    text.parse().ok().or_else(|| parse_day(text).filter(|_| text.find('-') == Some(4)))
}

/// Reads a day such as `2026-03-01` as its first instant in UTC. The year may have fewer than four digits.
pub fn parse_day(text: &str) -> Option<Timestamp> {
    TimeZone::UTC.to_timestamp(Date::strptime("%Y-%m-%d", text).ok()?.into()).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_starts_in_utc_and_a_time_needs_its_offset() {
        let midnight = "2026-03-01T00:00:00Z".parse().ok();
        assert_eq!(["2026-03-01", "2026-03-01T01:00:00+01:00"].map(parse_time), [midnight; 2]);
        assert_eq!(["2026-03-01T00:00:00", "2026-02-30", "2026-03", "26-03-01", ""].map(parse_time), [None; 5]);
        assert_eq!(parse_day("2026-03-01T00:00:00Z"), None);
    }
}
