//! Who holds a role on what. Each rule is asked in three directions, which all come from the same walk.

use std::collections::BTreeSet;

use hallpass_dependency_map::{Asking, Moment, NodeId, NodeSet, PathLeg, QueryError, WalkError, Walker};
use hallpass_metadata::{
    EvaluationError, ExpandedRule, Grant, HoldingRule, Input, ObjectRef, Role, RoleView, RuleTime, Segment, parse_time,
};
use smallvec::SmallVec;

use crate::engine::database_error::DeferredDatabaseError;
use crate::engine::snapshot::{Evaluator, ResolvedEntity, Snapshot};
use crate::model::{Error, Question};

/// The far end of a question about a role: it must be held on an object from which `segments` lead to one of `nodes`.
pub(crate) struct Target<'a> {
    pub segments: &'a [Segment],
    pub nodes: NodeSet,
    /// The object, stored or not, if the role must be held on that very one.
    pub itself: Option<ResolvedEntity<'a>>,
}

impl<'a> Target<'a> {
    pub(crate) fn object(object: ResolvedEntity<'a>) -> Self {
        Self { segments: &[], nodes: object.node.into_iter().collect(), itself: Some(object) }
    }

    /// What a grant's path must lead to, for one of its tuples to name the object.
    pub(crate) fn anchor(grant: &'a Grant, object: ResolvedEntity<'_>) -> Self {
        Self { segments: grant.path.anchor_segments(), nodes: object.node.into_iter().collect(), itself: None }
    }

    /// What a grant's path must lead to. A scope is found by climbing from the resource, never by listing the subtree.
    pub(crate) fn of_grant(
        grant: &'a Grant,
        resource: ResolvedEntity<'a>,
        ancestors: impl FnOnce() -> Result<NodeSet, WalkError>,
    ) -> Result<Self, WalkError> {
        Ok(match (grant.path.scope_segments(), grant.path.segments()) {
            (Some(segments), _) => Self { segments, nodes: ancestors()?, itself: None },
            (None, []) => Self::object(resource),
            (None, segments) => Self { segments, nodes: resource.node.into_iter().collect(), itself: None },
        })
    }
}

/// The paths of a rule and of a target, one after the other, each with the time at which it is walked.
pub(crate) struct Legs<'p> {
    /// Of the rule's base.
    pub moment: Moment,
    /// The first is the base's, and empty if that has no path.
    pub all: SmallVec<[PathLeg<'p>; 3]>,
}

impl<'p> Legs<'p> {
    /// From the objects that the base is held on.
    pub(crate) fn onward(&self) -> &[PathLeg<'p>] {
        &self.all[1..]
    }
}

/// The paths of a rule and of a target, with no regard to the rule's times.
pub(crate) fn present_legs<'p>(rule: &'p ExpandedRule, target: &'p [Segment]) -> Vec<PathLeg<'p>> {
    let paths = rule.parts().filter_map(|part| part.path.as_ref()).map(|path| path.segments());
    paths.chain([target]).map(|segments| (segments, Moment::Present)).collect()
}

/// What a subject holds a role on.
#[derive(Default)]
pub(crate) struct Holdings {
    pub everything: bool,
    pub nodes: NodeSet,
    /// Objects that only a role view knows. No path leads on from them.
    pub unstored: Vec<ObjectRef>,
}

impl Holdings {
    /// The unstored objects that the grant is about.
    pub(crate) fn unstored_for<'h>(&'h self, grant: &'h Grant) -> impl Iterator<Item = &'h ObjectRef> {
        self.unstored.iter().filter(|object| grant.is_on_itself(object))
    }
}

