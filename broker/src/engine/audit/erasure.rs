//! Erasing a subject's past attributes, or a ticket's context and reasons, from the trail and from the records.

use std::sync::Arc;

use hallpass_metadata::{ObjectRef, RequestId, TicketId};

use crate::engine::committed::CommittedState;
use crate::engine::hooks::history::erase_contexts;
use crate::engine::transaction::Transaction;
use crate::model::{
    BaselineRecord, Case, ERASED, ErasedEvent, Erasure, Error, ErrorKind, Event, EventKind, Index, QueuedNotice,
    Redacted, SECOND_FORMAT, Table, TicketRecord, Write, baseline_key, case_key_of, event_key, notice_key, request_key,
    sha256,
};

impl Erasure {
    /// Where its events are listed.
    pub(crate) fn index(&self) -> Result<(Index, &str), Error> {
        match (&self.subject, &self.ticket) {
            (Some(subject), None) => Ok((Index::Graph, subject.as_str())),
            (None, Some(ticket)) => Ok((Index::Ticket, ticket.as_str())),
            _ => Err(ErrorKind::InvalidRequest.because("give either `subject` or `ticket`")),
        }
    }

    /// Erases from the records, and stores some of the events. Returns how many of those were still there.
    pub(crate) fn stage(&self, transaction: &mut Transaction<'_>, events: &[Redacted]) -> Result<usize, Error> {
        self.subject.iter().try_for_each(|subject| erase_baseline(transaction, subject))?;
        self.ticket.iter().try_for_each(|id| erase_ticket(transaction, id))?;
        let (own_number, mut erased_events) = (transaction.last_event() + 1, Vec::new());
        let forgotten = transaction.committed.audit.forgotten;
        for event in events.iter().filter(|event| event.number > forgotten) {
            let value = event.marked(own_number, &transaction.random_id()?);
            erased_events.push(ErasedEvent { number: event.number, sha256: hex::encode(sha256(&value)) });
            transaction.write(Write::Put { table: Table::Audit, key: event_key(event.number), value });
        }
        let what = if self.subject.is_some() { "the attributes" } else { "the context and the reasons" };
        let (count, reference) = (erased_events.len(), self.reference.iter().map(|it| format!(" ({it})")));
        let reason = format!("{what} of `{}` were erased from {count} events", self.index()?.1);
        let event = Event::new(EventKind::Erased, [reason].into_iter().chain(reference).collect::<String>());
        transaction.log(Event { subject: self.subject.clone(), ticket: self.ticket.clone(), erased_events, ..event });
        transaction.require_format(SECOND_FORMAT);
        Ok(count)
    }

    pub(crate) fn warnings(&self, committed: CommittedState<'_>) -> Vec<String> {
        let Some(subject) = &self.subject else { return Vec::new() };
        let view = committed.graph.view();
        let stored =
            view.find(subject).and_then(|node| view.attributes(node)).map(|it| it.to_map()).unwrap_or_default();
        let names = Vec::from_iter(stored.keys().map(String::as_str)).join("`, `");
        let still_stored = (!stored.is_empty()).then(|| {
            format!("`{subject}` is still stored with `{names}`; remove it or those attributes, and erase again")
        });
        let former = committed.renames.with_former_names(subject).into_iter().filter(|name| name != subject);
        still_stored
            .into_iter()
            .chain(
                former
                    .map(|name| format!("it was once `{name}`; erase that id too, unless it has been someone else's")),
            )
            .collect()
    }
}

fn erase_baseline(transaction: &mut Transaction<'_>, subject: &ObjectRef) -> Result<(), Error> {
    if let Some(record) = transaction.archived::<BaselineRecord>(&baseline_key(subject))? {
        transaction.retain(baseline_key(subject), &BaselineRecord { value: None, ..record }, None);
    }
    Ok(())
}

/// What is still in use is refused: without its context, a ticket or a case could come to allow more.
fn still_in_use(what: String) -> Error {
    ErrorKind::StillInUse.because(format!("{what}, so nothing was erased"))
}

fn erase_ticket(transaction: &mut Transaction<'_>, id: &TicketId) -> Result<(), Error> {
    erase_request(transaction, &id.as_str().parse()?)?;
    erase_contexts(transaction, id)?;
    for (channel, queue) in &transaction.committed.outbox.queues {
        let is_about_it = |queued: &&Arc<QueuedNotice>| {
            let notice = &queued.notice;
            notice.reason.is_some() && notice.request.as_ref().is_some_and(|request| request.as_str() == id.as_str())
        };
        for queued in queue.values().filter(is_about_it) {
            let mut queued = QueuedNotice::clone(queued);
            queued.notice.reason = None;
            transaction.put(Table::Settings, notice_key(channel, &queued.position), &queued);
        }
    }
    let Some(stored) = transaction.ticket(id)? else { return Ok(()) };
    if !stored.ticket.state.is_closed() {
        return Err(still_in_use(format!("ticket `{id}` is {} and not closed", stored.ticket.state.as_str())));
    }
    if let Some(key) = case_key_of(&stored.ticket)
        && let Some(mut case) = transaction.archived::<Case>(&key)?
    {
        if case.retained_from.is_none() {
            return Err(still_in_use(format!("the case of ticket `{id}` is still open")));
        }
        let of_context = case.bound.iter_mut().filter(|(name, value)| name.starts_with("context.") && !value.is_null());
        of_context.for_each(|(_, value)| *value = ERASED.into());
        transaction.retain(key, &case, case.retained_from);
    }
    let mut record = TicketRecord::clone(&stored);
    record.is_context_erased |= !record.ticket.context.is_empty();
    let ticket = &mut record.ticket;
    ticket.context.clear();
    // These two keep a sender from bringing the ticket back.
    ticket.reason = match ticket.reason.clone() {
        _ if ticket.reason_is_revocation() => Some("revoked".into()),
        spare if ticket.was_cancelled_as_spare() => spare,
        other => other.map(|_| ERASED.into()),
    };
    transaction.set_ticket(id, Some(Arc::new(record)))
}

fn erase_request(transaction: &mut Transaction<'_>, id: &RequestId) -> Result<(), Error> {
    let Some(mut record) = transaction.committed.requests.get(id).cloned() else { return Ok(()) };
    let request = &mut record.request;
    if request.is_waiting() {
        return Err(still_in_use(format!("request `{id}` waits for a decision")));
    }
    (request.reason, record.return_to) = (ERASED.into(), None);
    request.approvals.iter_mut().chain(&mut request.denial).for_each(|vote| vote.reason = None);
    transaction.put(Table::Settings, request_key(id), &record);
    Ok(())
}
