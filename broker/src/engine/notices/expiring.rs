//! Telling holders that their time is nearly over.
//!
//! Ends are announced in their order, so one mark says which have been. No ticket is written for it.

use hallpass_metadata::NoticeKind;
use jiff::Timestamp;

use super::enqueue;
use crate::engine::committed::CommittedState;
use crate::engine::transaction::Transaction;
use crate::model::{Error, ExpiryMark, Notice, Table, setting};

/// The next ends to announce. An assignment that is short from its start has none.
pub(crate) fn next_ends(committed: CommittedState<'_>, now: Timestamp, limit: usize) -> Vec<ExpiryMark> {
    let notices = committed.policy.notices();
    let (horizon, mark) = (notices.expiring.after(now), committed.outbox.expiry_mark.as_ref());
    let is_wanted = |action| notices.channels.values().any(|channel| channel.wants(NoticeKind::Expiring, action));
    if !committed.policy.actions().any(|(name, _)| is_wanted(name)) {
        return Vec::new();
    }
    let ends = committed.tickets.due(horizon).filter_map(|live| {
        let ticket = &live.record.ticket;
        let end = ticket.expires_at.filter(|end| now < *end && *end <= horizon)?;
        let is_new = mark.is_none_or(|(time, id)| (*time, id) < (end, &ticket.id));
        (is_new && notices.expiring.after(ticket.assigned_at?) < end && is_wanted(ticket.action.as_ref()?))
            .then(|| (end, ticket.id.clone()))
    });
    let mut ends: Vec<_> = ends.collect();
    ends.sort_unstable();
    ends.truncate(limit);
    ends
}

/// Leaves out what another broker has announced since, and tickets that have changed.
pub(crate) fn announce(transaction: &mut Transaction<'_>, ends: &[ExpiryMark]) -> Result<(), Error> {
    let committed = transaction.committed;
    let new: Vec<_> = ends.iter().filter(|end| Some(*end) > committed.outbox.expiry_mark.as_ref()).collect();
    for (end, id) in &new {
        let held = committed.tickets.get(id).filter(|live| live.derived.is_some()).map(|live| &live.record.ticket);
        let unchanged = held.filter(|ticket| ticket.expires_at == Some(*end));
        let notice = unchanged.and_then(|ticket| Notice::of_ticket(NoticeKind::Expiring, ticket, transaction.now));
        enqueue(transaction, committed.policy, notice)?;
    }
    new.last().into_iter().for_each(|last| transaction.put(Table::Settings, setting::EXPIRY_MARK, last));
    Ok(())
}
