//! Erasing from the trail, a few events in each commit.

use std::sync::Arc;

use super::events::{STEP_EVENTS, read_step};
use crate::commit::job::Batching;
use crate::engine::transaction::Transaction;
use crate::model::{Actor, Erasure, ErasureReport, Error, ErrorKind, Redacted};
use crate::service::fresh::Fresh;

/// How often a step is read again because another erasure came in between.
const MAX_CONFLICTS: usize = 100;

impl Fresh {
    /// Erases a subject's past attributes, or a ticket's context and reasons. If it fails halfway, ask again.
    pub async fn erase(&self, actor: &Actor, asked: Erasure) -> Result<ErasureReport, Error> {
        let (asked, mut report) = (Arc::new(asked), ErasureReport::default());
        let (mut next, mut conflicts, mut has_event) = (0, 0, false);
        loop {
            let chain = self.shared.replica_with_whole_trail().await?.audit.clone();
            let span = next.max(chain.forgotten + 1)..chain.last + 1;
            let numbers = self.event_numbers(&[asked.index()?], span, STEP_EVENTS, false).await?;
            let (own, mut events, mut read) = (Arc::clone(&asked), Vec::new(), 0);
            if !numbers.is_empty() {
                let redact = move |text: String| Redacted::of(&text, &own);
                let step = read_step(&*self.shared.store, numbers.iter().copied(), redact).await?;
                read = step.events.len();
                events.extend(step.events.into_iter().flatten().flatten());
            }
            let is_last = read == numbers.len() && read < STEP_EVENTS;
            // The records are erased with every step, and last of all. Retention may have added one meanwhile.
            if !events.is_empty() || (is_last && (!has_event || chain.forgotten > 0)) {
                let own = Arc::clone(&asked);
                let change = move |transaction: &mut Transaction<'_>| {
                    let is_unchanged = transaction.committed.audit.last_rewrite == chain.last_rewrite;
                    is_unchanged.then(|| own.stage(transaction, &events)).transpose()
                };
                match self.shared.writer.submit(actor, Batching::Bulk, change).await? {
                    Some(count) => (report.events, has_event) = (report.events + count, true),
                    None if conflicts < MAX_CONFLICTS => {
                        conflicts += 1;
                        continue;
                    }
                    None => return Err(ErrorKind::StoreUnavailable.because("other erasures kept the trail too busy")),
                }
            }
            if is_last {
                report.warnings = asked.warnings(self.shared.follower.read()?.committed());
                if report.events == 0 {
                    report
                        .warnings
                        .push(format!("no event that is kept had anything of `{}` to erase", asked.index()?.1));
                }
                return Ok(report);
            }
            next = numbers[read - 1] + 1;
        }
    }
}
