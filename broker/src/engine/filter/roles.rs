//! The rows on which a role is held, and those that its grants reach.

use hallpass_dependency_map::NodeSet;
use hallpass_metadata::{ExpandedRule, Role, RoleName, RowCondition, Segment};

use super::Builder;
use super::reach::{RowSet, Starts};
use crate::engine::access::restrictions::Effect;
use crate::engine::access::roles::present_legs;
use crate::engine::snapshot::ResolvedEntity;
use crate::model::Error;

/// What is asked about a role.
#[derive(Clone, Copy)]
struct Question<'q> {
    subject: ResolvedEntity<'q>,
    effect: Effect,
    /// From the objects that the role is held on to the rows.
    onward: &'q [Segment],
    finds_unstored: bool,
}

impl Builder<'_> {
    pub(super) fn add_roles(&mut self) -> Result<(), Error> {
        for (name, role, grant) in self.check.snapshot.policy.role_grants(self.table.kind) {
            if !self.check.is_about(grant) {
                continue;
            }
            let (onward, finds_unstored) = (grant.path.segments(), grant.path.scope_segments().is_some());
            let question = Question { subject: self.check.subject, effect: Effect::Gives, onward, finds_unstored };
            let rows = self.role_rows(role, question)?;
            if !rows.is_empty() {
                self.add_grant(&format!("the role `{name}`"), grant, self.meeting_condition(grant, None), rows)?;
            }
        }
        Ok(())
    }

    /// The rows on which the subject holds one of the roles.
    pub(super) fn holding_any(&mut self, roles: &[RoleName], effect: Effect) -> Result<RowCondition, Error> {
        let (snapshot, subject, mut each) = (self.check.snapshot, self.check.subject, Vec::new());
        for (name, role) in roles.iter().filter_map(|name| Some((name, snapshot.policy.role(name.as_str())?))) {
            let key = (name.clone(), effect);
            if !self.tested_roles.contains_key(&key) {
                let added = snapshot.without_contradictions(subject).filter(|_| effect == Effect::Exempts);
                let as_stored = added.as_ref().map(|added| ResolvedEntity { overlay: Some(added), ..subject });
                let mut ways = Vec::new();
                for subject in [subject].into_iter().chain(as_stored) {
                    let rows = self.role_rows(role, Question { subject, effect, onward: &[], finds_unstored: true })?;
                    ways.push(self.table.condition(rows.of_rule(&format!("the role `{name}`"))));
                }
                self.tested_roles.insert(key.clone(), RowCondition::all(ways));
            }
            each.extend(self.tested_roles.get(&key).cloned());
        }
        Ok(RowCondition::any(each))
    }

    fn role_rows(&mut self, role: &Role, question: Question<'_>) -> Result<RowSet, Error> {
        let mut rows = RowSet::default();
        for rule in role.expanded_rules() {
            let more = self.rule_rows(rule, question);
            rows.add(self.unless_unavailable(more)?);
        }
        Ok(rows)
    }

    fn rule_rows(&mut self, rule: &ExpandedRule, question: Question<'_>) -> Result<RowSet, Error> {
        let Question { subject, effect, onward, finds_unstored } = question;
        let mut evaluator = self.check.snapshot.evaluator_for(effect, self.check.context);
        let Some(node) = subject.node.filter(|_| evaluator.conditions_hold(rule, subject)) else {
            return Ok(RowSet::default());
        };
        let from_subject = Starts::Stored(NodeSet::of(node));
        let Some(legs) = evaluator.legs(rule, onward) else {
            // Leaving `as_of` out of a request must not lift a prohibition.
            return match (effect, &rule.base.path) {
                (Effect::TakesAway, None) => Ok(RowSet::all()),
                (Effect::TakesAway, _) => {
                    self.reach(&mut evaluator.lenient(), &present_legs(rule, onward), from_subject, finds_unstored)
                }
                _ => Ok(RowSet::default()),
            };
        };
        if rule.base.path.is_some() {
            return self.reach(&mut evaluator, &legs.all, from_subject, finds_unstored);
        }
        let mut base = rule.clone();
        base.links.clear();
        let (held, keeps_objects) =
            (evaluator.holdings_by([&base], subject)?, onward.is_empty() && rule.keeps_objects());
        let starts = match held.everything {
            true if keeps_objects => return Ok(RowSet::all()),
            true => Starts::Everything,
            false => Starts::Listed(held.nodes, &held.unstored),
        };
        let mut rows = self.reach(&mut evaluator, legs.onward(), starts, finds_unstored)?;
        rows.objects.extend(held.unstored.into_iter().filter(|name| keeps_objects && name.kind() == self.table.kind));
        Ok(rows)
    }
}
