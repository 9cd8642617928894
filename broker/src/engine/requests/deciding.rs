//! Approving, denying and withdrawing a request.

use hallpass_metadata::{NoticeKind, ObjectRef, RequestId};

use super::{Step, read_reason};
use crate::engine::ticket::approvers::{Approvers, Ground};
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::model::{
    Error, ErrorKind, Event, EventKind, Request, RequestChange, RequestRecord, RequestState, Vote, unknown_request,
};

fn already_decided(Request { id, state, .. }: &Request) -> Error {
    ErrorKind::AlreadyDecided.because(format!("request `{id}` is {}", state.as_str()))
}

/// Such as `approved by user:dan for user:lea: Looks right`.
fn describe(what: &str, Vote { by, deputy_for, reason, .. }: &Vote) -> String {
    let principal = deputy_for.iter().map(|principal| format!(" for {principal}"));
    [format!("{what} by {by}")].into_iter().chain(principal).chain(reason.iter().map(|it| format!(": {it}"))).collect()
}

/// Why someone who is among the approvers cannot decide in this way, or else on what ground they do.
fn choose_ground(
    approvers: &Approvers<'_>,
    request: &Request,
    person: &ObjectRef,
    change: RequestChange,
) -> Result<Ground, Error> {
    // Someone who has approved may still think better of it.
    let may_use = |ground: &&Ground| {
        approvers.is_free(person, ground)
            || (change == RequestChange::Deny && request.approvals.iter().any(|vote| vote.by == *person))
    };
    let grounds = approvers.grounds(person)?;
    if let Some(ground) = grounds.iter().find(may_use) {
        return Ok(ground.clone());
    }
    let conflict = match grounds.first().map(|ground| ground.iter().find(|it| approvers.has_had_say(it))) {
        _ if request.approvals.iter().any(|vote| vote.by == *person) => "you have approved this already".into(),
        _ if approvers.has_asked(person) => "the requester asks as your deputy".into(),
        None => return Err(ErrorKind::NotEligible.because("you are no longer among the approvers")),
        Some(Some(principal)) if approvers.has_asked(principal) => {
            format!("you stand in for `{principal}`, and nobody decides on their own request")
        }
        Some(Some(principal)) => format!("you stand in for `{principal}`, whose approval has been given"),
        Some(None) => "your deputy has approved this for you".into(),
    };
    Err(ErrorKind::DutyConflict.because(conflict))
}

