//! Positions within units, with what they inherit from their unit's template.

use hallpass_metadata::{Direction, RelationName};

use crate::model::{Fact, NodeId, NodeSet, POSITION, UNIT, UNIT_TYPE, folded_name};
use crate::walk::{WalkError, Walker};

/// A position in one unit. Where the unit has no position of its own by a name, its template's stands in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Seat {
    /// The unit's own position, or the template's that stands in for it.
    pub position: NodeId,
    /// The unit, unless the position hangs in none.
    pub unit: Option<NodeId>,
}

/// People who stand for one another: the holders of a seat, or people who were named directly.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Group {
    /// Empty for a vacant seat, whose deputies can still be found.
    pub holders: NodeSet,
    /// The seats whose deputies can replace them.
    pub seats: Vec<Seat>,
}

impl Group {
    /// Pairs people with seats.
    pub fn new(holders: NodeSet, seats: Vec<Seat>) -> Self {
        Self { holders, seats }
    }
}

// A position under a unit type is a template: it gives a seat to every unit that is an instance of that type. Seats are
// never stored, but worked out here on each walk, so a change of a template reaches all its units at once.
impl<'a> Walker<'a> {
    fn neighbours_of_type(
        &mut self,
        node: NodeId,
        relation: &RelationName,
        way: Direction,
        kind: &str,
    ) -> Result<Vec<NodeId>, WalkError> {
        let view = self.view();
        Ok(self.neighbours(&NodeSet::of(node), relation, way)?.iter().filter(|other| view.is_a(*other, kind)).collect())
    }

