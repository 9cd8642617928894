//! How many may hold a position, at least and at most.

use foldhash::HashMap;
use hallpass_metadata::{Direction, JsonMap, ObjectRef, RelationName};
use jiff::Timestamp;
use serde_json::Value;

use super::seats::Seat;
use crate::draft::Draft;
use crate::graph::{Graph, View};
use crate::model::{Attributes, GraphError, NodeId, NodeSet, POSITION, UNIT, UNIT_TYPE};
use crate::walk::{WalkError, Walker};

const MIN: &str = "min_holders";
const MAX: &str = "max_holders";

/// Whether these attributes of an object limit how many may hold it.
pub fn bounds_holders(object: &ObjectRef, attributes: &JsonMap) -> bool {
    object.kind() == POSITION && attributes.contains_key(MAX)
}

/// A table sends a number as text, and an empty cell for none.
fn read_bound(value: Option<&Value>) -> Result<Option<usize>, ()> {
    let number = match value {
        None | Some(Value::Null) => return Ok(None),
        Some(Value::String(text)) if text.trim().is_empty() => return Ok(None),
        Some(Value::String(text)) => text.trim().parse().ok(),
        Some(other) => other.as_f64(),
    };
    number.filter(|number| *number >= 0.0 && number.fract() == 0.0).map(|number| Some(number as usize)).ok_or(())
}

fn own_bound(attributes: &Attributes, key: &str) -> Option<usize> {
    // Nearly no position has one, and parsing is slow.
    let map = attributes.as_json().contains(key).then(|| attributes.to_map())?;
    read_bound(map.get(key)).ok().flatten()
}

impl Walker<'_> {
    /// The position's own, and otherwise each of its templates'.
    fn bounds(&mut self, position: NodeId, seats: &[Seat], key: &str) -> Result<Vec<usize>, WalkError> {
        let view = self.view();
        let bound = |node| own_bound(view.attributes(node)?, key);
        let mut bounds = Vec::from_iter(bound(position));
        for seat in if bounds.is_empty() { seats } else { &[] } {
            bounds.extend(self.templates_of(*seat)?.into_iter().filter_map(bound));
        }
        Ok(bounds)
    }

    /// The positions whose template may be another after a change of this object.
    fn positions_depending_on(&mut self, node: NodeId) -> Result<NodeSet, WalkError> {
        let (view, mut positions) = (self.view(), NodeSet::default());
        if view.is_a(node, UNIT) {
            positions.extend(self.seats_in(node, None)?.iter().map(|seat| seat.position));
        } else if view.is_a(node, POSITION) {
            positions.insert(node);
            let name = self.folded_name_of(node);
            for unit_type in self.parents(node)?.iter().filter(|parent| view.is_a(*parent, UNIT_TYPE)) {
                for unit in self.instances(unit_type)? {
                    positions.extend(self.seats_in(unit, name.as_deref())?.iter().map(|seat| seat.position));
                }
            }
        }
        Ok(positions)
    }
}

/// The most people who occupy the position at one time from `now` on. Conditions are taken to hold.
fn peak(view: View<'_>, position: NodeId, now: Timestamp) -> usize {
    let mut events = Vec::new();
    for (person, validity) in view.edges(position, &RelationName::OCCUPIES, Direction::Backward) {
        let (from, until) = validity.as_ref().map(|limits| (limits.from, limits.until)).unwrap_or_default();
        let (from, until) = (from.map_or(now, |from| from.max(now)), until.unwrap_or(Timestamp::MAX));
        // An end sorts before a start at the same time, so a successor does not overlap.
        events.extend((from < until).then_some([(from, 1, person), (until, -1, person)]).into_iter().flatten());
    }
    events.sort_unstable();
    let (mut periods, mut peak) = (HashMap::<_, i32>::default(), 0);
    for (_, change, person) in events {
        *periods.entry(person).or_default() += change;
        if periods[&person] == 0 {
            periods.remove(&person);
        }
        peak = peak.max(periods.len());
    }
    peak
}

/// The peak and the upper bound, if the peak is above it.
fn excess(view: View<'_>, position: NodeId, now: Timestamp) -> Result<Option<(usize, usize)>, WalkError> {
    let context = JsonMap::new();
    let mut walker = Walker::new(view, now, &context);
    // A template has no template of its own, and may have thousands of seats.
    let units = walker.parents(position)?;
    let seats = units.iter().filter(|unit| view.is_a(*unit, UNIT)).map(|unit| Seat { position, unit: Some(unit) });
    let most = walker.bounds(position, &Vec::from_iter(seats), MAX)?.into_iter().min();
    Ok(most.map(|most| (peak(view, position, now), most)).filter(|(peak, most)| peak > most))
}

