//! Asking for a ticket.

use hallpass_metadata::{Action, NoticeKind, ObjectRef, Period, RequestId, RequestRules};

use super::{Step, delete, read_reason};
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::engine::ticket::put::check_start;
use crate::model::{Error, ErrorKind, EventKind, NewRequest, Request, RequestRecord, RequestState, Ticket};

const MAX_PENDING_PER_PERSON: usize = 20;
const MAX_UNREVIEWED_PER_PERSON: usize = 10;
/// One more takes the place of the oldest that is over, unless that is younger than [`MIN_KEPT`].
const MAX_KEPT_PER_PERSON: usize = 100;
/// With the above, it bounds how often one person can ask.
const MIN_KEPT: Period = Period::hours(1);
/// Every broker holds all requests in memory.
const MAX_KEPT: usize = 200_000;
const MAX_RETURN_BYTES: usize = 3_000;

impl Snapshot<'_> {
    /// Fails unless the ticket's requester may ask for it. Only someone who may is told whether its object is stored.
    pub(super) fn check_may_ask(self, ticket: &Ticket, requester: &ObjectRef) -> Result<(), Error> {
        let requirements = self.holder_requirements(ticket)?;
        requirements.admit(requester, None).map_err(|error| match error.kind() {
            ErrorKind::NotEligible => error.kind().because("you are not among those who may ask for this"),
            _ => error,
        })?;
        requirements.check_object()
    }
}

impl NewRequest {
    /// It is settled now, so that approvers decide on a time that no later policy makes longer.
    fn ttl_under(&self, action: &Action, rules: &RequestRules) -> Result<Period, Error> {
        let (usual, longest) = match (self.emergency, &rules.emergency) {
            (false, _) => (action.ttl(), action.max_ttl),
            (true, None) => return Err(ErrorKind::NotAllowed.because(format!("`{}` has no `emergency`", self.action))),
            (true, Some(_)) if self.starts_at.is_some() => {
                return Err(ErrorKind::InvalidRequest.because("an emergency begins at once, and takes no `starts_at`"));
            }
            (true, Some(emergency)) => (emergency.ttl, emergency.ttl),
        };
        match self.ttl.unwrap_or(usual) {
            ttl if ttl > longest => Err(ErrorKind::TtlTooLong.because(format!("this may last {longest}, not {ttl}"))),
            ttl => Ok(ttl),
        }
    }
}

impl Lifecycle<'_, '_, '_> {
    pub(crate) fn ask(&mut self, id: &RequestId, person: &ObjectRef, new: &NewRequest) -> Result<RequestRecord, Error> {
        let (snapshot, now) = (self.snapshot, self.snapshot.now);
        snapshot.check_active(person)?;
        let ticket = Ticket::asked_for(id, &new.action, &new.object, person, now);
        snapshot.check_may_ask(&ticket, person)?;
        let action = snapshot.action_of(&ticket)?;
        let rules = action.request.as_ref().ok_or_else(|| ErrorKind::NotAllowed.because("nobody can ask for this"))?;
        let reason = read_reason(&new.reason)?.ok_or_else(|| ErrorKind::InvalidRequest.because("give a `reason`"))?;
        let ttl = new.ttl_under(action, rules)?;
        check_start(new.starts_at, now)?;
        let lapses_at =
            new.starts_at.iter().fold(rules.lapse_after.after(now), |end, start| end.min(ttl.after(*start)));
        if lapses_at <= now {
            return Err(ErrorKind::InvalidRequest.because("the time that this asks for is over"));
        }
        let waits = rules.approvers.is_some() && !new.emergency;
        self.check_request_limits(person, waits, new.emergency)?;

        let request = Request {
            id: id.clone(),
            state: RequestState::Pending,
            action: new.action.clone(),
            object: new.object.clone(),
            requester: person.clone(),
            reason,
            ticket: None,
            ttl,
            starts_at: new.starts_at,
            emergency: new.emergency,
            needs_review: new.emergency,
            count: if waits { rules.count } else { 0 },
            approvals: Vec::new(),
            denial: None,
            created_at: now,
            lapses_at: Some(lapses_at),
            updated_at: now,
        };
        let return_to = new.return_to.clone().filter(|url| url.len() <= MAX_RETURN_BYTES);
        let mut record = RequestRecord { request, return_to, is_orphaned: false };
        let manner = if new.emergency { " in an emergency" } else { "" };
        let summary = format!("{person} asked for {ttl}{manner}: {}", record.request.reason);
        self.transaction.mark_only_adds();
        self.save_request(&mut record, Step::new(EventKind::Requested, summary));
        if waits {
            self.announce(NoticeKind::Waiting, &record.request)?;
            return Ok(record);
        }
        self.grant(&mut record.request, if new.emergency { "granted in an emergency" } else { "granted on request" })?;
        self.store_request(&record);
        if new.emergency {
            self.announce(NoticeKind::Emergency, &record.request)?;
        }
        Ok(record)
    }

    /// Also deletes the request that the new one takes the place of.
    fn check_request_limits(&mut self, person: &ObjectRef, waits: bool, is_emergency: bool) -> Result<(), Error> {
        let (committed, now) = (self.transaction.committed, self.snapshot.now);
        let own = committed.requests.naming(person).filter(|record| record.is_of(person));
        let own: Vec<_> = own.map(|record| &record.request).collect();
        let pending = own.iter().filter(|it| it.lapses_at.is_some_and(|end| now < end)).count();
        let unreviewed = own.iter().filter(|it| it.needs_review).count();
        let is_over = |request: &&&Request| {
            let live = request.ticket.as_ref().and_then(|id| committed.tickets.get(id));
            !request.is_waiting() && live.is_none_or(|live| live.record.approved_until <= Some(now))
        };
        let spare = own.iter().find(is_over).filter(|oldest| MIN_KEPT.after(oldest.created_at) <= now);
        let limit = match () {
            () if waits && pending >= MAX_PENDING_PER_PERSON => {
                format!("one person may have {MAX_PENDING_PER_PERSON} pending requests")
            }
            () if is_emergency && unreviewed >= MAX_UNREVIEWED_PER_PERSON => {
                format!("one person may have {MAX_UNREVIEWED_PER_PERSON} emergencies that wait for their review")
            }
            () if own.len() >= MAX_KEPT_PER_PERSON && spare.is_none() => {
                format!("one person may have {MAX_KEPT_PER_PERSON} requests that are in use or from the last hour")
            }
            () if own.len() < MAX_KEPT_PER_PERSON && committed.requests.len() >= MAX_KEPT => {
                format!("there may be {MAX_KEPT} requests")
            }
            () => {
                spare.filter(|_| own.len() >= MAX_KEPT_PER_PERSON).inspect(|spare| delete(self.transaction, spare));
                return Ok(());
            }
        };
        Err(ErrorKind::LimitExceeded.because(limit))
    }
}
