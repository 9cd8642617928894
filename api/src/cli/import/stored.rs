//! The part of the broker's graph that a batch is compared with.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use hallpass_broker::{ObjectWrite, Relation};
use hallpass_metadata::{JsonMap, ObjectRef};
use indexmap::IndexMap;

use super::batch::{Batch, Link};
use super::progress::Progress;
use crate::cli::Failure;
use crate::cli::client::{Client, is_not_found, segment};

/// Up to so many objects of a type are asked for one by one, which spares a small file the list of a large graph.
const FEW: usize = 20;
const PAGE: &str = "1000";

#[derive(Default)]
pub(super) struct Stored {
    pub objects: IndexMap<ObjectRef, JsonMap>,
    /// The periods of each relation.
    pub relations: IndexMap<Link, Vec<Relation>>,
}

impl Stored {
    /// With `is_whole`, all objects of each type that the batch mentions.
    pub(super) fn fetch(client: &Client, batch: &Batch<'_>, is_whole: bool) -> Result<Self, Failure> {
        let (mut stored, mut progress) = (Self::default(), Progress::new("stored items compared", None));
        let ends = batch.relations.keys().flat_map(|((from, _, to), _)| [from, to]);
        let mut mentioned = BTreeMap::<_, HashSet<_>>::new();
        for id in batch.objects.keys().chain(ends).chain(batch.removed_objects.iter().map(|(id, _)| id)) {
            let ids = mentioned.entry(id.kind()).or_default();
            ids.extend((ids.len() <= FEW).then_some(id));
        }
        for (kind, ids) in mentioned {
            let mut keep = |object: ObjectWrite| {
                progress.advance(1);
                stored.objects.insert(object.id, object.attributes);
                Ok(())
            };
            if is_whole || ids.len() > FEW {
                client.each("/v1/objects", &[("type", kind.to_owned()), ("limit", PAGE.to_owned())], keep)?;
                continue;
            }
            for id in ids {
                match client.get(&format!("/v1/objects/{}", segment(id)), &[]) {
                    Err(failure) if is_not_found(&failure) => {}
                    answer => keep(answer?)?,
                }
            }
        }
        let removed = batch.removed_relations.iter().map(|(removal, _)| &removal.relation);
        let names: BTreeSet<_> = batch.relations.keys().map(|((_, name, _), _)| name).chain(removed).collect();
        for name in names {
            let query = [("relation", name.to_string()), ("limit", PAGE.to_owned())];
            client.each("/v1/relations", &query, |relation: Relation| {
                progress.advance(1);
                let periods = stored.relations.entry(super::batch::period(&relation).0);
                periods.or_insert_with(|| Vec::with_capacity(1)).push(relation);
                Ok(())
            })?;
        }
        Ok(stored)
    }
}

/// The relations that start or end at one of the objects, some of them twice.
pub(super) fn relations_at(client: &Client, objects: &HashSet<&ObjectRef>) -> Result<Vec<Relation>, Failure> {
    const ONE_BY_ONE: usize = 1_000;
    let paths: Vec<_> = match objects.len() {
        ..=ONE_BY_ONE => objects.iter().map(|id| format!("/v1/objects/{}/relations", segment(id))).collect(),
        _ => vec!["/v1/relations".into()],
    };
    let mut found = Vec::new();
    for path in paths {
        client.each(&path, &[("limit", PAGE.to_owned())], |one: Relation| {
            found.extend((objects.contains(&one.from) || objects.contains(&one.to)).then_some(one));
            Ok(())
        })?;
    }
    Ok(found)
}
