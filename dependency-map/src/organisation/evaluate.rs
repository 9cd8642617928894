//! Answering a query: from the units that it names to people, or from one person to whether it describes them.

use hallpass_metadata::{Direction, ObjectRef, People, Policy, Query, QueryName, RelationName, Repeat, Step};

use super::deputies::Agent;
use super::seats::{Group, Seat};
use super::{PERSON, POSITION, QueryError, UNIT, UNIT_TYPE};
use crate::graph::NodeId;
use crate::node_set::NodeSet;
use crate::trace::Fact;
use crate::walk::{Moment, WalkError, Walker};

/// A query whose names have all been found. An unknown one under `NOT` would otherwise mean everybody.
#[derive(Clone, Copy, Debug)]
pub struct Asking<'q> {
    people: &'q People,
    policy: &'q Policy,
    initiator: Option<NodeId>,
}

/// A group, and the further tests that its stand-ins must pass as its holders did.
struct Found<'q> {
    group: Group,
    tests: Vec<&'q People>,
}

impl<'q> Asking<'q> {
    /// The initiator is `requester` or, without one, `context.initiator`.
    pub fn new(
        walker: &mut Walker<'_>,
        query: &'q Query,
        policy: &'q Policy,
        requester: Option<&ObjectRef>,
    ) -> Result<Self, QueryError> {
        let mut asking = Self { people: query.people(), policy, initiator: None };
        asking.resolve(walker, query.people(), requester)?;
        Ok(asking)
    }

    fn resolve(
        &mut self,
        walker: &mut Walker<'_>,
        people: &People,
        requester: Option<&ObjectRef>,
    ) -> Result<(), QueryError> {
        let mut is_known = |name: &QueryName, kinds: &[&'static str]| {
            kinds.iter().any(|kind| walker.named(&name.folded, kind).next().is_some())
        };
        match people {
            People::Holders { position: Some(name), .. } if !is_known(name, &[POSITION]) => {
                Err(QueryError::UnknownPosition(name.clone()))
            }
            People::Holders { unit: Some(name), .. } if !is_known(name, &[UNIT, UNIT_TYPE]) => {
                Err(QueryError::UnknownUnit(name.clone()))
            }
            People::Holders { .. } => Ok(()),
            People::Related(name, _) if self.relation(name).is_none() && !is_known(name, &[POSITION]) => {
                Err(QueryError::UnknownRelation(name.clone()))
            }
            People::Related(_, inner) | People::Filtered(inner, _) | People::Not(inner) => {
                self.resolve(walker, inner, requester)
            }
            People::All(parts) | People::Any(parts) => {
                parts.iter().try_for_each(|part| self.resolve(walker, part, requester))
            }
            People::One(name) => walker.find(name).map(drop).ok_or_else(|| QueryError::UnknownSubject(name.clone())),
            People::Initiator => {
                let named = walker.context().get("initiator").and_then(|value| value.as_str());
                let named = named.and_then(|text| text.parse().or_else(|_| ObjectRef::new(PERSON, text)).ok());
                let name = requester.cloned().or(named).ok_or(QueryError::NoInitiator)?;
                self.initiator = Some(walker.find(&name).ok_or(QueryError::UnknownSubject(name))?);
                Ok(())
            }
        }
    }

