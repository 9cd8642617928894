//! A ticket of their own for each of several assignees.
//!
//! The events are put in order once, under the id that they have. Each assignee's ticket then follows the result as
//! any other ticket follows its events, so revocations, deferred events and reconciling work on it as they are.

use std::collections::btree_map::Entry;
use std::sync::Arc;

use hallpass_metadata::{TicketId, Vendor};

use super::following::{Arrival, HookedTicket};
use super::history::EventHistory;
use super::merging::{MergedState, ReportedState, TicketDetails};
use super::resolver::AccountResolver;
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::model::{Delivery, Error, EventKind, TicketRecord, TicketSpec, sha256};

/// Of the accounts that have gone, no more are kept for the sake of their revocations.
const MAX_MEMBERS: usize = 256;

/// What an event leaves out keeps its stored value, on whichever of the `related` tickets that was stored.
pub(super) fn fill_in(spec: &mut TicketSpec, related: &[Arc<TicketRecord>]) {
    let newest = |has_it: fn(&TicketRecord) -> bool| {
        related.iter().filter(|it| has_it(it)).max_by_key(|it| (!it.ticket.state.is_closed(), it.ticket.sequence))
    };
    spec.ttl = spec.ttl.or_else(|| newest(|it| it.ttl.is_some())?.ttl);
    if spec.requester.is_none()
        && spec.requester_account.is_none()
        && let Some(record) = newest(|it| it.ticket.requester.is_some() || it.ticket.requester_account.is_some())
    {
        (spec.requester, spec.requester_account) =
            (record.ticket.requester.clone(), record.ticket.requester_account.clone());
    }
}

