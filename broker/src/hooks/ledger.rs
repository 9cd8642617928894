//! The newest events of each ticket, kept so that every order of delivery ends the same way.

use hallpass_metadata::{Label, TicketId};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::report::{Conclusion, Report, Statement};
use crate::error::Error;
use crate::ticket::Ticket;
use crate::writer::Transaction;

pub(crate) const LEDGER_PREFIX: &str = "hook/";
const FLOOR_PREFIX: &str = "hook_floor/";
const MAX_STATEMENTS: usize = 64;

#[derive(Serialize, Deserialize)]
pub(super) struct Ledger {
    hook: Label,
    pub sequence: u64,
    is_time: bool,
    /// All that came with `sequence`.
    statements: Vec<Statement>,
    /// The last conclusion, if the ticket was made to match it.
    pub followed: Option<Conclusion>,
    retained_from: Timestamp,
}

/// The time of the newest event among a hook's forgotten tickets. Signatures do not expire, so without it an old
/// delivery could be replayed once its ticket is past retention.
#[derive(Serialize, Deserialize)]
struct Floor {
    sequence: u64,
}

fn key(hook: &Label, ticket: &TicketId) -> String {
    format!("{LEDGER_PREFIX}{hook}\u{1}{ticket}")
}

impl Ledger {
    /// The ledger with the report in it, or why the report is old news.
    pub(super) fn admit(
        transaction: &Transaction<'_>,
        hook: &Label,
        report: &Report,
        ticket: Option<&Ticket>,
    ) -> Result<Result<Self, &'static str>, Error> {
        let stored: Option<Self> = transaction.archived(&key(hook, &report.ticket))?;
        let is_close = matches!(report.statement, Statement::Closed(..));
        // A count cannot be ordered against a time, so such an event is a tie that can only take access away.
        let other_kind = stored.as_ref().filter(|stored| stored.is_time != report.is_time);
        let (sequence, is_time) =
            other_kind.map_or((report.sequence, report.is_time), |stored| (stored.sequence, stored.is_time));
        let said = match other_kind {
            Some(_) if !is_close => Statement::Unreadable("the ticket's sequences mix times and numbers".into()),
            _ => report.statement.clone(),
        };
        let floor =
            transaction.archived::<Floor>(&format!("{FLOOR_PREFIX}{hook}"))?.filter(|_| is_time && ticket.is_none());
        let newest = stored.as_ref().map(|stored| stored.sequence).max(ticket.and_then(|ticket| ticket.sequence));
        let (mut statements, followed) = match stored {
            Some(stored) if stored.sequence == sequence && newest == Some(sequence) => {
                (stored.statements, stored.followed)
            }
            _ if newest.max(floor.map(|floor| floor.sequence)) >= Some(sequence) => {
                return Ok(Err("a later event has already arrived"));
            }
            stored => (Vec::new(), stored.and_then(|stored| stored.followed)),
        };
        let statement = match statements.len() < MAX_STATEMENTS || is_close {
            true => said.clone(),
            false => Statement::Unreadable(format!("over {MAX_STATEMENTS} events have the same sequence")),
        };
        if statements.contains(&said) || statements.contains(&statement) || statements.len() > 2 * MAX_STATEMENTS {
            return Ok(Err("this event has already arrived"));
        }
        statements.push(statement);
        let followed = followed.filter(|_| ticket.is_some());
        Ok(Ok(Self { hook: hook.clone(), sequence, is_time, statements, followed, retained_from: transaction.now }))
    }

    pub(super) fn conclusion(&self) -> Conclusion {
        Conclusion::of(&self.statements)
    }

    pub(super) fn save(&self, transaction: &mut Transaction<'_>, ticket: &TicketId) {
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
    let Some(mut ledger) = transaction.archived::<Ledger>(&key(source, ticket))? else { return Ok(()) };
    if ledger.is_time {
        ledger.sequence = ledger.sequence.max(u64::try_from(as_of.as_microsecond()).unwrap_or(0));
    }
    (ledger.statements, ledger.followed, ledger.retained_from) = (vec![Statement::NoWork], None, transaction.now);
    ledger.save(transaction, ticket);
    Ok(())
}

/// Removes a ledger that is past retention. It stays while its ticket is live: without it the next event would undo a
/// revocation, and GitHub's deletion, which has the time of the change before it, would pass for a replay.
pub(crate) fn forget_ledger(transaction: &mut Transaction<'_>, key: &str) -> Result<(), Error> {
    let Some(mut ledger) = transaction.archived::<Ledger>(key)? else { return Ok(()) };
    // A sender's clock that ran ahead must not shut out the events still to come.
    let sequence = ledger.sequence.min(u64::try_from(ledger.retained_from.as_microsecond()).unwrap_or(0));
    let floor_key = format!("{FLOOR_PREFIX}{}", ledger.hook);
    if ledger.is_time && transaction.archived::<Floor>(&floor_key)?.is_none_or(|floor| floor.sequence < sequence) {
        transaction.retain(floor_key, &Floor { sequence }, None);
    }
    let ticket = key.split_once('\u{1}').and_then(|(_, id)| id.parse::<TicketId>().ok());
    match ticket.filter(|id| transaction.replica.tickets.get(id).is_some()) {
        Some(ticket) => {
            ledger.retained_from = transaction.now;
            ledger.save(transaction, &ticket);
        }
        None => transaction.remove_archived(key.to_owned()),
    }
    Ok(())
}
