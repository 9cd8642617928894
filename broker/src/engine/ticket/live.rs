//! A ticket in memory, with what was derived from it and for how long that stays right.
//!
//! A decision never waits for the sweep. Where the derived part may be out of date, the paths are walked afresh.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use hallpass_dependency_map::{Fact, NodeId, NodeSet};
use hallpass_metadata::Expression;
use jiff::{SignedDuration, Timestamp};
use smallvec::SmallVec;

use super::eligibility::Eligibility;
use crate::engine::access::roles::Target;
use crate::engine::snapshot::Snapshot;
use crate::model::{Error, ErrorKind, Ticket, TicketRecord, TicketState};

#[derive(Clone)]
pub(crate) struct LiveTicket {
    pub record: Arc<TicketRecord>,
    /// Present while the record says `assigned`.
    pub derived: Option<Arc<Derived>>,
    /// When the rules changed, if `derived` is from before that. Nothing in it is trusted then.
    pub outdated_since: Option<Timestamp>,
}

/// What each replica works out for an assigned ticket, so that a decision need not walk.
///
/// It is replaced when one of `facts` changes, and trusted only within `stable`.
#[derive(Clone)]
pub(crate) struct Derived {
    /// For each of the action's grants. Inline, which spares a decision one wait for memory.
    anchors: SmallVec<[NodeSet; 2]>,
    pub facts: Box<[Fact]>,
    stable: Range<Timestamp>,
    reach_is_volatile: bool,
    eligibility_is_volatile: bool,
    /// The record's tuples and end are right, and its assignee is eligible.
    confirms_record: bool,
    /// Why the assignee was not eligible at some moment before the broker started.
    sampled_lapse: Option<Arc<String>>,
}

impl Derived {
    pub(crate) fn of(snapshot: Snapshot<'_>, record: &TicketRecord) -> Option<Self> {
        let ticket = &record.ticket;
        if ticket.state != TicketState::Assigned {
            return None;
        }
        // Two walks, since either can read the clock without making the other volatile.
        let [mut reach, mut holder] = [(); 2].map(|()| snapshot.evaluator(&ticket.context).keeping_facts());
        let (minted, is_eligible) = (
            reach.mint(ticket),
            // No database is asked here. A view makes the ticket volatile, so each decision asks.
            holder.eligibility(ticket).map_or(true, |found| match found {
                Eligibility::Eligible(role) | Eligibility::EligibleInSomeRole(role, _) => role == ticket.role,
                Eligibility::Lost(_) => false,
            }),
        );
        let (reach, holder) = (reach.walker.trace(), holder.walker.trace());
        let mut facts = [&reach.facts[..], &holder.facts[..]].concat();
        facts.sort_unstable();
        facts.dedup();
        Some(Self {
            confirms_record: is_eligible
                && ticket.end_under(snapshot.policy) == ticket.expires_at
                && minted.as_ref().map_or_else(
                    |error| error.kind() == ErrorKind::DatabaseUnavailable,
                    |(_, tuples)| *tuples == ticket.tuples,
                ),
            anchors: minted.map(|(anchors, _)| anchors).unwrap_or_default(),
            facts: facts.into(),
            stable: reach.stable.start.max(holder.stable.start)..reach.stable.end.min(holder.stable.end),
            reach_is_volatile: reach.read_clock,
            eligibility_is_volatile: holder.read_clock,
            sampled_lapse: None,
        })
    }

    /// When it stops being right, unless the graph changes first.
    pub(crate) fn due(&self) -> Timestamp {
        if self.confirms_record { self.stable.end } else { Timestamp::MIN }
    }

    /// With repeats.
    pub(crate) fn all_anchors(&self) -> impl Iterator<Item = NodeId> {
        self.anchors.iter().flat_map(NodeSet::iter)
    }

    pub(crate) fn is_volatile(&self) -> bool {
        self.reach_is_volatile || self.eligibility_is_volatile
    }
}

impl LiveTicket {
    /// When the record next needs another look.
    pub(crate) fn due(&self) -> Option<Timestamp> {
        let due = self.record.ticket.expires_at?.min(self.derived.as_ref()?.due());
        Some(if self.outdated_since.is_some() { Timestamp::MIN } else { due })
    }

    /// Whether the record may disagree with the rules, even at the time at which they last changed.
    pub(crate) fn is_unconfirmed(&self) -> bool {
        self.due() == Some(Timestamp::MIN)
    }

    /// Until when the anchors that were derived are the ticket's, unless the rules change first.
    pub(crate) fn anchors_hold_until(&self) -> Timestamp {
        self.current().filter(|derived| !derived.reach_is_volatile).map_or(Timestamp::MIN, Derived::due)
    }

    /// Whether the record's tuples can be out of date without notice.
    pub(crate) fn has_volatile_reach(&self) -> bool {
        self.current().is_none_or(|derived| derived.reach_is_volatile)
    }

    fn current(&self) -> Option<&Derived> {
        self.derived.as_deref().filter(|_| self.outdated_since.is_none())
    }

    /// What was derived, if it agrees with the record and no relation on its paths has begun or ended since.
    fn trusted(&self, now: Timestamp) -> Option<&Derived> {
        self.current().filter(|derived| derived.confirms_record && derived.stable.contains(&now))
    }

