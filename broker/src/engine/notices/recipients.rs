//! Whom a notice concerns, by the time that it is sent.

use hallpass_metadata::{NoticeKind, ObjectRef, Verb};

use crate::engine::committed::CommittedState;
use crate::engine::hooks::accounts::accounts_in;
use crate::engine::hooks::related::LiveRevocations;
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::approvers::Approvers;
use crate::model::{Actor, Case, Error, PageRequest, QueuedNotice, Ticket, TicketState};

/// Of more candidates or approvers, only the first are told.
const MAX_RECIPIENTS: usize = 100;

/// The addresses, in `attribute`, of the active people among them. Nobody is told what they did themself.
pub(crate) fn addresses(
    committed: CommittedState<'_>,
    snapshot: Snapshot<'_>,
    (queued, case): (&QueuedNotice, Option<&Case>),
    attribute: &str,
) -> Result<Vec<String>, Error> {
    let people = people(committed, snapshot, queued, case)?;
    // What was done in their name, perhaps by an agent, is news even to someone who closed the ticket themself.
    let is_news =
        |person: &&ObjectRef| queued.notice.kind == NoticeKind::Closed || Actor::login(person) != queued.actor;
    let others = people.iter().filter(is_news);
    let stored = others.filter_map(|person| snapshot.view.attributes(snapshot.check_active(person).ok()?));
    let mut addresses: Vec<_> = stored.filter_map(|all| accounts_in(all, attribute).into_iter().next()).collect();
    addresses.truncate(MAX_RECIPIENTS);
    addresses.sort_unstable();
    addresses.dedup();
    Ok(addresses)
}

/// Nobody, for a ticket that has been taken or a request that has been decided meanwhile.
fn people(
    committed: CommittedState<'_>,
    snapshot: Snapshot<'_>,
    QueuedNotice { notice, renames_seen, .. }: &QueuedNotice,
    case: Option<&Case>,
) -> Result<Vec<ObjectRef>, Error> {
    match notice.kind {
        NoticeKind::Claimable => {
            let record = notice.ticket.as_ref().and_then(|id| committed.tickets.get(id)).map(|live| &live.record);
            let may_claim = |ticket: &Ticket| {
                ticket.state == TicketState::Open
                    && ticket.action_in(snapshot.policy).is_some_and(|it| it.self_service.contains(&Verb::Claim))
            };
            let Some(record) = record.filter(|it| may_claim(&it.ticket)) else { return Ok(Vec::new()) };
            let load = |subject: &ObjectRef| committed.tickets.load_of(subject, snapshot.now);
            let found = snapshot.candidates(&record.ticket, case, load, &PageRequest::default())?.candidates;
            let is_left_to = |person: &ObjectRef| {
                record.is_left_to(person, snapshot.now) && !LiveRevocations::of(committed, person).cover(&record.ticket)
            };
            Ok(found.into_iter().map(|it| it.subject).filter(is_left_to).collect())
        }
        NoticeKind::Waiting | NoticeKind::Emergency => {
            let stored = notice.request.as_ref().and_then(|id| committed.requests.get(id));
            let request = stored.map(|record| record.request.clone().seen_at(snapshot.now));
            let Some(request) = request.filter(|request| request.is_waiting()) else { return Ok(Vec::new()) };
            let ticket = request.as_ticket(snapshot.now);
            Approvers::of(snapshot, &request, &ticket)?.map_or(Ok(Vec::new()), |approvers| approvers.routed_to())
        }
        _ => {
            let mut subject = notice.subject.clone();
            subject.iter_mut().for_each(|subject| committed.renames.history().update(subject, *renames_seen));
            Ok(subject.into_iter().collect())
        }
    }
}
