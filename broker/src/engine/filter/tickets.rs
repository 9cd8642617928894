//! The rows that a subject's tickets reach.

use hallpass_dependency_map::{Moment, NodeSet};
use hallpass_metadata::{Grant, JsonMap, RowCondition};
use indexmap::IndexMap;

use super::Builder;
use super::reach::{RowSet, Starts};
use crate::engine::committed::TicketIndex;
use crate::model::{Error, Ticket};

impl Builder<'_> {
    pub(super) fn add_tickets(&mut self, tickets: &dyn TicketIndex) -> Result<(), Error> {
        let snapshot = self.check.snapshot;
        let mut by_action = IndexMap::<_, Vec<_>>::new();
        for live in tickets.assigned_to(self.check.subject.name) {
            live.record.ticket.action.iter().for_each(|action| by_action.entry(action).or_default().push(live));
        }
        by_action.sort_unstable_keys();
        for (action, held) in by_action {
            let grants = snapshot.policy.action(action.as_str()).map_or(&[][..], |action| &action.grants);
            for grant in Vec::from_iter(grants.iter().filter(|grant| self.check.is_about(grant))) {
                let reads_ticket = grant.when.as_ref().is_some_and(|when| when.reads("ticket"));
                let shared = (!reads_ticket).then(|| self.meeting_condition(grant, None));
                let mut by_condition = IndexMap::<_, Vec<_>>::new();
                for live in held.iter().filter(|live| !live.record.ticket.grants(snapshot.policy).is_empty()) {
                    let own = match self.database_error.defer(live.in_force(snapshot, grant.when.as_ref()).map(Some))? {
                        None => Some(RowCondition::Inexpressible("a database gave no answer".into())),
                        Some(None) => continue,
                        Some(Some(ticket)) => reads_ticket.then(|| self.meeting_condition(grant, Some(&ticket))),
                    };
                    by_condition.entry(own).or_default().push(&live.record.ticket);
                }
                for (own, tickets) in by_condition {
                    let rows = self.ticket_rows(grant, &tickets)?;
                    if let Some(when) = own.or_else(|| shared.clone()).filter(|_| !rows.is_empty()) {
                        self.add_grant(&format!("the action `{action}`"), grant, when, rows)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn ticket_rows(&mut self, grant: &Grant, tickets: &[&Ticket]) -> Result<RowSet, Error> {
        let (snapshot, context, mut rows) = (self.check.snapshot, JsonMap::new(), RowSet::default());
        let objects = tickets.iter().filter_map(|ticket| Some((ticket.object.as_ref()?, &ticket.context)));
        if grant.path.segments().is_empty() {
            rows.objects.extend(objects.map(|(name, _)| name).filter(|name| grant.is_on_itself(name)).cloned());
            return Ok(rows);
        }
        let (legs, is_scope) = ([(grant.path.segments(), Moment::Present)], grant.path.scope_segments().is_some());
        let (mut stored, mut apart) = (Vec::new(), Vec::new());
        for (name, own_context) in objects {
            let object = snapshot.resolve(name);
            let is_placed = snapshot.evaluator(&context).meets_view(object)?;
            if is_placed { &mut apart } else { &mut stored }.push((object, own_context));
        }
        // Many tickets tend to share a few scopes, so one walk serves them all unless their contexts matter.
        let (mut evaluator, starts) =
            (snapshot.evaluator(&context), stored.iter().filter_map(|(object, _)| object.node));
        let together = self.reach(&mut evaluator, &legs, Starts::Stored(starts.collect()), is_scope)?;
        if evaluator.walker.trace().read_context {
            apart.append(&mut stored)
        } else {
            rows = together
        }
        for (object, own_context) in apart {
            let more = snapshot.evaluator(own_context).with_placed(object, |evaluator, object| {
                self.reach(evaluator, &legs, Starts::Stored(NodeSet::from_iter(object.node)), is_scope)
            });
            rows.add(self.unless_unavailable(more)?);
        }
        Ok(rows)
    }
}
