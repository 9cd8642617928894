//! Telling holders that their time is nearly over.
//!
//! Ends are announced in their order, so one mark says which have been. No ticket is written for it.

use hallpass_metadata::NoticeKind;
use jiff::Timestamp;

use super::enqueue;
use crate::engine::committed::CommittedState;
use crate::engine::transaction::Transaction;
use crate::model::{Error, ExpiryMark, Notice, Table, setting};

impl ExpiryMark {
    /// Under a shorter lead, the tickets that end before the mark become due later than it did, and so are new.
    fn is_before(&self, next: &Self) -> bool {
        match next.lead < self.lead {
            true => next.lead.after(self.end) < self.lead.after(next.end),
            false => (self.end, &self.ticket) < (next.end, &next.ticket),
        }
    }
}

/// The next ends to announce. An assignment that is short from its start has none.
pub(crate) fn next_ends(committed: CommittedState<'_>, now: Timestamp, limit: usize) -> Vec<ExpiryMark> {
    let notices = committed.policy.notices();
    let (horizon, mark) = (notices.expiring.after(now), committed.outbox.expiry_mark.as_ref());
    let is_wanted = |action| notices.channels.values().any(|channel| channel.wants(NoticeKind::Expiring, action));
    if !committed.policy.actions().any(|(name, _)| is_wanted(name)) {
        return Vec::new();
    }
    let ends =
        committed.tickets.due(horizon).filter_map(|live| {
            let ticket = &live.record.ticket;
            let end = ticket.expires_at.filter(|end| now < *end && *end <= horizon)?;
            (notices.expiring.after(ticket.assigned_at?) < end && is_wanted(ticket.action.as_ref()?))
                .then(|| ExpiryMark { end, ticket: ticket.id.clone(), lead: notices.expiring })
        });
    let mut ends: Vec<_> = ends.filter(|next| mark.is_none_or(|mark| mark.is_before(next))).collect();
    ends.sort_unstable_by(|one, other| (one.end, &one.ticket).cmp(&(other.end, &other.ticket)));
    ends.truncate(limit);
    ends
}

/// Leaves out what another broker has announced since, and tickets that have changed.
pub(crate) fn announce(transaction: &mut Transaction<'_>, ends: &[ExpiryMark]) -> Result<(), Error> {
    let (committed, mark) = (transaction.committed, transaction.committed.outbox.expiry_mark.as_ref());
    let new: Vec<_> = ends.iter().filter(|next| mark.is_none_or(|mark| mark.is_before(next))).collect();
    for ExpiryMark { end, ticket: id, .. } in &new {
        let held = committed.tickets.get(id).filter(|live| live.derived.is_some()).map(|live| &live.record.ticket);
        let unchanged = held.filter(|ticket| ticket.expires_at == Some(*end));
        let notice = unchanged.and_then(|ticket| Notice::of_ticket(NoticeKind::Expiring, ticket, transaction.now));
        enqueue(transaction, committed.policy, notice)?;
    }
    new.last().into_iter().for_each(|last| transaction.put(Table::Settings, setting::EXPIRY_MARK, last));
    Ok(())
}
