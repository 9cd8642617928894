//! The relations behind a ticket's dependency map.

use hallpass_dependency_map::{Moment, NodeId, NodeSet, Relation, Walker};
use hallpass_metadata::{Direction, Grant, ObjectRef, RelationName, Repeat, Segment, Step};

use crate::engine::snapshot::Snapshot;
use crate::model::{Error, Ticket};

/// A scope is climbed from the object, since the way down could pass everything in it.
fn chain(walker: &mut Walker<'_>, grant: &Grant, start: NodeId, end: NodeId) -> Result<Option<Vec<Relation>>, Error> {
    let Some(segments) = grant.path.scope_segments() else {
        let found = walker.path_chain(&[(grant.path.segments(), Moment::Present)], start, &NodeSet::of(end))?;
        return Ok(found.map(|(_, relations)| relations));
    };
    let anchors = walker.path_forward((segments, Moment::Present), NodeSet::of(start))?;
    let climb = [Segment::Step(Step::Follow(RelationName::PARENT, Direction::Forward, Repeat::OneOrMore))];
    let Some((anchor, climbed)) = walker.path_chain(&[(&climb, Moment::Present)], end, &anchors)? else {
        return Ok(None);
    };
    let found = walker.path_chain(&[(segments, Moment::Present)], start, &NodeSet::of(anchor))?;
    Ok(found.map(|(_, relations)| relations.into_iter().chain(climbed.into_iter().rev()).collect()))
}

pub(crate) fn dependency_chains(
    snapshot: Snapshot<'_>,
    ticket: &Ticket,
    objects: &[ObjectRef],
) -> Result<Vec<Vec<Relation>>, Error> {
    let mut chains = Vec::new();
    for grant in ticket.grants(snapshot.policy) {
        let of_its_type = objects.iter().filter(|object| object.kind() == grant.kind.as_str());
        for end in of_its_type.filter_map(|object| snapshot.view.find(object)) {
            let mut evaluator = snapshot.evaluator(&ticket.context);
            chains.extend(evaluator.walk_from_object(ticket, grant.path.anchor_segments(), |evaluator, start| {
                start.iter().next().map_or(Ok(None), |start| chain(&mut evaluator.walker, grant, start, end))
            })?);
        }
    }
    Ok(chains)
}
