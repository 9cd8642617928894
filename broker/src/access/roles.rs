//! Who holds a role on what. Each rule is asked in three directions, which all come from the same walk.

use hallpass_dependency_map::{Moment, NodeSet, WalkError};
use hallpass_metadata::{EvaluationError, Grant, HoldingRule, Input, Role, RuleTime, Step};
use jiff::Timestamp;

use super::scene::{Inquiry, Party};
use crate::error::Error;

/// The far end of a question about a role: it must be held on an object from which `steps` lead to one of `nodes`.
pub(crate) struct Goal<'a> {
    pub steps: &'a [Step],
    pub nodes: NodeSet,
    /// The object, stored or not, if the role must be held on that very one.
    pub itself: Option<Party<'a>>,
}

impl<'a> Goal<'a> {
    pub(crate) fn object(object: Party<'a>) -> Self {
        Self { steps: &[], nodes: object.node.into_iter().collect(), itself: Some(object) }
    }

    /// What a grant's path must lead to. A scope is found by climbing from the resource, never by listing the subtree.
    pub(crate) fn of_grant(
        grant: &'a Grant,
        resource: Party<'a>,
        ancestors: impl FnOnce() -> Result<NodeSet, WalkError>,
    ) -> Result<Self, WalkError> {
        Ok(match (grant.path.scope_steps(), grant.path.steps()) {
            (Some(steps), _) => Self { steps, nodes: ancestors()?, itself: None },
            (None, []) => Self::object(resource),
            (None, steps) => Self { steps, nodes: resource.node.into_iter().collect(), itself: None },
        })
    }
}

/// What a subject holds a role on.
#[derive(Default)]
pub(crate) struct Holdings {
    pub everything: bool,
    pub nodes: NodeSet,
}

impl Inquiry<'_> {
    /// When the rule's path is walked, or nothing if it does not hold in this context.
    pub(crate) fn moment(&self, rule: &HoldingRule) -> Option<Moment> {
        match rule.at {
            RuleTime::Now => Some(Moment::Present),
            RuleTime::Future => Some(Moment::Onward),
            RuleTime::AsOf => {
                let time: Timestamp = self.walker.context().get("as_of")?.as_str()?.parse().ok()?;
                (time <= self.scene.now).then_some(Moment::At(time))
            }
            _ => None,
        }
    }

    pub(crate) fn rule_condition(&mut self, rule: &HoldingRule, subject: Party<'_>) -> Result<bool, EvaluationError> {
        let Some(condition) = &rule.when else { return Ok(true) };
        self.walker.note_condition(condition);
        subject.node.and_then(|node| self.walker.attributes(node));
        let (scene, context) = (self.scene, self.walker.context());
        condition.test(|name| match name {
            "subject" => Some(scene.describe(subject).into()),
            "context" => Some(Input::Map(context)),
            _ => Some(Input::Time(scene.now)),
        })
    }

    /// Whether the rule, leaving its condition aside, links the subject to the goal.
    pub(crate) fn rule_links(
        &mut self,
        rule: &HoldingRule,
        subject: Party<'_>,
        goal: &Goal<'_>,
    ) -> Result<bool, Error> {
        let Some((node, moment)) = subject.node.zip(self.moment(rule)) else { return Ok(false) };
        let Some(path) = &rule.path else { return self.is_reachable(goal) };
        let legs = [(path.steps(), moment), (goal.steps, Moment::Present)];
        Ok(self.walker.connects(&legs, NodeSet::of(node), goal.nodes.clone())?)
    }

    /// Whether a role that is held on everything leads to the goal.
    fn is_reachable(&mut self, goal: &Goal<'_>) -> Result<bool, Error> {
        Ok(goal.itself.is_some()
            || !self.walker.backward((goal.steps, Moment::Present), goal.nodes.clone())?.is_empty())
    }

    /// Whether the subject holds the role.
    pub(crate) fn holds(&mut self, role: &Role, subject: Party<'_>, goal: &Goal<'_>) -> Result<bool, Error> {
        for rule in role.rules() {
            if self.rule_links(rule, subject, goal)? && self.rule_condition(rule, subject) == Ok(true) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The subjects that the rule, leaving its condition aside, links to the goal. A rule without a path links everyone,
    /// and then `kinds` says which types to list.
    pub(crate) fn linked_subjects(
        &mut self,
        rule: &HoldingRule,
        goal: &Goal<'_>,
        kinds: &[&str],
    ) -> Result<NodeSet, Error> {
        let Some(moment) = self.moment(rule) else { return Ok(NodeSet::default()) };
        let Some(path) = &rule.path else {
            let kinds = if self.is_reachable(goal)? { kinds } else { &[] };
            return Ok(kinds.iter().flat_map(|kind| self.scene.view.of_type(kind)).collect());
        };
        let held_on = self.walker.backward((goal.steps, Moment::Present), goal.nodes.clone())?;
        Ok(self.walker.backward((path.steps(), moment), held_on)?)
    }

    /// Who holds the role, active or not.
    pub(crate) fn holders(&mut self, role: &Role, goal: &Goal<'_>, kinds: &[&str]) -> Result<NodeSet, Error> {
        let mut holders = NodeSet::default();
        for rule in role.rules() {
            for node in self.linked_subjects(rule, goal, kinds)?.iter() {
                if self.scene.party_at(node).is_some_and(|subject| self.rule_condition(rule, subject) == Ok(true)) {
                    holders.insert(node);
                }
            }
        }
        Ok(holders)
    }

    /// What the subject holds the role on.
    pub(crate) fn holdings(&mut self, role: &Role, subject: Party<'_>) -> Result<Holdings, Error> {
        let mut holdings = Holdings::default();
        for rule in role.rules() {
            let Some((node, moment)) = subject.node.zip(self.moment(rule)) else { continue };
            match &rule.path {
                _ if self.rule_condition(rule, subject) != Ok(true) => {}
                Some(path) => {
                    holdings.nodes.extend(self.walker.forward((path.steps(), moment), NodeSet::of(node))?.iter())
                }
                None => holdings.everything = true,
            }
        }
        Ok(holdings)
    }

    /// The stored objects among the holdings, as the start of a grant's path.
    pub(crate) fn starts(&self, holdings: &Holdings) -> NodeSet {
        if !holdings.everything {
            return holdings.nodes.clone();
        }
        self.scene.policy.types().flat_map(|kind| self.scene.view.of_type(kind.as_str())).collect()
    }
}
