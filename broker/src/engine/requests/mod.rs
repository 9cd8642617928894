//! Requests for tickets: asking, deciding, and what time, revocations and the graph do to them.
//!
//! Each change reads the requests from the replica, and so needs a transaction to itself.

pub(crate) mod asking;
pub(crate) mod deciding;
pub(crate) mod following;
pub(crate) mod listing;
pub(crate) mod offers;

use hallpass_metadata::NoticeKind;

use super::notices;
use super::ticket::lifecycle::Lifecycle;
use super::transaction::Transaction;
use crate::model::{
    Error, ErrorKind, Event, EventKind, Request, RequestRecord, RequestState, SECOND_FORMAT, Table, TicketRecord, Vote,
    Write, request_key,
};

const MAX_REASON_BYTES: usize = 2_000;

/// Nothing for a reason that is blank.
fn read_reason(given: &str) -> Result<Option<String>, Error> {
    let reason = given.trim().replace("\r\n", "\n");
    if reason.len() > MAX_REASON_BYTES {
        return Err(ErrorKind::LimitExceeded.because(format!("a reason may have {MAX_REASON_BYTES} bytes")));
    }
    if reason.contains(|c: char| c.is_control() && !['\n', '\t'].contains(&c)) {
        return Err(
            ErrorKind::InvalidRequest.because("a reason may have no control characters but line breaks and tabs")
        );
    }
    Ok(Some(reason).filter(|reason| !reason.is_empty()))
}

fn delete(transaction: &mut Transaction<'_>, request: &Request) {
    transaction.write(Write::Delete { table: Table::Settings, key: request_key(&request.id) });
}

/// What a step did, for the audit trail.
struct Step<'a> {
    kind: EventKind,
    summary: String,
    vote: Option<&'a Vote>,
}

impl Step<'_> {
    fn new(kind: EventKind, summary: impl Into<String>) -> Self {
        Self { kind, summary: summary.into(), vote: None }
    }
}

impl Lifecycle<'_, '_, '_> {
    /// Stages the request with its audit event.
    fn save_request(&mut self, record: &mut RequestRecord, Step { kind, summary, vote }: Step<'_>) {
        record.request.updated_at = self.snapshot.now;
        let request = &record.request;
        self.transaction.log(Event {
            subject: Some(request.requester.clone()),
            approver: vote.map(|vote| vote.by.clone()),
            ..Event::about(kind, summary, &request.as_ticket(self.snapshot.now))
        });
        self.store_request(record);
    }

    fn store_request(&mut self, record: &RequestRecord) {
        self.transaction.put(Table::Settings, request_key(&record.request.id), record);
        self.transaction.require_format(SECOND_FORMAT);
    }

    fn announce(&mut self, kind: NoticeKind, request: &Request) -> Result<(), Error> {
        notices::of_request(self.transaction, self.snapshot.policy, kind, request)
    }

    /// Assigns the request's ticket, if its requester may still have it.
    fn grant(&mut self, request: &mut Request, reason: &str) -> Result<(), Error> {
        let ticket = request.as_ticket(self.snapshot.now);
        if self.transaction.ticket(&ticket.id)?.is_some() {
            return Err(ErrorKind::ChangedMeanwhile.because(format!("another ticket has taken the id `{}`", ticket.id)));
        }
        let blank = TicketRecord::new(ticket.id.clone(), self.snapshot.now);
        let mut record = TicketRecord { ticket, ttl: Some(request.ttl), ..blank };
        self.assign(&mut record, &request.requester, None).map_err(|error| match error.kind() {
            ErrorKind::NotEligible => {
                error.kind().because(format!("`{}` may no longer ask for this", request.requester))
            }
            _ => error,
        })?;
        record.approved_until = record.ticket.expires_at;
        request.ticket = Some(record.ticket.id.clone());
        request.end(RequestState::Approved);
        self.save(None, record, (EventKind::Assigned, reason.into())).map(drop)
    }
}
