//! The rows that a path reaches, as ids and parents.

use hallpass_dependency_map::{LeafReach, NodeId, NodeSet, PathLeg};
use hallpass_metadata::ObjectRef;

use super::Builder;
use crate::engine::snapshot::Evaluator;
use crate::model::{Error, ErrorKind};

/// One walk has a budget of its own, but each ticket can need a walk.
const MAX_STEPS: usize = 5_000_000;

/// The lists can have repeats.
#[derive(Default)]
pub(super) struct RowSet {
    pub is_all: bool,
    pub objects: Vec<ObjectRef>,
    /// All rows directly below these.
    pub parents: Vec<ObjectRef>,
    /// Why there may be further rows that cannot be told.
    pub inexpressible: Option<String>,
}

impl RowSet {
    pub(super) fn all() -> Self {
        Self { is_all: true, ..Self::default() }
    }

    pub(super) fn inexpressible(reason: String) -> Self {
        Self { inexpressible: Some(reason), ..Self::default() }
    }

    pub(super) fn is_empty(&self) -> bool {
        !self.is_all && self.objects.is_empty() && self.parents.is_empty() && self.inexpressible.is_none()
    }

    pub(super) fn add(&mut self, mut other: Self) {
        self.is_all |= other.is_all;
        self.objects.append(&mut other.objects);
        self.parents.append(&mut other.parents);
        self.inexpressible = self.inexpressible.take().or(other.inexpressible);
    }

    pub(super) fn of_rule(self, rule: &str) -> Self {
        Self { inexpressible: self.inexpressible.map(|reason| format!("{rule}: {reason}")), ..self }
    }
}

/// Where a walk begins.
pub(super) enum Starts<'s> {
    Stored(NodeSet),
    /// Every object, the rows included.
    Everything,
    /// Stored objects, and those that only a role view names.
    Listed(NodeSet, &'s [ObjectRef]),
}

impl Builder<'_> {
    /// `finds_unstored` says whether a decision would reach an object that only the request places.
    pub(super) fn reach(
        &mut self,
        evaluator: &mut Evaluator<'_>,
        legs: &[PathLeg<'_>],
        starts: Starts<'_>,
        finds_unstored: bool,
    ) -> Result<RowSet, Error> {
        let (snapshot, table) = (evaluator.snapshot, &self.table);
        let (view, is_everything) = (snapshot.view, matches!(starts, Starts::Everything));
        let (nodes, unstored) = match starts {
            Starts::Stored(nodes) => (nodes, &[][..]),
            Starts::Everything => (view.objects().filter_map(|(name, _)| view.find(name)).collect(), &[][..]),
            Starts::Listed(nodes, unstored) => (nodes, unstored),
        };
        let reach = evaluator.walker.reach_leaves(legs, &nodes, table.kind)?;
        self.steps += reach.descended_from.len() + reach.climbed_from.len() + reach.objects.len();
        if self.steps > MAX_STEPS {
            return Err(ErrorKind::LimitExceeded.because(format!("a filter's walks may pass {MAX_STEPS} objects")));
        }
        if is_everything && reach.includes_start {
            return Ok(RowSet::all());
        }
        let names = |nodes: &NodeSet| Vec::from_iter(nodes.iter().filter_map(|node| view.name(node)).cloned());
        let mut rows = RowSet { objects: names(&reach.objects), ..RowSet::default() };
        match table.is_told_by_parent(finds_unstored) {
            true => rows.parents = names(&reach.parents),
            false => rows.objects.append(&mut names(&reach.children)),
        }
        let own = Vec::from_iter(unstored.iter().filter(|name| table.has_view() && name.kind() == table.kind));
        rows.objects.extend(own.iter().copied().filter(|_| reach.includes_start).cloned());

        let unplaced = |node: &NodeId| view.name(*node).filter(|name| snapshot.places().all(|(it, _)| it != *name));
        let climbed = Vec::from_iter(reach.climbed_from.iter().filter_map(unplaced));
        let descended = reach.descended_from.iter().filter_map(|node| view.name(*node));
        let by_stored_parent = [&climbed[..], &table.copies_passed(&reach.descended_from)].concat();
        rows.inexpressible = table.rows_in_between(descended, &by_stored_parent, unstored).map(|kind| {
            format!(
                "its path leads through rows of `{kind}`, which a filter cannot list; the view of `{}` could give a \
                 stored `parent`, or rule `{kind}` out with `parents`",
                table.kind
            )
        });
        if table.is_placed_by_view() {
            let LeafReach { turns_back, climbs_from_start, goes_on_below, .. } = reach;
            if turns_back || (is_everything && climbs_from_start) {
                rows.inexpressible = Some("its path goes up from the row itself".into());
            }
            // The walk has taken these at their stored word, and a decision on one of them would not.
            let copies = goes_on_below.then(|| view.of_type(table.kind)).into_iter().flatten();
            let doubtful = copies.filter_map(|node| view.name(node)).chain(climbed);
            let doubtful = doubtful.chain(own.into_iter().filter(|_| climbs_from_start));
            self.exceptions.extend(doubtful.filter(|name| name.kind() == table.kind).cloned());
        }
        Ok(rows)
    }
}
