//! Putting rows of object views into the graph, for the length of one question.
//!
//! An object is placed along with every row above it. Walks then see them where their database says that they are, and
//! need to know nothing of views. `stored_copies` keeps paths from depending on the place of any other row.

use std::sync::Arc;

use hallpass_dependency_map::{Draft, Moment, NodeSet};
use hallpass_metadata::{ObjectRef, Role, Segment, Step};

use super::access::roles::Target;
use super::database_error::DeferredDatabaseError;
use super::snapshot::{Evaluator, ResolvedEntity, Snapshot};
use crate::model::{Error, ErrorKind, ObjectRow};

const MAX_ROWS_ABOVE: usize = 32;

pub(crate) struct Placement {
    /// Each object with its parent.
    places: Vec<(ObjectRef, Option<ObjectRef>)>,
    /// Of the object that was asked for.
    row: Option<Arc<ObjectRow>>,
    draft: Draft,
}

impl Placement {
    /// The snapshot with the rows in it, and the object that was asked for as it is there.
    pub(crate) fn over<'a>(
        &'a self,
        snapshot: Snapshot<'a>,
        object: ResolvedEntity<'a>,
    ) -> (Snapshot<'a>, ResolvedEntity<'a>) {
        let view = self.draft.laid_over(snapshot.view);
        let object = ResolvedEntity { node: view.find(object.name), row: self.row.as_deref(), ..object };
        (Snapshot { view, placement: Some(self), ..snapshot }, object)
    }

    pub(crate) fn places(&self) -> impl Iterator<Item = (&ObjectRef, Option<&ObjectRef>)> + Clone {
        self.places.iter().map(|(name, parent)| (name, parent.as_ref()))
    }
}

pub(crate) fn uses_hierarchy(segments: &[Segment]) -> bool {
    segments.iter().any(Segment::uses_hierarchy)
}

impl<'a> Snapshot<'a> {
    /// Nothing for a type without a view too.
    pub(crate) fn row_of(self, object: &ObjectRef) -> Result<Option<Arc<ObjectRow>>, Error> {
        match self.policy.has_object_view(object.kind()).then(|| self.answers()?.row(object)) {
            // An id that looks like another spelling of a key is meant as it stands, if someone has stored it.
            Some(Err(error)) if error.kind() == ErrorKind::UnknownObject && self.view.find(object).is_some() => {
                Ok(None)
            }
            found => found.unwrap_or(Ok(None)),
        }
    }

    /// Fails unless the object is stored or has a row.
    pub(crate) fn check_exists(self, ResolvedEntity { name, node, .. }: ResolvedEntity<'_>) -> Result<(), Error> {
        if node.is_some() || self.row_of(name)?.is_some() {
            return Ok(());
        }
        let nor = if self.policy.has_object_view(name.kind()) { ", and its view has no such row" } else { "" };
        Err(ErrorKind::UnknownObject.because(format!("`{name}` is not stored{nor}")))
    }

    pub(crate) fn places(self) -> impl Iterator<Item = (&'a ObjectRef, Option<&'a ObjectRef>)> + Clone {
        self.placement.into_iter().flat_map(Placement::places)
    }

    /// All that is stored below the stored objects of a type, whatever the relations' dates and conditions.
    pub(crate) fn stored_below(self, kind: &str) -> Result<NodeSet, Error> {
        let context = Default::default();
        let mut walker = self.evaluator(&context).lenient().walker;
        Ok(walker.forward((&[Step::Below], Moment::Present), self.view.of_type(kind).collect())?)
    }

    /// The stored objects of the type that move with a row above them.
    pub(crate) fn stored_below_rows(self, kind: &str) -> Result<NodeSet, Error> {
        let mut found = NodeSet::default();
        for (above, ..) in self.policy.object_views() {
            found.extend(self.stored_below(above.as_str())?.iter().filter(|node| self.view.is_a(*node, kind)));
        }
        Ok(found)
    }
}

