//! Applying a deferred event once the graph has what it lacked, unless something has overtaken it.

use hallpass_metadata::Period;

use super::following::HookedTicket;
use super::history::{EventHistory, note_reconciled};
use super::merging::{MergedState, TicketDetails};
use super::resolver::AccountResolver;
use super::team::fill_in;
use crate::engine::committed::CommittedState;
use crate::engine::ticket::following::SourceState;
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::engine::ticket::live::LiveTicket;
use crate::engine::transaction::Transaction;
use crate::model::{
    Actor, DeferredEvent, DeferredRevocation, Error, MAX_DEFERRED_EVENTS, NameHistory, Reconciliation, Revocation,
    SECOND_FORMAT, Table, Ticket, Write, case_key, deferred_event_key, setting,
};

/// A sync can bring a person in one write, and their position in a later one.
const SYNC_GRACE: Period = Period::minutes(10);

fn remove(transaction: &mut Transaction<'_>, key: &str) {
    transaction.write(Write::Delete { table: Table::Settings, key: key.to_owned() });
}

/// Events that disagree on the assignee still state a ticket, which nobody holds.
fn open_work(merged: &MergedState) -> Option<(&TicketDetails, &Option<String>)> {
    match merged {
        MergedState::Open(work, assignee) => Some((work, assignee)),
        MergedState::Unclear(Some(work), _) => Some((work, &None)),
        _ => None,
    }
}

