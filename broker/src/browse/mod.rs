//! Parts of the graph that are small enough for a person to look at, however large the whole is.

mod chains;
mod neighbourhood;
mod search;
mod tree;

use hallpass_dependency_map::{Attributes, NodeId, View};
use hallpass_metadata::{JsonMap, ObjectRef};

pub use self::neighbourhood::Neighbourhood;
pub use self::tree::Branch;
use crate::access::Scene;

/// An object in a few words.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outline {
    /// The object.
    pub id: ObjectRef,
    /// Its `name` attribute.
    pub name: Option<String>,
    /// False if it is switched off.
    pub is_active: bool,
    /// False if it is switched off or away.
    pub is_available: bool,
}

impl Outline {
    fn of(scene: Scene<'_>, node: NodeId) -> Option<Self> {
        let attributes = scene.view.attributes(node)?;
        Some(Self {
            id: scene.view.name(node)?.clone(),
            name: name_in(attributes),
            is_active: attributes.is_active(),
            is_available: scene.inquire(&JsonMap::new()).walker.is_available(node),
        })
    }
}

fn name_in(attributes: &Attributes) -> Option<String> {
    #[derive(serde::Deserialize)]
    struct Named {
        name: Option<String>,
    }
    serde_json::from_str::<Named>(attributes.as_json()).ok()?.name
}

/// Each object with its id, for [`PageRequest::select`](crate::PageRequest::select).
fn keyed(view: View<'_>, nodes: impl Iterator<Item = NodeId>) -> impl Iterator<Item = (&ObjectRef, NodeId)> {
    nodes.filter_map(move |node| Some((view.name(node)?, node)))
}