impl Snapshot<'_> {
    pub(crate) fn rule_condition(
        self,
        walker: &mut Walker<'_>,
        rule: &HoldingRule,
        subject: ResolvedEntity<'_>,
    ) -> Result<bool, EvaluationError> {
        let Some(condition) = &rule.when else { return Ok(true) };
        walker.note_condition(condition);
        subject.node.and_then(|node| walker.attributes(node));
        condition.test(|name| match name {
            "subject" if walker.is_restricting() => Some(self.describe_as_stored(subject).into()),
            "subject" => Some(self.describe(subject).into()),
            "context" => Some(Input::Map(walker.context())),
            _ => Some(Input::Time(self.now)),
        })
    }

    /// A condition that fails counts against the subject.
    pub(crate) fn conditions_hold(
        self,
        walker: &mut Walker<'_>,
        rule: &ExpandedRule,
        subject: ResolvedEntity<'_>,
    ) -> bool {
        rule.parts().all(|part| self.rule_condition(walker, part, subject).unwrap_or(walker.is_restricting()))
    }
}

impl<'a> Evaluator<'a> {
    /// When the rule's path is walked, or nothing if the context does not say.
    fn moment(&mut self, rule: &HoldingRule) -> Option<Moment> {
        match rule.at {
            RuleTime::Now => Some(Moment::Present),
            RuleTime::Future => Some(Moment::Onward),
            RuleTime::AsOf => {
                self.walker.note_context();
                let time = parse_time(self.walker.context().get("as_of")?.as_str()?)?;
                (time <= self.snapshot.now).then_some(Moment::At(time))
            }
            _ => None,
        }
    }

