//! The newest events of each ticket, kept so that every order of delivery ends the same way.
//!
//! The history has the highest sequence seen and every distinct event with that sequence. A higher sequence replaces
//! them, an equal one joins them and a lower one is dropped. So the history depends on which events have come, and not
//! on their order or on repeats. It outlives the ticket's close, which keeps a late event from opening it again.

use std::collections::BTreeMap;

use hallpass_metadata::{Label, TicketId};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::event::{AssignmentChange, HookEvent};
use super::merging::{MergedState, ReportedState};
use crate::engine::transaction::Transaction;
use crate::model::{Error, ErrorKind, SECOND_FORMAT};

pub(crate) const HISTORY_PREFIX: &str = "hook/";
const CUTOFF_PREFIX: &str = "hook_floor/";
const MAX_STATEMENTS: usize = 64;
const MAX_ACCOUNTS: usize = 256;
pub(super) const LATER_EVENT: &str = "a later event has already arrived";

#[derive(Serialize, Deserialize)]
pub(super) struct EventHistory {
    hook: Label,
    pub sequence: u64,
    pub is_time: bool,
    /// All that came with `sequence`.
    statements: Vec<ReportedState>,
    /// The last merged state, if the ticket was made to match it.
    pub followed: Option<MergedState>,
    retained_from: Timestamp,
    /// GitHub's list of assignees can be older than its event, so what events said of each account is kept beside it.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    accounts: BTreeMap<String, AccountHistory>,
    /// Present if the hook had `each_assignee` at the newest event.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub each_assignee: Option<EachAssignee>,
    /// The accounts' own tickets that may still need to follow, even once the hook has dropped `each_assignee`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub members: BTreeMap<String, TicketId>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct EachAssignee {
    /// The sender tells of each assignee in an event of their own.
    pub is_cumulative: bool,
}

/// The sequences of the last events that assigned and unassigned an account.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct AccountHistory {
    assigned: u64,
    unassigned: u64,
}

/// What a report means to its ticket's event history.
pub(super) enum EventOrder {
    /// It is the newest event, or as new. The event history has it now.
    Newest(EventHistory),
    /// It is late, but tells of an assignee who came or went. With the merged state from before it.
    Late(EventHistory, Box<MergedState>),
    /// It is old news, for this reason.
    Ignored(&'static str),
}

/// The time of the newest event among a hook's forgotten tickets. Signatures do not expire, so without it an old
/// delivery could be replayed once its ticket is past retention.
#[derive(Serialize, Deserialize)]
struct ReplayCutoff {
    sequence: u64,
}

fn key(hook: &Label, ticket: &TicketId) -> String {
    format!("{HISTORY_PREFIX}{hook}\u{1}{ticket}")
}

impl EventHistory {
    fn new(hook: &Label, sequence: u64, is_time: bool, retained_from: Timestamp) -> Self {
        let (statements, followed, accounts, each_assignee, members) = Default::default();
        Self {
            hook: hook.clone(),
            sequence,
            is_time,
            statements,
            followed,
            retained_from,
            accounts,
            each_assignee,
            members,
        }
    }

    pub(super) fn read(transaction: &Transaction<'_>, hook: &Label, ticket: &TicketId) -> Result<Option<Self>, Error> {
        transaction.archived(&key(hook, ticket))
    }

    /// Events are ordered among themselves only. A `PUT` can give the ticket any sequence, and must not shut them out.
    pub(super) fn admit(
        transaction: &Transaction<'_>,
        stored: Option<Self>,
        hook: &Label,
        event: &HookEvent,
        has_ticket: bool,
    ) -> Result<EventOrder, Error> {
        let is_close = matches!(event.statement, ReportedState::Closed(..));
        // A count cannot be ordered against a time, so such an event is a tie that can only take access away.
        let other_kind = stored.as_ref().filter(|stored| stored.is_time != event.is_time);
        let (sequence, is_time) =
            other_kind.map_or((event.sequence, event.is_time), |stored| (stored.sequence, stored.is_time));
        let said = match other_kind {
            Some(_) if !is_close => ReportedState::Unreadable("the ticket's sequences mix times and numbers".into()),
            _ => event.statement.clone(),
        };
        let cutoff =
            transaction.archived::<ReplayCutoff>(&format!("{CUTOFF_PREFIX}{hook}"))?.filter(|_| is_time && !has_ticket);
        let mut event_history = match stored {
            Some(stored) if stored.sequence == sequence => stored,
            Some(mut stored) if stored.sequence > sequence => {
                let before = Box::new(stored.merged());
                let is_news = event.assignment.as_ref().is_some_and(|change| stored.note(change, sequence));
                return Ok(if is_news { EventOrder::Late(stored, before) } else { EventOrder::Ignored(LATER_EVENT) });
            }
            _ if cutoff.is_some_and(|cutoff| cutoff.sequence >= sequence) => {
                return Ok(EventOrder::Ignored(LATER_EVENT));
            }
            Some(stored) => Self { sequence, statements: Vec::new(), ..stored },
            None => Self::new(hook, sequence, is_time, transaction.now),
        };
        let is_news = event.assignment.as_ref().is_some_and(|change| event_history.note(change, sequence));
        // The list is bounded, but a close must get in however many events came before it.
        let statement = match event_history.statements.len() < MAX_STATEMENTS || is_close {
            true => said.clone(),
            false => ReportedState::Unreadable(format!("over {MAX_STATEMENTS} events have the same sequence")),
        };
        let known = &event_history.statements;
        match known.contains(&said) || known.contains(&statement) || known.len() > 2 * MAX_STATEMENTS {
            true if !is_news => return Ok(EventOrder::Ignored("this event has already arrived")),
            true => {}
            false => event_history.statements.push(statement),
        }
        // The ticket is gone or never came to be, so nothing matches the merged state.
        event_history.followed.take_if(|_| !has_ticket);
        event_history.retained_from = transaction.now;
        Ok(EventOrder::Newest(event_history))
    }

