//! Making one ticket follow what its hook's events say.

use std::sync::Arc;

use hallpass_metadata::{Hook, Label, TicketId, Vendor};
use jiff::Timestamp;

use super::event::HookEvent;
use super::history::{EachAssignee, EventHistory, EventOrder, LATER_EVENT};
use super::merging::{MergedState, ReportedState};
use super::resolver::AccountResolver;
use super::team::fill_in;
use crate::engine::ticket::following::SourceState;
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::model::{Delivery, DeliveryOutcome, Error, Ticket, TicketRecord, TicketState};

/// A ticket, and the hook that has events about it.
#[derive(Clone, Copy)]
pub(super) struct HookedTicket<'a> {
    pub name: &'a Label,
    pub hook: &'a Hook,
    pub id: &'a TicketId,
}

/// An event that a ticket's history has taken.
#[derive(Clone, Copy)]
pub(super) struct Arrival<'a> {
    pub event: &'a HookEvent,
    /// A later event has come before it.
    pub is_late: bool,
    /// Why someone else has the last word on the ticket, so that the event can only take access away.
    pub overruled: Option<&'static str>,
    /// With `each_assignee`: all tickets under this id of the source's, as they were before the event.
    pub related: &'a [Arc<TicketRecord>],
    /// With `each_assignee`: it lists someone who had no ticket.
    pub has_new_assignee: bool,
}

