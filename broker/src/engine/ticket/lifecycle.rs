//! The state machine. Every change of a ticket, whoever causes it, is made here and logged by [`Lifecycle::save`].

use std::sync::Arc;

use hallpass_metadata::{Advance, Label, ObjectRef, TicketId};

use jiff::Timestamp;

use crate::engine::snapshot::Snapshot;
use crate::engine::transaction::Transaction;
use crate::engine::{growth, notices};
use crate::model::{
    Close, Delegation, Error, ErrorKind, Event, EventKind, Renewal, Ticket, TicketChange, TicketRecord, TicketState,
    unknown_ticket,
};

pub(crate) struct Lifecycle<'t, 'a, 's> {
    /// The transaction's, unless the same commit changes the policy or the graph.
    pub snapshot: Snapshot<'s>,
    pub transaction: &'t mut Transaction<'a>,
    /// The ticket that a key with a `source` is changing, and that source.
    pub(super) keyed: Option<(TicketId, Label)>,
}

/// What a step did, for the audit trail.
pub(crate) type Transition = (EventKind, String);

pub(super) fn closed(ticket: &Ticket) -> Error {
    ErrorKind::TicketClosed.because(format!("ticket `{}` is {}", ticket.id, ticket.state.as_str()))
}

pub(crate) fn not_assigned(ticket: &Ticket) -> Error {
    ErrorKind::NotAssigned.because(format!("ticket `{}` is {}", ticket.id, ticket.state.as_str()))
}

pub(crate) fn check_assignee(ticket: &Ticket, by: &ObjectRef) -> Result<(), Error> {
    if ticket.assignee.as_ref() == Some(by) {
        return Ok(());
    }
    Err(ErrorKind::NotAssignee.because(format!("`{by}` is not the assignee of ticket `{}`", ticket.id)))
}

/// For a ticket that has just been claimed.
pub(super) fn check_time_left(ticket: &Ticket) -> Result<(), Error> {
    match ticket.expires_at.filter(|_| ticket.state == TicketState::Expired) {
        Some(end) => Err(ErrorKind::NotAllowed.because(format!("the time for ticket `{}` ended at {end}", ticket.id))),
        None => Ok(()),
    }
}

impl<'t, 'a> Lifecycle<'t, 'a, 'a> {
    pub(crate) fn new(transaction: &'t mut Transaction<'a>) -> Self {
        Self { snapshot: transaction.snapshot(), transaction, keyed: None }
    }
}

impl<'t, 'a, 's> Lifecycle<'t, 'a, 's> {
    pub(crate) fn within(snapshot: Snapshot<'s>, transaction: &'t mut Transaction<'a>) -> Self {
        Self { snapshot, transaction, keyed: None }
    }

    pub(crate) fn apply(&mut self, id: &TicketId, change: &TicketChange) -> Result<Ticket, Error> {
        let (sequence, closing) = (change.sequence(), change.closing());
        // A close without `by` asks nothing about the assignee, so nothing that could fail may stand in its way.
        let stored = match closing {
            Some((_, close)) if close.by.is_none() => self.apply_elapsed_time(id)?,
            _ => self.review(id, "time passed")?,
        };
        let of_members = self.close_members(id, stored.as_deref(), change)?;
        let mut record = match &stored {
            // A repeat or a late arrival. The sender is told how the ticket stands, so that it stops retrying.
            Some(stored) if stored.ticket.has_seen(sequence) => {
                return Ok(stored.ticket.clone().seen_at(self.snapshot.now));
            }
            Some(stored) => TicketRecord::clone(stored),
            // A close can overtake its ticket's creation. The record that it leaves keeps the late `PUT` out.
            None if matches!(change, TicketChange::Put(_)) || (closing.is_some() && sequence.is_some()) => {
                of_members.unwrap_or_else(|| TicketRecord::new(id.clone(), self.snapshot.now))
            }
            None => of_members.ok_or_else(|| unknown_ticket(id))?,
        };
        if matches!(change, TicketChange::Put(_) | TicketChange::Reopen(_) | TicketChange::Delegate(_)) {
            record.check_not_requested()?;
        }
        if closing.is_none() {
            self.restore_requester_account(&mut record.ticket)?;
        }
        let transition = match change {
            TicketChange::Put(spec) => self.put(&mut record, spec)?,
            TicketChange::Complete(close) => self.complete(&mut record, close)?,
            TicketChange::Cancel(close) => Self::close(&mut record, TicketState::Cancelled, close)?,
            TicketChange::Reopen(_) => Self::reopen(&mut record)?,
            _ if record.ticket.state.is_closed() => return Err(closed(&record.ticket)),
            TicketChange::Renew(renewal) => self.renew(&mut record, renewal)?,
            TicketChange::Claim(claim) => self.claim(&mut record, &claim.by)?,
            TicketChange::Delegate(delegation) => self.delegate(&mut record, delegation)?,
        };
        record.ticket.sequence = sequence.or(record.ticket.sequence);
        self.save_change(stored.as_deref(), record, transition)
    }

