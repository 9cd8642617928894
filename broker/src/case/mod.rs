//! Cases: who has taken part in one instance of a process, and how far it has got.
//!
//! A case is one archived record, written in the same commit as its tickets. Commits are serialisable, so two
//! assignments that conflict can never both see a history without the other.

mod advance;
mod duties;
mod progress;
mod recording;

use std::collections::{BTreeMap, BTreeSet};

use hallpass_metadata::{CaseId, Label, ObjectRef, Process, RoleName, TicketId, TimeSchema};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub(crate) use self::duties::Duties;
use crate::audit::{Actor, Event, EventKind};
use crate::barrier::Fresh;
use crate::error::{Error, ErrorKind};
use crate::store::Table;
use crate::ticket::{Lifecycle, Ticket, TicketState};
use crate::writer::{Sharing, Transaction};

/// One instance of a process.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Case {
    /// Its tickets, as they last stood.
    pub steps: Vec<CaseStep>,
    /// Everyone who has held one of them, even if they handed it on.
    pub history: Vec<Participation>,
    /// The tasks and gateways that have been reached and are not finished, each with the task that led there.
    due: BTreeSet<(Label, Option<Label>)>,
    /// How often each task has been finished.
    rounds: BTreeMap<Label, u32>,
    /// The `approvers` constraints that have bound someone: the task, the pass and the count.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    quorums: BTreeSet<(Label, u32, usize)>,
    /// When it ended. It is kept for good until then, and for the retention period afterwards.
    #[schemars(with = "Option<TimeSchema>")]
    pub retained_from: Option<Timestamp>,
}

/// One ticket of a case.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct CaseStep {
    /// The ticket.
    pub ticket: TicketId,
    /// Its task.
    pub task: Label,
    /// Its state.
    pub state: TicketState,
    /// Who holds it or held it last.
    pub assignee: Option<ObjectRef>,
    /// In which role.
    pub role: Option<RoleName>,
    /// How it ended.
    pub outcome: Option<Label>,
    /// Which pass through the task it belongs to, from 0.
    pub round: u32,
    /// Its completion counted towards finishing the task.
    counts: bool,
}

/// Someone's having held a ticket of a case.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Participation {
    /// The ticket.
    pub ticket: TicketId,
    /// Its task.
    pub task: Label,
    /// Who.
    pub subject: ObjectRef,
    /// In which role.
    pub role: Option<RoleName>,
    /// In which pass through the task.
    pub round: u32,
    /// Since when.
    #[schemars(with = "TimeSchema")]
    pub since: Timestamp,
}

fn key(process: &Label, case: &CaseId) -> String {
    format!("case/{process}\u{1}{case}")
}

fn key_of(ticket: &Ticket) -> Option<String> {
    Some(key(ticket.process.as_ref()?, ticket.case.as_ref()?))
}

impl CaseStep {
    /// One ticket can serve several tasks in turn, and is a step for each.
    fn is_of(&self, ticket: &Ticket) -> bool {
        self.ticket == ticket.id && Some(&self.task) == ticket.task.as_ref()
    }
}

impl Case {
    fn new(process: Option<&Process>) -> Self {
        let due =
            process.into_iter().flat_map(|process| process.flow().start()).map(|first| (first.clone(), None)).collect();
        let (steps, history, rounds, quorums) = Default::default();
        let mut case = Self { steps, history, due, rounds, quorums, retained_from: None };
        process.into_iter().for_each(|process| case.pass_gateways(process, None));
        case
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
        let Some(key) = key_of(ticket) else { return Ok(None) };
        let process = ticket.process.as_ref().and_then(|name| self.scene.policy.process(name));
        let mut case: Case = self.transaction.archived(&key)?.unwrap_or_else(|| Case::new(process));
        // A restore and retention end tickets without telling their cases.
        for step in case.steps.iter_mut().filter(|step| !step.state.is_closed() && step.ticket != ticket.id) {
            if self.transaction.ticket(&step.ticket)?.is_none_or(|it| it.ticket.state == TicketState::Cancelled) {
                step.state = TicketState::Cancelled;
            }
        }
        Ok(Some(case))
    }
}

fn unknown_case() -> Error {
    ErrorKind::NotFound.because("this process has no such case")
}

impl Fresh {
    async fn stored_cases(&self, keys: Vec<String>) -> Result<Vec<Option<Case>>, Error> {
        let keys: Vec<_> = keys.into_iter().map(|key| (Table::Archive, key)).collect();
        let values = if keys.is_empty() { Vec::new() } else { self.shared.store.get(&keys).await?.1 };
        let cases = values.iter().map(|value| value.as_deref().map(serde_json::from_str).transpose());
        cases.collect::<Result<_, _>>().map_err(|cause| Error::unreadable("a case", cause))
    }

    /// Each ticket's case, if it names one.
    pub(crate) async fn cases_of(&self, tickets: &[Ticket]) -> Result<Vec<Option<Case>>, Error> {
        let (mut stored, policy) =
            (self.stored_cases(tickets.iter().filter_map(key_of).collect()).await?.into_iter(), self.policy()?);
        let new = |ticket: &Ticket| Case::new(ticket.process.as_ref().and_then(|name| policy.process(name)));
        Ok(tickets
            .iter()
            .map(|ticket| key_of(ticket).map(|_| stored.next().flatten().unwrap_or_else(|| new(ticket))))
            .collect())
    }

    /// One case.
    pub async fn case(&self, process: &Label, id: &CaseId) -> Result<Case, Error> {
        self.stored_cases(vec![key(process, id)]).await?.pop().flatten().ok_or_else(unknown_case)
    }

    /// Calls a case off: its live tickets are cancelled, and its retention period begins.
    pub async fn close_case(&self, actor: &Actor, process: Label, id: CaseId) -> Result<Case, Error> {
        let close = move |transaction: &mut Transaction<'_>| {
            let (key, reason) = (key(&process, &id), format!("case `{id}` of `{process}` was closed"));
            let read = |transaction: &Transaction<'_>| transaction.archived::<Case>(&key)?.ok_or_else(unknown_case);
            for step in read(transaction)?.steps.iter().filter(|step| !step.state.is_closed()) {
                Lifecycle::new(transaction).cancel(&step.ticket, &reason)?;
            }
            let mut case = read(transaction)?;
            if case.retained_from.is_none() {
                case.due.clear();
                case.retained_from = Some(transaction.now);
                transaction.retain(key.clone(), &case, case.retained_from);
                transaction.log(Event::new(EventKind::CaseClosed, reason));
            }
            Ok(case)
        };
        self.shared.writer.submit(actor, Sharing::Shared, close).await
    }
}
