//! The policy and the graph of a past time.
//!
//! An event has the old form of every relation that it changes, so relations are undone from today backwards. It has only
//! the new attributes and the new policy, so those come from the last event before that time, or from the baseline.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use hallpass_dependency_map::{Attributes, Fact, Graph, Walker};
use hallpass_metadata::{JsonMap, ObjectRef, Policy};
use jiff::Timestamp;

use crate::engine::snapshot::Snapshot;
use crate::model::{BaselineRecord, Error, ErrorKind, RuleEvent};

/// With the graph's own size, it bounds the memory of one question.
const MAX_CHANGED_OBJECTS: usize = 2_000_000;
const ERASED: &str = "were erased";
const BEFORE_RETENTION: &str = "are from before the events that are kept";

pub(crate) const POLICY_UNKNOWN: &str = "the policy of that time is from before the events that are kept";

#[derive(Default)]
pub(crate) struct PastRules {
    /// Nothing if it is not known.
    pub policy: Option<Arc<Policy>>,
    /// It shares with today's all that has not changed.
    pub graph: Graph,
    /// The objects whose attributes are not known, and why. The graph has them without any.
    unknown: HashMap<ObjectRef, &'static str>,
}

fn read_policy(text: &str) -> Result<Arc<Policy>, Error> {
    let written = serde_json::from_str(text).map_err(|cause| Error::unreadable("a past policy", cause))?;
    Policy::from_stored(written).map(Arc::new).map_err(|cause| Error::unreadable("a past policy", cause))
}

impl PastRules {
    pub(crate) fn of_empty_store() -> Self {
        Self { policy: Some(Arc::default()), ..Self::default() }
    }

    pub(crate) fn snapshot(&self, time: Timestamp) -> Option<Snapshot<'_>> {
        Some(Snapshot::new(self.policy.as_ref()?, &self.graph, time).at(Some(time)))
    }

    /// Why the object's attributes are not known, if they are not.
    pub(crate) fn gap_in(&self, name: &ObjectRef) -> Option<String> {
        self.unknown.get(name).map(|cause| format!("the attributes that `{name}` had then {cause}"))
    }

    /// The same for any object that a walk has read. A query finds positions and units by name, which leaves no fact of
    /// one whose name is not known.
    pub(crate) fn gap_among(&self, facts: &[Fact], by_query: bool) -> Option<String> {
        let (context, facts) = (JsonMap::new(), HashSet::from_iter(facts.iter().filter(|_| !self.unknown.is_empty())));
        let is_read = |name: &&ObjectRef| {
            let mut walker = Walker::new(self.graph.view(), Timestamp::MIN, &context).keeping_facts();
            walker.find(name);
            walker.trace().facts.iter().any(|fact| facts.contains(fact))
                || (by_query && ["position", "org_unit", "unit_type"].contains(&name.kind()))
        };
        self.gap_in(self.unknown.keys().filter(is_read).min()?)
    }

    fn put_object(
        &mut self,
        name: &ObjectRef,
        attributes: Result<&str, &'static str>,
        touched: &mut Vec<Fact>,
    ) -> Result<(), Error> {
        let map: JsonMap = serde_json::from_str(attributes.unwrap_or("{}"))
            .map_err(|cause| Error::unreadable("past attributes", cause))?;
        self.graph.put_object(name.clone(), Attributes::new(&map), touched);
        match attributes {
            Ok(_) => self.unknown.remove(name),
            Err(cause) => self.unknown.insert(name.clone(), cause),
        };
        Ok(())
    }

    /// Moves on by one event.
    pub(crate) fn apply(&mut self, event: &RuleEvent, touched: &mut Vec<Fact>) -> Result<(), Error> {
        event.graph.removed_relations.iter().for_each(|relation| self.graph.remove_relation(relation, touched));
        for name in &event.graph.removed_objects {
            self.graph.remove_object(name, touched);
            self.unknown.remove(name);
        }
        event.objects().try_for_each(|(name, attributes)| self.put_object(name, attributes.ok_or(ERASED), touched))?;
        self.graph.put_relations(&event.graph.relations, touched);
        if let Some(policy) = &event.policy {
            self.policy = Some(read_policy(policy.get())?);
        }
        Ok(())
    }
}