    /// Saves what a caller has asked for, and gives the answer.
    pub(super) fn save_change(
        &mut self,
        stored: Option<&TicketRecord>,
        record: TicketRecord,
        transition: Transition,
    ) -> Result<Ticket, Error> {
        stored.iter().filter(|stored| ***stored != record).for_each(|stored| self.drop_deferred_event(&stored.ticket));
        Ok(self.save(stored, record, transition)?.ticket.clone().seen_at(self.snapshot.now))
    }

    /// A misspelt outcome would strand the case. Cancelling is always possible.
    pub(super) fn complete(&self, record: &mut TicketRecord, close: &Close) -> Result<Transition, Error> {
        // Whoever reports the work of a spare ticket cannot know that another ticket was quicker.
        if close.sequence.is_none() && record.ticket.was_cancelled_as_spare() {
            return Ok((EventKind::Updated, "its task was done already".into()));
        }
        let was_completed = record.ticket.state == TicketState::Completed;
        let transition = Self::close(record, TicketState::Completed, close)?;
        let Ok(Some((process, task))) = self.snapshot.task_of(&record.ticket) else { return Ok(transition) };
        if was_completed
            || task.next.after(close.outcome.as_ref()).is_some()
            || (close.outcome.is_none() && process.advance != Advance::Auto)
        {
            return Ok(transition);
        }
        let outcomes: Vec<_> =
            task.next.options().into_iter().filter_map(|(outcome, _)| Some(outcome?.as_str())).collect();
        Err(ErrorKind::UnknownOutcome
            .because(format!("this task ends with one of the outcomes `{}`", outcomes.join("`, `"))))
    }

    fn close(record: &mut TicketRecord, state: TicketState, close: &Close) -> Result<Transition, Error> {
        if close.sequence.is_some() {
            record.note_closed_by_sender();
        }
        let ticket = &record.ticket;
        close.by.iter().filter(|_| ticket.action.is_some()).try_for_each(|by| check_assignee(ticket, by))?;
        if ticket.state == state {
            return Ok((EventKind::Updated, "closed again, with a later sequence".into()));
        }
        if ticket.state.is_closed() && close.sequence.is_none() {
            return Err(closed(ticket));
        }
        record.end(state);
        (record.ticket.outcome, record.ticket.reason) = (close.outcome.clone(), None);
        let by = close.by.iter().map(|by| format!(" by {by}"));
        let outcome = close.outcome.iter().map(|outcome| format!(" with outcome `{outcome}`"));
        let kind = if state == TicketState::Completed { EventKind::Completed } else { EventKind::Cancelled };
        Ok((kind, [state.as_str().to_owned()].into_iter().chain(by).chain(outcome).collect()))
    }