    /// The objects of a type that have a folded name.
    pub(super) fn with_folded_name(
        &mut self,
        name: &str,
        kind: &'static str,
    ) -> impl Iterator<Item = NodeId> + use<'a> {
        self.note_fact(|| Fact::folded_name(name));
        let view = self.view();
        view.with_folded_name(name).filter(move |node| view.is_a(*node, kind))
    }

    pub(super) fn folded_name_of(&mut self, node: NodeId) -> Option<String> {
        folded_name(self.view().name(node)?, self.attributes(node)?)
    }

    /// Who occupies a position.
    pub(super) fn occupants(&mut self, position: NodeId) -> Result<NodeSet, WalkError> {
        self.neighbours(&NodeSet::of(position), &RelationName::OCCUPIES, Direction::Backward)
    }

    pub(super) fn instances(&mut self, unit_type: NodeId) -> Result<Vec<NodeId>, WalkError> {
        self.neighbours_of_type(unit_type, &RelationName::INSTANCE_OF, Direction::Backward, UNIT)
    }

    pub(super) fn unit_types(&mut self, unit: NodeId) -> Result<Vec<NodeId>, WalkError> {
        self.neighbours_of_type(unit, &RelationName::INSTANCE_OF, Direction::Forward, UNIT_TYPE)
    }

    /// The positions directly under a unit or a unit type, found from whichever end has less to look at.
    fn positions_in(&mut self, owner: NodeId, name: Option<&str>) -> Result<Vec<NodeId>, WalkError> {
        let (view, mut found) = (self.view(), Vec::new());
        // Thousands of units can each have a `Manager`, and one unit can have thousands of children.
        match name.filter(|name| {
            view.graph.count_with_folded_name(name)
                < view.graph.degree(owner, &RelationName::PARENT, Direction::Backward)
        }) {
            Some(name) => {
                for position in self.with_folded_name(name, POSITION).collect::<Vec<_>>() {
                    found.extend(self.parents(position)?.contains(owner).then_some(position));
                }
            }
            None => {
                found = self.neighbours_of_type(owner, &RelationName::PARENT, Direction::Backward, POSITION)?;
                found.retain(|position| name.is_none() || self.folded_name_of(*position).as_deref() == name);
            }
        }
        Ok(found)
    }

    fn templates(&mut self, unit: NodeId, name: Option<&str>) -> Result<Vec<NodeId>, WalkError> {
        let mut templates = Vec::new();
        for unit_type in self.unit_types(unit)? {
            templates.extend(self.positions_in(unit_type, name)?);
        }
        Ok(templates)
    }

    /// A unit's seats with a name, or all of them.
    pub(super) fn seats_in(&mut self, unit: NodeId, name: Option<&str>) -> Result<Vec<Seat>, WalkError> {
        let mut positions = self.positions_in(unit, name)?;
        let own: Vec<_> = positions.iter().map(|position| self.folded_name_of(*position)).collect();
        for template in self.templates(unit, name)? {
            positions.extend((!own.contains(&self.folded_name_of(template))).then_some(template));
        }
        Ok(positions.into_iter().map(|position| Seat { position, unit: Some(unit) }).collect())
    }

    /// A position's seats: one in each of its units or, for a template, in each instance that has not replaced it.
    pub fn seats_at(&mut self, position: NodeId) -> Result<Vec<Seat>, WalkError> {
        let (view, mut seats, mut is_template) = (self.view(), Vec::new(), false);
        for parent in self.parents(position)?.iter() {
            if view.is_a(parent, UNIT) {
                seats.push(Seat { position, unit: Some(parent) });
            } else if view.is_a(parent, UNIT_TYPE) {
                is_template = true;
                let name = self.folded_name_of(position);
                for unit in self.instances(parent)? {
                    seats.extend(
                        self.positions_in(unit, name.as_deref())?
                            .is_empty()
                            .then_some(Seat { position, unit: Some(unit) }),
                    );
                }
            }
        }
        // A position in no unit still has holders, but a template without instances has no seat anywhere.
        seats.extend((seats.is_empty() && !is_template).then_some(Seat { position, unit: None }));
        Ok(seats)
    }

    /// The seats that a person occupies.
    pub fn seats_of(&mut self, person: NodeId) -> Result<Vec<Seat>, WalkError> {
        let mut seats = Vec::new();
        for position in self.neighbours_of_type(person, &RelationName::OCCUPIES, Direction::Forward, POSITION)? {
            seats.extend(self.seats_at(position)?);
        }
        Ok(seats)
    }

    /// The template positions that a seat inherits from.
    pub(super) fn templates_of(&mut self, seat: Seat) -> Result<Vec<NodeId>, WalkError> {
        let Some((unit, name)) = seat.unit.zip(self.folded_name_of(seat.position)) else { return Ok(Vec::new()) };
        Ok(self.templates(unit, Some(&name))?.into_iter().filter(|template| *template != seat.position).collect())
    }

    /// Where a relation leads from `origin`. A template position is replaced by its seat in `unit`, if it has one
    /// there.
    pub(super) fn related_groups(
        &mut self,
        origin: NodeId,
        relation: &RelationName,
        unit: Option<NodeId>,
    ) -> Result<Vec<Group>, WalkError> {
        let mut groups = Vec::new();
        for target in self.neighbours(&NodeSet::of(origin), relation, Direction::Forward)?.iter() {
            if !self.view().is_a(target, POSITION) {
                // A person who is named directly has no seat here, so no position's deputies stand in for them.
                groups.push(Group::new(NodeSet::of(target), Vec::new()));
                continue;
            }
            let name = self.folded_name_of(target);
            let seats = match unit {
                Some(unit) if self.templates(unit, name.as_deref())?.contains(&target) => {
                    self.seats_in(unit, name.as_deref())?
                }
                _ => self.seats_at(target)?,
            };
            groups.extend(self.groups_of(seats)?);
        }
        Ok(groups)
    }

    pub(super) fn groups_of(&mut self, seats: Vec<Seat>) -> Result<Vec<Group>, WalkError> {
        seats.into_iter().map(|seat| Ok(Group::new(self.occupants(seat.position)?, vec![seat]))).collect()
    }

    /// Where a relation leads from the seat's templates.
    pub(super) fn inherited_groups(&mut self, seat: Seat, relation: &RelationName) -> Result<Vec<Group>, WalkError> {
        let mut groups = Vec::new();
        for template in self.templates_of(seat)? {
            groups.extend(self.related_groups(template, relation, seat.unit)?);
        }
        Ok(groups)
    }
}
