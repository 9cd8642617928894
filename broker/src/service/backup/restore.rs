//! Filling a store from a backup.
//!
//! It takes many commits. The first sets a marker and the last clears it, and no broker loads a store that has the
//! marker, so nothing is ever decided from half a restore.

use std::collections::BTreeMap;

use foldhash::HashSet;
use hallpass_metadata::TicketId;

use super::file::Backup;
use crate::commit::bulk::BulkWriter;
use crate::commit::records::write_ticket;
use crate::model::{
    Actor, AuditEntry, Chain, Change, Error, ErrorKind, Event, LiveTickets, Remint, RequestRecord, RestoreOptions,
    Table, TicketRecord, Write, decode_change, index_keys, setting, to_json,
};
use crate::service::broker::Broker;
use crate::service::credentials::sign_in::SIGN_IN_PREFIX;
use crate::service::settings::BrokerSettings;
use crate::store::Store;

impl Broker {
    /// Restores into this broker's store. Every broker on it answers 503 until that is done.
    pub async fn restore(&self, actor: &Actor, backup: &Backup, options: RestoreOptions) -> Result<(), Error> {
        let bulk = begin(&*self.shared.store, backup, options).await?;
        self.shared.follower.discard_for_restore();
        fill(bulk, actor, backup, options).await?;
        self.shared.follower.await_reload().await
    }
}

impl BrokerSettings {
    /// Restores without a running broker.
    pub async fn restore(&self, backup: &Backup, options: RestoreOptions) -> Result<(), Error> {
        let store = self.open_store().await?;
        fill(begin(&*store, backup, options).await?, &Actor::new("command", "restore"), backup, options).await
    }
}

/// Sets the marker, unless the restore is to be refused.
async fn begin<'a>(store: &'a dyn Store, backup: &Backup, options: RestoreOptions) -> Result<BulkWriter<'a>, Error> {
    if backup.live_tickets > 0 && options.tickets.is_none() {
        let (count, time) = (backup.live_tickets, backup.time);
        return Err(ErrorKind::InvalidRequest.because(format!(
            "{count} tickets were live at {time}, and any that were closed since would be live again; say whether to keep or end them"
        )));
    }
    if !options.replace && is_in_use(store).await? {
        return Err(ErrorKind::StoreNotEmpty
            .because("the store has a policy or data; use an empty one, or `--replace` (`replace=true`)"));
    }
    backup.size.check_fits(store).await?;
    BulkWriter::begin(store).await
}

async fn fill(mut bulk: BulkWriter<'_>, actor: &Actor, backup: &Backup, options: RestoreOptions) -> Result<(), Error> {
    let kept = bulk.clear().await?;
    // Also when it is an older one than the store had, which is the way back to an older release.
    bulk.writes.push(Write::Format(backup.format));
    let (mut chain, mut events, now) = (Chain::default(), Vec::new(), bulk.now);
    let (mut first_event, mut ended) = (None, HashSet::default());
    let remints = remints_in(backup)?;
    for record in backup.records()? {
        let (table, key, value) = record?;
        let unreadable = |cause| Error::unreadable(format_args!("a record {key:?}"), cause);
        match table {
            Table::Settings if key == setting::AUDIT => chain = serde_json::from_str(&value).map_err(unreadable)?,
            Table::Settings
                if key == setting::RESTORING || (kept.contains(&key) && !withdraws_signing_key(&key, &value)) => {}
            Table::Settings if key.starts_with(setting::REMINT) => {}
            // They would become live tickets.
            Table::Settings
                if key.starts_with(setting::DEFERRED_EVENT) && options.tickets != Some(LiveTickets::Keep) => {}
            // Someone may have signed out since.
            Table::Archive if key.starts_with(SIGN_IN_PREFIX) => {}
            Table::Settings if key.starts_with(setting::SESSION) => {}
            // They may have been sent since.
            Table::Settings if key.starts_with(setting::NOTICE) || key.starts_with(setting::NOTICE_CHANNEL) => {}
            Table::Settings if key.starts_with(setting::REQUEST) && options.tickets != Some(LiveTickets::Keep) => {
                let mut record: RequestRecord = serde_json::from_str(&value).map_err(unreadable)?;
                events.extend(record.end_for_restore(now).map(|event| (actor.clone(), event)));
                bulk.writes.push(Write::Put { table, key, value: to_json(&record) });
                bulk.flush_if_full(value.len()).await?;
            }
            Table::Tickets => {
                let mut record: TicketRecord = serde_json::from_str(&value).map_err(unreadable)?;
                let id = record.ticket.id.clone();
                remints.range((id.clone(), 0)..=(id, u32::MAX)).for_each(|(_, remint)| remint.apply(&mut record));
                if options.tickets == Some(LiveTickets::End) {
                    let event = record.end_for_restore(now);
                    events.extend(ended.insert(key).then(|| (actor.clone(), event)));
                }
                write_ticket(None, Some(&record), &mut bulk.writes);
                bulk.flush_if_full(value.len()).await?;
            }
            _ => {
                if table == Table::Audit && first_event.is_none() {
                    first_event = Some(serde_json::from_str::<AuditEntry>(&value).map_err(unreadable)?);
                }
                bulk.writes.extend(index_keys(table, &key, &value)?.into_iter().map(Write::Index));
                let bytes = value.len();
                bulk.writes.push(Write::Put { table, key, value });
                bulk.flush_if_full(bytes).await?;
            }
        }
    }
    let exported_start = chain.forgotten;
    (chain.forgotten, chain.forgotten_hash) = first_event
        .map_or((chain.last, chain.last_hash.clone()), |first| (first.number.saturating_sub(1), first.previous));
    // Events that retention took during the export have left no records in the backup.
    chain.baseline.take_if(|_| chain.forgotten != exported_start);
    chain.rules_indexed_from = Some(1);
    events.insert(0, (actor.clone(), Event::of_restore(backup.time)));
    let mut closing = Vec::new();
    chain.extend(events, None, now, &mut closing)?;
    for write in closing.into_iter().chain([Write::Delete { table: Table::Settings, key: setting::RESTORING.into() }]) {
        bulk.flush_if_full(0).await?;
        bulk.writes.push(write);
    }
    bulk.flush().await
}

/// They are merged into their tickets, which can come before or after them in the file.
fn remints_in(backup: &Backup) -> Result<BTreeMap<(TicketId, u32), Box<Remint>>, Error> {
    let mut remints = BTreeMap::new();
    for record in backup.records()? {
        let (table, key, value) = record?;
        if table == Table::Settings
            && key.starts_with(setting::REMINT)
            && let Some(Change::Remint(id, number, Some(remint))) = decode_change(table, &key, Some(&value))?
        {
            remints.insert((id, number), remint);
        }
    }
    Ok(remints)
}

/// The store may be the older of the two, so a withdrawal counts whichever of them has it.
fn withdraws_signing_key(key: &str, value: &str) -> bool {
    key.starts_with(setting::SIGNING_KEY)
        && serde_json::from_str(value).is_ok_and(|key: serde_json::Value| key["revoked"] == true)
}

async fn is_in_use(store: &dyn Store) -> Result<bool, Error> {
    let (_, found) =
        store.get(&[setting::POLICY, setting::RESTORING].map(|key| (Table::Settings, key.to_owned()))).await?;
    // Nothing can be stored without a policy. What an interrupted restore left behind is nobody's data.
    Ok(matches!(found[..], [Some(_), None]))
}
