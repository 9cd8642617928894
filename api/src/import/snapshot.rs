//! The part of the stored graph that a dataset is compared with.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use hallpass_broker::{ObjectWrite, Relation, SourceEntry};
use hallpass_metadata::{JsonMap, ObjectRef, RelationName};
use indexmap::IndexMap;

use super::dataset::{Dataset, PeriodKey, RelationKey, period_key};

/// Up to so many objects of a type are asked for one by one, which spares a small file the list of a large graph.
const MAX_SINGLE_LOOKUPS: usize = 20;

/// Read access to the stored graph.
///
/// The answers need not come from one moment. The broker checks every write again, so a change in between can make a
/// batch fail, but cannot leave an unsound graph.
pub(crate) trait GraphSource {
    type Error;

    /// Nothing if the object is not stored.
    fn object(&self, id: &ObjectRef) -> Result<Option<ObjectWrite>, Self::Error>;

    /// Visits each object of a type once.
    fn each_object(&self, kind: &str, visit: impl FnMut(ObjectWrite)) -> Result<(), Self::Error>;

    /// Visits each period of the matching relations once, also those that have ended or not yet begun.
    fn each_relation(&self, filter: RelationFilter<'_>, visit: impl FnMut(Relation)) -> Result<(), Self::Error>;
}

#[derive(Clone, Copy)]
pub(crate) enum RelationFilter<'a> {
    All,
    Named(&'a RelationName),
    /// Those that start or end at this stored object.
    Touching(&'a ObjectRef),
}

/// Holds every stored object that the dataset names, and every relation with a name that it uses. For a sync it also
/// holds all other objects of those objects' types.
#[derive(Default)]
pub(crate) struct Snapshot {
    pub(super) objects: IndexMap<ObjectRef, JsonMap>,
    /// The periods of each relation.
    pub(super) relations: IndexMap<RelationKey, Vec<Relation>>,
}

impl Snapshot {
    pub(super) fn period(&self, (relation, start): &PeriodKey) -> Option<&Relation> {
        self.relations.get(relation)?.iter().find(|period| period.valid_from == *start)
    }

    /// `brought` is what a named source has brought before, which is fetched too.
    pub(crate) fn fetch<G: GraphSource>(
        graph: &G,
        dataset: &Dataset<'_>,
        brought: &[SourceEntry],
    ) -> Result<Self, G::Error> {
        let (mut stored, mut total) = (Self::default(), 0);
        let mut count_item = || {
            total += 1;
            dataset.context.observer.stored_items_read(total);
        };
        let ends =
            dataset.relations.keys().flat_map(|((from, _, to), _)| [from, to]).chain(brought.iter().map(|it| &it.id));
        let mut mentioned = BTreeMap::<_, HashSet<_>>::new();
        for id in dataset.objects.keys().chain(ends).chain(dataset.removed_objects.iter().map(|(id, _)| id)) {
            let ids = mentioned.entry(id.kind()).or_default();
            // One id over the limit is enough to know that the whole type will be listed.
            ids.extend((ids.len() <= MAX_SINGLE_LOOKUPS).then_some(id));
        }
        for (kind, ids) in mentioned {
            let mut keep = |object: ObjectWrite| {
                count_item();
                stored.objects.insert(object.id, object.attributes);
            };
            if dataset.context.options.syncs_whole_types() || ids.len() > MAX_SINGLE_LOOKUPS {
                graph.each_object(kind, keep)?;
                continue;
            }
            for id in ids {
                graph.object(id)?.into_iter().for_each(&mut keep);
            }
        }
        // Relations are listed whole for each name. The check for cycles needs all of `parent`, not only those of the
        // objects that the dataset names.
        let removed = dataset.removed_relations.iter().map(|(removal, _)| &removal.relation);
        let mut names: BTreeSet<_> = dataset.relations.keys().map(|((_, name, _), _)| name).chain(removed).collect();
        names.extend(dataset.complete_relations.iter().map(|(_, name, _)| name));
        names.extend(brought.iter().flat_map(|entry| &entry.relations).map(|(name, ..)| name));
        for name in names {
            graph.each_relation(RelationFilter::Named(name), |relation| {
                count_item();
                let periods = stored.relations.entry(period_key(&relation).0);
                periods.or_insert_with(|| Vec::with_capacity(1)).push(relation);
            })?;
        }
        Ok(stored)
    }
}

/// The relations that start or end at one of the objects, some of them twice.
pub(super) fn relations_touching<G: GraphSource>(
    graph: &G,
    objects: &HashSet<&ObjectRef>,
) -> Result<Vec<Relation>, G::Error> {
    /// Beyond so many objects, all relations are listed once instead.
    const MAX_LISTINGS: usize = 1_000;
    let filters: Vec<_> = match objects.len() {
        ..=MAX_LISTINGS => objects.iter().map(|id| RelationFilter::Touching(id)).collect(),
        _ => vec![RelationFilter::All],
    };
    let mut found = Vec::new();
    for filter in filters {
        graph.each_relation(filter, |one| {
            found.extend((objects.contains(&one.from) || objects.contains(&one.to)).then_some(one));
        })?;
    }
    Ok(found)
}
