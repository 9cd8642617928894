//! Answering a query: from the units that it names to people, or from one person to whether it describes them.

use foldhash::HashMap;
use hallpass_metadata::{Direction, People, Policy, QueryName, RelationName, Repeat, Step};

use super::seats::{Group, Seat};
use crate::model::{Fact, NodeId, NodeSet, PERSON, POSITION, UNIT, UNIT_TYPE};
use crate::walk::{Moment, WalkError, Walker};

/// The seats in which a part of a query has each of its people.
type SeatsByPerson = HashMap<NodeId, Vec<Option<Seat>>>;

/// The work on one question.
pub(super) struct Evaluator<'q> {
    policy: &'q Policy,
    initiator: Option<NodeId>,
    /// Parts that can only be listed, by their address. Listing them for each person would multiply with each `NOT`.
    cached_parts: HashMap<*const People, SeatsByPerson>,
}

/// A group, and the further tests that its stand-ins must pass as its holders did.
pub(super) struct MatchedGroup<'q> {
    pub(super) group: Group,
    pub(super) filters: Vec<&'q People>,
}

// A query is answered in two directions: `find` lists its people, and `includes` tests one person without listing the
// others. The two must agree on every query, or routing would offer a ticket to someone who is then refused it.
impl<'q> Evaluator<'q> {
    pub(super) fn new(policy: &'q Policy, initiator: Option<NodeId>) -> Self {
        Self { policy, initiator, cached_parts: HashMap::default() }
    }

