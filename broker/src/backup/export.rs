//! Taking a consistent copy without stopping anyone.

use tokio::sync::mpsc;

use super::file::{Lines, Mark};
use crate::audit::{Chain, event_key};
use crate::barrier::{Fresh, stopped};
use crate::error::{Error, ErrorKind};
use crate::replica::Snapshot;
use crate::replica::records::{self, LOGGED};
use crate::store::Table;

const AUDIT_STEP: u64 = 64;

impl Fresh {
    /// Sends the text of a [`Backup`](super::Backup) file, piece by piece. If this fails, the text lacks its trailer and
    /// no restore will accept it.
    pub async fn export(&self, pieces: &mpsc::Sender<String>) -> Result<(), Error> {
        let (mut lines, mut chain) = (Lines::new(self.now), Chain::default());
        let mut snapshot = Snapshot::begin(&*self.shared.store, &LOGGED).await?;
        let mut add = |lines: &mut Lines, table, key: &str, value: Option<&str>| {
            if (table, key) == (Table::Settings, records::AUDIT) {
                chain = value.and_then(|value| serde_json::from_str(value).ok()).unwrap_or_default();
            }
            lines.record(table, key, value);
        };
        let flush = async |lines: &mut Lines| pieces.send(std::mem::take(&mut lines.text)).await.map_err(|_| stopped());
        while let Some((table, page)) = snapshot.next_page().await? {
            page.iter().for_each(|(key, value)| add(&mut lines, table, key, Some(value)));
            flush(&mut lines).await?;
        }
        lines.mark(&Mark::Changes {});
        // Not flushed in between: a slow reader would leave this forever behind a busy log.
        while let Some(entries) = snapshot.next_entries().await? {
            for entry in &entries {
                records::visit_entry(&entry.body, |table, key, value| {
                    add(&mut lines, table, key, value);
                    Ok(())
                })?;
            }
        }
        lines.mark(&Mark::Audit {});
        // Events never change. Retention may take the oldest meanwhile, which only moves the trail's start.
        let mut has_begun = false;
        for start in (chain.forgotten + 1..=chain.last).step_by(AUDIT_STEP as usize) {
            let keys: Vec<_> = (start..=chain.last.min(start + AUDIT_STEP - 1))
                .map(|number| (Table::Audit, event_key(number)))
                .collect();
            for ((_, key), value) in keys.iter().zip(self.shared.store.get(&keys).await?.1) {
                if has_begun && value.is_none() {
                    return Err(ErrorKind::StoreUnavailable.because(format!("audit event {key} is missing")));
                }
                has_begun |= value.is_some();
                value.iter().for_each(|value| lines.record(Table::Audit, key, Some(value)));
            }
            flush(&mut lines).await?;
        }
        pieces.send(lines.finish()).await.map_err(|_| stopped())
    }
}