    /// False if that was known.
    fn note(&mut self, change: &AssignmentChange, sequence: u64) -> bool {
        let history = self.accounts.entry(change.account.clone()).or_default();
        let last = if change.is_removal { &mut history.unassigned } else { &mut history.assigned };
        let is_news = sequence > *last;
        *last = sequence.max(*last);
        if self.accounts.len() > MAX_ACCOUNTS {
            let oldest = self.accounts.iter().min_by_key(|(_, history)| history.assigned.max(history.unassigned));
            oldest.map(|(account, _)| account.clone()).map(|account| self.accounts.remove(&account));
        }
        is_news
    }

    /// The accounts that were unassigned and not assigned since.
    pub(super) fn gone(&self) -> impl Iterator<Item = &str> {
        self.accounts
            .iter()
            .filter(|(_, history)| history.unassigned > history.assigned)
            .map(|(account, _)| account.as_str())
    }

    pub(super) fn merged(&self) -> MergedState {
        match self.each_assignee {
            Some(each) => MergedState::of_team(&self.statements, &Vec::from_iter(self.gone()), each.is_cumulative),
            None => MergedState::of(&self.statements, self.gone()),
        }
    }

    /// The history of one assignee's own ticket. It only ever repeats this one, which has put the events in order.
    pub(super) fn for_member(&self, earlier: Option<Self>, statement: ReportedState, now: Timestamp) -> Self {
        let blank = Self::new(&self.hook, self.sequence, self.is_time, now);
        Self { statements: vec![statement], followed: earlier.and_then(|earlier| earlier.followed), ..blank }
    }

    pub(super) fn save(&self, transaction: &mut Transaction<'_>, ticket: &TicketId) {
        // A broker of format 1 would give the ticket to an account that has gone, or pick one of two outcomes.
        let leaves_someone_out = self.gone().next().is_some() && self.merged() != MergedState::of(&self.statements, []);
        if leaves_someone_out || ReportedState::outcomes(&self.statements).len() > 1 {
            transaction.require_format(SECOND_FORMAT);
        }
        transaction.retain(key(&self.hook, ticket), self, Some(self.retained_from));
    }
}

/// The source did not have the ticket open at `as_of`, so only events after that can bring it back.
pub(crate) fn note_reconciled(
    transaction: &mut Transaction<'_>,
    source: &Label,
    ticket: &TicketId,
    as_of: Timestamp,
) -> Result<(), Error> {
    let Some(mut event_history) = transaction.archived::<EventHistory>(&key(source, ticket))? else { return Ok(()) };
    if event_history.is_time {
        event_history.sequence = event_history.sequence.max(u64::try_from(as_of.as_microsecond()).unwrap_or(0));
    }
    (event_history.statements, event_history.followed, event_history.retained_from) =
        (vec![ReportedState::NoWork], None, transaction.now);
    event_history.save(transaction, ticket);
    Ok(())
}

/// Removes an event history that is past retention. It stays while its ticket is live: without it the next event would
/// undo a revocation, and GitHub's deletion, which has the time of the change before it, would pass for a replay.
pub(crate) fn remove_history(transaction: &mut Transaction<'_>, key: &str) -> Result<(), Error> {
    let Some(mut event_history) = transaction.archived::<EventHistory>(key)? else { return Ok(()) };
    // A sender's clock that ran ahead must not shut out the events still to come.
    let sequence = event_history.sequence.min(u64::try_from(event_history.retained_from.as_microsecond()).unwrap_or(0));
    let cutoff_key = format!("{CUTOFF_PREFIX}{}", event_history.hook);
    if event_history.is_time
        && transaction.archived::<ReplayCutoff>(&cutoff_key)?.is_none_or(|cutoff| cutoff.sequence < sequence)
    {
        transaction.retain(cutoff_key, &ReplayCutoff { sequence }, None);
    }
    let ticket = key.split_once('\u{1}').and_then(|(_, id)| id.parse::<TicketId>().ok());
    let is_live = |id: &TicketId| transaction.committed.tickets.get(id).is_some();
    match ticket.filter(|id| is_live(id) || event_history.members.values().any(is_live)) {
        Some(ticket) => {
            event_history.retained_from = transaction.now;
            event_history.save(transaction, &ticket);
        }
        None => transaction.remove_archived(key.to_owned()),
    }
    Ok(())
}

/// Takes the contexts out of what the hooks remember of a ticket, unless an assignee's own ticket still follows that.
pub(crate) fn erase_contexts(transaction: &mut Transaction<'_>, ticket: &TicketId) -> Result<(), Error> {
    for (hook, _) in transaction.committed.policy.hooks() {
        let Some(mut history) = EventHistory::read(transaction, hook, ticket)? else { continue };
        if let Some(live) = history.members.values().find(|id| transaction.committed.tickets.get(id).is_some()) {
            return Err(ErrorKind::StillInUse.because(format!("ticket `{live}` is not closed, so nothing was erased")));
        }
        history.statements.iter_mut().for_each(ReportedState::erase);
        history.followed.iter_mut().for_each(MergedState::erase);
        history.save(transaction, ticket);
    }
    Ok(())
}
