//! What named sources have brought to the graph.

use hallpass_metadata::Label;
use serde::de::DeserializeOwned;

use super::fresh::{Fresh, on_blocking_thread};
use crate::commit::job::Batching;
use crate::engine::scim;
use crate::engine::sources::{add_name, by_bucket, update_bucket};
use crate::engine::transaction::Transaction;
use crate::model::{
    Actor, Error, ErrorKind, Page, PageRequest, SCIM_SOURCE, SOURCE_NAMES_KEY, SourceBucket, SourceEntry, SourceNames,
    SourceUpdate, Table, cursor, invalid_cursor,
};

const MAX_PAGE_BYTES: usize = 4 << 20;

fn parse<T: DeserializeOwned + Default>(record: Option<String>) -> Result<T, Error> {
    let parsed = record.as_deref().map(serde_json::from_str).transpose();
    parsed.map(Option::unwrap_or_default).map_err(|cause| Error::unreadable("a record of a source", cause))
}

impl Fresh {
    async fn archived(&self, key: String) -> Result<Option<String>, Error> {
        Ok(self.shared.store.get_some(Table::Archive, &[key], 0).await?.pop().flatten())
    }

    /// The names of the sources that have ever brought anything.
    pub async fn sources(&self) -> Result<Vec<Label>, Error> {
        let mut known: SourceNames = parse(self.archived(SOURCE_NAMES_KEY.into()).await?)?;
        if self.shared.follower.read()?.scim.len() > 0 {
            known.names.insert(SCIM_SOURCE.parse()?);
        }
        Ok(known.names.into_iter().collect())
    }

    /// A source's entries, in no order. A page can be longer than its limit.
    pub async fn source_entries(&self, source: &Label, page: PageRequest) -> Result<Page<SourceEntry>, Error> {
        if source.as_str() == SCIM_SOURCE {
            let replica = self.shared.follower.read()?;
            return on_blocking_thread(move || Ok(scim::reading::as_source(replica.committed(), &page))).await;
        }
        let first = page.after.as_deref().map_or(Ok(0), str::parse).map_err(|_| invalid_cursor())?;
        let keys = Vec::from_iter((first..=u8::MAX).map(|number| SourceBucket::key(source, number)));
        let records = self.shared.store.get_some(Table::Archive, &keys, MAX_PAGE_BYTES).await?;
        let replica = self.shared.follower.read()?;
        on_blocking_thread(move || {
            let (mut items, mut next) = (Vec::new(), Some(first));
            for record in records {
                let mut bucket: SourceBucket = parse(record)?;
                bucket.update_names(replica.renames.history());
                items.append(&mut bucket.entries);
                next = next.and_then(|number| number.checked_add(1));
                if items.len() >= page.limit {
                    break;
                }
            }
            Ok(Page { items, next: next.map(|number| cursor(&number.to_string())) })
        })
        .await
    }

    /// Changes a source's entries, a few at a time. The graph stays as it is.
    pub async fn update_source(&self, actor: &Actor, source: &Label, update: SourceUpdate) -> Result<(), Error> {
        if source.as_str() == SCIM_SOURCE {
            return Err(ErrorKind::InvalidRequest.because("the name `scim` is taken; give the source another"));
        }
        let (writer, name) = (&self.shared.writer, source.clone());
        if !update.put.is_empty() {
            writer.submit(actor, Batching::Shared, move |transaction| add_name(transaction, &name)).await?;
        }
        for (number, update) in on_blocking_thread(move || Ok(by_bucket(update))).await? {
            let key = SourceBucket::key(source, number);
            let read = Some(key.clone());
            let change = move |transaction: &mut Transaction<'_>| update_bucket(transaction, &key, &update);
            writer.submit_reading(actor, Batching::Bulk, read, change).await?;
        }
        Ok(())
    }
}
