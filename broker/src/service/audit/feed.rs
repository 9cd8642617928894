//! Following the trail as it grows.

use std::time::Duration;

use super::events::read_step;
use crate::model::{
    AuditEntry, AuditExcerpt, AuditFilter, AuditLine, Error, EventKind, FeedExcerpts, FeedPosition, FeedStep,
};
use crate::service::fresh::Fresh;

/// Why events were missed, and where to go on.
type Gap = (&'static str, FeedPosition);

impl Fresh {
    /// The next few events that follow `position`. All are there, so that the position can move on; for a limited key,
    /// pass on only those that [`Self::sees_event`].
    pub async fn feed(&self, position: &FeedPosition) -> Result<FeedStep, Error> {
        Ok(match self.events_after(position, AuditLine::parse, |line| &line.entry).await? {
            Ok(lines) => FeedStep::Events(lines),
            Err((reason, position)) => FeedStep::Gap(reason, position),
        })
    }

    /// As [`Self::feed`], with no item of any list parsed.
    pub async fn feed_excerpts(&self, position: &FeedPosition) -> Result<FeedExcerpts, Error> {
        let parse = |text| AuditExcerpt::parse(text, &AuditFilter::default(), 0).map(|(excerpt, _)| excerpt);
        Ok(match self.events_after(position, parse, |excerpt| &excerpt.entry).await? {
            Ok(events) => FeedExcerpts { events, gap: None },
            Err(gap) => FeedExcerpts { events: Vec::new(), gap: Some(gap) },
        })
    }

    async fn events_after<T: Send + 'static>(
        &self,
        position: &FeedPosition,
        parse: fn(String) -> serde_json::Result<T>,
        entry_of: fn(&T) -> &AuditEntry,
    ) -> Result<Result<Vec<T>, Gap>, Error> {
        let ends = self.audit_ends()?;
        let diverged = ("the store's history is no longer the one that was followed", ends.head.clone().into());
        if position.number < ends.start.number {
            return Ok(Err(("events were removed by retention", ends.start.into())));
        }
        if position.number >= ends.head.number {
            let is_head = position.number == ends.head.number && ends.head.hash.starts_with(&position.hash);
            return Ok(if is_head { Ok(Vec::new()) } else { Err(diverged) });
        }
        let step = read_step(&*self.shared.store, position.number + 1..=ends.head.number, parse).await?;
        let follows =
            |entry: &AuditEntry| entry.number == position.number + 1 && entry.previous.starts_with(&position.hash);
        let is_unbroken = |events: &Vec<T>| {
            events.first().map(entry_of).is_some_and(follows)
                && events.iter().map(entry_of).all(|entry| entry.event.kind != EventKind::Restored)
        };
        Ok(step.events.into_iter().collect::<Option<Vec<_>>>().filter(is_unbroken).ok_or(diverged))
    }

    /// Waits until this broker learns of events after `position`, or `timeout` is over.
    pub async fn await_events(&self, position: &FeedPosition, timeout: Duration) {
        let mut progress = self.shared.follower.progress();
        let is_quiet = || self.audit_span().is_ok_and(|span| span.end == position.number.saturating_add(1));
        let _ = tokio::time::timeout(timeout, async { while is_quiet() && progress.changed().await.is_ok() {} }).await;
    }
}