    /// Every role is also a relation, so a role `manager` must not capture `Manager(initiator)` from the position.
    pub(super) fn resolve_relation(&self, walker: &mut Walker<'_>, name: &QueryName) -> Option<&'q RelationName> {
        let exact = self.policy.relations().find(|relation| relation.as_str() == name.text);
        exact.or_else(|| {
            let similar =
                self.policy.relations().find(|relation| relation.as_str().eq_ignore_ascii_case(&name.text))?;
            let is_role = self.policy.role(similar.as_str()).is_some();
            (!is_role || walker.with_folded_name(&name.folded, POSITION).next().is_none()).then_some(similar)
        })
    }

    /// What a filter or an `AND` adds to the people that it narrows. Anything else must describe the person.
    pub(super) fn passes_filter(
        &mut self,
        walker: &mut Walker<'_>,
        filter: &'q People,
        person: NodeId,
        seat: Option<Seat>,
    ) -> Result<bool, WalkError> {
        match filter {
            People::Filtered(_, comparison) => walker.satisfies(comparison, person, seat),
            People::All(parts) => {
                for part in filter_parts(parts) {
                    if !self.includes(walker, part, person)? {
                        return Ok(false);
                    }
                }
                Ok(true)
            }
            other => self.includes(walker, other, person),
        }
    }

    pub(super) fn includes(
        &mut self,
        walker: &mut Walker<'_>,
        people: &'q People,
        person: NodeId,
    ) -> Result<bool, WalkError> {
        Ok(!self.matching_seats(walker, people, person)?.is_empty())
    }

    fn excludes(&mut self, walker: &mut Walker<'_>, people: &'q People, person: NodeId) -> Result<bool, WalkError> {
        walker.is_negated ^= true;
        let is_included = self.includes(walker, people, person);
        walker.is_negated ^= true;
        Ok(!is_included?)
    }

    /// Each way in which `people` has this person, worked out from the person's side wherever that is possible.
    fn matching_seats(
        &mut self,
        walker: &mut Walker<'_>,
        people: &'q People,
        person: NodeId,
    ) -> Result<Vec<Option<Seat>>, WalkError> {
        let without_seat = |is_member: bool| if is_member { vec![None] } else { Vec::new() };
        let mut matches = Vec::new();
        match people {
            People::Holders { .. } => {
                for seat in walker.seats_of(person)? {
                    matches.extend((self.matches_seat(walker, people, seat)? == Some(true)).then_some(Some(seat)));
                }
            }
            People::Filtered(inner, _) => matches = self.filter_seats(walker, inner, people, person)?,
            People::All(parts) => matches = self.filter_seats(walker, &parts[source_index(parts)], people, person)?,
            People::Any(parts) => {
                for part in parts {
                    matches.extend(self.matching_seats(walker, part, person)?);
                }
            }
            People::Not(inner) => {
                matches = without_seat(walker.view().is_a(person, PERSON) && self.excludes(walker, inner, person)?)
            }
            People::Related(..) | People::Initiator | People::One(_) => {
                // A relation's result cannot be told from the person's side, so it is listed once and looked up.
                let key = std::ptr::from_ref(people);
                if !self.cached_parts.contains_key(&key) {
                    let mut all = SeatsByPerson::default();
                    for MatchedGroup { group, .. } in self.find(walker, people)? {
                        group
                            .holders
                            .iter()
                            .for_each(|one| all.entry(one).or_default().push(group.seats.first().copied()));
                    }
                    self.cached_parts.insert(key, all);
                }
                matches.extend(self.cached_parts.get(&key).and_then(|all| all.get(&person)).into_iter().flatten());
            }
        }
        Ok(matches)
    }

    /// Whether `people` has whoever sits in this seat. `None` where that depends on more than the seat.
    fn matches_seat(&self, walker: &mut Walker<'_>, people: &People, seat: Seat) -> Result<Option<bool>, WalkError> {
        Ok(match people {
            People::Holders { position, unit, with_subunits } => Some(
                position
                    .as_ref()
                    .is_none_or(|name| walker.folded_name_of(seat.position).as_ref() == Some(&name.folded))
                    && unit.as_ref().map_or(Ok(true), |name| is_within(walker, seat, name, *with_subunits))?,
            ),
            People::Initiator | People::One(_) => Some(false),
            People::Related(..) => None,
            // A filter can rule out a seat that its source rules out, but whether it passes depends on the person.
            People::Filtered(inner, _) => self.matches_seat(walker, inner, seat)?.filter(|is_named| !is_named),
            People::Not(inner) => self.matches_seat(walker, inner, seat)?.map(|is_named| !is_named),
            People::All(parts) | People::Any(parts) => {
                // Three-valued logic: one true settles an `OR` and one false an `AND`, even beside an unknown.
                let short_circuit = matches!(people, People::Any(_));
                let answers: Vec<_> =
                    parts.iter().map(|part| self.matches_seat(walker, part, seat)).collect::<Result<_, _>>()?;
                if answers.contains(&Some(short_circuit)) {
                    Some(short_circuit)
                } else {
                    (!answers.contains(&None)).then_some(!short_circuit)
                }
            }
        })
    }

    /// A vacancy has no holder to test, so the other parts of an `AND` must take in the seat itself.
    fn vacant_seat_matches(&self, walker: &mut Walker<'_>, filter: &People, group: &Group) -> Result<bool, WalkError> {
        let (People::All(parts), Some(seat)) = (filter, group.seats.first()) else { return Ok(true) };
        for part in filter_parts(parts) {
            if self.matches_seat(walker, part, *seat)? != Some(true) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn filter_seats(
        &mut self,
        walker: &mut Walker<'_>,
        source: &'q People,
        filter: &'q People,
        person: NodeId,
    ) -> Result<Vec<Option<Seat>>, WalkError> {
        let mut matches = Vec::new();
        for seat in self.matching_seats(walker, source, person)? {
            matches.extend(self.passes_filter(walker, filter, person, seat)?.then_some(seat));
        }
        Ok(matches)
    }

    /// The people of a query, grouped by seat. Vacant seats are included, so that their deputies can be found.
    pub(super) fn find(
        &mut self,
        walker: &mut Walker<'_>,
        people: &'q People,
    ) -> Result<Vec<MatchedGroup<'q>>, WalkError> {
        let alone = |person| Group::new(NodeSet::of(person), Vec::new());
        let mut groups = Vec::new();
        match people {
            People::Holders { position, unit, with_subunits } => {
                let seats = find_seats(walker, position.as_ref(), unit.as_ref(), *with_subunits)?;
                groups = walker.groups_of(seats)?;
            }
            People::Related(name, inner) => {
                for MatchedGroup { group, filters } in self.find(walker, inner)? {
                    // A vacancy has passed no test: it is kept only for its deputies.
                    if filters.is_empty() || !group.holders.is_empty() {
                        groups.extend(self.follow_related(walker, name, &group)?);
                    }
                }
                // Many people share a supervisor.
                let mut seen = foldhash::HashSet::default();
                groups.retain(|group| seen.insert((group.seats.first().copied(), group.holders.iter().next())));
            }
            People::Initiator => groups.extend(self.initiator.map(alone)),
            People::One(name) => groups.extend(walker.find(name).map(alone)),
            People::Not(inner) => {
                let mut rest = NodeSet::default();
                for person in walker.of_type(PERSON) {
                    rest.extend(self.excludes(walker, inner, person)?.then_some(person));
                }
                // The negation becomes a filter, so that someone whom it excludes cannot return as a deputy.
                return Ok(vec![MatchedGroup { group: Group::new(rest, Vec::new()), filters: vec![people] }]);
            }
            People::Filtered(inner, _) => return self.filter_groups(walker, inner, people),
            People::All(parts) => return self.filter_groups(walker, &parts[source_index(parts)], people),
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
        Ok(groups.into_iter().map(|group| MatchedGroup { group, filters: Vec::new() }).collect())
    }

    /// A position whose holders all fail the test drops out: nobody is missing there, so nobody stands in.
    fn filter_groups(
        &mut self,
        walker: &mut Walker<'_>,
        source: &'q People,
        filter: &'q People,
    ) -> Result<Vec<MatchedGroup<'q>>, WalkError> {
        let mut kept = Vec::new();
        for MatchedGroup { group, mut filters } in self.find(walker, source)? {
            let mut holders = NodeSet::default();
            for person in group.holders.iter() {
                holders.extend(
                    self.passes_filter(walker, filter, person, group.seats.first().copied())?.then_some(person),
                );
            }
            if !holders.is_empty() || (group.holders.is_empty() && self.vacant_seat_matches(walker, filter, &group)?) {
                filters.push(filter);
                kept.push(MatchedGroup { group: Group::new(holders, group.seats), filters });
            }
        }
        Ok(kept)
    }

    /// Follows a relation from people and their seats. A seat without an edge of its own follows its template's.
    fn follow_related(
        &self,
        walker: &mut Walker<'_>,
        name: &QueryName,
        group: &Group,
    ) -> Result<Vec<Group>, WalkError> {
        let (mut seats, mut groups) = (group.seats.clone(), Vec::new());
        // People found by position keep to that seat. Those named directly bring all of theirs.
        for person in group.holders.iter().filter(|_| group.seats.is_empty()) {
            seats.extend(walker.seats_of(person)?);
        }
        let Some(relation) = self.resolve_relation(walker, name) else {
            // The name is a position's, as in `Manager(initiator)`: the seats of that name in the same units.
            for unit in seats.iter().filter_map(|seat| seat.unit).collect::<NodeSet>().iter() {
                let seats = walker.seats_in(unit, Some(&name.folded))?;
                groups.extend(walker.groups_of(seats)?);
            }
            return Ok(groups);
        };
        for person in group.holders.iter() {
            groups.extend(walker.related_groups(person, relation, None)?);
        }
        for seat in seats {
            let own = walker.related_groups(seat.position, relation, seat.unit)?;
            groups.extend(if own.is_empty() { walker.inherited_groups(seat, relation)? } else { own });
        }
        Ok(groups)
    }
}

/// The part of an `AND` from which people are listed: the first that is not a `NOT`, which would list everybody.
fn source_index(parts: &[People]) -> usize {
    parts.iter().position(|part| !matches!(part, People::Not(_))).unwrap_or(0)
}

/// The other parts of an `AND`.
fn filter_parts(parts: &[People]) -> impl Iterator<Item = &People> {
    let source = source_index(parts);
    parts.iter().enumerate().filter(move |(index, _)| *index != source).map(|(_, part)| part)
}

fn find_seats(
    walker: &mut Walker<'_>,
    position: Option<&QueryName>,
    unit: Option<&QueryName>,
    with_subunits: bool,
) -> Result<Vec<Seat>, WalkError> {
    let (view, name, mut seats) = (walker.view(), position.map(|name| name.folded.as_str()), Vec::new());
    let Some(unit) = unit else {
        walker.note_fact(Fact::any_folded_name);
        let positions: Vec<_> = name
            .map_or_else(|| view.of_type(POSITION).collect(), |name| walker.with_folded_name(name, POSITION).collect());
        for position in positions {
            seats.extend(walker.seats_at(position)?);
        }
        return Ok(seats);
    };
    let mut units: NodeSet = walker.with_folded_name(&unit.folded, UNIT).collect();
    for unit_type in walker.with_folded_name(&unit.folded, UNIT_TYPE).collect::<Vec<_>>() {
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
            .any(|node| walker.folded_name_of(node).as_ref() == Some(&name.folded))
        {
            return Ok(true);
        }
    }
    Ok(false)
}
