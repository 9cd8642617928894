//! What every rule is evaluated against.

use hallpass_dependency_map::{Attributes, Graph, NodeId, View, Walker};
use hallpass_metadata::{JsonMap, ObjectRef, Policy, mark_null_column};
use jiff::Timestamp;
use serde_json::Value;

use super::placement::Placement;
use crate::model::{Answers, Entity, Error, ErrorKind, ObjectRow, not_queried};

/// One policy, one state of the graph and one time.
#[derive(Clone, Copy)]
pub(crate) struct Snapshot<'a> {
    pub policy: &'a Policy,
    pub view: View<'a>,
    pub now: Timestamp,
    /// `now` is another time that was asked about.
    pub is_hypothetical: bool,
    /// Nothing, where databases cannot be waited for.
    pub answers: Option<&'a Answers>,
    /// The rows that `view` has laid over the graph.
    pub placement: Option<&'a Placement>,
}

impl<'a> Snapshot<'a> {
    pub(crate) fn new(policy: &'a Policy, graph: &'a Graph, now: Timestamp) -> Self {
        Self { policy, view: graph.view(), now, is_hypothetical: false, answers: None, placement: None }
    }

    pub(crate) fn with(self, answers: &'a Answers) -> Self {
        Self { answers: Some(answers), ..self }
    }

    pub(crate) fn at(self, time: Option<Timestamp>) -> Self {
        time.map_or(self, |now| Self { now, is_hypothetical: true, ..self })
    }

    pub(crate) fn answers(self) -> Result<&'a Answers, Error> {
        self.answers.ok_or_else(not_queried)
    }

    pub(crate) fn evaluator(self, context: &'a JsonMap) -> Evaluator<'a> {
        Evaluator { snapshot: self, walker: Walker::new(self.view, self.now, context) }
    }

    /// An object, stored or not, as it stands.
    pub(crate) fn resolve(self, name: &'a ObjectRef) -> ResolvedEntity<'a> {
        ResolvedEntity { name, node: self.view.find(name), overlay: None, row: None }
    }

    pub(crate) fn resolve_node(self, node: NodeId) -> Option<ResolvedEntity<'a>> {
        Some(ResolvedEntity { name: self.view.name(node)?, node: Some(node), overlay: None, row: None })
    }

    pub(crate) fn resolve_entity(self, entity: &'a Entity) -> ResolvedEntity<'a> {
        ResolvedEntity { overlay: Some(&entity.properties), ..self.resolve(&entity.id) }
    }

    /// Where the request says that an object belongs.
    pub(crate) fn claimed_parent(self, object: ResolvedEntity<'_>) -> Option<NodeId> {
        self.view.find(&object.claimed_parent()?)
    }

    /// Whether the subject can be allowed anything. A request can switch a subject off, but never back on.
    pub(crate) fn is_active(self, subject: ResolvedEntity<'_>) -> bool {
        subject.node.and_then(|node| self.view.attributes(node)).is_some_and(Attributes::is_active)
            && !subject.overlay.is_some_and(Attributes::deactivates)
            && self.policy.has_type(subject.name.kind())
    }

    /// For someone who acts with their own login.
    pub(crate) fn check_active(self, person: &ObjectRef) -> Result<NodeId, Error> {
        let node = self.view.find(person).filter(|_| self.is_active(self.resolve(person)));
        node.ok_or_else(|| ErrorKind::NotAllowed.because(format!("`{person}` is unknown or not active")))
    }

    /// The entity as conditions see it.
    pub(crate) fn describe(self, entity: ResolvedEntity<'_>) -> Value {
        self.describe_with(entity, false)
    }

    /// The same for a condition that takes access away: a request can add properties, and cannot replace any.
    pub(crate) fn describe_as_stored(self, entity: ResolvedEntity<'_>) -> Value {
        self.describe_with(entity, true)
    }

    fn describe_with(self, entity: ResolvedEntity<'_>, stored_wins: bool) -> Value {
        describe(entity, self.stored_attributes(entity), stored_wins)
    }

    fn stored_attributes(self, entity: ResolvedEntity<'_>) -> Option<JsonMap> {
        Some(self.view.attributes(entity.node?)?.to_map())
    }

    /// The request's properties, if it has any, less those that are stored.
    pub(crate) fn without_contradictions(self, entity: ResolvedEntity<'_>) -> Option<JsonMap> {
        let mut added = entity.overlay.filter(|given| !given.is_empty())?.clone();
        let stored = self.stored_attributes(entity).unwrap_or_default();
        added.retain(|key, _| !stored.contains_key(key));
        Some(added)
    }
}

/// The columns of a row win over both the `stored` attributes and the request's properties, even where they are null.
pub(crate) fn describe(entity: ResolvedEntity<'_>, stored: Option<JsonMap>, stored_wins: bool) -> Value {
    let (is_stored, mut properties) = (stored.is_some(), stored.unwrap_or_default());
    // A request cannot place a stored object, not even in a condition's eyes.
    for (key, value) in entity.overlay.into_iter().flatten().filter(|(key, _)| !is_stored || *key != "parent") {
        if !stored_wins || !properties.contains_key(key) {
            properties.insert(key.clone(), value.clone());
        }
    }
    let mut described = JsonMap::with_capacity(3);
    described.insert("type".into(), entity.name.kind().into());
    described.insert("id".into(), entity.name.id().into());
    for (column, value) in entity.row.iter().flat_map(|row| &row.attributes) {
        if let Some(value) = value {
            properties.insert(column.to_string(), value.clone());
        } else {
            properties.remove(&**column);
            mark_null_column(&mut described, column);
        }
    }
    described.insert("properties".into(), properties.into());
    described.into()
}

/// A subject or a resource, looked up once.
#[derive(Clone, Copy)]
pub(crate) struct ResolvedEntity<'a> {
    pub name: &'a ObjectRef,
    pub node: Option<NodeId>,
    /// Properties from the request.
    pub overlay: Option<&'a JsonMap>,
    /// Only for a resource that has been placed.
    pub row: Option<&'a ObjectRow>,
}

impl ResolvedEntity<'_> {
    pub(crate) fn claimed_parent(self) -> Option<ObjectRef> {
        self.overlay?.get("parent")?.as_str()?.parse().ok()
    }
}

/// Questions about a snapshot in one context, with a record of what the answers depended on.
pub(crate) struct Evaluator<'a> {
    pub snapshot: Snapshot<'a>,
    pub walker: Walker<'a>,
}

impl Evaluator<'_> {
    pub(crate) fn lenient(self) -> Self {
        Self { walker: self.walker.lenient(), ..self }
    }

    pub(crate) fn restricting(self) -> Self {
        Self { walker: self.walker.restricting(), ..self }
    }

    pub(crate) fn keeping_facts(self) -> Self {
        Self { walker: self.walker.keeping_facts(), ..self }
    }
}
