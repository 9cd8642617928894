//! Noting what named sources have brought.

use std::collections::BTreeMap;

use hallpass_metadata::Label;

use super::transaction::Transaction;
use crate::model::{Error, ErrorKind, SOURCE_NAMES_KEY, SourceBucket, SourceNames, SourceUpdate, to_json};

const MAX_SOURCES: usize = 100;
const MAX_BUCKET_BYTES: usize = 4 << 20;

pub(crate) fn by_bucket(update: SourceUpdate) -> BTreeMap<u8, SourceUpdate> {
    let mut buckets = BTreeMap::<_, SourceUpdate>::new();
    for key in update.remove {
        buckets.entry(SourceBucket::number_of(&key)).or_default().remove.push(key);
    }
    for entry in update.put {
        buckets.entry(SourceBucket::number_of(&entry.key)).or_default().put.push(entry);
    }
    buckets
}

pub(crate) fn add_name(transaction: &mut Transaction<'_>, source: &Label) -> Result<(), Error> {
    let mut known: SourceNames = transaction.archived(SOURCE_NAMES_KEY)?.unwrap_or_default();
    if known.names.insert(source.clone()) {
        if known.names.len() > MAX_SOURCES {
            return Err(ErrorKind::LimitExceeded.because(format!("a store may have {MAX_SOURCES} named sources")));
        }
        transaction.retain(SOURCE_NAMES_KEY.into(), &known, None);
    }
    Ok(())
}

pub(crate) fn update_bucket(transaction: &mut Transaction<'_>, key: &str, update: &SourceUpdate) -> Result<(), Error> {
    let mut bucket: SourceBucket = transaction.archived(key)?.unwrap_or_default();
    bucket.update_names(transaction.names());
    let mut entries = BTreeMap::from_iter(bucket.entries.drain(..).map(|entry| (entry.key.clone(), entry)));
    update.remove.iter().for_each(|key| _ = entries.remove(key));
    entries.extend(update.put.iter().map(|entry| (entry.key.clone(), entry.clone())));
    bucket.entries.extend(entries.into_values());
    if !update.put.is_empty() && to_json(&bucket).len() > MAX_BUCKET_BYTES {
        return Err(ErrorKind::LimitExceeded
            .because("a source's entries may have about 1 GiB together, and one object's 4 MiB; split the source"));
    }
    match bucket.entries.is_empty() {
        true => transaction.remove_archived(key.into()),
        false => transaction.retain(key.into(), &bucket, None),
    }
    Ok(())
}
