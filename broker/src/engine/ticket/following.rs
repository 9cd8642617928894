//! The step that makes a ticket follow a ticket system. The system has moved on whether or not Hallpass agrees, so
//! what cannot be followed still takes the ticket from its holder.

use hallpass_metadata::{Label, TicketId};

use super::lifecycle::{Lifecycle, Transition};
use crate::model::{Assignee, Error, Event, EventKind, TicketRecord, TicketSpec, TicketState};

/// What the ticket system says.
pub(crate) enum SourceState {
    /// A later event with the same content. Only the ticket's sequence moves.
    Unchanged,
    /// The ticket is no work for Hallpass, or no longer.
    Withdrawn,
    /// Its assignees have tickets of their own.
    Superseded,
    /// With the outcome.
    Closed(TicketState, Option<TicketSpec>, Option<Label>),
    /// Nobody can hold it, for this reason.
    Unassigned(Option<TicketSpec>, String),
    Stated(TicketSpec),
}

impl Lifecycle<'_, '_, '_> {
    /// Returns the reason, if the ticket could not be made what the system says.
    pub(crate) fn follow_source(
        &mut self,
        id: &TicketId,
        source: &Label,
        sequence: u64,
        source_state: SourceState,
    ) -> Result<Option<String>, Error> {
        let stored = match source_state {
            SourceState::Stated(_) => self.review(id, "time passed")?,
            _ => self.apply_elapsed_time(id)?,
        };
        let mut record = stored.as_deref().cloned().unwrap_or_else(|| TicketRecord::new(id.clone(), self.snapshot.now));
        record.ticket.source.get_or_insert_with(|| source.clone());
        // It never goes down, or the `PUT` that raised it could be replayed.
        record.ticket.sequence = record.ticket.sequence.max(Some(sequence));
        if !matches!(source_state, SourceState::Closed(..) | SourceState::Withdrawn | SourceState::Superseded) {
            self.restore_requester_account(&mut record.ticket)?;
        }
        let stays_cancelled = match &source_state {
            SourceState::Stated(spec) => self.why_it_stays_cancelled(&record, spec)?,
            _ => None,
        };
        let (transition, refusal) = match source_state {
            SourceState::Unchanged => ((EventKind::Updated, "its source sent a later event".into()), None),
            SourceState::Withdrawn if record.ticket.source_ticket.is_some() => (
                Self::follow_close(&mut record, TicketState::Cancelled, "its source has no work for this assignee"),
                None,
            ),
            SourceState::Withdrawn => {
                (Self::follow_close(&mut record, TicketState::Cancelled, "its source gives it no action"), None)
            }
            SourceState::Superseded => (
                Self::follow_close(
                    &mut record,
                    TicketState::Cancelled,
                    "each of its assignees has a ticket of their own",
                ),
                None,
            ),
            SourceState::Closed(state, spec, outcome) => {
                if let Some(spec) = spec.filter(|_| record.ticket.action.is_none()) {
                    (record.ticket.action, record.ticket.object) = (Some(spec.action), Some(spec.object));
                    (record.ticket.requester, record.ticket.requester_account) =
                        (spec.requester, spec.requester_account);
                    record.ticket.context = spec.context.unwrap_or_default();
                    record.ticket.source_ticket = spec.team.and_then(|team| team.source_ticket);
                    (record.ticket.process, record.ticket.task, record.ticket.case) =
                        (spec.process, spec.task, spec.case);
                    record.ticket.update_task_name(self.snapshot.policy);
                }
                record.ticket.outcome = outcome;
                (Self::follow_close(&mut record, state, "closed in its source"), None)
            }
            SourceState::Unassigned(spec, reason) => {
                let (action, object) = spec.as_ref().map(|spec| (spec.action.clone(), spec.object.clone())).unzip();
                let refusal = Event::new(EventKind::Refused, &reason);
                self.transaction.log(Event { ticket: Some(id.clone()), action, object, ..refusal });
                (self.follow_without_holder(&mut record, spec, &reason), Some(reason))
            }
            SourceState::Stated(_) if stays_cancelled.is_some() => {
                ((EventKind::Updated, stays_cancelled.unwrap_or_default().into()), stays_cancelled.map(Into::into))
            }
            SourceState::Stated(spec) => match self.try_put(&mut record, spec.clone()) {
                Ok(transition) => (transition, None),
                Err(error) if !self.transaction.has_logged_refusal() => {
                    return self.follow_source(
                        id,
                        source,
                        sequence,
                        SourceState::Unassigned(Some(spec), error.for_callers()),
                    );
                }
                Err(error) => (
                    self.follow_without_holder(&mut record, Some(spec), &error.for_callers()),
                    Some(error.for_callers()),
                ),
            },
        };
        // The hook's event history remembers what is said about a ticket that never came to exist.
        if stored.is_some() || record.ticket.action.is_some() {
            self.save(stored.as_deref(), record, transition)?;
        }
        Ok(refusal)
    }

    /// Takes a completion back, and leaves the ticket without a holder to whom the next one could be credited.
    pub(crate) fn reopen_without_holder(&mut self, id: &TicketId, spec: TicketSpec, reason: &str) -> Result<(), Error> {
        let Some(stored) = self.transaction.ticket(id)? else { return Ok(()) };
        let mut record = TicketRecord::clone(&stored);
        self.follow_without_holder(&mut record, Some(spec), reason);
        record.release(Some(reason));
        self.save(Some(&stored), record, (EventKind::Reopened, reason.into())).map(drop)
    }

    /// Leaves the record as it is if the spec is refused.
    fn try_put(&mut self, record: &mut TicketRecord, spec: TicketSpec) -> Result<Transition, Error> {
        if let Some(Assignee::Subject(subject)) = &spec.assignee {
            record.check_not_revoked_from(subject)?;
        }
        let mut attempt = record.clone();
        let transition = self.put(&mut attempt, &TicketSpec { sequence: record.ticket.sequence, ..spec })?;
        // Whether an event lifts a revocation is judged apart, by what it says of each person.
        *record = TicketRecord { revoked_from: record.revoked_from.take(), ..attempt };
        Ok(transition)
    }

    fn follow_close(record: &mut TicketRecord, state: TicketState, reason: &str) -> Transition {
        let kind = match state {
            _ if record.ticket.state == state => EventKind::Updated,
            TicketState::Completed => EventKind::Completed,
            _ => EventKind::Cancelled,
        };
        record.end(state);

        if kind != EventKind::Updated {
            record.ticket.reason = None;
        }
        (kind, reason.to_owned())
    }

    fn follow_without_holder(
        &mut self,
        record: &mut TicketRecord,
        spec: Option<TicketSpec>,
        reason: &str,
    ) -> Transition {
        let described = spec.and_then(|spec| self.try_put(record, TicketSpec { assignee: None, ..spec }).ok());
        let fallback = if record.ticket.assignee.is_some() { EventKind::Unassigned } else { EventKind::Updated };
        if record.ticket.state.is_closed() {
            return (EventKind::Updated, reason.to_owned());
        }
        record.release(Some(reason));
        (described.map_or(fallback, |(kind, _)| kind), reason.to_owned())
    }
}
