//! Cases: who has taken part in one instance of a process, and how far it has got.
//!
//! A case is one archived record, written in the same commit as its tickets. Commits are serialisable, so two
//! assignments that conflict can never both see a history without the other.

mod advance;
mod agents;
mod approvals;
mod bindings;
pub(crate) mod carry_over;
mod completion;
pub(crate) mod duties;
mod progress;
mod recording;
pub(crate) mod renaming;

use std::collections::BTreeSet;

use hallpass_metadata::{CaseId, Label, Process, TicketId};
use jiff::Timestamp;

use super::hooks::retrying::drop_events_of_case;
use super::ticket::lifecycle::Lifecycle;
use super::transaction::Transaction;
use crate::model::{
    Case, CaseStep, Error, Event, EventKind, KeyLimit, NameHistory, Ticket, TicketState, beyond_limit, case_key,
    case_key_of, unknown_case,
};

impl Case {
    pub(crate) fn new(process: Option<&Process>) -> Self {
        let due =
            process.into_iter().flat_map(|process| process.flow().start()).map(|first| (first.clone(), None)).collect();
        let (steps, history, agents, rounds, quorums, triggered, bound) = Default::default();
        let mut case = Self {
            steps,
            history,
            agents,
            due,
            rounds,
            quorums,
            triggered,
            bound,
            renames_seen: 0,
            retained_from: None,
        };
        process.into_iter().for_each(|process| case.pass_gateways(process, None));
        case
    }

    /// Brings a stored case up to today's names.
    pub(crate) fn update_names(&mut self, names: NameHistory<'_>, process: Option<&Process>) {
        self.update_ids(names);
        process.into_iter().for_each(|process| self.update_task_names(process));
    }

    /// The tickets from which [`Self::update_from_tickets`] has something to learn. A record can be older than a
    /// constraint.
    pub(crate) fn tickets_to_read(&self, process: &Process) -> impl Iterator<Item = &TicketId> {
        let is_needed = self.lacks_bound_values(process) || self.untriggered(process).next().is_some();
        self.steps.iter().filter(move |_| is_needed).map(|step| &step.ticket)
    }

    pub(crate) fn update_from_tickets(&mut self, process: &Process, tickets: &[&Ticket], now: Timestamp) {
        tickets.iter().for_each(|ticket| _ = self.trigger_approvers(process, ticket, now));
        self.fill_bound_values(process, tickets);
    }

    /// Leaves out all that other tickets have brought. Nothing, if no step is left.
    pub(crate) fn keep_only(&mut self, tickets: &BTreeSet<TicketId>) -> Option<()> {
        if self.steps.iter().any(|step| !tickets.contains(&step.ticket)) {
            self.bound.clear();
        }
        self.steps.retain(|step| tickets.contains(&step.ticket));
        self.agents.retain(|participation| tickets.contains(&participation.ticket));
        self.history.retain(|participation| tickets.contains(&participation.ticket));
        (!self.steps.is_empty()).then_some(())
    }

    fn step_of(&self, ticket: &Ticket) -> Option<&CaseStep> {
        self.steps.iter().find(|step| step.is_of(ticket))
    }

    /// The task's ticket that is not closed.
    pub(crate) fn live_step(&self, task: &Label) -> Option<&CaseStep> {
        self.steps.iter().rfind(|step| step.task == *task && !step.state.is_closed())
    }
}

impl Lifecycle<'_, '_, '_> {
    /// The ticket's case, which is a new one if nothing has happened in it yet.
    pub(crate) fn case_of(&self, ticket: &Ticket) -> Result<Option<Case>, Error> {
        let Some(key) = case_key_of(ticket) else { return Ok(None) };
        let process = ticket.process.as_ref().and_then(|name| self.snapshot.policy.process(name));
        let mut case: Case = self.transaction.archived(&key)?.unwrap_or_else(|| Case::new(process));
        self.check_joining(ticket, &case)?;
        case.update_names(self.transaction.names(), process);
        if let Some(process) = process {
            // What the ticket itself says is noted when it is recorded.
            let records =
                case.tickets_to_read(process).filter(|id| **id != ticket.id).map(|id| self.transaction.ticket(id));
            let records = records.collect::<Result<Vec<_>, _>>()?;
            let tickets = records
                .iter()
                .flatten()
                .map(|record| &record.ticket)
                .filter(|other| case_key_of(other).as_ref() == Some(&key));
            case.update_from_tickets(process, &tickets.collect::<Vec<_>>(), self.snapshot.now);
        }
        // A restore and retention end tickets without telling their cases.
        for step in case.steps.iter_mut().filter(|step| !step.state.is_closed() && step.ticket != ticket.id) {
            if self.transaction.ticket(&step.ticket)?.is_none_or(|it| it.ticket.state == TicketState::Cancelled) {
                step.state = TicketState::Cancelled;
            }
        }
        Ok(Some(case))
    }
}

pub(crate) fn close_case(
    transaction: &mut Transaction<'_>,
    process: &Label,
    id: &CaseId,
    limit: Option<&KeyLimit>,
) -> Result<Case, Error> {
    let (key, reason) = (case_key(process, id), format!("case `{id}` of `{process}` was closed"));
    let read = |transaction: &Transaction<'_>| {
        let mut case = transaction.archived::<Case>(&key)?.ok_or_else(unknown_case)?;
        case.update_names(transaction.names(), transaction.committed.policy.process(process));
        Ok::<_, Error>(case)
    };
    if let Some(limit) = limit {
        let tickets = read(transaction)?
            .steps
            .iter()
            .map(|step| transaction.ticket(&step.ticket))
            .collect::<Result<Vec<_>, _>>()?;
        match tickets.iter().flatten().filter(|record| limit.covers(&record.ticket)).count() {
            0 => return Err(unknown_case()),
            own if own < tickets.iter().flatten().count() => return Err(beyond_limit("every ticket of this case")),
            _ => {}
        }
    }
    for step in read(transaction)?.steps.iter().filter(|step| !step.state.is_closed()) {
        Lifecycle::new(transaction).cancel(&step.ticket, &reason)?;
    }
    drop_events_of_case(transaction, &key);
    let mut case = read(transaction)?;
    if case.retained_from.is_none() {
        case.due.clear();
        case.retained_from = Some(transaction.now);
        transaction.retain(key.clone(), &case, case.retained_from);
        transaction.log(Event::new(EventKind::CaseClosed, reason));
    }
    Ok(case)
}
