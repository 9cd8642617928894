//! Records that stay out of memory, and their removal once the retention period is over.

use jiff::Timestamp;
use serde::Deserialize;

use crate::audit::time_key;
use crate::barrier::Fresh;
use crate::error::Error;
use crate::hooks::{LEDGER_PREFIX, forget_ledger};
use crate::store::Write;
use crate::ticket::TicketState;
use crate::ticket::storage::ARCHIVE_PREFIX;
use crate::writer::{Sharing, Transaction};

const RETENTION_PREFIX: &str = "r\t";
const CHUNK: usize = 500;

/// Orders archived records by the time from which their retention runs.
pub(crate) fn retention_key(since: Timestamp, archive_key: &str) -> String {
    format!("{RETENTION_PREFIX}{}\t{archive_key}", time_key(since))
}

/// What every archived record other than a ticket has. Without a time it is kept for good.
#[derive(Deserialize)]
pub(crate) struct Retained {
    pub retained_from: Option<Timestamp>,
}

fn forget(transaction: &mut Transaction<'_>, key: &str, cutoff: Timestamp) -> Result<(), Error> {
    let Some(id) = key.strip_prefix(ARCHIVE_PREFIX) else {
        if transaction
            .archived::<Retained>(key)?
            .and_then(|record| record.retained_from)
            .is_some_and(|since| since < cutoff)
        {
            if key.starts_with(LEDGER_PREFIX) {
                return forget_ledger(transaction, key);
            }
            transaction.remove_archived(key.to_owned());
        }
        return Ok(());
    };
    let (id, has_ended) = (id.parse()?, |state: TicketState| state.is_closed() || state == TicketState::Expired);
    if transaction.ticket(&id)?.is_some_and(|old| has_ended(old.ticket.state) && old.ticket.updated_at < cutoff) {
        transaction.set_ticket(&id, None)?;
    }
    Ok(())
}

impl Fresh {
    /// Removes some of what is past retention, and tells whether there may be more.
    pub(crate) async fn forget_old_records(&self) -> Result<bool, Error> {
        let cutoff = self.shared.settings.ticket_retention.before(self.now);
        let listed = self.shared.store.range(RETENTION_PREFIX, &retention_key(cutoff, ""), CHUNK, false).await?;
        let mut keys: Vec<_> = listed.iter().filter_map(|key| key.splitn(3, '\t').nth(2)).map(str::to_owned).collect();
        let expired_key = |live: &crate::replica::LiveTicket| format!("{ARCHIVE_PREFIX}{}", live.record.ticket.id);
        keys.extend(self.shared.follower.read()?.tickets.expired_before(cutoff).take(CHUNK).map(expired_key));
        if keys.is_empty() {
            return Ok(false);
        }
        let has_more = keys.len() >= CHUNK;
        let change = move |transaction: &mut Transaction<'_>| {
            keys.iter().try_for_each(|key| forget(transaction, key, cutoff))?;
            listed.iter().for_each(|key| transaction.write(Write::Unindex(key.clone())));
            Ok(has_more)
        };
        self.shared.writer.submit(&crate::Actor::broker(), Sharing::Shared, change).await
    }
}