    /// The anchors of the action's grant at `index`.
    pub(crate) fn anchors(&self, snapshot: Snapshot<'_>, index: usize) -> Result<Cow<'_, NodeSet>, Error> {
        let known = self.trusted(snapshot.now).filter(|derived| !derived.reach_is_volatile);
        let ticket = &self.record.ticket;
        match (known.and_then(|derived| derived.anchors.get(index)), ticket.grants(snapshot.policy).get(index)) {
            (Some(anchors), _) => Ok(Cow::Borrowed(anchors)),
            (_, Some(grant)) => snapshot.evaluator(&ticket.context).ticket_anchors(ticket, grant).map(Cow::Owned),
            _ => Ok(Cow::default()),
        }
    }

    /// Whether the action's grant at `index` leads to the target.
    pub(crate) fn reaches(&self, snapshot: Snapshot<'_>, index: usize, target: &Target<'_>) -> Result<bool, Error> {
        match target.itself {
            Some(resource) => Ok(self.record.ticket.object.as_ref() == Some(resource.name)),
            None if snapshot.placement.is_some() => {
                snapshot.evaluator(&self.record.ticket.context).ticket_reaches(&self.record.ticket, target)
            }
            None => Ok(self.anchors(snapshot, index)?.meets(&target.nodes)),
        }
    }

    /// Why the assignee was not eligible at some moment since the ticket was last derived, if that is so. An assignment
    /// that ended stays ended, even if the gap between two periods of a role closed before any sweep saw it.
    pub(super) fn lapse(&self, snapshot: Snapshot<'_>) -> Option<String> {
        let (ticket, derived) = (&self.record.ticket, self.derived.as_ref()?);
        if let Some(reason) = &derived.sampled_lapse {
            return Some(reason.to_string());
        }
        let mut boundary = self.outdated_since.unwrap_or(derived.stable.end);
        while boundary <= snapshot.now && boundary < ticket.expires_at? {
            let mut evaluator = Snapshot { now: boundary, ..snapshot }.evaluator(&ticket.context);
            if let Eligibility::Lost(reason) = evaluator.eligibility(ticket).ok()? {
                return Some(reason);
            }
            boundary = evaluator.walker.trace().stable.end;
        }
        None
    }

    /// A condition on `now` does not say when it changes, so the time since `start` is tried at up to `samples`
    /// moments.
    pub(crate) fn with_sampled_lapse(
        &self,
        snapshot: Snapshot<'_>,
        start: Timestamp,
        samples: usize,
    ) -> Option<Derived> {
        let (ticket, derived) =
            (&self.record.ticket, self.current().filter(|derived| derived.eligibility_is_volatile)?);
        let (mut time, end) = (start.max(ticket.updated_at), snapshot.now.min(ticket.expires_at?));
        let step = (end.duration_since(time) / i32::try_from(samples).ok()?).max(SignedDuration::from_millis(500));
        while time < end {
            if let Eligibility::Lost(reason) =
                (Snapshot { now: time, ..snapshot }).evaluator(&ticket.context).eligibility(ticket).ok()?
            {
                return Some(Derived { sampled_lapse: Some(reason.into()), confirms_record: false, ..derived.clone() });
            }
            time = time.checked_add(step).ok()?;
        }
        None
    }

    /// The ticket, with the role in which it is held now, if it is assigned, has begun, has time left and its assignee is
    /// eligible. Only a `condition` can see the role, so without one no database is asked just to settle it.
    pub(crate) fn in_force(
        &self,
        snapshot: Snapshot<'_>,
        condition: Option<&Expression>,
    ) -> Result<Option<Cow<'_, Ticket>>, Error> {
        let ticket = &self.record.ticket;
        let is_in_its_time = !ticket.has_run_out(snapshot.now) && !ticket.is_scheduled(snapshot.now);
        if ticket.state != TicketState::Assigned || !is_in_its_time || self.lapse(snapshot).is_some() {
            return Ok(None);
        }
        if self.trusted(snapshot.now).is_some_and(|derived| !derived.eligibility_is_volatile) {
            return Ok(Some(Cow::Borrowed(ticket)));
        }
        let expires_at = ticket.end_under(snapshot.policy);
        if expires_at.is_none_or(|end| end <= snapshot.now) {
            return Ok(None);
        }
        let role = match snapshot.evaluator(&ticket.context).eligibility(ticket)? {
            Eligibility::Eligible(role) => role,
            Eligibility::EligibleInSomeRole(_, cause) if condition.is_some() => return Err(cause),
            Eligibility::EligibleInSomeRole(..) => ticket.role.clone(),
            Eligibility::Lost(_) => return Ok(None),
        };
        Ok(Some(match (&role, expires_at) == (&ticket.role, ticket.expires_at) {
            true => Cow::Borrowed(ticket),
            false => Cow::Owned(Ticket { role, expires_at, ..ticket.clone() }),
        }))
    }

    pub(crate) fn is_in_force(&self, snapshot: Snapshot<'_>) -> Result<bool, Error> {
        Ok(self.in_force(snapshot, None)?.is_some())
    }

    /// What the record will say once the sweep has caught up, if that is something else.
    pub(crate) fn pending(&self, snapshot: Snapshot<'_>) -> Option<TicketRecord> {
        let is_settled = self.trusted(snapshot.now).is_some_and(|derived| !derived.is_volatile());
        if is_settled && !self.record.ticket.has_run_out(snapshot.now) {
            None
        } else {
            self.record.reviewed(snapshot, self.lapse(snapshot))
        }
    }

    /// The ticket as decisions treat it.
    pub(crate) fn effective(&self, snapshot: Snapshot<'_>) -> Result<Ticket, Error> {
        Ok(self
            .pending(snapshot)
            .map_or_else(|| self.record.ticket.clone(), |record| record.ticket)
            .seen_at(snapshot.now))
    }
}
