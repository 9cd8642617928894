//! Which tickets a reconciliation or a revocation ends.

use std::collections::BTreeSet;

use hallpass_metadata::{Label, ObjectRef, TicketId};
use jiff::{SignedDuration, Timestamp};

use super::lifecycle::Lifecycle;
use super::live::LiveTicket;
use crate::engine::access::roles::Target;
use crate::engine::committed::CommittedState;
use crate::engine::database_error::DeferredDatabaseError;
use crate::engine::hooks::history::note_reconciled;
use crate::engine::snapshot::Snapshot;
use crate::engine::transaction::Transaction;
use crate::model::{Cleanup, Error, ErrorKind, KeyLimit, Reconciliation, Revocation, Ticket, Withdrawal};

/// A reconciliation may always end this many tickets, and otherwise a fifth of the source's.
const MIN_END_LIMIT: usize = 5;
const TOLERATED_SKEW: SignedDuration = SignedDuration::from_secs(5);
const MAX_REASON_BYTES: usize = 1_000;

pub(crate) fn plan_reconciliation(committed: CommittedState<'_>, asked: &Reconciliation) -> Cleanup {
    let (mut cleanup, mut total) = (Cleanup { dry_run: asked.dry_run, ..Cleanup::default() }, 0);
    for ticket in committed.tickets.all().map(|live| &live.record.ticket).filter(|ticket| asked.covers(ticket)) {
        total += 1;
        match (asked.open.contains(ticket.id_in_source()), ticket.updated_at < asked.as_of) {
            (true, _) => {}
            (false, true) => cleanup.ended.push(ticket.id.clone()),
            (false, false) => cleanup.changed_since.push(ticket.id.clone()),
        }
    }
    cleanup.note = (total == 0).then(|| without_tickets(committed, asked));
    let count = cleanup.ended.len();
    // A list that names none of the tickets is empty, or in another form of id.
    let names_none = count + cleanup.changed_since.len() == total;
    let bound = asked.max_ended.unwrap_or(if names_none { 0 } else { MIN_END_LIMIT.max(total / 5) });
    cleanup.warning = (count > bound).then(|| {
        let fault = if names_none { "be empty or have its ids in another form or column" } else { "be cut short" };
        format!("this would end {count} of the source's {total} tickets, so the list may {fault}; if it is whole, allow it with `max_ended` (--max-ended)")
    });
    cleanup
}

fn without_tickets(committed: CommittedState<'_>, Reconciliation { source, limit, .. }: &Reconciliation) -> String {
    let in_use = committed.tickets.all().filter_map(|live| live.record.ticket.source.as_ref());
    let others: BTreeSet<_> = in_use.chain(committed.policy.hooks().map(|(name, _)| name)).collect();
    let distance =
        |other: &&&Label| strsim::osa_distance(&other.as_str().to_lowercase(), &source.as_str().to_lowercase());
    let nearest = others.iter().min_by_key(distance).filter(|nearest| **nearest != source && limit.is_none());
    let hint = nearest.map(|name| format!("; the nearest name in use is `{name}`")).unwrap_or_default();
    format!("the source `{source}` has no live tickets{hint}")
}

impl Revocation {
    pub(crate) fn check(&self) -> Result<(), Error> {
        if [&self.subject, &self.object, &self.reaching].iter().all(|part| part.is_none()) && self.action.is_none() {
            return Err(
                ErrorKind::InvalidRequest.because("give at least one of `subject`, `object`, `reaching` and `action`")
            );
        }
        self.limit.iter().zip(&self.action).try_for_each(|(limit, action)| limit.check_action(action))?;
        if self.reason.as_ref().is_some_and(|reason| reason.len() > MAX_REASON_BYTES) {
            return Err(ErrorKind::LimitExceeded.because(format!("a reason may have {MAX_REASON_BYTES} bytes")));
        }
        Ok(())
    }

    /// Revokes a ticket that was selected a moment ago. False if there is nothing left to take.
    pub(crate) fn end(&self, transaction: &mut Transaction<'_>, ticket: &Ticket) -> Result<bool, Error> {
        // A holder who hands the ticket on at this very moment must not get it past the revocation.
        let awaits_routing = transaction.ticket(&ticket.id)?.is_some_and(|record| record.reroute_until.is_some());
        let is_meant = (self.cancel || ticket.assignee.is_some() || awaits_routing) && self.is_within_limit(ticket);
        if is_meant {
            Lifecycle::new(transaction).revoke(&ticket.id, self)?;
        }
        Ok(is_meant)
    }

    pub(crate) fn select(&self, committed: CommittedState<'_>, snapshot: Snapshot<'_>) -> Result<Vec<TicketId>, Error> {
        let candidates: Box<dyn Iterator<Item = &LiveTicket>> = match (&self.subject, &self.object) {
            (Some(subject), _) => Box::new(committed.tickets.naming(subject)),
            (_, Some(object)) => Box::new(committed.tickets.on_object(object)),
            _ => Box::new(committed.tickets.all()),
        };
        let (mut selected, mut database_error) = (BTreeSet::new(), DeferredDatabaseError::default());
        for live in candidates {
            if database_error.defer(self.covers(snapshot, live))? {
                selected.insert(live.record.ticket.id.clone());
            }
        }
        database_error.into_result()?;
        // A misspelt name must not pass for a revocation that found nothing to do.
        if selected.is_empty() {
            self.check_names(committed, snapshot)?;
        }
        Ok(selected.into_iter().collect())
    }

