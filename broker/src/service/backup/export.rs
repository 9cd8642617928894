//! Taking a consistent copy without stopping anyone.

use std::sync::Arc;

use tokio::sync::mpsc;

use super::file::{Lines, Mark};
use crate::commit::job::Batching;
use crate::commit::load::TableScan;
use crate::engine::transaction::Transaction;
use crate::model::{
    Actor, Chain, Error, ErrorKind, Event, EventKind, FIRST_FORMAT, LOGGED, PrunedEntry, Table, event_key, setting,
    stopped, visit_entry,
};
use crate::service::audit::events::{Step, read_texts, work_on_text};
use crate::service::fresh::Fresh;
use crate::store::Store;

/// Pieces wait in the caller's channel, so a large event must not be one piece.
const MAX_PIECE_BYTES: usize = 1 << 20;

fn read_chain(record: Option<&str>) -> Chain {
    record.and_then(|record| serde_json::from_str(record).ok()).unwrap_or_default()
}

impl Fresh {
    /// Sends the text of a [`Backup`](super::Backup) file, piece by piece. If this fails, the text lacks its trailer
    /// and no restore will accept it.
    pub async fn export(&self, pieces: &mpsc::Sender<String>) -> Result<(), Error> {
        self.export_as(&Actor::broker(), pieces).await
    }

    /// As [`Self::export`], with whom the trail names. Nothing is sent before the export's event is written.
    pub async fn export_as(&self, actor: &Actor, pieces: &mpsc::Sender<String>) -> Result<(), Error> {
        let log = |transaction: &mut Transaction<'_>| {
            transaction
                .log(Event::new(EventKind::Exported, "the store was exported").readable_in(transaction.format()));
            Ok(())
        };
        self.shared.writer.submit(actor, Batching::Shared, log).await?;
        let format = self.shared.follower.read()?.format.max(FIRST_FORMAT);
        let (mut lines, mut chain) = (Lines::new(format, self.now), Chain::default());
        // On connections of its own, so that no read barrier waits behind a page.
        let store = Arc::clone(&self.shared.store).for_worker();
        let mut scan = TableScan::begin(&*store, &LOGGED).await?;
        let mut add = |lines: &mut Lines, table, key: &str, value: Option<&str>| {
            if (table, key) == (Table::Settings, setting::AUDIT) {
                chain = read_chain(value);
            }
            let newer = value.filter(|_| (table, key) == (Table::Settings, setting::FORMAT));
            if let Some(newer) = newer.and_then(|number| number.parse().ok()).filter(|newer| *newer > format) {
                lines.mark(&Mark::FormatChanged { format: newer });
            }
            lines.record(table, key, value);
        };
        while let Some((table, page)) = scan.next_page().await? {
            page.iter().for_each(|(key, value)| add(&mut lines, table, key, Some(value)));
            flush(&mut lines, pieces).await?;
        }
        lines.mark(&Mark::Changes {});
        // Not flushed in between: a slow reader would leave this forever behind a busy log.
        while let Some(entries) = scan.next_entries().await? {
            for entry in &entries {
                visit_entry(&entry.body, |table, key, value| {
                    add(&mut lines, table, key, value);
                    Ok(())
                })?;
            }
        }
        lines.mark(&Mark::Audit {});
        let lines = export_events(&*store, &chain, lines, pieces).await?;
        pieces.send(lines.finish()).await.map_err(|_| stopped())
    }
}

async fn flush(lines: &mut Lines, pieces: &mpsc::Sender<String>) -> Result<(), Error> {
    let text = std::mem::take(&mut lines.text);
    let mut rest = text.as_str();
    while !rest.is_empty() {
        let (piece, after) = rest.split_at(rest.floor_char_boundary(MAX_PIECE_BYTES));
        pieces.send(piece.to_owned()).await.map_err(|_| stopped())?;
        rest = after;
    }
    Ok(())
}

/// Only an erasure changes events. Retention may take the oldest meanwhile, which only moves the trail's start.
async fn export_events(
    store: &dyn Store,
    chain: &Chain,
    mut lines: Lines,
    pieces: &mpsc::Sender<String>,
) -> Result<Lines, Error> {
    let (mut next, mut has_begun, mut newest_hash) = (chain.forgotten + 1, false, None);
    while next <= chain.last {
        let Step { events, bytes } = read_texts(store, next..=chain.last).await?;
        let (first, last) = (next, chain.last);
        for text in &events {
            if has_begun && text.is_none() {
                return Err(ErrorKind::StoreUnavailable.because(format!("audit event {} is missing", event_key(next))));
            }
            (next, has_begun) = (next + 1, text.is_some());
        }
        let add_all = move || {
            let mut hash = None;
            for (number, text) in (first..).zip(events).filter_map(|(number, text)| Some((number, text?))) {
                lines.record(Table::Audit, &event_key(number), Some(&text));
                if number == last {
                    hash = PrunedEntry::parse(&text, |_| false).ok().map(|pruned| pruned.entry.hash);
                }
            }
            (lines, hash)
        };
        (lines, newest_hash) = work_on_text(bytes, add_all).await?;
        flush(&mut lines, pieces).await?;
    }
    // The events that were read must end where `chain` says, or retention must explain that there were none.
    let (_, mut stored) = store.get(&[(Table::Settings, setting::AUDIT.into())]).await?;
    let now = read_chain(stored.pop().flatten().as_deref());
    let is_same_trail =
        if has_begun { newest_hash.as_ref() == Some(&chain.last_hash) } else { now.forgotten >= chain.last };
    // The backup could have erased events without the erasure's own, and would never verify.
    if is_same_trail && !now.last_rewrite.is_empty() && now.last_rewrite != chain.last_rewrite {
        return Err(ErrorKind::StoreUnavailable.because("events were erased while they were read; export again"));
    }
    if !is_same_trail {
        return Err(ErrorKind::StoreUnavailable.because("the store was emptied or replaced while it was read"));
    }
    Ok(lines)
}
