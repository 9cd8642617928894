//! The hierarchy as it is now, with people under the positions that they occupy.

use hallpass_dependency_map::{NodeId, NodeSet, Walker};
use hallpass_metadata::{Direction, JsonMap, ObjectRef, RelationName};

use super::{Outline, keyed};
use crate::access::Scene;
use crate::barrier::Fresh;
use crate::catalog::not_stored;
use crate::error::Error;
use crate::page::{Page, PageRequest};

const MAX_DEPTH: usize = 5;
const MAX_CHILDREN: usize = 12;
/// Once a page has this many branches below its own items, no further one is opened.
const MAX_BRANCHES: usize = 300;

/// An object and the first of those under it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Branch {
    /// The object.
    pub object: Outline,
    /// In the order of their ids.
    pub children: Vec<Branch>,
    /// How many further children it has.
    pub omitted: usize,
}

struct Grower<'a> {
    scene: Scene<'a>,
    context: &'a JsonMap,
    room: usize,
}

impl Grower<'_> {
    fn children(&self, node: NodeId) -> Result<NodeSet, Error> {
        let (mut walker, own) = (Walker::new(self.scene.view, self.scene.now, self.context), NodeSet::of(node));
        let mut children = walker.neighbours(&own, &RelationName::PARENT, Direction::Backward)?;
        children.extend(walker.neighbours(&own, &RelationName::OCCUPIES, Direction::Backward)?.iter());
        Ok(children)
    }

    fn roots(&self) -> Result<NodeSet, Error> {
        let (view, mut roots) = (self.scene.view, NodeSet::default());
        for node in self.scene.policy.types().flat_map(|kind| view.of_type(kind.as_str())) {
            let has_parent = !Walker::new(view, self.scene.now, self.context).parents(node)?.is_empty();
            if !has_parent && !self.children(node)?.is_empty() {
                roots.insert(node);
            }
        }
        Ok(roots)
    }

    fn grow(&mut self, nodes: Vec<NodeId>, depth: usize) -> Result<Vec<Branch>, Error> {
        let mut branches = Vec::new();
        for node in nodes {
            let Some(object) = Outline::of(self.scene, node) else { continue };
            let all = self.children(node)?;
            let shown = match self.room.min(MAX_CHILDREN) {
                limit if limit == 0 || depth == MAX_DEPTH => Vec::new(),
                limit => PageRequest { limit, after: None }.select(keyed(self.scene.view, all.iter())).items,
            };
            self.room -= shown.len();
            branches.push(Branch { object, omitted: all.len() - shown.len(), children: self.grow(shown, depth + 1)? });
        }
        Ok(branches)
    }
}

impl Fresh {
    /// What is under `root` or, without one, the tops of all hierarchies.
    pub async fn tree(&self, root: Option<ObjectRef>, page: PageRequest) -> Result<Page<Branch>, Error> {
        self.study(move |_, scene| {
            let mut grower = Grower { scene, context: &JsonMap::new(), room: MAX_BRANCHES };
            let tops = match &root {
                Some(root) => grower.children(scene.view.find(root).ok_or_else(|| not_stored(root))?)?,
                None => grower.roots()?,
            };
            let Page { items, next } = page.select(keyed(scene.view, tops.iter()));
            Ok(Page { items: grower.grow(items, 1)?, next })
        })
        .await
    }
}