    fn reopen(record: &mut TicketRecord) -> Result<Transition, Error> {
        if record.ticket.action.is_none() {
            let id = &record.ticket.id;
            return Err(ErrorKind::TicketClosed.because(format!("ticket `{id}` was closed before it was described")));
        }
        if record.is_context_erased {
            let remedy = "state it again with a `PUT` that has a higher `sequence`";
            return Err(ErrorKind::TicketClosed
                .because(format!("the context of ticket `{}` was erased; {remedy}", record.ticket.id)));
        }
        if record.revoked_from.take().is_some()
            || record.ticket.reason_is_revocation()
            || record.ticket.state != TicketState::Open
        {
            record.release(None);
        }
        record.former_holders.clear();
        Ok((EventKind::Reopened, "reopened".into()))
    }

    pub(super) fn claim(&mut self, record: &mut TicketRecord, by: &ObjectRef) -> Result<Transition, Error> {
        let Ticket { id, state, assignee, .. } = &record.ticket;
        let taken = |detail: String| Err(ErrorKind::AlreadyAssigned.because(detail));
        match state {
            TicketState::Open => {
                record.lift_revocation_of(by);
                self.assign(record, by, None)?;
                record.is_routed = false;
                check_time_left(&record.ticket)?;
            }
            TicketState::Assigned if assignee.as_ref() == Some(by) => {
                return Ok((EventKind::Updated, "claimed again".into()));
            }
            TicketState::Assigned => return taken(format!("ticket `{id}` is held by someone else")),
            _ => return taken(format!("ticket `{id}` has expired; renew it or reopen it")),
        }
        Ok((EventKind::Assigned, format!("claimed by {by}")))
    }

    pub(super) fn delegate(
        &mut self,
        record: &mut TicketRecord,
        Delegation { by, to, .. }: &Delegation,
    ) -> Result<Transition, Error> {
        let ticket = &record.ticket;
        let is_done = ticket.assignee.as_ref() == Some(to) && (by == to || record.delegated_by.as_deref() == Some(by));
        if is_done {
            return Ok((EventKind::Updated, "delegated again".into()));
        }
        check_assignee(ticket, by)?;
        if ticket.state != TicketState::Assigned {
            return Err(not_assigned(ticket));
        }
        if !self.snapshot.is_active(self.snapshot.resolve(by)) {
            return Err(ErrorKind::NotEligible.because(format!("`{by}` is not active")));
        }
        // Nobody hands on more time than they have, or two people could keep a ticket for ever.
        let period = ticket.assigned_at.zip(ticket.expires_at);

        let first_holder = record.first_holder.clone().or_else(|| record.delegated_by.clone());
        self.check_not_revoked_elsewhere(&record.ticket, to)?;
        self.assign(record, to, period)?;
        record.is_routed = false;
        (record.delegated_by, record.first_holder) = (Some(by.clone().into()), first_holder);
        Ok((EventKind::Delegated, format!("delegated by {by}")))
    }

    pub(super) fn renew(&mut self, record: &mut TicketRecord, renewal: &Renewal) -> Result<Transition, Error> {
        let ticket = &record.ticket;
        let (assignee, start) = ticket.assignee.clone().zip(ticket.assigned_at).ok_or_else(|| not_assigned(ticket))?;
        let (action, now) = (self.action_of(ticket)?, self.snapshot.now.max(start));
        // Counted from the start of the assignment or its window, or renewals could go on for ever.
        let cap = action.max_ttl.after(ticket.starts_at.unwrap_or(start));
        let cap = cap.min(record.approved_until.unwrap_or(Timestamp::MAX));
        let end =
            renewal.ttl.map_or_else(|| record.ttl.unwrap_or(action.ttl()).after(now).min(cap), |ttl| ttl.after(now));
        if end > cap || end <= now {
            let limit = match record.approved_until {
                Some(_) => "as it was approved".into(),
                None => format!("with a `max_ttl` of {}", action.max_ttl),
            };
            return Err(ErrorKind::TtlTooLong.because(format!("{limit} this assignment ends by {cap}")));
        }
        if ticket.state == TicketState::Assigned {
            record.ticket.expires_at = Some(end);
            self.confirm(record)?;
        } else {
            // A new assignment, so the holder is admitted again and the tokens from before the expiry stay dead.
            self.assign(record, &assignee, Some((start, end)))?;
        }
        Ok((EventKind::Renewed, "renewed".into()))
    }