impl HookedTicket<'_> {
    pub(super) fn receive(self, lifecycle: &mut Lifecycle<'_, '_, '_>, event: &HookEvent) -> Result<Delivery, Error> {
        let transaction = &*lifecycle.transaction;
        let (record, known) = (transaction.ticket(self.id)?, EventHistory::read(transaction, self.name, self.id)?);
        let ticket = record.as_ref().map(|record| &record.ticket);
        let overruled = ticket.and_then(|ticket| self.why_overruled(ticket, known.as_ref(), event, transaction.now));
        if let Some(reason) = overruled.filter(|_| !self.is_own(ticket, known.as_ref(), event)) {
            return Ok(Delivery::ignored(reason));
        }
        let earlier = known.as_ref().map_or(MergedState::NoWork, EventHistory::merged);
        let has_ticket = ticket.is_some() || known.as_ref().is_some_and(|known| !known.members.is_empty());
        let (mut event_history, is_late) = match EventHistory::admit(transaction, known, self.name, event, has_ticket)?
        {
            EventOrder::Newest(mut event_history) => {
                let is_cumulative = self.hook.preset == Some(Vendor::Github);
                event_history.each_assignee = self.hook.each_assignee.then_some(EachAssignee { is_cumulative });
                (event_history, false)
            }
            EventOrder::Late(event_history, before) if event_history.merged() != *before => (event_history, true),
            EventOrder::Late(event_history, _) => {
                event_history.save(lifecycle.transaction, self.id);
                return Ok(Delivery::ignored(LATER_EVENT));
            }
            EventOrder::Ignored(reason) => return Ok(Delivery::ignored(reason)),
        };
        let related = &self.with_members(lifecycle, &event_history)?;
        let arrival = Arrival { event, is_late, overruled, related, has_new_assignee: false };
        let of_members = self.follow_members(lifecycle, &mut event_history, arrival)?;
        Ok(of_members.into_iter().fold(self.follow(lifecycle, event_history, &earlier, arrival)?, Delivery::join))
    }

    /// A ticket that this hook never worked on is not its own. Only a close may still end one that has its `source`.
    pub(super) fn is_own(self, ticket: Option<&Ticket>, known: Option<&EventHistory>, event: &HookEvent) -> bool {
        known.is_some_and(|event_history| event_history.followed != Some(MergedState::NoWork))
            || (matches!(event.statement, ReportedState::Closed(..))
                && ticket.is_some_and(|ticket| ticket.source.as_ref() == Some(self.name)))
    }

    /// Makes the ticket what its history says, and saves that. `earlier` is what the history said before the event.
    pub(super) fn follow(
        self,
        lifecycle: &mut Lifecycle<'_, '_, '_>,
        mut event_history: EventHistory,
        earlier: &MergedState,
        arrival: Arrival<'_>,
    ) -> Result<Delivery, Error> {
        let Arrival { event, is_late, overruled, .. } = arrival;
        let (record, merged) = (lifecycle.transaction.ticket(self.id)?, event_history.merged());
        let ticket = record.as_ref().map(|record| &record.ticket);
        if matches!(merged, MergedState::Closed(TicketState::Completed, ..)) {
            // It is part of the close, which a full store must take.
            let only_adds = lifecycle.transaction.only_adds();
            self.catch_up_with_completion(lifecycle, &event_history, event, ticket, overruled)?;
            lifecycle.transaction.reset_only_adds(only_adds);
        }
        // An event that says nothing new must not undo a delegation that was made here. A close always counts.
        let ends_it = matches!(merged, MergedState::Closed(..) | MergedState::NoWork | MergedState::Team(..))
            && lifecycle.transaction.ticket(self.id)?.is_some_and(|record| !record.ticket.state.is_closed());
        let is_news = ends_it || event_history.followed.as_ref() != Some(&merged);
        let mut source_state =
            if is_news { self.source_state_for(lifecycle, &merged, ticket, overruled) } else { SourceState::Unchanged };
        if let SourceState::Stated(spec) | SourceState::Unassigned(Some(spec), _) = &mut source_state {
            fill_in(spec, arrival.related);
        }
        let is_followed = !matches!(source_state, SourceState::Unchanged);
        let refusal = lifecycle.follow_source(self.id, self.name, event_history.sequence, source_state)?;
        if let Some(before) = record.as_ref().filter(|_| !is_late && overruled.is_none()) {
            self.lift_revocation(lifecycle, arrival, before, [earlier, &merged])?;
        }
        let may_wait = refusal.is_some() && overruled.is_none();
        let deferral = self.defer(lifecycle, &event_history, &merged, may_wait)?;
        let (outcome, reason) = match &refusal {
            Some(reason) => (DeliveryOutcome::Refused, format!("{reason}{deferral}")),
            None if is_followed => (DeliveryOutcome::Applied, merged.to_string()),
            None => (DeliveryOutcome::Ignored, overruled.unwrap_or("it says the same as the last event").to_owned()),
        };
        // After a refusal the same content counts as news, so that a later event is tried again.
        event_history.followed = refusal.is_none().then_some(merged);
        event_history.save(lifecycle.transaction, self.id);
        Ok(Delivery { outcome, reason, ticket: None })
    }

    pub(super) fn why_overruled(
        self,
        ticket: &Ticket,
        event_history: Option<&EventHistory>,
        event: &HookEvent,
        now: Timestamp,
    ) -> Option<&'static str> {
        if ticket.source.as_ref() != Some(self.name) {
            return Some("a ticket of this id belongs to another source");
        }
        // Only a sequence above the event history's came from elsewhere. One that lies in the future is no time at all.
        let written = ticket
            .sequence
            .filter(|written| event_history.is_none_or(|event_history| *written > event_history.sequence))?;
        let is_comparable = !event.is_time || i64::try_from(written).is_ok_and(|time| time <= now.as_microsecond());
        (is_comparable && written >= event.sequence).then_some(LATER_EVENT)
    }

    pub(super) fn source_state_for(
        self,
        lifecycle: &Lifecycle<'_, '_, '_>,
        merged: &MergedState,
        ticket: Option<&Ticket>,
        overruled: Option<&str>,
    ) -> SourceState {
        let resolver = AccountResolver { committed: lifecycle.transaction.committed, hook: self.hook };
        let holder = ticket.filter(|ticket| !ticket.state.is_closed()).and_then(|ticket| ticket.assignee.as_ref());
        match (merged, overruled, holder) {
            (MergedState::Closed(..) | MergedState::NoWork | MergedState::Team(..), ..) | (_, None, _) => {
                resolver.source_state(merged)
            }
            (_, _, None) => SourceState::Unchanged,
            (MergedState::Open(_, Some(account)), _, Some(holder))
                if resolver.subject(account) == Ok(Some(holder.clone())) =>
            {
                SourceState::Unchanged
            }
            (_, _, Some(holder)) => {
                SourceState::Unassigned(None, format!("`{}` no longer names `{holder}`", self.name))
            }
        }
    }
}

impl Lifecycle<'_, '_, '_> {
    /// A broker of format 1 left a requester without a subject out of the ticket. The event history still has the
    /// account.
    pub(crate) fn restore_requester_account(&self, ticket: &mut Ticket) -> Result<(), Error> {
        let source =
            ticket.source.as_ref().filter(|_| ticket.requester.is_none() && ticket.requester_account.is_none());
        let hook = source.and_then(|name| self.snapshot.policy.hook(name.as_str()));
        let Some((name, hook)) = source.zip(hook.filter(|hook| hook.accounts.is_some() && hook.requester.is_some()))
        else {
            return Ok(());
        };
        let merged =
            EventHistory::read(self.transaction, name, &ticket.id)?.map(|event_history| event_history.merged());
        if let Some(
            MergedState::Open(work, _) | MergedState::Unclear(Some(work), _) | MergedState::Closed(_, Some(work), _),
        ) = merged
        {
            ticket.requester_account =
                AccountResolver { committed: self.transaction.committed, hook }.requester_account(&work);
        }
        Ok(())
    }
}