/// The rules on their way back from today. Events must come newest first.
pub(crate) struct Rewind {
    rules: PastRules,
    /// Objects that have changed since, and of which no earlier event has been seen yet.
    pending: HashSet<ObjectRef>,
}

impl Rewind {
    pub(crate) fn new(policy: Arc<Policy>, graph: Graph) -> Self {
        Self {
            rules: PastRules { policy: Some(policy), graph, unknown: HashMap::default() },
            pending: HashSet::default(),
        }
    }

    /// For an event after the time.
    pub(crate) fn undo(&mut self, event: &RuleEvent) -> Result<(), Error> {
        let (graph, touched) = (&mut self.rules.graph, &mut Vec::new());
        event.graph.relations.iter().for_each(|relation| graph.remove_relation(relation, touched));
        for name in &event.graph.removed_objects {
            graph.put_object(name.clone(), Attributes::new(&JsonMap::new()), touched);
        }
        graph.put_relations(&event.graph.removed_relations, touched);
        self.pending.extend(event.objects().map(|(name, _)| name).chain(&event.graph.removed_objects).cloned());
        self.rules.policy.take_if(|_| event.policy.is_some());
        if self.pending.len() > MAX_CHANGED_OBJECTS {
            return Err(ErrorKind::LimitExceeded
                .because(format!("over {MAX_CHANGED_OBJECTS} objects have changed since that time")));
        }
        Ok(())
    }

    /// For an event up to the time.
    pub(crate) fn restate<R>(&mut self, event: &RuleEvent<R>) -> Result<(), Error> {
        self.restate_objects(event, None).and_then(|()| self.restate_policy_of(event))
    }

    /// With `only`, for an event that need not be the last one of any other object.
    pub(crate) fn restate_objects<R>(&mut self, event: &RuleEvent<R>, only: Option<&ObjectRef>) -> Result<(), Error> {
        let (touched, pending) = (&mut Vec::new(), &mut self.pending);
        let mut is_wanted = |name: &ObjectRef| only.is_none_or(|only| only == name) && pending.remove(name);
        for (name, attributes) in event.objects().filter(|(name, _)| is_wanted(name)) {
            self.rules.put_object(name, attributes.ok_or(ERASED), touched)?;
        }
        let removed = event.graph.removed_objects.iter().filter(|name| is_wanted(name));
        removed.for_each(|name| self.rules.graph.remove_object(name, touched));
        Ok(())
    }

    pub(crate) fn restate_policy_of<R>(&mut self, event: &RuleEvent<R>) -> Result<(), Error> {
        if let Some(policy) = event.policy.as_ref().filter(|_| self.lacks_policy()) {
            self.rules.policy = Some(read_policy(policy.get())?);
        }
        Ok(())
    }

    pub(crate) fn lacks_policy(&self) -> bool {
        self.rules.policy.is_none()
    }

    pub(crate) fn pending(&self) -> &HashSet<ObjectRef> {
        &self.pending
    }

    /// For an object of which no event is kept. The baseline is right from the event `from` on.
    pub(crate) fn restate_object(
        &mut self,
        name: &ObjectRef,
        kept: Option<BaselineRecord>,
        from: u64,
    ) -> Result<(), Error> {
        let touched = &mut Vec::new();
        self.pending.remove(name);
        match kept.filter(|record| record.event >= from) {
            Some(record) => {
                self.rules.put_object(name, record.value.as_ref().map(|it| it.get()).ok_or(ERASED), touched)
            }
            None if from > 1 => self.rules.put_object(name, Err(BEFORE_RETENTION), touched),
            None => {
                self.rules.graph.remove_object(name, touched);
                Ok(())
            }
        }
    }

    /// The same for the policy.
    pub(crate) fn restate_policy(&mut self, kept: Option<BaselineRecord>, from: u64) -> Result<(), Error> {
        self.rules.policy = match kept.filter(|record| record.event >= from).and_then(|record| record.value) {
            Some(policy) => Some(read_policy(policy.get())?),
            None => (from == 1).then(Arc::default),
        };
        Ok(())
    }

    pub(crate) fn finish(self) -> PastRules {
        self.rules
    }
}
