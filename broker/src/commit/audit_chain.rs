//! Appending events to the trail's hash chain, and finding the times of its ends.

use jiff::Timestamp;

use super::random::random_text;
use crate::model::{
    Actor, AuditEntry, Chain, Error, Event, EventKind, Forgotten, Index, Table, Write, event_key, outline_of, setting,
    sha256, time_key, to_json,
};
use crate::store::{Store, prefix_end};

async fn time_at_end(store: &dyn Store, is_newest: bool) -> Result<Option<Timestamp>, Error> {
    let prefix = Index::Time.prefix();
    let keys = store.range(prefix, &prefix_end(prefix), 1, is_newest).await?;
    let time = |key: &String| Timestamp::from_microsecond(i64::from_str_radix(key.split('\t').nth(1)?, 16).ok()?).ok();
    Ok(keys.first().and_then(time))
}

pub(crate) async fn time_of_first_event(store: &dyn Store) -> Result<Option<Timestamp>, Error> {
    time_at_end(store, false).await
}

pub(super) async fn time_of_last_event(store: &dyn Store) -> Result<Option<Timestamp>, Error> {
    time_at_end(store, true).await
}

impl Chain {
    /// Adds the writes that append `events` and move the trail's ends.
    pub(crate) fn extend(
        &self,
        events: Vec<(Actor, Event)>,
        forgotten: Option<Forgotten>,
        time: Timestamp,
        writes: &mut Vec<Write>,
    ) -> Result<(), Error> {
        if events.is_empty() && forgotten.is_none() {
            return Ok(());
        }
        let mut chain = self.clone();
        chain.rules_indexed_from.get_or_insert(chain.last + 1);
        if let Some(Forgotten { through, hash, baseline }) = forgotten {
            (chain.forgotten, chain.forgotten_hash, chain.baseline) = (through, hash, Some(baseline));
        }
        if !events.is_empty() {
            writes.push(Write::Index(Index::Time.key(&time_key(time), chain.last + 1)));
        }
        for (actor, event) in events {
            chain.last += 1;
            if (event.graph.is_some() || event.policy.is_some()) && event.effective_at.is_none() {
                chain.rules_changed_at = Some(time);
            }
            let delay = event.effective_at.map_or(0, |start| time.duration_since(start).unsigned_abs().as_secs() + 1);
            chain.longest_delay_seconds = chain.longest_delay_seconds.max(delay);
            let lasts = event.expires_at.map_or(0, |end| end.duration_since(time).as_secs() + 1);
            chain.longest_grant_seconds = chain.longest_grant_seconds.max(lasts);
            let entry = AuditEntry {
                hash: String::new(),
                previous: std::mem::take(&mut chain.last_hash),
                number: chain.last,
                time,
                actor,
                previous_outline: Some(std::mem::take(&mut chain.last_outline)).filter(|it| !it.is_empty()),
                salt: event.has_erasable_parts().then(random_text::<12>).transpose()?,
                erased: None,
                event,
            };
            let unhashed = to_json(&entry);
            chain.last_hash = hex::encode(sha256(&unhashed));
            chain.last_outline = outline_of(&unhashed).map_err(|cause| Error::unreadable("an audit event", cause))?;
            if matches!(entry.event.kind, EventKind::Erased | EventKind::Restored) {
                chain.last_rewrite.clone_from(&chain.last_hash);
            }
            // The hash is put in front of the very text that it covers, so a verifier needs no canonical JSON.
            let value = format!(r#"{{"hash":"{}",{}"#, chain.last_hash, unhashed.trim_start_matches('{'));
            writes.push(Write::Put { table: Table::Audit, key: event_key(chain.last), value });
            writes.extend(entry.index_keys().into_iter().map(Write::Index));
        }
        writes.push(Write::Put { table: Table::Settings, key: setting::AUDIT.into(), value: to_json(&chain) });
        Ok(())
    }
}