impl Evaluator<'_> {
    /// Whether a database has a say in where the object is, since it or something above it has a view.
    pub(crate) fn meets_view(&mut self, object: ResolvedEntity<'_>) -> Result<bool, Error> {
        let Snapshot { policy, view, .. } = self.snapshot;
        if !policy.has_object_views() {
            return Ok(false);
        }
        let has_view = |name: &ObjectRef| policy.has_object_view(name.kind());
        let claimed = object.claimed_parent().filter(|_| object.node.is_none());
        if has_view(object.name) || claimed.as_ref().is_some_and(has_view) {
            return Ok(true);
        }
        let mut seen = NodeSet::from_iter(object.node.or_else(|| view.find(claimed.as_ref()?)));
        let mut open = Vec::from_iter(seen.iter());
        while let Some(node) = open.pop() {
            if view.name(node).is_some_and(has_view) {
                return Ok(true);
            }
            open.extend(self.walker.possible_parents(node)?.iter().filter(|parent| seen.insert(*parent)));
        }
        Ok(false)
    }

    /// Nothing if no view bears on the object. What the snapshot has placed already stays, with the same ids.
    pub(crate) fn place(&mut self, object: ResolvedEntity<'_>) -> Result<Option<Placement>, Error> {
        if !self.meets_view(object)? {
            return Ok(None);
        }
        // A row can change at any moment.
        self.walker.note_clock();
        let (snapshot, row) = (self.snapshot, self.snapshot.row_of(object.name)?);
        let mut places = Vec::from_iter(snapshot.places().map(|(name, parent)| (name.clone(), parent.cloned())));
        let (earlier, mut seen, mut open) = (places.len(), NodeSet::default(), vec![object.name.clone()]);
        open.extend(object.claimed_parent().filter(|_| object.node.is_none() && row.is_none()));
        let mut database_error = DeferredDatabaseError::default();
        while let Some(name) = open.pop() {
            let node = snapshot.view.find(&name);
            if places.iter().any(|(placed, _)| *placed == name) || node.is_some_and(|node| !seen.insert(node)) {
                continue;
            }
            let Some(row) = database_error.defer(snapshot.row_of(&name).map(Some))? else { continue };
            match (row.map(|row| row.parent.clone()), node) {
                (Some(Some(parent)), _) => {
                    open.extend(parent.clone());
                    places.push((name, parent));
                }
                (Some(None), None) => places.push((name, None)),
                (_, Some(node)) => {
                    let parents = self.walker.possible_parents(node)?;
                    open.extend(parents.iter().filter_map(|parent| snapshot.view.name(parent)).cloned());
                }
                (None, None) => {}
            }
            if places.len() > earlier + MAX_ROWS_ABOVE + 1 {
                return Err(misplaced(object.name, &format!("has over {MAX_ROWS_ABOVE} rows above it")));
            }
        }
        database_error.into_result()?;
        let draft = Draft::placing(snapshot.view, places.iter().map(|(name, parent)| (name, parent.as_ref())));
        let placement = Placement { places, row, draft };
        let (placed, _) = placement.over(snapshot, object);
        for (name, _) in placed.places().skip(earlier) {
            let row = placed.resolve(name);
            let above = placed.evaluator(self.walker.context()).lenient().ancestors(row)?;
            if row.node.is_some_and(|node| above.contains(node)) {
                return Err(misplaced(name, "lies below itself"));
            }
        }
        Ok(Some(placement))
    }

    /// Asks with the object in its place. Ids of rows mean nothing outside of `ask`.
    pub(crate) fn with_placed<T>(
        &mut self,
        object: ResolvedEntity<'_>,
        ask: impl FnOnce(&mut Evaluator<'_>, ResolvedEntity<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let Some(placement) = self.place(object)? else { return ask(self, object) };
        let (snapshot, object) = placement.over(self.snapshot, object);
        self.walker.over(snapshot.view, |walker| {
            let mut placed = Evaluator { snapshot, walker };
            (ask(&mut placed, object), placed.walker)
        })
    }

    /// As [`Self::with_placed`] for a question about a role, which needs no database unless the role uses the hierarchy.
    pub(crate) fn with_placed_for<T>(
        &mut self,
        role: &Role,
        object: ResolvedEntity<'_>,
        ask: impl FnOnce(&mut Evaluator<'_>, ResolvedEntity<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let needs_place = self.snapshot.policy.has_object_views() && role.uses_hierarchy();
        if needs_place { self.with_placed(object, ask) } else { ask(self, object) }
    }

    /// For an object that a walk over the stored graph has found. If it may have moved with a row, `reaches` decides.
    pub(crate) fn is_still_reached(
        &mut self,
        object: &ObjectRef,
        may_have_moved: bool,
        reaches: impl FnOnce(&mut Evaluator<'_>, ResolvedEntity<'_>) -> Result<bool, Error>,
    ) -> Result<bool, Error> {
        let object = self.snapshot.resolve(object);
        Ok(!may_have_moved
            || object.node.is_none()
            || !self.meets_view(object)?
            || self.with_placed(object, reaches)?)
    }

    /// Whether the subject holds the role on an object that has not been placed.
    pub(crate) fn holds_on(
        &mut self,
        role: &Role,
        subject: ResolvedEntity<'_>,
        object: ResolvedEntity<'_>,
    ) -> Result<bool, Error> {
        self.with_placed_for(role, object, |evaluator, object| evaluator.holds(role, subject, &Target::object(object)))
    }
}

/// It counts as an answer that the database has not given.
fn misplaced(object: &ObjectRef, fault: &str) -> Error {
    ErrorKind::DatabaseUnavailable.because(format!("by the object views, `{object}` {fault}"))
}