    /// Nothing, if the rule does not hold in this context.
    pub(crate) fn legs<'p>(&mut self, rule: &'p ExpandedRule, target: &'p [Segment]) -> Option<Legs<'p>> {
        let mut all = SmallVec::<[PathLeg<'p>; 3]>::new();
        for part in rule.parts() {
            all.push((part.path.as_ref().map_or(&[], |path| path.segments()), self.moment(part)?));
        }
        all.push((target, Moment::Present));
        Some(Legs { moment: all[0].1, all })
    }

    pub(crate) fn conditions_hold(&mut self, rule: &ExpandedRule, subject: ResolvedEntity<'_>) -> bool {
        self.snapshot.conditions_hold(&mut self.walker, rule, subject)
    }

    /// From where the legs lead to one of `ends`.
    pub(crate) fn origins(&mut self, legs: &[PathLeg<'_>], ends: &NodeSet) -> Result<NodeSet, WalkError> {
        legs.iter().rev().try_fold(ends.clone(), |ends, leg| self.walker.path_backward(*leg, ends))
    }

    /// Whether the rule, leaving its conditions aside, links the subject to the target.
    pub(crate) fn rule_links(
        &mut self,
        rule: &ExpandedRule,
        subject: ResolvedEntity<'_>,
        target: &Target<'_>,
    ) -> Result<bool, Error> {
        let Some(node) = subject.node else { return Ok(false) };
        let Some(legs) = self.legs(rule, target.segments) else {
            return Ok(self.walker.is_restricting() && self.may_link_at_some_time(rule, node, target)?);
        };
        if rule.base.path.is_some() {
            return Ok(self.walker.path_connects(&legs.all, NodeSet::of(node), target.nodes.clone())?);
        }
        if let Some((question, view)) = self.question(&rule.base, legs.moment) {
            if subject.name.kind() != view.subject.as_str() {
                return Ok(false);
            }
            let (question, objects) =
                (Question { user: Some(subject.name.clone()), ..question }, self.held_on(rule, &legs, target, view)?);
            return match &objects[..] {
                [] => Ok(false),
                [object] => self.snapshot.answers()?.holds(Question { object: Some(object.clone()), ..question }),
                _ => Ok(self
                    .snapshot
                    .answers()?
                    .others(question)?
                    .iter()
                    .any(|held| objects.binary_search(held).is_ok())),
            };
        }
        Ok(self.is_described(&rule.base, node)? && self.is_reachable(rule, &legs, target)?)
    }

    /// Leaving `as_of` out of a request must not lift a prohibition.
    pub(super) fn may_link_at_some_time(
        &self,
        rule: &ExpandedRule,
        subject: NodeId,
        target: &Target<'_>,
    ) -> Result<bool, WalkError> {
        let legs = present_legs(rule, target.segments);
        let mut walker = self.snapshot.evaluator(self.walker.context()).lenient().walker;
        Ok(rule.base.path.is_none() || walker.path_connects(&legs, NodeSet::of(subject), target.nodes.clone())?)
    }

    /// Whether a base that is held on everything leads to the target.
    pub(crate) fn is_reachable(
        &mut self,
        rule: &ExpandedRule,
        legs: &Legs<'_>,
        target: &Target<'_>,
    ) -> Result<bool, Error> {
        Ok((target.itself.is_some() && rule.keeps_objects()) || !self.origins(legs.onward(), &target.nodes)?.is_empty())
    }

    /// A SQL rule's question, still without user and object.
    fn question(&mut self, rule: &HoldingRule, moment: Moment) -> Option<(Question, &'a RoleView)> {
        let (name, snapshot) = (rule.sql.as_ref()?, self.snapshot);
        self.walker.note_clock();
        let as_of =
            if let Moment::At(time) = moment { Some(time) } else { snapshot.is_hypothetical.then_some(snapshot.now) };
        Some((
            Question { view: name.clone(), user: None, object: None, role: rule.sql_role.clone(), as_of },
            snapshot.policy.role_view(name)?.0,
        ))
    }

    /// The objects of the view's type, stored or not, on which holding the base leads to the target. Sorted.
    fn held_on(
        &mut self,
        rule: &ExpandedRule,
        legs: &Legs<'_>,
        target: &Target<'_>,
        view: &RoleView,
    ) -> Result<Vec<ObjectRef>, Error> {
        let (graph, nodes) = (self.snapshot.view, self.origins(legs.onward(), &target.nodes)?);
        let itself = target.itself.filter(|_| rule.keeps_objects()).map(|object| object.name);
        let names = nodes.iter().filter_map(|node| graph.name(node)).chain(itself);
        Ok(names
            .filter(|name| name.kind() == view.object.as_str())
            .cloned()
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect())
    }

    /// A query that names something unknown describes nobody.
    pub(crate) fn asking<'q>(&mut self, rule: &'q HoldingRule) -> Result<Option<Asking<'q>>, Error>
    where
        'a: 'q,
    {
        match rule.query.as_ref().map(|query| Asking::new(&mut self.walker, query, self.snapshot.policy, None)) {
            Some(Err(QueryError::Walk(error))) => Err(error.into()),
            asking => Ok(asking.and_then(Result::ok)),
        }
    }

    fn present_agents(&mut self, asking: Asking<'_>) -> Result<impl Iterator<Item = NodeId> + use<>, WalkError> {
        let agents =
            asking.agents(&mut self.walker, |walker, person| Ok::<_, WalkError>(walker.is_available(person)))?;
        Ok(agents.into_iter().map(|agent| agent.person))
    }

    /// For a rule with neither a path nor SQL: whether its query, if it has one, describes the subject.
    pub(crate) fn is_described(&mut self, rule: &HoldingRule, subject: NodeId) -> Result<bool, Error> {
        let Some(asking) = self.asking(rule)? else { return Ok(rule.query.is_none() || self.walker.is_restricting()) };
        Ok(asking.describes(&mut self.walker, subject)?
            || (rule.deputies
                && self.walker.may_deputise(subject)?
                && self.present_agents(asking)?.any(|agent| agent == subject)))
    }

    /// Whether the subject holds the role.
    pub(crate) fn holds(
        &mut self,
        role: &Role,
        subject: ResolvedEntity<'_>,
        target: &Target<'_>,
    ) -> Result<bool, Error> {
        let mut database_error = DeferredDatabaseError::default();
        for rule in role.expanded_rules() {
            // A condition costs more than a walk, but less than asking a database.
            let is_ruled_out = rule.base.sql.is_some() && !self.conditions_hold(rule, subject);
            if !is_ruled_out
                && database_error.defer(self.rule_links(rule, subject, target))?
                && self.conditions_hold(rule, subject)
            {
                return Ok(true);
            }
        }
        database_error.into_result().map(|()| false)
    }

    /// The subjects that the rule, leaving its conditions aside, links to the target. A rule that is only a condition
    /// links everyone, and then `kinds` says which types to list.
    pub(crate) fn linked_subjects(
        &mut self,
        rule: &ExpandedRule,
        target: &Target<'_>,
        kinds: &[&str],
    ) -> Result<NodeSet, Error> {
        let (base, snapshot, mut linked) = (&rule.base, self.snapshot, NodeSet::default());
        let Some(legs) = self.legs(rule, target.segments) else { return Ok(linked) };
        if base.path.is_some() {
            return Ok(self.origins(&legs.all, &target.nodes)?);
        }
        if let Some((question, view)) = self.question(base, legs.moment) {
            let mut database_error = DeferredDatabaseError::default();
            for object in self.held_on(rule, &legs, target, view)? {
                let users = database_error
                    .defer(snapshot.answers()?.others(Question { object: Some(object), ..question.clone() }))?;
                linked.extend(users.iter().filter_map(|user| snapshot.view.find(user)));
            }
            return database_error.into_result().map(|()| linked);
        }
        if !self.is_reachable(rule, &legs, target)? {
            return Ok(linked);
        }
        if let Some(asking) = self.asking(base)? {
            linked = asking.members(&mut self.walker)?;
            if base.deputies {
                linked.extend(self.present_agents(asking)?);
            }
        } else if base.query.is_none() {
            kinds.iter().for_each(|kind| linked.extend(self.walker.of_type(kind)));
        }
        Ok(linked)
    }

    /// Who holds a role by this rule, active or not.
    pub(crate) fn holders(
        &mut self,
        rule: &ExpandedRule,
        target: &Target<'_>,
        kinds: &[&str],
    ) -> Result<NodeSet, Error> {
        let (snapshot, linked) = (self.snapshot, self.linked_subjects(rule, target, kinds)?);
        // Without a condition there is nobody to leave out, and so no second set to build.
        if !rule.has_condition() {
            return Ok(linked);
        }
        let qualifies = |node: &NodeId| snapshot.resolve_node(*node).is_some_and(|it| self.conditions_hold(rule, it));
        Ok(linked.iter().filter(qualifies).collect())
    }

    /// What the subject holds the role on.
    pub(crate) fn holdings(&mut self, role: &Role, subject: ResolvedEntity<'_>) -> Result<Holdings, Error> {
        self.holdings_by(role.expanded_rules(), subject)
    }

    pub(crate) fn holdings_by<'r>(
        &mut self,
        rules: impl IntoIterator<Item = &'r ExpandedRule>,
        subject: ResolvedEntity<'_>,
    ) -> Result<Holdings, Error> {
        let mut holdings = Holdings::default();
        for rule in rules {
            let Some((node, legs)) = subject.node.zip(self.legs(rule, &[])) else { continue };
            if !self.conditions_hold(rule, subject) {
                continue;
            }
            let mut base = Holdings::default();
            match (&rule.base.path, self.question(&rule.base, legs.moment)) {
                (Some(_), _) => base.nodes.extend([node]),
                (_, Some((_, view))) if subject.name.kind() != view.subject.as_str() => {}
                (_, Some((question, _))) => {
                    for object in
                        self.snapshot.answers()?.others(Question { user: Some(subject.name.clone()), ..question })?
                    {
                        match self.snapshot.view.find(&object) {
                            Some(node) => base.nodes.extend([node]),
                            None => base.unstored.push(object),
                        }
                    }
                }
                _ => base.everything = self.is_described(&rule.base, node)?,
            }
            if rule.keeps_objects() {
                holdings.everything |= std::mem::take(&mut base.everything);
                holdings.unstored.append(&mut base.unstored);
            }
            let reached = legs.all.iter().try_fold(self.starts(&base), |at, leg| self.walker.path_forward(*leg, at))?;
            holdings.nodes.extend(reached.iter());
        }
        Ok(holdings)
    }

    /// The stored objects among the holdings, as the start of a grant's path.
    pub(crate) fn starts(&self, holdings: &Holdings) -> NodeSet {
        if !holdings.everything {
            return holdings.nodes.clone();
        }
        self.snapshot.policy.types().flat_map(|kind| self.snapshot.view.of_type(kind.as_str())).collect()
    }
}
