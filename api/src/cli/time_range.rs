//! The flags that choose a stretch of time.

use clap::Args;
use jiff::Timestamp;

use crate::input::time;

#[derive(Args)]
pub(super) struct TimeRange {
    /// From this day or time
    #[arg(long, value_parser = time::parse_argument, value_name = "TIME")]
    from: Option<Timestamp>,
    /// Up to, and without, this day or time
    #[arg(long, value_parser = time::parse_argument, value_name = "TIME")]
    until: Option<Timestamp>,
    /// One month in UTC, such as 2026-03
    #[arg(long, value_parser = time::parse_month, conflicts_with_all = ["from", "until"])]
    month: Option<(Timestamp, Timestamp)>,
}

impl TimeRange {
    pub(super) fn start(&self) -> Option<Timestamp> {
        self.from.or(self.month.unzip().0)
    }

    pub(super) fn query(&self) -> Vec<(&'static str, String)> {
        let bounds = [("from", self.start()), ("until", self.until.or(self.month.unzip().1))];
        bounds.into_iter().filter_map(|(key, time)| Some((key, time?.to_string()))).collect()
    }
}
