//! What every rule is evaluated against.

use hallpass_dependency_map::{Attributes, Graph, NodeId, View, Walker};
use hallpass_metadata::{JsonMap, ObjectRef, Policy};
use jiff::Timestamp;
use serde_json::Value;

use crate::model::{Answers, Entity, Error, ErrorKind, not_queried};

/// One policy, one state of the graph and one time.
#[derive(Clone, Copy)]
pub(crate) struct Snapshot<'a> {
    pub policy: &'a Policy,
    pub view: View<'a>,
    pub now: Timestamp,
    /// `now` is another time that was asked about.
    pub is_hypothetical: bool,
    /// Nothing, where databases cannot be waited for.
    pub role_views: Option<&'a Answers>,
}

impl<'a> Snapshot<'a> {
    pub(crate) fn new(policy: &'a Policy, graph: &'a Graph, now: Timestamp) -> Self {
        Self { policy, view: graph.view(), now, is_hypothetical: false, role_views: None }
    }

    pub(crate) fn with(self, answers: &'a Answers) -> Self {
        Self { role_views: Some(answers), ..self }
    }

    pub(crate) fn at(self, time: Option<Timestamp>) -> Self {
        time.map_or(self, |now| Self { now, is_hypothetical: true, ..self })
    }

    pub(crate) fn answers(self) -> Result<&'a Answers, Error> {
        self.role_views.ok_or_else(not_queried)
    }

    pub(crate) fn evaluator(self, context: &'a JsonMap) -> Evaluator<'a> {
        Evaluator { snapshot: self, walker: Walker::new(self.view, self.now, context) }
    }

    /// An object, stored or not, as it stands.
    pub(crate) fn resolve(self, name: &'a ObjectRef) -> ResolvedEntity<'a> {
        ResolvedEntity { name, node: self.view.find(name), overlay: None }
    }

    pub(crate) fn resolve_node(self, node: NodeId) -> Option<ResolvedEntity<'a>> {
        Some(ResolvedEntity { name: self.view.name(node)?, node: Some(node), overlay: None })
    }

    pub(crate) fn resolve_entity(self, entity: &'a Entity) -> ResolvedEntity<'a> {
        ResolvedEntity { overlay: Some(&entity.properties), ..self.resolve(&entity.id) }
    }

    /// Where the request says that an object belongs.
    pub(crate) fn claimed_parent(self, object: ResolvedEntity<'_>) -> Option<NodeId> {
        self.view.find(&object.overlay?.get("parent")?.as_str()?.parse().ok()?)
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
        let stored = entity.node.and_then(|node| self.view.attributes(node));
        let mut properties = stored.map(Attributes::to_map).unwrap_or_default();
        // A request cannot place a stored object, not even in a condition's eyes.
        let overlay = entity.overlay.into_iter().flatten().filter(|(key, _)| entity.node.is_none() || *key != "parent");
        for (key, value) in overlay {
            if !stored_wins || !properties.contains_key(key) {
                properties.insert(key.clone(), value.clone());
            }
        }
        let mut described = JsonMap::with_capacity(3);
        described.insert("type".into(), entity.name.kind().into());
        described.insert("id".into(), entity.name.id().into());
        described.insert("properties".into(), properties.into());
        described.into()
    }
}

/// A subject or a resource, looked up once.
#[derive(Clone, Copy)]
pub(crate) struct ResolvedEntity<'a> {
    pub name: &'a ObjectRef,
    pub node: Option<NodeId>,
    /// Properties from the request.
    pub overlay: Option<&'a JsonMap>,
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