impl Lifecycle<'_, '_, '_> {
    fn request(&self, id: &RequestId) -> Result<RequestRecord, Error> {
        let stored = self.transaction.committed.requests.get(id).cloned().ok_or_else(|| unknown_request(id))?;
        Ok(RequestRecord { request: stored.request.seen_at(self.snapshot.now), ..stored })
    }

    pub(crate) fn change_request(
        &mut self,
        id: &RequestId,
        person: &ObjectRef,
        change: RequestChange,
        reason: &str,
    ) -> Result<RequestRecord, Error> {
        self.snapshot.check_active(person)?;
        let (reason, mut record) = (read_reason(reason)?, self.request(id)?);
        if record.is_of(person) && change == RequestChange::Withdraw {
            return self.withdraw_request(&mut record, reason).map(|()| record);
        }
        let (stored, ticket) = (record.request.clone(), record.request.as_ticket(self.snapshot.now));
        let approvers = Approvers::of(self.snapshot, &stored, &ticket)?;
        let is_approver = approvers.as_ref().map_or(Ok(false), |it| it.grounds(person).map(|all| !all.is_empty()))?;
        if !is_approver && !record.is_of(person) && stored.votes().all(|vote| vote.by != *person) {
            return Err(unknown_request(id));
        }
        if change == RequestChange::Withdraw {
            return Err(ErrorKind::NotAllowed.because("only its requester can withdraw a request"));
        }
        let ground = match &approvers {
            _ if stored.requester == *person => {
                Err(ErrorKind::DutyConflict.because("nobody decides on their own request"))
            }
            _ if !stored.is_waiting() => return Err(already_decided(&stored)),
            Some(approvers) => {
                self.drop_stale_approvals(&mut record, approvers)?;
                let request = &record.request;
                let current = Approvers::of(self.snapshot, request, &ticket)?.ok_or_else(|| unknown_request(id))?;
                choose_ground(&current, request, person, change)
            }
            None => Err(ErrorKind::NotEligible.because("the policy names no approvers for this any more")),
        };
        let ground = ground.inspect_err(|error| {
            let refusal = Event::about(EventKind::Refused, error.for_callers(), &ticket);
            self.transaction.log_refusal(Event { approver: Some(person.clone()), ..refusal });
        })?;
        let (deputy_for, by_way_of) = (ground.first().cloned(), ground.into_iter().skip(1).collect());
        let vote = Vote { by: person.clone(), deputy_for, by_way_of, reason, at: self.snapshot.now };
        match change {
            RequestChange::Approve => self.approve(&mut record, &vote)?,
            _ => {
                record.request.denial = Some(vote.clone());
                self.deny(
                    &mut record,
                    Step { vote: Some(&vote), ..Step::new(EventKind::Denied, describe("denied", &vote)) },
                )?;
            }
        }
        Ok(record)
    }

    /// An approval counts only while whoever gave it could still give it.
    fn drop_stale_approvals(&mut self, record: &mut RequestRecord, approvers: &Approvers<'_>) -> Result<(), Error> {
        for vote in record.request.approvals.clone() {
            if !approvers.still_counts(&vote)? {
                self.drop_approval(record, &vote.by, "they could no longer give it");
            }
        }
        Ok(())
    }

    /// The one that was given by the person, or for them.
    pub(super) fn drop_approval(&mut self, record: &mut RequestRecord, person: &ObjectRef, cause: &str) {
        let Some(position) = record.request.approvals.iter().position(|vote| vote.is_of(person)) else { return };
        let vote = record.request.approvals.remove(position);
        let summary = format!("the approval by {} no longer counts: {cause}", vote.by);
        self.save_request(record, Step { vote: Some(&vote), ..Step::new(EventKind::RequestUpdated, summary) });
    }

    fn approve(&mut self, record: &mut RequestRecord, vote: &Vote) -> Result<(), Error> {
        self.transaction.mark_only_adds();
        let request = &mut record.request;
        request.approvals.push(vote.clone());
        if std::mem::take(&mut request.needs_review) {
            self.save_request(
                record,
                Step { vote: Some(vote), ..Step::new(EventKind::Reviewed, describe("accepted", vote)) },
            );
            return Ok(());
        }
        // A policy that has come to ask for more approvals applies. One that asks for fewer does not.
        let rules = self.snapshot.policy.action(request.action.as_str()).and_then(|action| action.request.as_ref());
        request.count = rules.map_or(request.count, |rules| rules.count.max(request.count));
        let (given, needed) = (request.approvals.len(), usize::from(request.count));
        let summary = describe(&format!("approval {given} of {needed}"), vote);
        self.save_request(record, Step { vote: Some(vote), ..Step::new(EventKind::Approved, summary) });
        if given < needed {
            return Ok(());
        }
        self.grant(&mut record.request, "its request was approved")?;
        self.store_request(record);
        self.announce(NoticeKind::Decided, &record.request)
    }

    fn deny(&mut self, record: &mut RequestRecord, step: Step<'_>) -> Result<(), Error> {
        let request = &mut record.request;
        request.needs_review = false;
        request.end(RequestState::Denied);
        self.save_request(record, step);
        self.end_ticket_of(&record.request)?;
        self.announce(NoticeKind::Decided, &record.request)
    }

    /// For an administrator, who can clear away what no approver can decide any more.
    pub(crate) fn deny_request(&mut self, id: &RequestId, reason: &str) -> Result<Request, Error> {
        let (reason, mut record) = (read_reason(reason)?, self.request(id)?);
        if !record.request.is_waiting() {
            return Err(already_decided(&record.request));
        }
        let summary = format!("denied by an administrator{}", reason.map_or(String::new(), |it| format!(": {it}")));
        self.deny(&mut record, Step::new(EventKind::Denied, summary)).map(|()| record.request)
    }

    /// An emergency stays on the approvers' list, or it could be used and then hidden.
    fn withdraw_request(&mut self, record: &mut RequestRecord, reason: Option<String>) -> Result<(), Error> {
        match record.request.state {
            RequestState::Withdrawn => return Ok(()),
            RequestState::Denied | RequestState::Lapsed => return Err(already_decided(&record.request)),
            RequestState::Pending | RequestState::Approved => record.request.end(RequestState::Withdrawn),
        }
        let reason = reason.map_or(String::new(), |reason| format!(": {reason}"));
        let summary = format!("withdrawn by {}{reason}", record.request.requester);
        self.save_request(record, Step::new(EventKind::Withdrawn, summary));
        self.end_ticket_of(&record.request)
    }

    fn end_ticket_of(&mut self, request: &Request) -> Result<(), Error> {
        // Once the ticket is past retention, another can have its id.
        let live = request.ticket.as_ref().and_then(|id| self.transaction.committed.tickets.get(id));
        let own = live.map(|live| &live.record.ticket).filter(|ticket| ticket.request.as_ref() == Some(&request.id));
        own.map_or(Ok(()), |ticket| self.cancel(&ticket.id, &format!("its request was {}", request.state.as_str())))
    }
}
