//! What the sources say, each item checked on its own and remembered with the place that it came from.

use std::collections::{HashMap, HashSet};

use hallpass_broker::{ObjectWrite, Relation, RelationRemoval};
use hallpass_metadata::{JsonMap, ObjectRef, RelationName, UnknownName, check_json_limits};
use indexmap::IndexMap;
use indexmap::map::Entry;
use jiff::Timestamp;

use super::problems::{Location, Problems};
use super::source::IdentityChanges;
use super::{Context, Snapshot};

/// A relation without its dates.
pub(super) type RelationKey = (ObjectRef, RelationName, ObjectRef);
/// What identifies one period of a relation.
pub(super) type PeriodKey = (RelationKey, Option<Timestamp>);

pub(super) fn period_key(relation: &Relation) -> PeriodKey {
    ((relation.from.clone(), relation.relation.clone(), relation.to.clone()), relation.valid_from)
}

/// The objects, relations and removals of all sources, in the order in which they were read.
pub(crate) struct Dataset<'a> {
    pub(super) context: Context<'a>,
    /// The name of the source that is being read.
    source: String,
    /// Counts the objects and relations that were offered, also repeated and refused ones.
    rows: usize,
    pub(super) objects: IndexMap<ObjectRef, (ObjectWrite, Location)>,
    pub(super) relations: IndexMap<PeriodKey, (Relation, Location)>,
    pub(super) removed_objects: Vec<(ObjectRef, Location)>,
    pub(super) removed_relations: Vec<(RelationRemoval, Location)>,
    /// Where a foreign key gives all there is of a relation from an object to a type.
    pub(super) complete_relations: HashSet<(ObjectRef, RelationName, String)>,
    /// What a directory knows each object by, whatever its id.
    pub(super) keys: HashMap<ObjectRef, String>,
    /// The periods that a named source takes back.
    pub(super) dropped_relations: Vec<PeriodKey>,
    pub(super) identities: IdentityChanges,
    pub(super) problems: Problems,
}

impl<'a> Dataset<'a> {
    pub(super) fn new(context: Context<'a>) -> Self {
        Self {
            context,
            source: String::new(),
            rows: 0,
            objects: IndexMap::new(),
            relations: IndexMap::new(),
            removed_objects: Vec::new(),
            removed_relations: Vec::new(),
            complete_relations: HashSet::new(),
            keys: HashMap::new(),
            dropped_relations: Vec::new(),
            identities: IdentityChanges::default(),
            problems: Problems::default(),
        }
    }

    /// No new id may be in use.
    pub(super) fn replace_ids(&mut self, new_ids: &HashMap<ObjectRef, ObjectRef>) {
        if new_ids.is_empty() {
            return;
        }
        let new = |id: &ObjectRef| new_ids.get(id).unwrap_or(id).clone();
        for (id, (object, location)) in std::mem::take(&mut self.objects) {
            self.objects.insert(new(&id), (ObjectWrite::new(new(&id), object.attributes), location));
        }
        for (mut relation, location) in std::mem::take(&mut self.relations).into_values() {
            (relation.from, relation.to) = (new(&relation.from), new(&relation.to));
            self.relations.insert(period_key(&relation), (relation, location));
        }
        self.keys = self.keys.drain().map(|(id, key)| (new(&id), key)).collect();
        self.complete_relations =
            self.complete_relations.drain().map(|(id, name, kind)| (new(&id), name, kind)).collect();
    }

    /// Drops the listed objects that are not stored, with their relations.
    pub(super) fn keep_only_stored(&mut self, stored: &Snapshot) {
        let is_new = |id: &ObjectRef| self.objects.contains_key(id) && !stored.objects.contains_key(id);
        self.relations.retain(|((from, _, to), _), _| !is_new(from) && !is_new(to));
        let listed = self.objects.len();
        self.objects.retain(|id, _| stored.objects.contains_key(id));
        if listed > self.objects.len() {
            self.context
                .observer
                .warn(&format!("objects that are not stored are left out: {}", listed - self.objects.len()));
        }
    }

    /// Whether the sources give all relations of this name from this object to objects of the target's type.
    pub(super) fn states_all_like(&self, (from, relation, to): &RelationKey) -> bool {
        !self.complete_relations.is_empty()
            && self.complete_relations.contains(&(from.clone(), relation.clone(), to.kind().to_owned()))
    }

    pub(super) fn begin_source(&mut self, name: &str) {
        name.clone_into(&mut self.source);
    }

    /// The start of the current source, or of a sheet in it, counted in `unit`s.
    pub(super) fn start(&self, sheet: Option<&str>, unit: &str) -> Location {
        let sheet = sheet.map(|name| format!(", sheet `{name}`")).unwrap_or_default();
        Location::start_of(format!("{}{sheet}, {unit}", self.source))
    }

    pub(super) fn rows(&self) -> usize {
        self.rows
    }

    fn count_row(&mut self) {
        self.rows += 1;
        self.context.observer.rows_read(self.rows);
    }

    pub(super) fn check_type(&self, id: &ObjectRef) -> Result<(), String> {
        let known = &self.context.vocabulary.types;
        let hint = match self.context.options.object_type {
            Some(_) => "; if the column `type` means something else, use --rename type=NAME",
            None => "",
        };
        if known.contains(id.kind()) {
            Ok(())
        } else {
            Err(format!("{}{hint}", UnknownName::new("type", id.kind(), known)))
        }
    }

    pub(super) fn check_relation_names(
        &self,
        from: &ObjectRef,
        name: &RelationName,
        to: &ObjectRef,
    ) -> Result<(), String> {
        if !self.context.vocabulary.relations.contains(name) {
            return Err(UnknownName::new("relation", name.as_str(), &self.context.vocabulary.relations).to_string());
        }
        self.check_type(from).and_then(|()| self.check_type(to))
    }

    /// An exact repeat is ignored. Fails if the object came with other attributes before, since the order of the
    /// sources must not decide which one wins.
    pub(super) fn add_object(&mut self, id: ObjectRef, attributes: JsonMap, location: &Location) -> Result<(), String> {
        self.count_row();
        self.check_type(&id)?;
        check_json_limits(&attributes, "the attributes").map_err(|cause| cause.to_string())?;
        match self.objects.entry(id.clone()) {
            Entry::Vacant(free) => _ = free.insert((ObjectWrite::new(id, attributes), location.clone())),
            Entry::Occupied(taken) if taken.get().0.attributes == attributes => {}
            Entry::Occupied(taken) => return Err(format!("`{id}` has other attributes in {}", taken.get().1)),
        }
        Ok(())
    }

    /// As with objects, a period may be repeated but not contradicted. Whether its ends exist is for the plan to check,
    /// since a later source may bring them.
    pub(super) fn add_relation(&mut self, relation: Relation, location: &Location) -> Result<(), String> {
        self.count_row();
        self.check_relation_names(&relation.from, &relation.relation, &relation.to)?;
        match self.relations.entry(period_key(&relation)) {
            Entry::Vacant(free) => _ = free.insert((relation, location.clone())),
            Entry::Occupied(taken) if taken.get().0 == relation => {}
            Entry::Occupied(taken) => {
                return Err(format!("this relation has another `valid_until` or `when` in {}", taken.get().1));
            }
        }
        Ok(())
    }
}