    /// The tickets on which its subject works as an agent, and that it covers otherwise.
    pub(crate) fn select_as_agent(
        &self,
        committed: CommittedState<'_>,
        snapshot: Snapshot<'_>,
    ) -> Result<Vec<TicketId>, Error> {
        let Some(agent) = &self.subject else { return Ok(Vec::new()) };
        let (of_anyone, mut selected) = (Self { subject: None, ..self.clone() }, Vec::new());
        for live in
            committed.tickets.mentioning(agent.as_str()).filter(|live| live.record.delegation_to(agent).is_some())
        {
            selected.extend(of_anyone.covers(snapshot, live)?.then(|| live.record.ticket.id.clone()));
        }
        Ok(selected)
    }

    fn is_within_limit(&self, ticket: &Ticket) -> bool {
        self.limit.as_ref().is_none_or(|limit| limit.covers(ticket))
    }

    pub(crate) fn covers(&self, snapshot: Snapshot<'_>, live: &LiveTicket) -> Result<bool, Error> {
        let ticket = &live.record.ticket;
        Ok((self.cancel || ticket.assignee.is_some() || live.record.reroute_until.is_some())
            && self.is_within_limit(ticket)
            && (self.subject.is_none() || self.subject == ticket.assignee)
            && (self.object.is_none() || self.object == ticket.object)
            && (self.action.is_none() || self.action == ticket.action)
            && self.reaching.as_ref().map_or(Ok(true), |object| snapshot.reaches(live, object))?)
    }

    fn check_names(&self, committed: CommittedState<'_>, snapshot: Snapshot<'_>) -> Result<(), Error> {
        let named = [
            (&self.subject, ErrorKind::UnknownSubject),
            (&self.object, ErrorKind::UnknownObject),
            (&self.reaching, ErrorKind::UnknownObject),
        ];
        for (name, kind) in named {
            if let Some(name) =
                name.as_ref().filter(|name| snapshot.view.find(name).is_none() && !committed.deferred.waits_for(name))
                && (kind == ErrorKind::UnknownSubject || snapshot.row_of(name)?.is_none())
            {
                return Err(kind.because(format!("`{name}` is not stored")));
            }
        }
        let action = self.action.as_ref().map(|name| snapshot.policy.known_action(name.as_str()));
        action.transpose().map(drop).map_err(|unknown| ErrorKind::UnknownAction.because(unknown))
    }
}

impl Snapshot<'_> {
    /// Whether the ticket's grants give anything on the object, or would if it were assigned.
    fn reaches(self, live: &LiveTicket, object: &ObjectRef) -> Result<bool, Error> {
        let ticket = &live.record.ticket;
        let grants = ticket.grants(self.policy).iter().enumerate();
        let grants = Vec::from_iter(grants.filter(|(_, grant)| grant.kind.as_str() == object.kind()));
        // No database is asked about a ticket that gives nothing but its own object.
        if grants.iter().all(|(_, grant)| grant.path.segments().is_empty()) {
            return Ok(!grants.is_empty() && ticket.object.as_ref() == Some(object));
        }
        self.evaluator(&ticket.context).with_placed(self.resolve(object), |evaluator, object| {
            for (index, grant) in grants {
                let target = Target::of_grant(grant, object, || evaluator.ancestors(object))?;
                if live.reaches(evaluator.snapshot, index, &target)? {
                    return Ok(true);
                }
            }
            Ok(false)
        })
    }
}

impl Reconciliation {
    fn covers(&self, ticket: &Ticket) -> bool {
        ticket.source.as_ref() == Some(&self.source) && self.limit.as_ref().is_none_or(|limit| limit.covers(ticket))
    }

    pub(crate) fn check(&self, now: Timestamp) -> Result<(), Error> {
        self.limit.iter().try_for_each(|limit| limit.check_source(&self.source))?;
        if self.as_of.duration_since(now) > TOLERATED_SKEW {
            return Err(
                ErrorKind::InvalidRequest.because(format!("`as_of` is in the future; the store's time is {now}"))
            );
        }
        Ok(())
    }

    /// Cancels a ticket that the list lacks. False if the ticket has changed since the list was taken.
    pub(crate) fn end(&self, transaction: &mut Transaction<'_>, ticket: &Ticket) -> Result<bool, Error> {
        let Self { source, as_of, .. } = self;
        let is_stale = ticket.updated_at < *as_of && self.covers(ticket);
        if is_stale {
            Lifecycle::new(transaction).cancel(&ticket.id, &format!("`{source}` did not have it open at {as_of}"))?;
            for id in ticket.source_ticket.iter().chain([&ticket.id]) {
                note_reconciled(transaction, source, id, *as_of)?;
            }
        }
        Ok(is_stale)
    }
}

impl Withdrawal {
    pub(crate) fn apply(&self, transaction: &mut Transaction<'_>, limit: Option<&KeyLimit>) -> Result<(), Error> {
        let Withdrawal { ticket: id, holder, cancel } = self;
        Lifecycle::new(transaction).within_limit(limit, id, |lifecycle| {
            lifecycle.as_seen(id, holder)?;
            lifecycle.revoke(id, &Revocation { cancel: *cancel, ..Revocation::default() })
        })
    }
}
