//! Who stands in for people who are away.

use foldhash::HashSet;
use hallpass_metadata::{Direction, RelationName};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::absences;
use super::seats::{Group, Seat};
use crate::model::{Attributes, NodeId, NodeSet, POSITION, UNIT_TYPE};
use crate::walk::{WalkError, Walker};

/// The level of the search at which someone was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reached {
    /// They are one of those asked for.
    Holder,
    /// They are a holder's own deputy.
    PersonalDeputy,
    /// They hold a position that is the position's deputy.
    PositionDeputy,
    /// They hold the position that the unit's template names as deputy.
    TemplateDeputy,
}

/// Someone whom a search found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Agent {
    /// A holder, or someone who stands in for one.
    pub person: NodeId,
    /// The last link of the way to them.
    pub reached: Reached,
    /// The holder that they stand in for or, if there is none, the position.
    pub deputy_for: Option<NodeId>,
    /// In a chain of deputies: those between `deputy_for` and them, in order.
    pub by_way_of: Vec<NodeId>,
    /// The positions that the search went through, in order.
    pub through: Vec<NodeId>,
}

/// A group, and how the search got to it.
struct ReachedGroup {
    group: Group,
    /// Everyone whom the search left to get here, in order.
    principals: Vec<NodeId>,
    through: Vec<NodeId>,
}

impl ReachedGroup {
    fn followed_by(&self, group: Group, principal: NodeId) -> Self {
        let through = self.through.iter().copied().chain(group.seats.iter().map(|seat| seat.position)).collect();
        Self { group, principals: [&self.principals[..], &[principal]].concat(), through }
    }

    /// However long the chain of deputies gets, it stands in for the first holder or position.
    fn agent(&self, person: NodeId, reached: Reached) -> Agent {
        let (deputy_for, by_way_of) = (self.principals.first().copied(), self.principals.iter().skip(1).copied());
        Agent { person, reached, deputy_for, by_way_of: by_way_of.collect(), through: self.through.clone() }
    }
}

