//! Removing events once the retention period is over. The trail keeps the last removed hash, so it can still be verified.

use super::chain::event_key;
use super::event::Actor;
use crate::barrier::Fresh;
use crate::error::Error;
use crate::store::{Table, Write};
use crate::writer::{Sharing, Transaction};

const MAX_EVENTS: u64 = 512;
const MAX_WRITES: usize = 10_000;

impl Fresh {
    /// Removes some of the oldest events if they are past retention, and tells whether there may be more.
    pub(crate) async fn forget_old_events(&self) -> Result<bool, Error> {
        let (cutoff, span) = (self.shared.settings.audit_retention.before(self.now), self.audit_span()?);
        let end = self.first_event_from(cutoff).await?.unwrap_or(span.end).min(span.end);
        let numbers: Vec<_> = (span.start..end.min(span.start + MAX_EVENTS)).collect();
        let (mut writes, mut last) = (Vec::new(), None);
        for numbers in numbers.chunks(16) {
            for line in self.events(numbers).await? {
                let entry = line.entry;
                writes.push(Write::Delete { table: Table::Audit, key: event_key(entry.number) });
                writes.push(Write::Unindex(entry.time_index_key()));
                writes.extend(entry.index_keys().into_iter().map(Write::Unindex));
                last = Some((entry.number, entry.hash));
            }
            if writes.len() > MAX_WRITES {
                break;
            }
        }
        let Some((through, hash)) = last else { return Ok(false) };
        let change = move |transaction: &mut Transaction<'_>| {
            if transaction.replica.audit.forgotten + 1 == span.start {
                writes.iter().for_each(|write| transaction.write(write.clone()));
                transaction.forget_events(through, hash.clone());
            }
            Ok(through + 1 < end)
        };
        self.shared.writer.submit(&Actor::broker(), Sharing::Alone, change).await
    }
}
