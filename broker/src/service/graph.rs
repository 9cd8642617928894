//! Listing objects and relations.

use hallpass_dependency_map::{GraphWrite, Relation};
use hallpass_metadata::{ObjectRef, RelationName, TypeName};

use super::fresh::Fresh;
use crate::engine::graph::listing;
use crate::engine::snapshot::Snapshot;
use crate::engine::warnings;
use crate::model::{Error, Page, PageRequest, StoredObject, not_stored};

impl Fresh {
    /// The warnings that a small write would get. Nothing is written.
    pub fn graph_warnings(&self, write: &GraphWrite) -> Result<Vec<String>, Error> {
        let replica = self.shared.follower.read()?;
        Ok(warnings::of_write(&replica.graph, &replica.policy, write, self.now))
    }

    /// All relations, or those of one name, whether they are valid now or not.
    pub async fn all_relations(&self, only: Option<RelationName>, page: PageRequest) -> Result<Page<Relation>, Error> {
        self.read_on_blocking_thread(move |replica, _| listing::all_relations(&replica.graph, only.as_ref(), &page))
            .await
    }

    /// An object with its attributes. It fails with `NotFound` if it is not stored.
    pub fn object(&self, id: &ObjectRef) -> Result<StoredObject, Error> {
        let replica = self.shared.follower.read()?;
        let view = replica.graph.view();
        let attributes = view.find(id).and_then(|node| view.attributes(node)).ok_or_else(|| not_stored(id))?;
        Ok(StoredObject { id: id.clone(), attributes: attributes.to_map() })
    }

    /// The objects of one type, or of all that the policy declares.
    pub async fn objects(&self, kind: Option<TypeName>, page: PageRequest) -> Result<Page<StoredObject>, Error> {
        self.read_on_blocking_thread(move |replica, _| {
            listing::objects(&replica.policy, &replica.graph, kind.as_ref(), &page)
        })
        .await
    }

    /// The relations that start or end at an object, whether they are valid now or not.
    pub async fn relations(&self, id: ObjectRef, page: PageRequest) -> Result<Page<Relation>, Error> {
        self.read_on_blocking_thread(move |_, Snapshot { view, .. }| listing::relations(view, &id, &page)).await
    }
}