impl Walker<'_> {
    /// False for someone who is switched off, has `available: false`, or is within one of their absences.
    pub fn is_available(&mut self, person: NodeId) -> bool {
        let Some(attributes) = self.attributes(person).filter(|attributes| attributes.is_active()) else {
            return false;
        };
        // Routing asks this of every holder, and most have neither attribute. Stored text never escapes a letter.
        if !attributes.as_json().contains("\"available\"") && !attributes.as_json().contains("\"absent\"") {
            return true;
        }
        let (attributes, now) = (attributes.to_map(), self.now());
        let mut is_away = Attributes::is_off(attributes.get("available"));
        for (from, until) in absences(&attributes) {
            let span = from.unwrap_or(Timestamp::MIN)..until.unwrap_or(Timestamp::MAX);
            // Past and future absences count for the trace too: the answer changes at their ends without any write.
            [span.start, span.end].into_iter().for_each(|boundary| self.note_boundary(boundary));
            is_away |= span.contains(&now);
        }
        !is_away
    }

    /// Whether anyone names this person, or one of their positions, as deputy. If not, no search can find them.
    pub fn may_deputise(&mut self, person: NodeId) -> Result<bool, WalkError> {
        let mut nodes = NodeSet::of(person);
        for seat in self.seats_of(person)? {
            nodes.extend([seat.position].into_iter().chain(self.templates_of(seat)?));
        }
        Ok(!self.neighbours(&nodes, &RelationName::DEPUTY, Direction::Backward)?.is_empty())
    }

    /// The person, and everyone whom a search could leave for them. It may name more. Nothing, if a template's deputy
    /// leads to them, which could be so for anyone.
    pub fn possible_principals(&mut self, person: NodeId) -> Result<Option<NodeSet>, WalkError> {
        let (view, mut people, mut seen) = (self.view(), NodeSet::of(person), NodeSet::of(person));
        let mut queue = vec![person];
        while let Some(node) = queue.pop() {
            let mut targets = NodeSet::of(node);
            let seats = if view.is_a(node, POSITION) { self.seats_at(node)? } else { self.seats_of(node)? };
            for seat in seats {
                targets.extend([seat.position].into_iter().chain(self.templates_of(seat)?));
            }
            for origin in self.neighbours(&targets, &RelationName::DEPUTY, Direction::Backward)?.iter() {
                if self.parents(origin)?.iter().any(|parent| view.is_a(parent, UNIT_TYPE)) {
                    return Ok(None);
                }
                let occupants = self.neighbours(&NodeSet::of(origin), &RelationName::OCCUPIES, Direction::Backward)?;
                people.extend(occupants.iter().chain([origin]));
                queue.extend(occupants.iter().chain([origin]).filter(|next| seen.insert(*next)));
            }
        }
        Ok(Some(people))
    }

    /// The people of the first level that has someone who is `accepted`: the holders, their own deputies, the holders
    /// of deputy positions, those of the template's deputy positions, and so on from the positions just reached.
    pub fn stand_ins<E: From<WalkError>>(
        &mut self,
        group: &Group,
        mut is_accepted: impl FnMut(&mut Self, NodeId) -> Result<bool, E>,
    ) -> Result<Vec<Agent>, E> {
        let (through, mut found) = (|| group.seats.iter().map(|seat| seat.position).collect(), Vec::new());
        for person in group.holders.iter() {
            if is_accepted(self, person)? {
                let (reached, by_way_of) = (Reached::Holder, Vec::new());
                found.push(Agent { person, reached, deputy_for: None, by_way_of, through: through() });
            }
        }
        if !found.is_empty() {
            return Ok(found);
        }
        // Each person is asked about once, at the first level that reaches them.
        let mut tried = group.holders.clone();
        let mut accept_untried = |walker: &mut Self, entries: &[ReachedGroup], reached| -> Result<Vec<Agent>, E> {
            let mut found = Vec::new();
            for (entry, person) in
                entries.iter().flat_map(|entry| entry.group.holders.iter().map(move |person| (entry, person)))
            {
                if tried.insert(person) && is_accepted(walker, person)? {
                    found.push(entry.agent(person, reached));
                }
            }
            Ok(found)
        };
        let mut round = vec![ReachedGroup { group: group.clone(), principals: Vec::new(), through: through() }];
        // Positions may be each other's deputies. Entering each seat once is what ends the search.
        let mut visited: HashSet<Seat> = group.seats.iter().copied().collect();
        while found.is_empty() && !round.is_empty() {
            let mut next_round = Vec::new();
            for level in [Reached::PersonalDeputy, Reached::PositionDeputy, Reached::TemplateDeputy] {
                let mut entries = self.deputies_at_level(&round, level)?;
                // A personal deputy acts for one person, and so does not use up a seat that a later level may reach.
                entries.retain(|entry| {
                    level == Reached::PersonalDeputy || entry.group.seats.iter().all(|seat| visited.insert(*seat))
                });
                found = accept_untried(self, &entries, level)?;
                if !found.is_empty() {
                    break;
                }
                // Only positions pass the search on. A personal deputy's own deputies were never chosen by the holder.
                next_round.extend(
                    entries
                        .into_iter()
                        .filter(|entry| level != Reached::PersonalDeputy && !entry.group.seats.is_empty()),
                );
            }
            round = next_round;
        }
        Ok(found)
    }

    fn deputies_at_level(&mut self, round: &[ReachedGroup], level: Reached) -> Result<Vec<ReachedGroup>, WalkError> {
        let (deputy, view, mut entries) = (&RelationName::DEPUTY, self.view(), Vec::new());
        for entry in round {
            // By name, since the order of edges differs from broker to broker.
            let mut holders: Vec<_> = entry.group.holders.iter().collect();
            holders.sort_by_key(|holder| view.name(*holder));
            if level == Reached::PersonalDeputy {
                for &holder in &holders {
                    entries.extend(
                        self.related_groups(holder, deputy, None)?
                            .into_iter()
                            .map(|group| entry.followed_by(group, holder)),
                    );
                }
                continue;
            }
            for &seat in &entry.group.seats {
                let groups = match level {
                    Reached::PositionDeputy => self.related_groups(seat.position, deputy, seat.unit)?,
                    _ => self.inherited_groups(seat, deputy)?,
                };
                entries.extend(
                    groups
                        .into_iter()
                        .map(|group| entry.followed_by(group, holders.first().copied().unwrap_or(seat.position))),
                );
            }
        }
        Ok(entries)
    }
}