impl HookedTicket<'_> {
    /// Called after each event that the event history took, which replaces a deferred one. Returns a warning for the
    /// sender.
    pub(super) fn defer(
        self,
        lifecycle: &mut Lifecycle<'_, '_, '_>,
        event_history: &EventHistory,
        merged: &MergedState,
        may_wait: bool,
    ) -> Result<String, Error> {
        let (committed, now, key) =
            (lifecycle.transaction.committed, lifecycle.snapshot.now, deferred_event_key(self.name, self.id));
        let earlier = committed.deferred.events.get(&key);
        earlier.iter().for_each(|_| remove(lifecycle.transaction, &key));
        let Some((work, assignee)) = open_work(merged) else { return Ok(String::new()) };
        let first_received_at = earlier.filter(|earlier| earlier.assignee == *assignee).map(|it| it.first_received_at);
        let is_revoked = first_received_at.map_or(Ok(false), |since| self.apply_revocations(lifecycle, since))?;
        let missing = AccountResolver { committed, hook: self.hook }.missing(work, assignee.as_deref());
        let action =
            committed.policy.action(work.action.as_str()).filter(|_| may_wait && !is_revoked && !missing.is_empty());
        let Some(action) = action else { return Ok(String::new()) };
        if earlier.is_none() && committed.deferred.events.len() >= MAX_DEFERRED_EVENTS {
            return Ok(format!("; it will not be tried again, since {MAX_DEFERRED_EVENTS} events are waiting already"));
        }
        let record = lifecycle.transaction.ticket(self.id)?;
        let ttl = work.ttl.or(record.as_ref().and_then(|record| record.ttl)).unwrap_or(action.ttl());
        let expires_at = ttl.min(action.max_ttl).after(work.starts_at.unwrap_or(now));
        let event = DeferredEvent {
            hook: self.name.clone(),
            ticket: self.id.clone(),
            source_ticket: work.source_ticket.clone(),
            sequence: event_history.sequence,
            assignee: assignee.clone(),
            case: work.process.as_ref().zip(work.case.as_ref()).map(|(process, case)| case_key(process, case)),
            missing,
            left_state: record.map(|record| record.ticket.state),
            received_at: now,
            first_received_at: first_received_at.unwrap_or(now),
            expires_at,
            retry_until: expires_at,
            renames_seen: lifecycle.transaction.names().last(),
        };
        lifecycle.transaction.require_format(SECOND_FORMAT);
        lifecycle.transaction.put(Table::Settings, key, &event);
        Ok(String::new())
    }

    /// Does to the ticket what the revocations would have done, had it been there. True if one covered it.
    fn apply_revocations(self, lifecycle: &mut Lifecycle<'_, '_, '_>, since: jiff::Timestamp) -> Result<bool, Error> {
        let Some(record) = lifecycle.transaction.ticket(self.id)? else { return Ok(false) };
        let (live, mut is_revoked) = (LiveTicket { record, derived: None, outdated_since: None }, false);
        for revocation in lifecycle.transaction.committed.deferred.revocations.values().filter(|it| it.time >= since) {
            let mut asked = Revocation { limit: revocation.limit.clone(), ..revocation.asked.clone() };
            for name in [&mut asked.subject, &mut asked.object, &mut asked.reaching].into_iter().flatten() {
                lifecycle.transaction.names().update(name, revocation.renames_seen);
            }
            if asked.covers(lifecycle.snapshot, &live)? {
                lifecycle.revoke(self.id, &asked)?;
                is_revoked = true;
            }
        }
        Ok(is_revoked)
    }

    /// An event means those who had its ids when it came.
    fn with_current_ids(self, mut merged: MergedState, names: NameHistory<'_>, seen: u64) -> MergedState {
        let (work, assignee) = match &mut merged {
            MergedState::Open(work, assignee) => (work, assignee.as_mut()),
            MergedState::Unclear(Some(work), _) => (work, None),
            _ => return merged,
        };
        work.group.iter_mut().chain([&mut work.object]).for_each(|name| names.update(name, seen));
        for person in assignee.into_iter().chain(&mut work.requester).filter(|_| self.hook.accounts.is_none()) {
            if let Ok(mut id) = person.parse() {
                names.update(&mut id, seen);
                *person = id.to_string();
            }
        }
        merged
    }

    fn retry(self, lifecycle: &mut Lifecycle<'_, '_, '_>, event: &DeferredEvent) -> Result<(), Error> {
        let (committed, now, key) =
            (lifecycle.transaction.committed, lifecycle.snapshot.now, deferred_event_key(self.name, self.id));
        let record = lifecycle.transaction.ticket(self.id)?;
        // If someone has acted on the ticket since, their act is the later word.
        let is_as_left = record.as_ref().map(|record| record.ticket.state) == event.left_state
            && record.iter().all(|record| record.ticket.source.as_ref() == Some(self.name));
        let event_history = EventHistory::read(lifecycle.transaction, self.name, self.id)?;
        let is_current =
            |event_history: &EventHistory| event_history.sequence == event.sequence && event_history.followed.is_none();
        // A later event in this very batch has dealt with the record.
        let Some(mut event_history) = event_history.filter(is_current) else { return Ok(()) };
        remove(lifecycle.transaction, &key);
        let merged = self.with_current_ids(event_history.merged(), lifecycle.transaction.names(), event.renames_seen);
        let (Some((work, assignee)), true) = (open_work(&merged), is_as_left && now < event.retry_until) else {
            return Ok(());
        };
        let resolver = AccountResolver { committed, hook: self.hook };
        let mut source_state = resolver.source_state(&merged);
        if let SourceState::Stated(spec) = &mut source_state {
            spec.expires_at = Some(event.expires_at);
            let related = record.as_ref().map_or(Ok(Vec::new()), |record| lifecycle.related_tickets(&record.ticket))?;
            fill_in(spec, &related);
            if let Some(account) = &assignee {
                self.inherit_revocation(lifecycle, &related, account, work)?;
            }
        }
        let refusal = lifecycle.follow_source(self.id, self.name, event_history.sequence, source_state)?;
        let missing = resolver.missing(work, assignee.as_deref());
        if refusal.is_some() && missing == event.missing {
            // Nothing has come of it, and the trail has the refusal already.
            lifecycle.transaction.discard();
        } else if self.apply_revocations(lifecycle, event.first_received_at)? || refusal.is_none() {
            event_history.followed = Some(event_history.merged());
            event_history.save(lifecycle.transaction, self.id);
        } else {
            let retry_until =
                if missing.is_empty() { SYNC_GRACE.after(now).min(event.expires_at) } else { event.expires_at };
            let left_state = lifecycle.transaction.ticket(self.id)?.map(|record| record.ticket.state);
            lifecycle.transaction.put(
                Table::Settings,
                key,
                &DeferredEvent { missing, left_state, retry_until, ..event.clone() },
            );
        }
        Ok(())
    }
}

