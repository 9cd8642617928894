//! Minting a ticket's tuples, and minting them again when the graph, the policy or the time has moved on.

use hallpass_dependency_map::{Moment, NodeSet};
use hallpass_metadata::{Grant, ObjectRef, Segment};
use smallvec::SmallVec;

use super::eligibility::Eligibility;
use crate::engine::access::anchors::{anchors, tuples_of};
use crate::engine::access::roles::Target;
use crate::engine::placement::uses_hierarchy;
use crate::engine::snapshot::{Evaluator, Snapshot};
use crate::model::{Answers, Error, ErrorKind, Ticket, TicketRecord, TicketState, Tuple};

const MAX_TUPLES: usize = 100_000;

impl Evaluator<'_> {
    /// Walks from the ticket's object, which is first looked up if the segments hang on where its row is.
    pub(crate) fn walk_from_object<T>(
        &mut self,
        ticket: &Ticket,
        segments: &[Segment],
        walk: impl FnOnce(&mut Evaluator<'_>, NodeSet) -> Result<T, Error>,
    ) -> Result<T, Error> {
        match ticket.object.as_ref().map(|name| self.snapshot.resolve(name)) {
            Some(object) if uses_hierarchy(segments) || (object.node.is_none() && !segments.is_empty()) => {
                self.with_placed(object, |placed, object| walk(placed, object.node.into_iter().collect()))
            }
            object => walk(self, object.and_then(|object| object.node).into_iter().collect()),
        }
    }

    /// Whether one of the ticket's grants leads to the target, by a walk of its own.
    pub(crate) fn ticket_reaches(&mut self, ticket: &Ticket, target: &Target<'_>) -> Result<bool, Error> {
        self.walk_from_object(ticket, target.segments, |evaluator, start| {
            Ok(evaluator.walker.path_connects(&[(target.segments, Moment::Present)], start, target.nodes.clone())?)
        })
    }

    /// One grant's part of the dependency map, and the rows that would be part of it if they were stored.
    fn anchors_and_rows(&mut self, ticket: &Ticket, grant: &Grant) -> Result<(NodeSet, Vec<ObjectRef>), Error> {
        let outer = self.snapshot.view;
        self.walk_from_object(ticket, grant.path.anchor_segments(), |evaluator, start| {
            let (found, view) = (anchors(&mut evaluator.walker, grant, start)?, evaluator.snapshot.view);
            if evaluator.snapshot.placement.is_none() {
                return Ok((found, Vec::new()));
            }
            let (stored, rows): (Vec<_>, Vec<_>) = found.iter().partition(|node| outer.name(*node).is_some());
            Ok((stored.into_iter().collect(), rows.into_iter().filter_map(|node| view.name(node)).cloned().collect()))
        })
    }

    pub(super) fn ticket_anchors(&mut self, ticket: &Ticket, grant: &Grant) -> Result<NodeSet, Error> {
        Ok(self.anchors_and_rows(ticket, grant)?.0)
    }

    pub(super) fn mint(&mut self, ticket: &Ticket) -> Result<(SmallVec<[NodeSet; 2]>, Vec<Tuple>), Error> {
        self.mint_grants(ticket, |_| true)
    }

    pub(crate) fn mint_grants(
        &mut self,
        ticket: &Ticket,
        is_wanted: impl Fn(&Grant) -> bool,
    ) -> Result<(SmallVec<[NodeSet; 2]>, Vec<Tuple>), Error> {
        let (mut all, mut tuples) = (SmallVec::new(), Vec::new());
        for grant in ticket.grants(self.snapshot.policy).iter().filter(|grant| is_wanted(grant)) {
            let (anchors, rows) = self.anchors_and_rows(ticket, grant)?;
            if tuples.len() + anchors.len() * grant.operations.len() > MAX_TUPLES {
                let advice = "a path that ends in `below` needs only one";
                return Err(
                    ErrorKind::LimitExceeded.because(format!("a ticket may have {MAX_TUPLES} tuples; {advice}"))
                );
            }
            tuples.extend(tuples_of(self.snapshot.view, grant, &anchors));
            let is_scope_of_row = |object: &ObjectRef| {
                grant.path.scope_segments().is_some_and(<[_]>::is_empty)
                    && self.snapshot.policy.has_object_view(object.kind())
            };
            let own =
                ticket.object.iter().filter(|it| anchors.is_empty() && (grant.is_on_itself(it) || is_scope_of_row(it)));
            tuples.extend(own.chain(&rows).flat_map(|object| Tuple::all_of(grant, Some(object))));
            all.push(anchors);
        }
        tuples.sort_unstable();
        tuples.dedup();
        tuples.shrink_to_fit();
        Ok((all, tuples))
    }
}

/// The ticket's tuples, sorted.
pub(crate) fn mint(snapshot: Snapshot<'_>, ticket: &Ticket) -> Result<Vec<Tuple>, Error> {
    let minted = snapshot.evaluator(&ticket.context).mint(ticket);
    // Some callers go on without the tuples, which they must do only once the database has been asked.
    snapshot.answers.filter(|_| minted.is_err()).into_iter().for_each(Answers::require_answers);
    Ok(minted?.1)
}

impl TicketRecord {
    /// What an assigned ticket should be in this snapshot, if that is not what it is.
    pub(crate) fn reviewed(&self, snapshot: Snapshot<'_>, lapse: Option<String>) -> Option<Self> {
        let ticket = &self.ticket;
        if ticket.state != TicketState::Assigned {
            return None;
        }
        let mut record = self.clone();
        if let Some(reason) = lapse {
            record.lose_holder(&reason, snapshot.policy);
            return Some(record);
        }
        record.ticket.expires_at = ticket.end_under(snapshot.policy);
        if record.ticket.has_run_out(snapshot.now) {
            record.end(TicketState::Expired);
            return Some(record);
        }
        // Decisions look the ticket's row up themselves, so its tuples can wait for the database.
        let minted = mint(snapshot, ticket).or_else(|error| match error.kind() {
            ErrorKind::DatabaseUnavailable => Ok(ticket.tuples.clone()),
            _ => Err(error),
        });
        // A ticket that outgrows a limit is released. Refusing the change instead could block a revocation.
        match (snapshot.evaluator(&ticket.context).eligibility(ticket), minted) {
            (Ok(Eligibility::Lost(reason)), _) => record.lose_holder(&reason, snapshot.policy),
            // Decisions ask the database themselves, so while it is silent the ticket allows nothing and can stay.
            (Err(_), Ok(tuples)) => {
                snapshot.answers.into_iter().for_each(Answers::require_answers);
                record.ticket.tuples = tuples;
            }
            (Ok(Eligibility::EligibleInSomeRole(role, _)), Ok(tuples)) => {
                snapshot.answers.into_iter().for_each(Answers::require_answers);
                (record.ticket.role, record.ticket.tuples) = (role, tuples);
            }
            (_, Err(error)) => record.release(Some(&error.to_string())),
            (Ok(Eligibility::Eligible(role)), Ok(tuples)) => {
                (record.ticket.role, record.ticket.tuples) = (role, tuples)
            }
        }
        (record != *self).then_some(record)
    }
}