impl HookedTicket<'_> {
    fn member_id(self, account: &str) -> Result<TicketId, Error> {
        let whole = format!("{}~{account}", self.id);
        Ok(whole.parse().or_else(|_| format!("{}~{}", self.name, hex::encode(sha256(&whole))).parse())?)
    }

    /// This ticket and the assignees' own, if the hook has or had any such.
    pub(super) fn with_members(
        self,
        lifecycle: &Lifecycle<'_, '_, '_>,
        history: &EventHistory,
    ) -> Result<Vec<Arc<TicketRecord>>, Error> {
        if history.members.is_empty() && history.each_assignee.is_none() {
            return Ok(Vec::new());
        }
        let all =
            history.members.values().chain([self.id]).filter_map(|id| lifecycle.transaction.ticket(id).transpose());
        all.filter(|found| found.iter().all(|record| record.ticket.source.as_ref() == Some(self.name))).collect()
    }

    /// Brings the assignees' own tickets in line with the history, and notes in it which there are.
    pub(super) fn follow_members(
        self,
        lifecycle: &mut Lifecycle<'_, '_, '_>,
        history: &mut EventHistory,
        mut arrival: Arrival<'_>,
    ) -> Result<Vec<Delivery>, Error> {
        let (merged, related, mut deliveries) = (history.merged(), arrival.related, Vec::new());
        let as_member = |work: &TicketDetails| TicketDetails { source_ticket: Some(self.id.clone()), ..work.clone() };
        let key_of = |account: &String| match self.hook.preset {
            Some(Vendor::Github) => account.to_ascii_lowercase(),
            _ => account.clone(),
        };
        match &merged {
            _ if arrival.overruled.is_some() => {}
            MergedState::Team(work, accounts) => {
                for account in accounts {
                    let id = match history.members.entry(key_of(account)) {
                        Entry::Occupied(entry) => entry.into_mut(),
                        Entry::Vacant(entry) => {
                            arrival.has_new_assignee = true;
                            entry.insert(self.member_id(&key_of(account))?)
                        }
                    };
                    HookedTicket { id, ..self }.inherit_revocation(lifecycle, related, account, &as_member(work))?;
                }
            }
            MergedState::Open(work, Some(account)) => self.inherit_revocation(lifecycle, related, account, work)?,
            _ => {}
        }
        for (key, id) in history.members.clone() {
            let statement = match &merged {
                MergedState::Team(work, accounts) => match accounts.iter().find(|account| key_of(account) == key) {
                    Some(account) => ReportedState::Open {
                        work: as_member(work),
                        assignees: vec![account.clone()],
                        unassigned: Vec::new(),
                    },
                    None => ReportedState::NoWork,
                },
                MergedState::Closed(state, work, outcome) => {
                    ReportedState::Closed(*state, work.as_ref().map(as_member), outcome.clone())
                }
                MergedState::Unclear(_, reason) => ReportedState::Unreadable(reason.clone()),
                MergedState::NoWork | MergedState::Open(..) => ReportedState::NoWork,
            };
            let has_ended = matches!(statement, ReportedState::NoWork | ReportedState::Closed(..));
            deliveries
                .extend(HookedTicket { id: &id, ..self }.follow_as_member(lifecycle, history, statement, arrival)?);
            // A later event may be the deliberate act that lifts its revocation.
            let is_revoked = lifecycle.transaction.ticket(&id)?.is_some_and(|record| record.revoked_from.is_some());
            // Until another ticket has taken them over, it alone has the values that later events may leave out.
            let has_successor = matches!(merged, MergedState::Team(..) | MergedState::Open(..));
            if has_ended && ((has_successor && !is_revoked) || history.members.len() > MAX_MEMBERS) {
                history.members.remove(&key);
            }
        }
        Ok(deliveries)
    }

    fn follow_as_member(
        self,
        lifecycle: &mut Lifecycle<'_, '_, '_>,
        shared: &EventHistory,
        statement: ReportedState,
        arrival: Arrival<'_>,
    ) -> Result<Option<Delivery>, Error> {
        let transaction = &*lifecycle.transaction;
        let (record, known) = (transaction.ticket(self.id)?, EventHistory::read(transaction, self.name, self.id)?);
        let ticket = record.as_ref().map(|record| &record.ticket);
        let overruled = ticket.and_then(|it| self.why_overruled(it, known.as_ref(), arrival.event, transaction.now));
        if overruled.is_some() && !self.is_own(ticket, known.as_ref(), arrival.event) {
            return Ok(None);
        }
        let earlier = known.as_ref().map_or(MergedState::NoWork, EventHistory::merged);
        let history = shared.for_member(known.filter(|_| ticket.is_some()), statement, transaction.now);
        self.follow(lifecycle, history, &earlier, Arrival { overruled: overruled.or(arrival.overruled), ..arrival })
            .map(Some)
    }

    /// Moving from the shared ticket to one of their own, or back, must not get anyone past a revocation.
    pub(super) fn inherit_revocation(
        self,
        lifecycle: &mut Lifecycle<'_, '_, '_>,
        related: &[Arc<TicketRecord>],
        account: &str,
        work: &TicketDetails,
    ) -> Result<(), Error> {
        if related.iter().all(|record| record.revoked_from.is_none()) {
            return Ok(());
        }
        let resolver = AccountResolver { committed: lifecycle.transaction.committed, hook: self.hook };
        let Ok(Some(person)) = resolver.subject(account) else { return Ok(()) };
        let Some(revoked) = related.iter().find(|it| it.ticket.id != *self.id && it.is_revoked_from(&person)) else {
            return Ok(());
        };
        let stored = lifecycle.transaction.ticket(self.id)?;
        let mut record = stored.as_deref().cloned().unwrap_or_else(|| {
            let mut record = TicketRecord::new(self.id.clone(), lifecycle.snapshot.now);
            let ticket = &mut record.ticket;
            (ticket.action, ticket.object) = (Some(work.action.clone()), Some(work.object.clone()));
            (ticket.source, ticket.source_ticket) = (Some(self.name.clone()), work.source_ticket.clone());
            record
        });
        let is_held = record.ticket.assignee.as_ref() == Some(&person) && !record.ticket.state.is_closed();
        if is_held || record.is_revoked_from(&person) || record.ticket.source.as_ref() != Some(self.name) {
            return Ok(());
        }
        record.note_revoked([person.clone()]);
        record.revoked_at = record.revoked_at.max(revoked.revoked_at);
        let reason = format!("it stays revoked from {person}, as ticket `{}` was", revoked.ticket.id);
        lifecycle.stage(stored.as_deref(), record, (EventKind::Updated, reason)).map(drop)
    }
}
