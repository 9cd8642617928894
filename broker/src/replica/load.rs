//! Building a replica from the store's records while other brokers go on writing.

use foldhash::HashSet;

use super::records::{self, REPLICATED};
use super::{Outdated, Replica};
use crate::error::{Error, ErrorKind};
use crate::store::Store;

/// The pages of a scan are read at different places in the log. Replaying the log from before the first page mends
/// that, since a record's last write wins either way. Each page's place must turn up in the replay, or the page came
/// from a history that a failover has since undone.
pub(super) async fn load(store: &dyn Store) -> Result<Replica, Error> {
    let (start, _) = store.get(&[]).await?;
    let mut replica = Replica { head: start, ..Replica::default() };
    let mut places = HashSet::default();
    for table in REPLICATED {
        let mut cursor = None;
        loop {
            let page = store.scan(table, cursor.as_deref()).await?;
            let mut outdated = Outdated::default();
            for (key, value) in &page.records {
                records::decode(table, key, Some(value))?
                    .into_iter()
                    .for_each(|change| replica.change(change, &mut outdated));
            }
            places.insert(page.head);
            cursor = page.next;
            if cursor.is_none() {
                break;
            }
        }
    }
    places.remove(&replica.head);
    let moved = || ErrorKind::StoreUnavailable.because("the store's log was trimmed or replaced while it was loaded");
    loop {
        let tail = store.tail(replica.head.sequence).await?;
        if tail.entries.is_empty() && tail.head != replica.head {
            return Err(moved());
        }
        for entry in tail.entries {
            if !entry.follows(&replica.head) {
                return Err(moved());
            }
            let mut outdated = Outdated::default();
            records::decode_entry(&entry.body)?.into_iter().for_each(|change| replica.change(change, &mut outdated));
            places.remove(&entry.head);
            replica.head = entry.head;
        }
        if replica.head == tail.head {
            let ids: Vec<_> = replica.tickets.all().map(|live| live.record.ticket.id.clone()).collect();
            replica.derive(ids, tail.now);
            return if places.is_empty() { Ok(replica) } else { Err(moved()) };
        }
    }
}
