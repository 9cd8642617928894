//! Adding counts to the journal, and folding the journal into records.
//!
//! A fold takes the batches up to one number, and each record notes the last number that it includes. So any broker can
//! go on with a fold that another has left, and nothing is counted twice.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use hallpass_metadata::Period;
use jiff::Timestamp;

use super::counts::Rows;
use crate::engine::transaction::Transaction;
use crate::model::{
    Error, ErrorKind, RowCount, Table, Tally, UsageJournal, UsageMark, UsageRecord, Write, overflow_row, setting,
    to_json, usage_batch_key,
};

/// One commit of this size holds Redis for about a millisecond.
pub(crate) const BYTES_PER_COMMIT: usize = 256 << 10;
const FOLD_AFTER: Period = Period::minutes(1);
const FOLD_AT_BYTES: usize = 16 << 20;
/// Every broker holds the journal in memory.
const MAX_JOURNAL_BYTES: usize = 128 << 20;
const RECENT_BATCHES: usize = 32;

/// For each record's name, its rows.
pub(crate) type Additions = BTreeMap<String, Vec<(String, Tally)>>;

pub(crate) fn into_batches(all: Vec<Rows>) -> Vec<String> {
    let (mut batches, mut open, mut bytes) = (Vec::new(), Vec::new(), 0);
    for row in all.iter().flatten() {
        bytes += row.0.len() + 32;
        open.push(row);
        if bytes >= BYTES_PER_COMMIT {
            batches.push(to_json(&open));
            (open, bytes) = (Vec::new(), 0);
        }
    }
    batches.extend((!open.is_empty()).then(|| to_json(&open)));
    batches
}

pub(crate) fn add_batch(transaction: &mut Transaction<'_>, id: &str, text: &str) -> Result<(), Error> {
    let (journal, now) = (transaction.committed.usage, transaction.now);
    if journal.mark.recent.iter().any(|known| known == id) {
        return Ok(());
    }
    if journal.bytes() > MAX_JOURNAL_BYTES {
        return Err(ErrorKind::StoreUnavailable.because("the journal of uses is full"));
    }
    let mut mark = UsageMark::clone(&journal.mark);
    mark.last += 1;
    // The first batch has the uses of the seconds before it.
    mark.counted_since.get_or_insert(now - jiff::SignedDuration::from_secs(3));
    mark.waiting_since.get_or_insert(now);
    mark.recent.push_front(id.to_owned());
    mark.recent.truncate(RECENT_BATCHES);
    transaction.write(Write::Put { table: Table::Settings, key: usage_batch_key(mark.last), value: text.to_owned() });
    transaction.put(Table::Settings, setting::USAGE_MARK, &mark);
    transaction.mark_only_adds();
    Ok(())
}

/// Whether a fold should begin, or its broker has left one.
pub(crate) fn needs_folding(journal: &UsageJournal, now: Timestamp) -> bool {
    let is_old = |since: Timestamp| FOLD_AFTER.after(since) <= now || FOLD_AFTER.after(now) <= since;
    match journal.mark.folding {
        Some((_, since)) => is_old(since),
        None => journal.mark.waiting_since.is_some_and(is_old) || journal.bytes() >= FOLD_AT_BYTES,
    }
}

/// The last batch to fold. Nothing, if another broker was quicker.
pub(crate) fn begin_fold(transaction: &mut Transaction<'_>) -> Option<u64> {
    let journal = Some(transaction.committed.usage).filter(|journal| needs_folding(journal, transaction.now))?;
    let mut mark = UsageMark::clone(&journal.mark);
    let through = mark.folding.map_or(mark.last, |(through, _)| through);
    mark.waiting_since.take_if(|_| through == mark.last);
    mark.folding = Some((through, transaction.now));
    transaction.put(Table::Settings, setting::USAGE_MARK, &mark);
    Some(through)
}

