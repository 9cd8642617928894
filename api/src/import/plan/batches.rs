//! A plan's changes as graph writes: one if they fit, otherwise several in the plan's order.

use std::num::NonZeroUsize;

use hallpass_broker::GraphWrite;

use super::{Change, Plan};
use crate::import::{Observer, Problems};

/// The broker's limits, less some room for the frame of the body.
const MAX_WRITE: Size = Size { items: 500_000, bytes: 63 << 20 };
/// An import up to this size is one write, and so all or nothing.
const MAX_SINGLE_BATCH: Size = Size { items: 10_000, bytes: 8 << 20 };
/// Decisions wait while a write is applied, so larger imports go in small steps.
const DEFAULT_BATCH: Size = Size { items: 500, bytes: 1 << 20 };

#[derive(Clone, Copy, Default)]
struct Size {
    items: usize,
    bytes: usize,
}

/// One write, which the broker applies whole or not at all.
pub(crate) struct Batch {
    pub write: GraphWrite,
    /// How many of the plan's changes it makes. The write can have more items than that.
    pub changes: usize,
}

impl Plan<'_> {
    /// Under restrictions an import is split only on request, and then with a warning.
    pub(crate) fn check_split(&self, max_items: Option<NonZeroUsize>, observer: &dyn Observer) -> Result<(), Problems> {
        const RISK: &str = "under `unless` or `forbid`, a part of an import can allow what the whole does not";
        if !self.has_restrictions || count_fitting(&self.changes, self.batch_size(max_items)) >= self.changes.len() {
            return Ok(());
        }
        if max_items.is_some() {
            observer.warn(RISK);
            return Ok(());
        }
        let mut problems = Problems::default();
        problems.add(format_args!("{RISK}, and this one is too large for one write; give `--chunk` to accept that"));
        Err(problems)
    }

    fn batch_size(&self, max_items: Option<NonZeroUsize>) -> Size {
        match max_items {
            Some(items) => Size { items: items.get().min(MAX_WRITE.items), ..MAX_WRITE },
            None if self.has_restrictions => MAX_WRITE,
            None if count_fitting(&self.changes, MAX_SINGLE_BATCH) == self.changes.len() => MAX_SINGLE_BATCH,
            None => DEFAULT_BATCH,
        }
    }

    /// The writes, to be applied in this order and only up to the first that fails. `max_items` replaces the default
    /// size.
    pub(crate) fn batches(&self, max_items: Option<NonZeroUsize>) -> impl Iterator<Item = Batch> {
        let (mut rest, limit) = (self.changes.as_slice(), self.batch_size(max_items));
        std::iter::from_fn(move || {
            // Ends when nothing is left, since at least one change is always asked for.
            let changes = rest.split_off(..count_fitting(rest, limit))?;
            Some(Batch { write: as_write(changes), changes: changes.len() })
        })
    }
}

fn json_bytes(item: &impl serde::Serialize) -> usize {
    // With the comma after it.
    serde_json::to_vec(item).map_or(0, |json| json.len() + 1)
}

/// How many of the first changes fit. The first always does.
fn count_fitting(changes: &[Change<'_>], limit: Size) -> usize {
    let mut size = Size::default();
    let fits = |change: &&Change<'_>| {
        let (items, bytes) = match change {
            Change::Identities(it) => {
                (it.replaced.len() + 2 * it.renames.len(), json_bytes(&it.replaced) + 2 * json_bytes(&it.renames))
            }
            Change::Patch(patch) => (1, json_bytes(patch)),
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
            Change::Identities(_) => {}
            Change::Patch(patch) => write.patch.push(patch.clone()),
            Change::RemoveObject(id) => write.remove.objects.push((*id).clone()),
            Change::RemoveRelation { gone, kept } => {
                write.remove.relations.push((*gone).clone().into());
                write.relations.extend(kept.iter().copied().cloned());
            }
            Change::Object(object) => write.objects.push((*object).clone()),
            Change::Relation(relation) => write.relations.push((*relation).clone()),
        }
    }
    if let Some(Change::Identities(identities)) = changes.first() {
        identities.add_to(&mut write);
    }
    write
}
