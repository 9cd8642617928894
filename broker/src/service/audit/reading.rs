//! Finding events through the indexes.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use hallpass_metadata::TicketId;
use jiff::Timestamp;

use super::events::{ItemFilter, STEP_EVENTS, read_step, visit_pruned};
use crate::model::{
    AuditEnds, AuditEntry, AuditExcerpt, AuditFilter, AuditLine, AuditMark, Error, Index, Page, PageRequest,
    PrunedEntry, cursor, invalid_cursor, time_key,
};
use crate::service::fresh::Fresh;
use crate::store::prefix_end;

/// A page ends early once this much text has been read for it.
const MAX_PAGE_BYTES: usize = 8 << 20;
const LATEST_EVENTS: usize = 64;

fn number_in(index_key: &str) -> Option<u64> {
    u64::from_str_radix(index_key.rsplit('\t').next()?, 16).ok()
}

impl Fresh {
    /// The numbers of the events that are kept.
    pub(crate) fn audit_span(&self) -> Result<Range<u64>, Error> {
        let chain = &self.shared.follower.read()?.audit;
        Ok(chain.forgotten + 1..chain.last + 1)
    }

    /// The number of the first event at or after `time`, if there is one.
    pub(crate) async fn first_event_from(&self, time: Timestamp) -> Result<Option<u64>, Error> {
        let (from, until) = (Index::Time.key(&time_key(time), 0), prefix_end(Index::Time.prefix()));
        Ok(self.shared.store.range(&from, &until, 1, false).await?.first().and_then(|key| number_in(key)))
    }

    /// A number from which on no event tells of a change that took effect before `time`.
    pub(super) async fn end_of_events_before(&self, time: Timestamp) -> Result<u64, Error> {
        let delay = Duration::from_secs(self.shared.follower.read()?.audit.longest_delay_seconds);
        let end = self.audit_span()?.end;
        Ok(self.first_event_from(time.checked_add(delay).unwrap_or(Timestamp::MAX)).await?.unwrap_or(end))
    }

    /// Up to `limit` numbers within `span` from one end of the indexes' union.
    pub(super) async fn event_numbers(
        &self,
        indexes: &[(Index, &str)],
        span: Range<u64>,
        limit: usize,
        newest_first: bool,
    ) -> Result<Vec<u64>, Error> {
        let take = |numbers: &mut dyn DoubleEndedIterator<Item = u64>| match newest_first {
            true => numbers.rev().take(limit).collect(),
            false => numbers.take(limit).collect(),
        };
        if indexes.is_empty() || span.is_empty() {
            return Ok(take(&mut span.into_iter()));
        }
        let mut numbers = BTreeSet::new();
        for (index, value) in indexes {
            let (from, until) = (index.key(value, span.start), index.key(value, span.end));
            numbers.extend(
                self.shared
                    .store
                    .range(&from, &until, limit, newest_first)
                    .await?
                    .iter()
                    .filter_map(|key| number_in(key)),
            );
        }
        Ok(take(&mut numbers.into_iter()))
    }

    /// The latest events of a ticket, newest first, with empty lists.
    pub(crate) async fn latest_events_of(&self, id: &TicketId) -> Result<Vec<PrunedEntry>, Error> {
        let numbers =
            self.event_numbers(&[(Index::Ticket, id.as_str())], self.audit_span()?, LATEST_EVENTS, true).await?;
        let (mut events, nothing): (_, ItemFilter) = (Vec::new(), Arc::new(|_| false));
        visit_pruned(&*self.shared.store, &numbers, &nothing, |pruned| events.push(pruned)).await?;
        Ok(events)
    }

    /// Events in the order in which they happened, or its reverse.
    pub async fn audit(&self, filter: &AuditFilter, page: &PageRequest) -> Result<Page<AuditLine>, Error> {
        let (wanted, fresh) = (filter.clone(), self.clone());
        let is_wanted = move |entry: &AuditEntry| wanted.accepts(entry) && fresh.sees_event(&entry.event);
        let parse = move |text| AuditLine::parse(text).map(|line| is_wanted(&line.entry).then_some(line));
        self.audit_page(filter, page, parse).await
    }

    /// As [`Self::audit`], with at most the first `items` of each of an event's lists parsed.
    pub async fn audit_excerpts(
        &self,
        filter: &AuditFilter,
        page: &PageRequest,
        items: usize,
    ) -> Result<Page<AuditExcerpt>, Error> {
        let (wanted, fresh) = (filter.clone(), self.clone());
        let parse = move |text| {
            let (excerpt, is_accepted) = AuditExcerpt::parse(text, &wanted, items)?;
            Ok((is_accepted && fresh.sees_event(&excerpt.entry.event)).then_some(excerpt))
        };
        self.audit_page(filter, page, parse).await
    }

    /// `parse` gives nothing for an event that the filter does not accept.
    async fn audit_page<T: Send + 'static>(
        &self,
        filter: &AuditFilter,
        page: &PageRequest,
        parse: impl Fn(String) -> serde_json::Result<Option<T>> + Clone + Send + 'static,
    ) -> Result<Page<T>, Error> {
        let mut span = self.audit_span()?;
        if let Some(from) = filter.from {
            span.start = self.first_event_from(from).await?.unwrap_or(span.end).max(span.start);
        }
        if let Some(until) = filter.until {
            span.end = self.first_event_from(until).await?.unwrap_or(span.end).min(span.end);
        }
        let pass = |span: &mut Range<u64>, number: u64| match filter.newest_first {
            true => span.end = span.end.min(number),
            false => span.start = span.start.max(number.saturating_add(1)),
        };
        if let Some(after) = &page.after {
            pass(&mut span, after.parse().map_err(|_| invalid_cursor())?);
        }
        let (mut found, mut bytes, mut last_read, mut passed_over) = (Page::empty(), 0, 0_u64, 0);
        loop {
            // No more than the page has room for, unless the filter has turned out to refuse many.
            let wanted = (page.limit - found.items.len()).max(passed_over).clamp(1, STEP_EVENTS);
            let numbers = self.event_numbers(&filter.indexes(), span.clone(), wanted, filter.newest_first).await?;
            if numbers.is_empty() {
                return Ok(found);
            }
            if found.items.len() == page.limit || bytes > MAX_PAGE_BYTES {
                found.next = Some(cursor(&last_read.to_string()));
                return Ok(found);
            }
            let step = read_step(&*self.shared.store, numbers.iter().copied(), parse.clone()).await?;
            bytes += step.bytes;
            for (number, event) in numbers.into_iter().zip(step.events) {
                if found.items.len() < page.limit {
                    last_read = number;
                    match event.flatten() {
                        Some(event) => found.items.push(event),
                        None => passed_over += 1,
                    }
                }
            }
            pass(&mut span, last_read);
        }
    }

    /// The two ends of the trail.
    pub fn audit_ends(&self) -> Result<AuditEnds, Error> {
        let chain = &self.shared.follower.read()?.audit;
        let start = AuditMark { number: chain.forgotten, hash: chain.forgotten_hash.clone() };
        Ok(AuditEnds { start, head: AuditMark { number: chain.last, hash: chain.last_hash.clone() } })
    }
}
