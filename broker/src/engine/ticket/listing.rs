//! Listing live tickets, and the objects that one reaches.

use hallpass_dependency_map::NodeSet;
use hallpass_metadata::{Grant, ObjectRef};

use super::live::LiveTicket;
use crate::engine::access::listed::{Reader, TupleFilter};
use crate::engine::access::roles::Target;
use crate::engine::committed::CommittedState;
use crate::engine::database_error::DeferredDatabaseError;
use crate::engine::placement::uses_hierarchy;
use crate::engine::snapshot::Snapshot;
use crate::model::{Dependency, Error, Page, PageRequest, Ticket, TicketFilter, TicketState, time_key};

pub(crate) fn live_tickets(
    committed: CommittedState<'_>,
    snapshot: Snapshot<'_>,
    filter: &TicketFilter,
    page: &PageRequest,
) -> Result<Vec<Ticket>, Error> {
    let sorted = |mut tickets: Vec<_>| {
        tickets.retain(|live: &&LiveTicket| page.wants(live.record.ticket.id.as_str()));
        tickets.sort_unstable_by(|one, other| one.record.ticket.id.cmp(&other.record.ticket.id));
        Box::new(tickets.into_iter())
    };
    let candidates: Box<dyn Iterator<Item = &LiveTicket>> = match (&filter.object, &filter.assignee) {
        (Some(object), _) => sorted(committed.tickets.on_object(object).collect()),
        (_, Some(assignee)) => sorted(committed.tickets.naming(assignee).collect()),
        _ => Box::new(committed.tickets.after(page.after.as_deref())),
    };
    let effective = candidates.map(|live| live.effective(snapshot));
    effective
        .filter(|ticket| ticket.as_ref().map_or(true, |ticket| filter.accepts(ticket)))
        .take(page.limit + 1)
        .collect()
}

/// Those that have run out come after those that are held.
pub(crate) fn own_tickets(
    committed: CommittedState<'_>,
    snapshot: Snapshot<'_>,
    person: &ObjectRef,
    page: &PageRequest,
) -> Result<Page<Ticket>, Error> {
    snapshot.check_active(person)?;
    let keyed = committed.tickets.naming(person).map(|live| {
        let Ticket { id, expires_at, .. } = &live.record.ticket;
        let end = expires_at.unwrap_or_default();
        (format!("{}{}{id}", u8::from(end <= snapshot.now), time_key(end)), live)
    });
    let Page { items, next } = page.select(keyed);
    let mut items = items.into_iter().map(|live| live.effective(snapshot)).collect::<Result<Vec<_>, _>>()?;
    items.retain(|ticket| matches!(ticket.state, TicketState::Assigned | TicketState::Expired));
    let mut filter = TupleFilter::new(snapshot, snapshot.resolve(person), Reader::Online);
    let may_restrict = !snapshot.policy.prohibitions().is_empty() || snapshot.policy.grants().any(Grant::tests_roles);
    items.iter_mut().filter(|_| may_restrict).try_for_each(|ticket| filter.restrict(ticket))?;
    Ok(Page { items, next }.map(Ticket::for_people))
}

pub(crate) fn dependency_map(
    snapshot: Snapshot<'_>,
    ticket: &Ticket,
    page: &PageRequest,
) -> Result<Page<Dependency>, Error> {
    let mut evaluator = snapshot.evaluator(&ticket.context);
    let mut reaches: Vec<(&Grant, NodeSet)> = Vec::new();
    for grant in ticket.grants(snapshot.policy) {
        let anchors = evaluator.ticket_anchors(ticket, grant)?;
        reaches.push((grant, evaluator.expand(grant, anchors)?));
    }
    let kept = reaches
        .iter()
        .flat_map(|(grant, reached)| reached.iter().filter(|node| snapshot.view.is_a(*node, grant.kind.as_str())));
    let kept: NodeSet = kept.collect();
    let named = kept.iter().filter_map(|node| snapshot.view.name(node).map(|name| (name, (name, node))));
    let (Page { items: stored, next }, mut items) = (page.select(named), Vec::new());
    let mut database_error = DeferredDatabaseError::default();
    for (name, node) in stored {
        let mut grants = Vec::<&Grant>::new();
        for (grant, _) in reaches.iter().filter(|(grant, all)| grant.kind.as_str() == name.kind() && all.contains(node))
        {
            let (mut evaluator, may_have_moved) =
                (snapshot.evaluator(&ticket.context), uses_hierarchy(grant.path.segments()));
            let still_reaches = evaluator.is_still_reached(name, may_have_moved, |evaluator, object| {
                let target = Target::of_grant(grant, object, || evaluator.ancestors(object))?;
                evaluator.ticket_reaches(ticket, &target)
            });
            grants.extend(database_error.defer(still_reaches)?.then_some(*grant));
        }
        items.extend((!grants.is_empty()).then(|| Dependency {
            object: name.clone(),
            operations: grants.iter().flat_map(|grant| grant.operations.iter().cloned()).collect(),
            paths: grants.iter().map(|grant| grant.path.to_string()).collect(),
        }));
    }
    database_error.into_result().map(|()| Page { items, next })
}