    fn relation(&self, name: &QueryName) -> Option<&'q RelationName> {
        let same = |matches: &dyn Fn(&str) -> bool| self.policy.relations().find(|relation| matches(relation.as_str()));
        same(&|relation| relation == name.text).or_else(|| same(&|relation| relation.eq_ignore_ascii_case(&name.text)))
    }

    /// Whether the query describes this person, whether they are away or not.
    pub fn describes(&self, walker: &mut Walker<'_>, person: NodeId) -> Result<bool, WalkError> {
        self.includes(walker, self.people, person)
    }

    /// Everyone whom it describes, whether they are away or not.
    pub fn members(&self, walker: &mut Walker<'_>) -> Result<NodeSet, WalkError> {
        Ok(self.find(walker, self.people)?.iter().flat_map(|found| found.group.holders.iter()).collect())
    }

    /// For each position, the first level of holders and deputies that has someone who is `accepted`.
    pub fn agents<'w, E: From<WalkError>>(
        &self,
        walker: &mut Walker<'w>,
        mut is_accepted: impl FnMut(&mut Walker<'w>, NodeId) -> Result<bool, E>,
    ) -> Result<Vec<Agent>, E> {
        let mut agents = Vec::new();
        for Found { group, tests } in self.find(walker, self.people)? {
            agents.extend(walker.stand_ins(&group, |walker, person| {
                for test in tests.iter().filter(|_| !group.holders.contains(person)) {
                    if !self.passes(walker, test, person, None)? {
                        return Ok(false);
                    }
                }
                is_accepted(walker, person)
            })?);
        }
        Ok(agents)
    }

    /// What a filter or an `AND` adds to the people that it narrows. Anything else must describe the person.
    fn passes(
        &self,
        walker: &mut Walker<'_>,
        test: &People,
        person: NodeId,
        seat: Option<Seat>,
    ) -> Result<bool, WalkError> {
        match test {
            People::Filtered(_, comparison) => walker.passes(comparison, person, seat),
            People::All(parts) => {
                let source = generator(parts);
                for (_, part) in parts.iter().enumerate().filter(|(index, _)| *index != source) {
                    if !self.includes(walker, part, person)? {
                        return Ok(false);
                    }
                }
                Ok(true)
            }
            other => self.includes(walker, other, person),
        }
    }

    fn includes(&self, walker: &mut Walker<'_>, people: &People, person: NodeId) -> Result<bool, WalkError> {
        Ok(!self.seats_as(walker, people, person)?.is_empty())
    }

    /// Each way in which `people` has this person, worked out from the person's side wherever that is possible.
    fn seats_as(
        &self,
        walker: &mut Walker<'_>,
        people: &People,
        person: NodeId,
    ) -> Result<Vec<Option<Seat>>, WalkError> {
        let unseated = |is_member: bool| if is_member { vec![None] } else { Vec::new() };
        let mut ways = Vec::new();
        match people {
            People::Holders { position, unit, with_subunits } => {
                for seat in walker.seats_of(person)? {
                    if position.as_ref().is_none_or(|name| walker.name_of(seat.position).as_ref() == Some(&name.folded))
                        && unit.as_ref().map_or(Ok(true), |name| is_within(walker, seat, name, *with_subunits))?
                    {
                        ways.push(Some(seat));
                    }
                }
            }
            People::Filtered(inner, _) => ways = self.narrowed(walker, inner, people, person)?,
            People::All(parts) => ways = self.narrowed(walker, &parts[generator(parts)], people, person)?,
            People::Any(parts) => {
                for part in parts {
                    ways.extend(self.seats_as(walker, part, person)?);
                }
            }
            People::Not(inner) => {
                ways = unseated(walker.view().is_a(person, PERSON) && !self.includes(walker, inner, person)?)
            }
            People::Related(..) | People::Initiator | People::One(_) => {
                let groups = self.find(walker, people)?.into_iter().map(|found| found.group);
                ways.extend(
                    groups.filter(|group| group.holders.contains(person)).map(|group| group.seats.first().copied()),
                );
            }
        }
        Ok(ways)
    }

    fn narrowed(
        &self,
        walker: &mut Walker<'_>,
        source: &People,
        test: &People,
        person: NodeId,
    ) -> Result<Vec<Option<Seat>>, WalkError> {
        let mut ways = Vec::new();
        for seat in self.seats_as(walker, source, person)? {
            ways.extend(self.passes(walker, test, person, seat)?.then_some(seat));
        }
        Ok(ways)
    }

    fn find(&self, walker: &mut Walker<'_>, people: &'q People) -> Result<Vec<Found<'q>>, WalkError> {
        let alone = |person| Group::new(NodeSet::of(person), Vec::new());
        let mut groups = Vec::new();
        match people {
            People::Holders { position, unit, with_subunits } => {
                let seats = seats(walker, position.as_ref(), unit.as_ref(), *with_subunits)?;
                groups = walker.groups_of(seats)?;
            }
            People::Related(name, inner) => {
                for Found { group, .. } in self.find(walker, inner)? {
                    groups.extend(self.related(walker, name, &group)?);
                }
                // Many people share a supervisor.
                let mut seen = foldhash::HashSet::default();
                groups.retain(|group| seen.insert((group.seats.first().copied(), group.holders.iter().next())));
            }
            People::Initiator => groups.extend(self.initiator.map(alone)),
            People::One(name) => groups.extend(walker.find(name).map(alone)),
            People::Not(inner) => {
                let mut rest = NodeSet::default();
                for person in walker.view().of_type(PERSON) {
                    rest.extend((!self.includes(walker, inner, person)?).then_some(person));
                }
                return Ok(vec![Found { group: Group::new(rest, Vec::new()), tests: vec![people] }]);
            }
            People::Filtered(inner, _) => return self.narrow(walker, inner, people),
            People::All(parts) => return self.narrow(walker, &parts[generator(parts)], people),
            People::Any(parts) => {
                return Ok(parts
                    .iter()
                    .map(|part| self.find(walker, part))
                    .collect::<Result<Vec<_>, _>>()?
                    .into_iter()
                    .flatten()
                    .collect());
            }
        }
        Ok(groups.into_iter().map(|group| Found { group, tests: Vec::new() }).collect())
    }

    /// A position whose holders all fail the test drops out: nobody is missing there, so nobody stands in.
    fn narrow(
        &self,
        walker: &mut Walker<'_>,
        source: &'q People,
        test: &'q People,
    ) -> Result<Vec<Found<'q>>, WalkError> {
        let mut kept = Vec::new();
        for Found { group, mut tests } in self.find(walker, source)? {
            let mut holders = NodeSet::default();
            for person in group.holders.iter() {
                holders.extend(self.passes(walker, test, person, group.seats.first().copied())?.then_some(person));
            }
            if group.holders.is_empty() || !holders.is_empty() {
                tests.push(test);
                kept.push(Found { group: Group::new(holders, group.seats), tests });
            }
        }
        Ok(kept)
    }

    /// Follows a relation from people and their seats. A seat without an edge of its own follows its template's.
    fn related(&self, walker: &mut Walker<'_>, name: &QueryName, group: &Group) -> Result<Vec<Group>, WalkError> {
        let (mut seats, mut groups) = (group.seats.clone(), Vec::new());
        for person in group.holders.iter().filter(|_| group.seats.is_empty()) {
            seats.extend(walker.seats_of(person)?);
        }
        let Some(relation) = self.relation(name) else {
            for unit in seats.iter().filter_map(|seat| seat.unit).collect::<NodeSet>().iter() {
                let seats = walker.seats_in(unit, Some(&name.folded))?;
                groups.extend(walker.groups_of(seats)?);
            }
            return Ok(groups);
        };
        for person in group.holders.iter() {
            groups.extend(walker.groups_after(person, relation, None)?);
        }
        for seat in seats {
            let own = walker.groups_after(seat.position, relation, seat.unit)?;
            groups.extend(if own.is_empty() { walker.inherited(seat, relation)? } else { own });
        }
        Ok(groups)
    }
}

