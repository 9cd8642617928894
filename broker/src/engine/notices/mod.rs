//! Notices are written in the commit that they tell of. Whom they reach is worked out when they are sent.

pub(crate) mod expiring;
pub(crate) mod outbox;
pub(crate) mod recipients;

use hallpass_metadata::{NoticeKind, Policy};
use jiff::{SignedDuration, Timestamp};

use super::transaction::Transaction;
use crate::model::{
    Actor, Error, EventKind, Notice, QueuedNotice, Request, RequestState, SECOND_FORMAT, Table, Ticket, TicketState,
    notice_key, sha256,
};

impl Notice {
    fn of_ticket(kind: NoticeKind, ticket: &Ticket, time: Timestamp) -> Option<Self> {
        Some(Self {
            id: String::new(),
            kind,
            time,
            action: ticket.action.clone()?,
            object: ticket.object.clone()?,
            ticket: Some(ticket.id.clone()),
            request: ticket.request.clone(),
            subject: ticket.assignee.clone(),
            state: None,
            reason: None,
            starts_at: ticket.starts_at,
            expires_at: ticket.expires_at,
        })
    }
}

/// By then, every broker has written what it had counted.
fn after_last_uses(now: Timestamp) -> Timestamp {
    now.checked_add(SignedDuration::from_secs(5)).unwrap_or(now)
}

fn enqueue(transaction: &mut Transaction<'_>, policy: &Policy, notice: Option<Notice>) -> Result<(), Error> {
    let Some(notice) = notice else { return Ok(()) };
    for (name, channel) in policy.notices().channels.iter().filter(|(_, it)| it.wants(notice.kind, &notice.action)) {
        // The mail about the approval says it all.
        let is_granted = notice.kind == NoticeKind::Assigned && notice.request.is_some();
        if is_granted && channel.email.is_some() && channel.wants(NoticeKind::Decided, &notice.action) {
            continue;
        }
        let id = format!("msg_{}", hex::encode(&sha256(&transaction.random_id()?)[..12]));
        let queued = QueuedNotice {
            position: format!("{}{id}", transaction.position()),
            notice: Notice { id, ..notice.clone() },
            told: Vec::new(),
            actor: transaction.actor().clone(),
            renames_seen: transaction.names().last(),
            failures: 0,
            due: if notice.kind == NoticeKind::Closed { after_last_uses(transaction.now) } else { transaction.now },
        };
        transaction.put(Table::Settings, notice_key(name, &queued.position), &queued);
        transaction.require_format(SECOND_FORMAT);
    }
    Ok(())
}

/// Called with every change of a ticket. Why a ticket was taken away is left out: that is for the trail.
pub(crate) fn of_ticket(
    transaction: &mut Transaction<'_>,
    policy: &Policy,
    kind: EventKind,
    before: Option<&Ticket>,
    after: &Ticket,
) -> Result<(), Error> {
    if policy.notices().channels.is_empty() {
        return Ok(());
    }
    let (now, is_assigned) = (transaction.now, after.state == TicketState::Assigned);
    let is_new_assignment = matches!(kind, EventKind::Assigned | EventKind::Reassigned | EventKind::Delegated);
    // A completion, an expiry and their own acts are no news of this kind to a holder.
    let has_lost = |before: &&Ticket| {
        before.state == TicketState::Assigned
            && before.assignee.iter().all(|holder| Actor::login(holder) != *transaction.actor())
            && match after.state {
                TicketState::Open | TicketState::Cancelled => true,
                _ => kind == EventKind::Reassigned && after.assignee != before.assignee,
            }
    };
    let lost = before.filter(has_lost).and_then(|before| Notice::of_ticket(NoticeKind::Revoked, before, now));
    enqueue(transaction, policy, lost.map(|notice| Notice { expires_at: Some(now), ..notice }))?;
    let has_ended = after.state.is_closed() || after.state == TicketState::Expired;
    let held = before.filter(|before| has_ended && before.state == TicketState::Assigned && !before.is_scheduled(now));
    let closed = held.and_then(|before| Notice::of_ticket(NoticeKind::Closed, before, now));
    enqueue(
        transaction,
        policy,
        closed.map(|notice| Notice { expires_at: notice.expires_at.min(Some(now)), ..notice }),
    )?;

    let is_newly_open = after.state == TicketState::Open
        && before.is_none_or(|before| {
            before.state != TicketState::Open
                || (&before.action, &before.candidates) != (&after.action, &after.candidates)
        });
    let news = match () {
        () if is_assigned && is_new_assignment => NoticeKind::Assigned,
        () if is_newly_open => NoticeKind::Claimable,
        () => return Ok(()),
    };
    enqueue(transaction, policy, Notice::of_ticket(news, after, now))
}

pub(crate) fn of_request(
    transaction: &mut Transaction<'_>,
    policy: &Policy,
    kind: NoticeKind,
    request: &Request,
) -> Result<(), Error> {
    let granted = request.ticket.as_ref().filter(|_| request.state == RequestState::Approved);
    let ticket = granted.map(|id| transaction.ticket(id)).transpose()?.flatten();
    let reason = match (kind, request.state) {
        (NoticeKind::Decided, RequestState::Approved) => request.approvals.last().and_then(|it| it.reason.clone()),
        (NoticeKind::Decided, _) => request.denial.as_ref().and_then(|vote| vote.reason.clone()),
        _ => Some(request.reason.clone()),
    };
    let notice = Notice::of_ticket(kind, &request.as_ticket(transaction.now), transaction.now).map(|notice| Notice {
        ticket: request.ticket.clone(),
        subject: Some(request.requester.clone()),
        state: Some(request.state),
        reason,
        expires_at: ticket.and_then(|record| record.ticket.expires_at),
        ..notice
    });
    enqueue(transaction, policy, notice)
}
