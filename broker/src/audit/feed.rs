//! Following the trail as it grows.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::reading::AuditLine;
use super::verify::AuditMark;
use crate::barrier::Fresh;
use crate::error::{Error, ErrorKind};

const STEP: u64 = 256;
/// Enough of a hash to tell one history from another.
const HASH_DIGITS: usize = 12;

/// How far a follower has got. It has part of the event's hash, since a restore or a failover can reuse numbers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FeedPosition {
    number: u64,
    hash: String,
}

impl FeedPosition {
    fn at(number: u64, hash: &str) -> Self {
        Self { number, hash: hash.chars().take(HASH_DIGITS).collect() }
    }

    /// Just after this event.
    pub fn after(line: &AuditLine) -> Self {
        Self::at(line.entry.number, &line.entry.hash)
    }
}

impl From<AuditMark> for FeedPosition {
    fn from(mark: AuditMark) -> Self {
        Self::at(mark.number, &mark.hash)
    }
}

impl fmt::Display for FeedPosition {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}-{}", self.number, self.hash)
    }
}

impl FromStr for FeedPosition {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (number, hash) = text.split_once('-').unwrap_or((text, ""));
        let number = number.parse().map_err(|_| ErrorKind::InvalidRequest.because("this is not the id of an event"))?;
        Ok(Self::at(number, hash))
    }
}

/// What comes after a position.
#[derive(Debug)]
pub enum FeedStep {
    /// The next events; none if the follower is up to date.
    Events(Vec<AuditLine>),
    /// Events were missed, for this reason. The feed goes on from this position.
    Gap(&'static str, FeedPosition),
}

impl Fresh {
    /// The events that follow `position`.
    pub async fn feed(&self, position: &FeedPosition) -> Result<FeedStep, Error> {
        let ends = self.audit_ends()?;
        let diverged =
            |head: AuditMark| FeedStep::Gap("the store's history is no longer the one that was followed", head.into());
        if position.number < ends.start.number {
            return Ok(FeedStep::Gap("events were removed by retention", ends.start.into()));
        }
        if position.number >= ends.head.number {
            let is_head = position.number == ends.head.number && ends.head.hash.starts_with(&position.hash);
            return Ok(if is_head { FeedStep::Events(Vec::new()) } else { diverged(ends.head) });
        }
        let numbers: Vec<_> = (position.number + 1..=ends.head.number.min(position.number + STEP)).collect();
        let lines = self.events(&numbers).await?;
        let follows =
            |line: &AuditLine| line.entry.number == numbers[0] && line.entry.previous.starts_with(&position.hash);
        let is_restored = lines.iter().any(|line| line.entry.event.kind == super::EventKind::Restored);
        let is_whole = lines.len() == numbers.len() && lines.first().is_some_and(follows) && !is_restored;
        Ok(if is_whole { FeedStep::Events(lines) } else { diverged(ends.head) })
    }

    /// Waits until this broker learns of events after `position`, or `patience` is over.
    pub async fn await_events(&self, position: &FeedPosition, patience: Duration) {
        let mut progress = self.shared.follower.progress();
        let is_quiet = || self.audit_span().is_ok_and(|span| span.end == position.number.saturating_add(1));
        let _ = tokio::time::timeout(patience, async { while is_quiet() && progress.changed().await.is_ok() {} }).await;
    }
}