/// The part of an `AND` from which people are listed: the first that is not a `NOT`, which would list everybody.
fn generator(parts: &[People]) -> usize {
    parts.iter().position(|part| !matches!(part, People::Not(_))).unwrap_or(0)
}

fn seats(
    walker: &mut Walker<'_>,
    position: Option<&QueryName>,
    unit: Option<&QueryName>,
    with_subunits: bool,
) -> Result<Vec<Seat>, WalkError> {
    let (view, name, mut seats) = (walker.view(), position.map(|name| name.folded.as_str()), Vec::new());
    let Some(unit) = unit else {
        walker.note(Fact::any_name);
        let positions: Vec<_> =
            name.map_or_else(|| view.of_type(POSITION).collect(), |name| walker.named(name, POSITION).collect());
        for position in positions {
            seats.extend(walker.seats_at(position)?);
        }
        return Ok(seats);
    };
    let mut units: NodeSet = walker.named(&unit.folded, UNIT).collect();
    for unit_type in walker.named(&unit.folded, UNIT_TYPE).collect::<Vec<_>>() {
        units.extend(walker.instances(unit_type)?);
    }
    if with_subunits {
        units = walker.forward(
            (&[Step::Follow(RelationName::PARENT, Direction::Backward, Repeat::ZeroOrMore)], Moment::Present),
            units,
        )?;
    }
    for unit in units.iter().filter(|unit| view.is_a(*unit, UNIT)) {
        seats.extend(walker.seats_in(unit, name)?);
    }
    Ok(seats)
}

fn is_within(walker: &mut Walker<'_>, seat: Seat, name: &QueryName, with_subunits: bool) -> Result<bool, WalkError> {
    let (view, own) = (walker.view(), seat.unit.into_iter().collect());
    let units = if with_subunits { walker.with_ancestors(own)? } else { own };
    for unit in units.iter().filter(|unit| view.is_a(*unit, UNIT)) {
        if [unit]
            .into_iter()
            .chain(walker.unit_types(unit)?)
            .any(|node| walker.name_of(node).as_ref() == Some(&name.folded))
        {
            return Ok(true);
        }
    }
    Ok(false)
}