    /// The ticket, after writing down that its assignment has lapsed or run out, if it has. It asks no database.
    pub(crate) fn apply_elapsed_time(&mut self, id: &TicketId) -> Result<Option<Arc<TicketRecord>>, Error> {
        let Some(stored) = self.transaction.ticket(id)? else { return Ok(None) };
        // What the replica has derived is about the record that it holds, and not about a staged one.
        let live = self.transaction.committed.tickets.get(id).filter(|live| Arc::ptr_eq(&live.record, &stored));
        let stored = live.map_or(Ok(stored), |live| self.follow_pending_review(live))?;
        let still_held = live.filter(|_| stored.ticket.state == TicketState::Assigned);
        let lapse = still_held.and_then(|live| live.lapse(self.transaction.snapshot()));
        if lapse.is_none() && !stored.ticket.has_run_out(self.snapshot.now) {
            return Ok(Some(stored));
        }
        let mut record = TicketRecord::clone(&stored);
        let transition = match lapse {
            Some(reason) => {
                record.lose_holder(&reason, self.snapshot.policy);
                (EventKind::Unassigned, format!("time passed: {reason}"))
            }
            None => {
                record.end(TicketState::Expired);
                (EventKind::Expired, "its time ran out".into())
            }
        };
        self.save(Some(&stored), record, transition).map(Some)
    }

    /// Must come before any change of the graph or the policy, which would hide that a role lapsed under the old one.
    pub(crate) fn end_lapsed_assignments(&mut self) -> Result<(), Error> {
        let snapshot = self.transaction.snapshot();
        let mut lapsed =
            self.transaction.committed.tickets.due(snapshot.now).filter(|live| live.lapse(snapshot).is_some());
        lapsed.try_for_each(|live| self.apply_elapsed_time(&live.record.ticket.id).map(drop))
    }

    /// The ticket, after bringing it in line with the snapshot.
    pub(crate) fn review(&mut self, id: &TicketId, cause: &str) -> Result<Option<Arc<TicketRecord>>, Error> {
        self.apply_elapsed_time(id)?.map(|stored| self.save_reviewed(stored, cause)).transpose()
    }

    pub(super) fn save_reviewed(&mut self, stored: Arc<TicketRecord>, cause: &str) -> Result<Arc<TicketRecord>, Error> {
        let Some(record) = stored.reviewed(self.snapshot, None) else { return Ok(stored) };
        let transition = match (record.ticket.state, &record.ticket.reason) {
            (TicketState::Open | TicketState::Cancelled, Some(reason)) => {
                (EventKind::Unassigned, format!("{cause}: {reason}"))
            }
            (TicketState::Expired, _) => (EventKind::Expired, format!("{cause}: `max_ttl` is over")),
            _ => (EventKind::Reminted, cause.to_owned()),
        };
        self.save(Some(&stored), record, transition)
    }

    /// Cancels a ticket for a reason of the broker's own.
    pub(crate) fn cancel(&mut self, id: &TicketId, reason: &str) -> Result<(), Error> {
        self.change_unless_closed(id, (EventKind::Cancelled, reason.to_owned()), |record| {
            record.end(TicketState::Cancelled);
            record.ticket.reason = Some(reason.into());
        })
    }

    /// Takes a ticket from its holder for a reason of the broker's own.
    pub(crate) fn unassign(&mut self, id: &TicketId, reason: &str) -> Result<(), Error> {
        self.change_unless_closed(id, (EventKind::Unassigned, reason.to_owned()), |record| record.release(Some(reason)))
    }