fn check_bounds(before: View<'_>, name: &ObjectRef, attributes: &JsonMap) -> Result<(), GraphError> {
    let stored = before.find(name).and_then(|node| before.attributes(node)).map(Attributes::to_map).unwrap_or_default();
    if [MIN, MAX].iter().all(|key| stored.get(*key) == attributes.get(*key)) {
        return Ok(());
    }
    let cause = match [MIN, MAX].map(|key| read_bound(attributes.get(key))) {
        [Ok(Some(least)), Ok(Some(most))] if least > most => format!("`{MIN}` is above `{MAX}`"),
        [Ok(_), Ok(_)] => return Ok(()),
        [least, _] => format!("`{}` must be a whole number, 0 or more", if least.is_err() { MIN } else { MAX }),
    };
    Err(GraphError::Invalid(format!("`{name}`: {cause}")))
}

impl Draft {
    /// Fails if the write takes a position further beyond its `max_holders` than it was, at any time from `now` on.
    pub fn check_staffing(&self, graph: &Graph, now: Timestamp) -> Result<(), GraphError> {
        let (before, after, changes, context) = (graph.view(), self.view(graph), self.changes(), JsonMap::new());
        let too_large = |error: WalkError| GraphError::Limit(error.to_string());
        let old_names: HashMap<_, _> = changes.renamed.iter().map(|rename| (&rename.to, &rename.from)).collect();
        let (mut changed, mut positions) = (NodeSet::default(), NodeSet::default());
        for object in changes.objects.iter().filter(|object| object.id.kind() == POSITION) {
            check_bounds(before, old_names.get(&object.id).copied().unwrap_or(&object.id), &object.attributes)?;
            changed.extend(after.find(&object.id));
        }
        for relation in &changes.relations {
            match (&relation.relation, relation.from.kind(), relation.to.kind()) {
                (name, _, POSITION) if *name == RelationName::OCCUPIES => positions.extend(after.find(&relation.to)),
                (name, POSITION, _) if *name == RelationName::PARENT => changed.extend(after.find(&relation.from)),
                (name, UNIT, _) if *name == RelationName::INSTANCE_OF => changed.extend(after.find(&relation.from)),
                _ => {}
            }
        }
        for node in changed.iter() {
            positions.extend(Walker::new(after, now, &context).positions_depending_on(node).map_err(too_large)?.iter());
        }
        for (position, name) in positions.iter().filter_map(|node| Some((node, after.name(node)?))) {
            let Some((peak, most)) = excess(after, position, now).map_err(too_large)? else { continue };
            // A position that is overfull already must not stand in the way of ending one of its occupancies.
            let old = before.find(old_names.get(name).copied().unwrap_or(name));
            let was = old.map_or(Ok(None), |old| excess(before, old, now)).map_err(too_large)?;
            if was.is_none_or(|(old_peak, old_most)| peak - most > old_peak - old_most) {
                return Err(GraphError::Invalid(format!(
                    "`{name}` would be held by {peak} at once, and its `{MAX}` is {most}; end another's `occupies` in \
                     the same write"
                )));
            }
        }
        Ok(())
    }
}

/// A line for each seat that fewer active people occupy than its `min_holders`, sorted. It reads every position.
pub fn understaffed_positions(view: View<'_>, now: Timestamp) -> Result<Vec<String>, WalkError> {
    let (context, mut lines) = (JsonMap::new(), Vec::new());
    for (position, name) in view.of_type(POSITION).filter_map(|node| Some((node, view.name(node)?))) {
        let mut walker = Walker::new(view, now, &context);
        let is_active = |person: &NodeId| view.attributes(*person).is_some_and(Attributes::is_active);
        let holders = walker.occupants(position)?.iter().filter(is_active).count();
        for seat in walker.seats_at(position)? {
            let Some(least) = walker.bounds(position, &[seat], MIN)?.into_iter().max() else { continue };
            let unit =
                seat.unit.and_then(|unit| view.name(unit)).map(|unit| format!(" in `{unit}`")).unwrap_or_default();
            lines.extend(
                (holders < least).then(|| format!("`{name}`{unit} is held by {holders}, and its `{MIN}` is {least}")),
            );
        }
    }
    lines.sort_unstable();
    Ok(lines)
}
