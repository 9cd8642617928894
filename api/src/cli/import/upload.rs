//! Sending a plan's changes: in one write if they fit, otherwise in order and in chunks.

use std::num::NonZeroUsize;

use hallpass_broker::{GraphSummary, GraphWrite};
use reqwest::Method;

use super::plan::Change;
use super::progress::Progress;
use crate::cli::Failure;
use crate::cli::client::Client;

/// The broker's limits, less some room for the frame of the body.
const ONE_WRITE: Size = Size { items: 500_000, bytes: 63 << 20 };
/// Decisions wait while a write is applied, so large imports go in small steps.
const AT_ONCE: Size = Size { items: 10_000, bytes: 8 << 20 };
const CHUNK: Size = Size { items: 500, bytes: 1 << 20 };

#[derive(Clone, Copy, Default)]
struct Size {
    items: usize,
    bytes: usize,
}

/// An import that did not finish.
#[derive(Debug, thiserror::Error)]
#[error("{cause}\n{written} of {total} changes are confirmed as written. It is safe to run the same import again.")]
pub(super) struct Stop {
    pub written: usize,
    total: usize,
    cause: Failure,
}

fn json_bytes(item: &impl serde::Serialize) -> usize {
    serde_json::to_vec(item).map_or(0, |json| json.len() + 1)
}

/// How many of the first changes fit. The first always does.
fn fitting(changes: &[Change<'_>], limit: Size) -> usize {
    let mut size = Size::default();
    let fits = |change: &&Change<'_>| {
        let (items, bytes) = match change {
            Change::RemoveObject(id) => (1, json_bytes(id)),
            Change::RemoveRelation { gone, kept } => (1 + kept.len(), json_bytes(&(gone, kept))),
            Change::Object(object) => (1, json_bytes(object)),
            Change::Relation(relation) => (1, json_bytes(relation)),
        };
        size = Size { items: size.items + items, bytes: size.bytes + bytes };
        size.items <= limit.items && size.bytes <= limit.bytes
    };
    changes.iter().take_while(fits).count().max(1)
}

fn as_write(changes: &[Change<'_>]) -> GraphWrite {
    let mut write = GraphWrite::default();
    for change in changes {
        match change {
            Change::RemoveObject(id) => write.remove.objects.push((*id).clone()),
            Change::RemoveRelation { gone, kept } => {
                write.remove.relations.push((*gone).clone().into());
                write.relations.extend(kept.iter().copied().cloned());
            }
            Change::Object(object) => write.objects.push((*object).clone()),
            Change::Relation(relation) => write.relations.push((*relation).clone()),
        }
    }
    write
}

pub(super) fn send(client: &Client, changes: &[Change<'_>], chunk: Option<NonZeroUsize>) -> Result<(), Stop> {
    let total = changes.len();
    let limit = match chunk {
        Some(items) => Size { items: items.get().min(ONE_WRITE.items), ..ONE_WRITE },
        None if fitting(changes, AT_ONCE) == total => AT_ONCE,
        None => CHUNK,
    };
    let mut progress = Progress::new("changes written", Some(total));
    while progress.done < total {
        let rest = &changes[progress.done..];
        let count = fitting(rest, limit);
        let answer = client.call::<GraphSummary>(Method::POST, "/v1/graph", &as_write(&rest[..count]));
        answer.map_err(|cause| Stop { written: progress.done, total, cause })?;
        progress.advance(count);
    }
    Ok(())
}
