//! The changes that turn what is stored into what the sources say, checked as a whole and put in a safe order.

mod batches;
mod consistency;
mod sync;

use std::collections::{BTreeMap, BTreeSet, HashSet};

use hallpass_broker::{Attributes, ObjectPatch, ObjectWrite, Relation, Rename};
use hallpass_metadata::{JsonMap, ObjectRef};
use jiff::Timestamp;
use serde_json::Value;

use self::consistency::{Removals, check_endpoints, check_hierarchy};
use super::dataset::{Dataset, period_key};
use super::snapshot::relations_touching;
use super::source::IdentityChanges;
use super::{Context, GraphSource, Problems, Snapshot};

const MAX_WARNINGS: usize = 50;

/// The smallest step of an import. One change is never split over two batches.
enum Change<'a> {
    Identities(&'a IdentityChanges),
    RemoveObject(&'a ObjectRef),
    /// Removing a period without a start removes all periods, so those that stay are written again with it.
    RemoveRelation {
        gone: &'a Relation,
        kept: Vec<&'a Relation>,
    },
    Object(&'a ObjectWrite),
    Patch(ObjectPatch),
    Relation(&'a Relation),
}

/// The order of the writes. What takes access away comes before what gives it, in case the import stops half way, and
/// objects come before the relations that need them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    /// All other changes have the ids that this leaves.
    Identities,
    Deactivate,
    RemoveObject,
    RemoveRelation,
    RestrictRelation,
    ChangeObject,
    AddObject,
    /// A new or longer relation that leads to a role in `unless` or `forbid`.
    AddRestriction,
    ExtendRelation,
    AddRelation,
    Reactivate,
}

/// Holds only what differs from the store, so running an import again does just what is left.
pub(crate) struct Plan<'a> {
    changes: Vec<Change<'a>>,
    /// The relations that go with removed objects, and so need no change of their own.
    cascaded: BTreeSet<String>,
    /// The policy has `unless` or `forbid`, so no order of the changes is safe at every step.
    has_restrictions: bool,
    identities: &'a IdentityChanges,
    pub objects: Counts,
    pub relations: Counts,
}

#[derive(Default, serde::Serialize)]
pub(crate) struct Counts {
    pub added: usize,
    pub changed: usize,
    pub unchanged: usize,
    pub removed: usize,
}

fn is_deactivated(attributes: &JsonMap) -> bool {
    Attributes::deactivates(attributes)
}

/// A file that is silent about `active` does not let anyone back in.
fn keep_deactivated(dataset: &mut Dataset<'_>, stored: &Snapshot) {
    let observer = dataset.context.observer;
    let omits_active = |object: &ObjectWrite| !object.attributes.contains_key("active");
    let objects = dataset
        .objects
        .values_mut()
        .filter(|(object, _)| omits_active(object) && stored.objects.get(&object.id).is_some_and(is_deactivated));
    for (index, (object, location)) in objects.enumerate() {
        object.attributes.insert("active".into(), false.into());
        if index < MAX_WARNINGS {
            observer.warn(&format!("{location}: `{}` stays deactivated until a file sets `active` to true", object.id));
        }
    }
}

fn keep_own_absences(dataset: &mut Dataset<'_>, stored: &Snapshot) {
    let removed: HashSet<_> = dataset.removed_objects.iter().map(|(id, _)| id).collect();
    for (id, (object, _)) in dataset.objects.iter_mut().filter(|(id, _)| !removed.contains(id)) {
        stored.objects.get(id).into_iter().for_each(|old| Attributes::keep_own_absences(old, &mut object.attributes));
    }
}

/// Only what differs, so that whatever someone else writes in the meantime stays. Nothing, if it would store a null.
fn as_patch(old: &JsonMap, ObjectWrite { id, attributes: new, .. }: &ObjectWrite) -> Option<ObjectPatch> {
    let changed = new.iter().filter(|(name, value)| old.get(*name) != Some(value));
    let mut patch = JsonMap::from_iter(changed.map(|(name, value)| (name.clone(), value.clone())));
    if patch.values().any(Value::is_null) {
        return None;
    }
    patch.extend(old.keys().filter(|name| !new.contains_key(*name)).map(|name| (name.clone(), Value::Null)));
    Some(ObjectPatch::new(id.clone(), patch))
}

fn describe_period(Relation { from, relation, to, valid_from, .. }: &Relation) -> String {
    format!("{from} {relation} {to}{}", valid_from.map(|start| format!(" from {start}")).unwrap_or_default())
}

/// A row ends only the period with its own start, which is easy to miss.
fn warn_of_other_periods(dataset: &Dataset<'_>, stored: &Snapshot, removed: &Removals<'_>, now: Timestamp) {
    let observer = dataset.context.observer;
    let is_untouched = |old: &&Relation| !dataset.relations.contains_key(&period_key(old)) && removed.keeps(old);
    // Two slips leave access in place: a row that sets an end under another start than the stored one, and a removal
    // whose start matches no stored period. Both can be meant, so they are warnings and not problems.
    let outlasting = dataset.relations.iter().flat_map(|((link, _), (relation, location))| {
        let periods = stored.relations.get(link).into_iter().flatten();
        periods.filter(move |old| old.outlasts(relation, now)).map(move |old| (old, location))
    });
    let missed = dataset.removed_relations.iter().flat_map(|(removal, location)| {
        let link = (removal.from.clone(), removal.relation.clone(), removal.to.clone());
        let periods = stored
            .relations
            .get(&link)
            .filter(|periods| periods.iter().all(|old| old.valid_from != removal.valid_from));
        let running = periods.into_iter().flatten().filter(|old| old.valid_until.is_none_or(|until| until > now));
        running.map(move |old| (old, location))
    });
    let mut surviving = outlasting.chain(missed).filter(|(old, _)| is_untouched(old));
    for (old, location) in surviving.by_ref().take(MAX_WARNINGS) {
        observer.warn(&format!(
            "{location}: the stored `{}` has another start and runs on; to end it, give the same `valid_from`",
            describe_period(old)
        ));
    }
    match surviving.count() {
        0 => {}
        more => observer.warn(&format!("{more} more stored periods run on")),
    }
}

impl<'a> Plan<'a> {
    /// Fails if the graph would be unsound, or if a sync would remove suspiciously much. `now` only decides which
    /// periods are warned of.
    pub(crate) fn new(dataset: &'a mut Dataset<'_>, stored: &'a Snapshot, now: Timestamp) -> Result<Self, Problems> {
        // This changes the dataset, so it comes before anything is compared.
        keep_deactivated(dataset, stored);
        keep_own_absences(dataset, stored);
        let mut problems = Problems::default();
        let removed = Removals::find(dataset, stored, &mut problems);
        check_endpoints(dataset, stored, &removed, &mut problems);
        check_hierarchy(dataset, stored, &removed, &mut problems);
        warn_of_other_periods(dataset, stored, &removed, now);
        if problems.count() > 0 { Err(problems) } else { Ok(Self::compare(dataset, stored, &removed)) }
    }

    fn compare(dataset: &'a Dataset<'_>, stored: &'a Snapshot, removed: &Removals<'a>) -> Self {
        // Each change goes to a stage, and keeps the sources' order within it. The broker checks every batch on its
        // own, so each prefix of the list must leave a sound graph: a moved object, for one, loses its old parent
        // before it gets the new one, or the two could close a cycle.
        let mut stages = BTreeMap::<Stage, Vec<Change<'a>>>::new();
        let mut stage = |stage, change| stages.entry(stage).or_default().push(change);
        let (identities, Context { options, vocabulary, .. }) = (&dataset.identities, dataset.context);
        if !identities.is_empty() {
            stage(Stage::Identities, Change::Identities(identities));
        }
        let mut objects = Counts { removed: removed.objects.len() + identities.replaced.len(), ..Counts::default() };
        let mut relations = Counts { removed: removed.relations.len(), ..Counts::default() };
        removed.objects.iter().for_each(|id| stage(Stage::RemoveObject, Change::RemoveObject(id)));
        for ((link, start), gone) in &removed.relations {
            let periods = stored.relations.get(link).filter(|_| start.is_none()).into_iter().flatten();
            stage(
                Stage::RemoveRelation,
                Change::RemoveRelation { gone, kept: periods.filter(|one| removed.keeps(one)).collect() },
            );
        }
        for (object, _) in dataset.objects.values() {
            // An object that is both removed and listed is made anew.
            let old = stored.objects.get(&object.id).filter(|_| !removed.objects.contains(&object.id));
            let Some(when) = objects.count(old, &object.attributes, Stage::AddObject, |old| {
                match (is_deactivated(old), is_deactivated(&object.attributes)) {
                    (false, true) => Stage::Deactivate,
                    (true, false) => Stage::Reactivate,
                    _ => Stage::ChangeObject,
                }
            }) else {
                continue;
            };
            let is_shared = options.source.is_some() || vocabulary.has_own_absences;
            let patch = old.filter(|_| is_shared).and_then(|old| as_patch(old, object));
            stage(when, patch.map_or(Change::Object(object), Change::Patch));
        }
        for ((link, start), (relation, _)) in &dataset.relations {
            let old = stored
                .relations
                .get(link)
                .into_iter()
                .flatten()
                .find(|old| old.valid_from == *start && removed.keeps(old));
            // A period is known by its start, so only its end and its condition can have changed.
            let end = |relation: &Relation| relation.valid_until.unwrap_or(Timestamp::MAX);
            // Two conditions cannot be compared, so any other new condition counts as a restriction.
            let only_widens =
                |old: &Relation| end(relation) >= end(old) && (relation.when.is_none() || relation.when == old.when);
            let restricts = dataset.context.vocabulary.restricting_relations.contains(&relation.relation);
            let (added, widened) = match restricts {
                true => (Stage::AddRestriction, Stage::AddRestriction),
                false => (Stage::AddRelation, Stage::ExtendRelation),
            };
            let changed = |old: &Relation| if only_widens(old) { widened } else { Stage::RestrictRelation };
            if let Some(when) = relations.count(old, relation, added, changed) {
                stage(when, Change::Relation(relation));
            }
        }
        let (changes, has_restrictions) =
            (stages.into_values().flatten().collect(), dataset.context.vocabulary.has_restrictions);
        Self { changes, cascaded: BTreeSet::new(), has_restrictions, identities, objects, relations }
    }

    /// Adds the relations that go with removed objects to the counts and the removals. The writes stay the same.
    pub(crate) fn count_cascaded<G: GraphSource>(&mut self, graph: &G) -> Result<(), G::Error> {
        let objects = self
            .changes
            .iter()
            .filter_map(|change| if let Change::RemoveObject(id) = change { Some(*id) } else { None });
        let relations = relations_touching(graph, &objects.chain(&self.identities.replaced).collect())?;
        // A relation may be removed in its own right as well, and is then counted once.
        let counted: HashSet<_> = self.removals().collect();
        self.cascaded = relations.iter().map(describe_period).filter(|line| !counted.contains(line)).collect();
        self.relations.removed += self.cascaded.len();
        Ok(())
    }

    /// The sum of the `changes` of all batches.
    pub(crate) fn change_count(&self) -> usize {
        self.changes.len()
    }

    /// One line of text for each object and each period that goes.
    pub(crate) fn removals(&self) -> impl Iterator<Item = String> {
        let asked = self.changes.iter().filter_map(|change| match change {
            Change::RemoveObject(id) => Some(id.to_string()),
            Change::RemoveRelation { gone, .. } => Some(describe_period(gone)),
            Change::Identities(_) | Change::Object(_) | Change::Patch(_) | Change::Relation(_) => None,
        });
        self.identities.replaced.iter().map(ToString::to_string).chain(asked).chain(self.cascaded.iter().cloned())
    }

    pub(crate) fn renames(&self) -> &[Rename] {
        &self.identities.renames
    }
}

impl Counts {
    /// Counts an item of the files, and returns the stage in which it is written, if it differs from the `old` one.
    fn count<T: PartialEq>(
        &mut self,
        old: Option<&T>,
        new: &T,
        added: Stage,
        changed: impl Fn(&T) -> Stage,
    ) -> Option<Stage> {
        let (count, stage) = match old {
            None => (&mut self.added, Some(added)),
            Some(old) if old == new => (&mut self.unchanged, None),
            Some(old) => (&mut self.changed, Some(changed(old))),
        };
        *count += 1;
        stage
    }
}