impl Lifecycle<'_, '_, '_> {
    /// Someone has acted on the ticket since its hook's last event.
    pub(crate) fn drop_deferred_event(&mut self, ticket: &Ticket) {
        let key = ticket.source.as_ref().map(|source| deferred_event_key(source, &ticket.id));
        if let Some(key) = key.filter(|key| self.transaction.committed.deferred.events.contains_key(key)) {
            remove(self.transaction, &key);
        }
    }
}

/// The keys of the events for which something has arrived, each with its hook.
pub(crate) fn ready_for_retry(committed: CommittedState<'_>) -> Vec<(String, Actor)> {
    let has_arrived = |event: &DeferredEvent| {
        let resolver = committed.policy.hook(event.hook.as_str()).map(|hook| AccountResolver { committed, hook });
        resolver.is_some_and(|it| event.missing.is_empty() || event.missing.iter().any(|needed| it.has(needed)))
    };
    let events = committed.deferred.events.iter().filter(|(_, event)| has_arrived(event));
    events.map(|(key, event)| (key.clone(), Actor::new("hook", &event.hook))).collect()
}

pub(crate) fn retry(lifecycle: &mut Lifecycle<'_, '_, '_>, key: &str) -> Result<(), Error> {
    let committed = lifecycle.transaction.committed;
    let Some(event) = committed.deferred.events.get(key) else { return Ok(()) };
    let Some(hook) = committed.policy.hook(event.hook.as_str()) else { return Ok(()) };
    HookedTicket { name: &event.hook, hook, id: &event.ticket }.retry(lifecycle, event)
}

pub(crate) fn remove_outdated_events(transaction: &mut Transaction<'_>, limit: usize) -> Result<(), Error> {
    let outdated = transaction.committed.deferred.outdated(transaction.now);
    outdated.take(limit).for_each(|key| remove(transaction, key));
    Ok(())
}

pub(crate) fn keep_revocation(transaction: &mut Transaction<'_>, id: &str, asked: &Revocation) {
    let kept = DeferredRevocation {
        asked: asked.clone(),
        limit: asked.limit.clone(),
        time: transaction.now,
        renames_seen: transaction.names().last(),
    };
    transaction.put(Table::Settings, format!("{}{id}", setting::DEFERRED_REVOCATION), &kept);
}

pub(crate) fn drop_unlisted_events(transaction: &mut Transaction<'_>, list: &Reconciliation) -> Result<(), Error> {
    for (key, event) in &transaction.committed.deferred.events {
        let listed_as = event.source_ticket.as_ref().unwrap_or(&event.ticket);
        if event.hook == list.source && event.received_at < list.as_of && !list.open.contains(listed_as) {
            remove(transaction, key);
            for id in event.source_ticket.iter().chain([&event.ticket]) {
                note_reconciled(transaction, &event.hook, id, list.as_of)?;
            }
        }
    }
    Ok(())
}

/// Their tickets do not exist yet or are not in the case, so closing its tickets does not reach them.
pub(crate) fn drop_events_of_case(transaction: &mut Transaction<'_>, case_key: &str) {
    let events = transaction.committed.deferred.events.iter();
    events.filter(|(_, event)| event.case.as_deref() == Some(case_key)).for_each(|(key, _)| remove(transaction, key));
}
