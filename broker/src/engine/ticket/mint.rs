//! Minting a ticket's tuples, and minting them again when the graph, the policy or the time has moved on.

use hallpass_dependency_map::NodeSet;
use hallpass_metadata::Grant;
use smallvec::SmallVec;

use super::eligibility::Eligibility;
use crate::engine::access::anchors::{anchors, tuples_of};
use crate::engine::snapshot::{Evaluator, Snapshot};
use crate::model::{Answers, Error, ErrorKind, Ticket, TicketRecord, TicketState, Tuple};

const MAX_TUPLES: usize = 100_000;

impl Evaluator<'_> {
    /// One grant's part of the dependency map.
    pub(super) fn ticket_anchors(&mut self, ticket: &Ticket, grant: &Grant) -> Result<NodeSet, Error> {
        let start = ticket.object.as_ref().and_then(|object| self.snapshot.view.find(object));
        Ok(anchors(&mut self.walker, grant, start.into_iter().collect())?)
    }

    pub(super) fn mint(&mut self, ticket: &Ticket) -> Result<(SmallVec<[NodeSet; 2]>, Vec<Tuple>), Error> {
        let (mut all, mut tuples) = (SmallVec::new(), Vec::new());
        for grant in ticket.grants(self.snapshot.policy) {
            let anchors = self.ticket_anchors(ticket, grant)?;
            if tuples.len() + anchors.len() * grant.operations.len() > MAX_TUPLES {
                let advice = "a path that ends in `below` needs only one";
                return Err(
                    ErrorKind::LimitExceeded.because(format!("a ticket may have {MAX_TUPLES} tuples; {advice}"))
                );
            }
            tuples.extend(tuples_of(self.snapshot.view, grant, &anchors));
            let unstored = ticket.object.as_ref().filter(|object| grant.is_on_itself(object) && anchors.is_empty());
            tuples.extend(unstored.into_iter().flat_map(|object| Tuple::all_of(grant, Some(object))));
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
    Ok(snapshot.evaluator(&ticket.context).mint(ticket)?.1)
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
        // A ticket that outgrows a limit is released. Refusing the change instead could block a revocation.
        match (snapshot.evaluator(&ticket.context).eligibility(ticket), mint(snapshot, ticket)) {
            (Ok(Eligibility::Lost(reason)), _) => record.lose_holder(&reason, snapshot.policy),
            // Decisions ask the database themselves, so while it is silent the ticket allows nothing and can stay.
            (Err(_), Ok(tuples)) => {
                snapshot.role_views.into_iter().for_each(Answers::require_answers);
                record.ticket.tuples = tuples;
            }
            (Ok(Eligibility::EligibleInSomeRole(role, _)), Ok(tuples)) => {
                snapshot.role_views.into_iter().for_each(Answers::require_answers);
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