    /// As [`Self::unassign`], for a holder who was removed from the graph.
    pub(crate) fn remove_holder(&mut self, id: &TicketId, reason: &str) -> Result<(), Error> {
        let (transition, policy) = ((EventKind::Unassigned, reason.to_owned()), self.snapshot.policy);
        self.change_unless_closed(id, transition, |record| record.lose_holder(reason, policy))
    }

    pub(super) fn change_unless_closed(
        &mut self,
        id: &TicketId,
        transition: Transition,
        change: impl FnOnce(&mut TicketRecord),
    ) -> Result<(), Error> {
        let Some(stored) = self.apply_elapsed_time(id)?.filter(|stored| !stored.ticket.state.is_closed()) else {
            return Ok(());
        };
        let mut record = TicketRecord::clone(&stored);
        change(&mut record);
        self.save(Some(&stored), record, transition).map(drop)
    }

    /// Stages the record and its audit event, unless nothing changed, and brings its case in line.
    pub(crate) fn save(
        &mut self,
        stored: Option<&TicketRecord>,
        mut record: TicketRecord,
        (kind, mut reason): Transition,
    ) -> Result<Arc<TicketRecord>, Error> {
        if stored == Some(&record) {
            return Ok(Arc::new(record));
        }
        stored.iter().try_for_each(|stored| stored.check_stays_as_approved(&record))?;
        let before = stored.map(|stored| &stored.ticket);
        let objection = self.objection_to_completion(stored, &record.ticket)?;
        if let Some(objection) = &objection {
            let verdict = format!("it does not count in its case: {objection}");
            reason = format!("{reason}; {verdict}");
            record.ticket.reason = Some(verdict.into());
        }
        if growth::ticket_only_adds(before, &record.ticket, kind) {
            self.transaction.mark_only_adds();
        }
        let record = self.stage(stored, record, (kind, reason))?;
        match objection {
            Some(_) => self.note_void_completion(stored, &record.ticket)?,
            None => self.note_in_case(before, &record.ticket)?,
        }
        Ok(record)
    }

    /// As [`Self::save`], for a change that is no news to the ticket's case.
    pub(crate) fn stage(
        &mut self,
        stored: Option<&TicketRecord>,
        mut record: TicketRecord,
        (kind, reason): Transition,
    ) -> Result<Arc<TicketRecord>, Error> {
        if record.ticket.state == TicketState::Open && record.next_candidates.is_some() {
            record.ticket.candidates = record.next_candidates.take();
        }
        if stored == Some(&record) {
            return Ok(Arc::new(record));
        }
        (record.ticket.updated_at, record.renames_seen) = (self.snapshot.now, self.transaction.names().last());
        // That is what losing its holder means for a ticket from a request.
        let is_ended = kind == EventKind::Unassigned && record.ticket.state == TicketState::Cancelled;
        let (kind, before) = (if is_ended { EventKind::Cancelled } else { kind }, stored.map(|stored| &stored.ticket));
        self.transaction.log(Event::of_ticket(kind, reason, before, &record.ticket));
        notices::of_ticket(self.transaction, self.snapshot.policy, kind, before, &record.ticket)?;
        let record = Arc::new(record);
        self.transaction.set_ticket(&record.ticket.id, Some(Arc::clone(&record)))?;
        Ok(record)
    }
}

impl TicketRecord {
    /// Cancels a ticket on its way out of a backup, before there is a replica to plan against.
    pub(crate) fn end_for_restore(&mut self, now: jiff::Timestamp) -> Event {
        let (before, reason) =
            (self.ticket.clone(), "ended by a restore, since it may have been closed after the backup");
        self.end(TicketState::Cancelled);
        (self.ticket.reason, self.ticket.updated_at) = (Some(reason.into()), now);
        Event::of_ticket(EventKind::Cancelled, reason.into(), Some(&before), &self.ticket)
    }
}
