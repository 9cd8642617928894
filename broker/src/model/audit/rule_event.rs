//! A change of the graph or the policy, read with no more parsing than a replay needs.

use hallpass_dependency_map::Relation;
use hallpass_metadata::ObjectRef;
use jiff::Timestamp;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::value::RawValue;

use super::erasure::ErasedParts;
use super::event::Actor;

/// `R` is how relations are read.
#[derive(Deserialize)]
pub(crate) struct RuleEvent<R = Relation> {
    pub number: u64,
    time: Timestamp,
    effective_at: Option<Timestamp>,
    pub actor: Actor,
    erased: Option<ErasedParts>,
    #[serde(default = "GraphDelta::empty")]
    pub graph: GraphDelta<R>,
    pub policy: Option<Box<RawValue>>,
}

/// A relation's condition is slow to read, and only a replay needs it.
pub(crate) type ObjectEvent = RuleEvent<IgnoredAny>;

#[derive(Deserialize)]
pub(crate) struct GraphDelta<R> {
    #[serde(default = "Vec::new")]
    pub removed_relations: Vec<R>,
    #[serde(default)]
    pub removed_objects: Vec<ObjectRef>,
    #[serde(default)]
    objects: Vec<WrittenObject>,
    #[serde(default = "Vec::new")]
    pub relations: Vec<R>,
}

impl<R> GraphDelta<R> {
    fn empty() -> Self {
        Self { removed_relations: Vec::new(), removed_objects: Vec::new(), objects: Vec::new(), relations: Vec::new() }
    }
}

#[derive(Deserialize)]
struct WrittenObject {
    id: ObjectRef,
    attributes: Option<Box<RawValue>>,
}

impl<R: DeserializeOwned> RuleEvent<R> {
    /// Nothing for most events of other kinds. The rest of those change nothing.
    pub(crate) fn parse(text: &str) -> serde_json::Result<Option<Self>> {
        let is_candidate = text.contains(r#""kind":"graph_changed""#) || text.contains(r#""kind":"policy_changed""#);
        is_candidate.then(|| serde_json::from_str(text)).transpose()
    }
}

impl<R> RuleEvent<R> {
    pub(crate) fn effective_time(&self) -> Timestamp {
        self.effective_at.unwrap_or(self.time)
    }

    /// The objects that were written, each with its attributes as JSON unless those are erased.
    pub(crate) fn objects(&self) -> impl ExactSizeIterator<Item = (&ObjectRef, Option<&str>)> {
        self.graph.objects.iter().map(|WrittenObject { id, attributes }| {
            let is_erased = self.erased.as_ref().is_some_and(|erased| erased.objects.contains(id));
            (id, (!is_erased).then(|| attributes.as_deref().map_or("{}", RawValue::get)))
        })
    }
}
