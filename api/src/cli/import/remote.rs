//! The graph of a running broker, read and written over its API.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use hallpass_broker::{GraphSummary, ObjectWrite, Relation, SourceUpdate};
use hallpass_metadata::{Label, ObjectRef};
use reqwest::Method;
use serde::de::IgnoredAny;

use super::progress;
use crate::cli::Failure;
use crate::cli::client::{Client, is_not_found, path_segment};
use crate::import::{Entries, EntryUpdates, GraphSource, Plan, RelationFilter};

const PAGE_SIZE: &str = "1000";

impl GraphSource for Client {
    type Error = Failure;

    fn object(&self, id: &ObjectRef) -> Result<Option<ObjectWrite>, Failure> {
        match self.get(&format!("/v1/objects/{}", path_segment(id)), &[]) {
            Err(failure) if is_not_found(&failure) => Ok(None),
            answer => answer.map(Some),
        }
    }

    fn each_object(&self, kind: &str, mut visit: impl FnMut(ObjectWrite)) -> Result<(), Failure> {
        self.each("/v1/objects", &[("type", kind.to_owned()), ("limit", PAGE_SIZE.to_owned())], |object| {
            visit(object);
            Ok(())
        })
    }

    fn each_relation(&self, filter: RelationFilter<'_>, mut visit: impl FnMut(Relation)) -> Result<(), Failure> {
        let (path, mut query) = match filter {
            RelationFilter::All => ("/v1/relations".into(), Vec::new()),
            RelationFilter::Named(name) => ("/v1/relations".into(), vec![("relation", name.to_string())]),
            RelationFilter::Touching(id) => (format!("/v1/objects/{}/relations", path_segment(id)), Vec::new()),
        };
        query.push(("limit", PAGE_SIZE.to_owned()));
        self.each(&path, &query, |relation| {
            visit(relation);
            Ok(())
        })
    }
}

/// An import that did not finish. The batch that failed may have been applied all the same.
#[derive(Debug, thiserror::Error)]
#[error("{cause}\n{written} of {total} changes are confirmed as written. It is safe to run the same import again.")]
pub(super) struct UploadError {
    pub written: usize,
    total: usize,
    cause: Failure,
}

fn entries_path(source: &Label) -> String {
    format!("/v1/sources/{}/entries", path_segment(source))
}

pub(super) fn entries(client: &Client, own: &Label) -> Result<Entries, Failure> {
    let (mut entries, mut sources) = (Entries::default(), Vec::<Label>::new());
    client.each("/v1/sources", &[], |source| {
        sources.push(source);
        Ok(())
    })?;
    for source in sources {
        let list = if source == *own { &mut entries.own } else { &mut entries.of_other_sources };
        client.each(&entries_path(&source), &[("limit", "10000".to_owned())], |entry| {
            list.push(entry);
            Ok(())
        })?;
    }
    Ok(entries)
}

fn update_entries(client: &Client, source: &Label, update: &SourceUpdate) -> Result<(), Failure> {
    /// Half of what a body may have, since each request rewrites most of the source's records.
    const MAX_BYTES: usize = 32 << 20;
    let send = |body| client.call::<IgnoredAny>(Method::POST, &entries_path(source), &body).map(drop);
    let mut rest = update.put.as_slice();
    while !rest.is_empty() {
        let mut bytes = 0;
        let fitting = rest.iter().take_while(|entry| {
            bytes += serde_json::to_vec(entry).map_or(0, |json| json.len());
            bytes <= MAX_BYTES
        });
        let part;
        (part, rest) = rest.split_at(fitting.count().max(1));
        send(BTreeMap::from([("put", serde_json::value::to_raw_value(part)?)]))?;
    }
    for keys in update.remove.chunks(50_000) {
        send(BTreeMap::from([("remove", serde_json::value::to_raw_value(keys)?)]))?;
    }
    Ok(())
}

/// Sends one batch at a time, which keeps the plan's order, and returns the number of changes.
pub(super) fn upload(
    client: &Client,
    plan: &Plan<'_>,
    chunk: Option<NonZeroUsize>,
    source: Option<(&Label, &EntryUpdates)>,
) -> Result<usize, UploadError> {
    let (mut written, total) = (0, plan.change_count());
    let mut send_all = || {
        source.iter().try_for_each(|(source, updates)| update_entries(client, source, &updates.before_writing))?;
        for batch in plan.batches(chunk) {
            client.call::<GraphSummary>(Method::POST, "/v1/graph", &batch.write)?;
            progress::report("changes written", written..written + batch.changes, Some(total));
            written += batch.changes;
        }
        source.iter().try_for_each(|(source, updates)| update_entries(client, source, &updates.after_writing))
    };
    send_all().map(|()| written).map_err(|cause| UploadError { written, total, cause })
}