/// False if the fold is over.
pub(crate) fn continue_fold(transaction: &mut Transaction<'_>, through: u64, is_done: bool) -> bool {
    let journal = transaction.committed.usage;
    if journal.mark.folding.is_none_or(|(own, _)| own != through) {
        return false;
    }
    let folding = (!is_done).then_some((through, transaction.now));
    transaction.put(Table::Settings, setting::USAGE_MARK, &UsageMark { folding, ..UsageMark::clone(&journal.mark) });
    for (number, _) in journal.batches.range(..=through).filter(|_| is_done) {
        transaction.write(Write::Delete { table: Table::Settings, key: usage_batch_key(*number) });
    }
    true
}

/// Visits each row of the batches with the name of its record. It skips batches in which no name begins with `start`.
fn visit_rows<'j>(
    batches: impl Iterator<Item = (&'j u64, &'j Arc<str>)>,
    start: &str,
    mut visit: impl FnMut(u64, &str, &str, Tally),
) -> Result<(), Error> {
    let quoted = to_json(&start);
    for (number, text) in batches.filter(|(_, text)| text.contains(&quoted[..quoted.len() - 1])) {
        let rows: Vec<(Cow<'_, str>, Tally)> =
            serde_json::from_str(text).map_err(|cause| Error::unreadable("a batch of uses", cause))?;
        for (key, tally) in rows {
            key.split_once('\n').into_iter().for_each(|(record, row)| visit(*number, record, row, tally));
        }
    }
    Ok(())
}

pub(crate) fn additions(journal: &UsageJournal, through: u64) -> Result<Additions, Error> {
    let mut sums = HashMap::<String, HashMap<String, Tally>>::default();
    visit_rows(journal.batches.range(..=through), "", |_, record, row, tally| {
        match sums.get_mut(record).and_then(|rows| rows.get_mut(row)) {
            Some(known) => known.add(tally),
            None => _ = sums.entry(record.to_owned()).or_default().insert(row.to_owned(), tally),
        }
    })?;
    Ok(sums.into_iter().map(|(record, rows)| (record, rows.into_iter().collect())).collect())
}

/// Adds to the records what they lack of a journal that was taken before they were read.
pub(crate) fn add_journal(journal: &UsageJournal, records: &mut HashMap<String, UsageRecord>) -> Result<(), Error> {
    let mut names = records.keys().map(String::as_str);
    let first = names.next().unwrap_or_default();
    let shared = names.fold(first.len(), |length, name| {
        first.bytes().zip(name.bytes()).take(length).take_while(|(a, b)| a == b).count()
    });
    let mut missing = Additions::new();
    visit_rows(journal.batches.iter(), &first[..first.floor_char_boundary(shared)], |number, record, row, tally| {
        if records.get(record).is_some_and(|stored| stored.through < number) {
            missing.entry(record.to_owned()).or_default().push((row.to_owned(), tally));
        }
    })?;
    for (name, rows) in missing {
        records.entry(name.clone()).or_default().add(&name, rows);
    }
    Ok(())
}

impl UsageRecord {
    /// A ticket that runs out of room keeps its earliest rows.
    pub(crate) fn add(&mut self, name: &str, mut rows: Vec<(String, Tally)>) {
        let mut counts = HashMap::<String, RowCount>::default();
        let mut admits = |row: &str, tally| {
            overflow_row(name, row).is_none_or(|created| counts.entry(created.to_owned()).or_default().admits(tally))
        };
        self.rows.iter().for_each(|(row, tally)| _ = admits(row, *tally));
        rows.sort_unstable_by(|one, other| (one.1.first, &one.0).cmp(&(other.1.first, &other.0)));
        for (row, tally) in rows {
            let has_room = self.rows.contains_key(&row) || admits(&row, tally);
            let row = overflow_row(name, &row).filter(|_| !has_room).map(str::to_owned).unwrap_or(row);
            self.rows.entry(row).and_modify(|known| known.add(tally)).or_insert(tally);
        }
    }
}
