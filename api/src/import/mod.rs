//! The import engine: from files or rows to the graph writes that make the store agree with them.
//!
//! 1. A [`Reader`] turns the sources into a [`Dataset`] of objects, relations and removals, each checked on its own.
//! 2. A [`Snapshot`] fetches, through a [`GraphSource`], the stored items that those touch. For a named source,
//!    [`merge`] then lays the dataset over what others have written.
//! 3. A [`Plan`] compares the two, checks the result as a whole, and gives the writes in batches.
//!
//! Steps 1 and 3 fail with [`Problems`], so a bad row is found before anything is written. The engine itself writes
//! and prints nothing: its caller sends the batches, and hears of warnings and progress as an [`Observer`]. Messages
//! name an option by its flag in `hallpass import`.

mod dataset;
mod guard;
mod options;
mod plan;
mod problems;
mod read;
mod snapshot;
mod source;
#[cfg(test)]
mod tests;

use hallpass_broker::Vocabulary;

pub(crate) use self::dataset::Dataset;
pub(crate) use self::options::{ColumnType, DateOrder, ForeignKey, Format, Options};
pub(crate) use self::plan::{Counts, Plan};
pub(crate) use self::problems::Problems;
pub(crate) use self::read::{Reader, Record, split_rows};
pub(crate) use self::snapshot::{GraphSource, RelationFilter, Snapshot};
pub(crate) use self::source::{Entries, EntryUpdates, merge};

/// Hears of what happens during an import and does not stop it.
pub(crate) trait Observer {
    /// The message can quote a source, control characters included.
    fn warn(&self, message: &str);

    /// Called for every object and relation in the sources, with their number so far.
    fn rows_read(&self, _total: usize) {}

    /// Called for every object and relation that enters the snapshot, with their number so far.
    fn stored_items_read(&self, _total: usize) {}
}

/// What stays the same throughout one import.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub options: &'a Options,
    /// The names that the policy in force uses.
    pub vocabulary: &'a Vocabulary,
    pub observer: &'a dyn Observer,
}
