//! Conditions, role tests and prohibitions that stand in a request's way, in words.

use hallpass_dependency_map::Relation;
use hallpass_metadata::{EvaluationError, Expression, Grant, Input, Prohibition, RoleName};

use super::Explainer;
use crate::engine::access::decide::Check;
use crate::engine::access::restrictions::Effect;
use crate::engine::database_error::DeferredDatabaseError;
use crate::model::{Error, Finding, FindingKind};

pub(super) type Obstacle = Option<(FindingKind, String)>;

/// A condition that is false or fails.
pub(super) fn unmet(whose: &str, condition: Option<&Expression>, result: Result<bool, EvaluationError>) -> Obstacle {
    let condition = condition?;
    match result {
        Ok(true) => None,
        Ok(false) => Some((FindingKind::ConditionFalse, format!("{whose}'s condition `{condition}` is false"))),
        Err(error) => {
            Some((FindingKind::ConditionFailed, format!("{whose}'s condition `{condition}` failed: {error}")))
        }
    }
}

impl Explainer<'_, '_> {
    /// To be appended to a message.
    pub(super) fn unmet_relation(&self, chain: &[Relation]) -> Option<String> {
        let Check { snapshot, context, .. } = *self.check;
        chain.iter().find_map(|Relation { from, relation, to, when, .. }| {
            let input = |name: &str| Some(if name == "now" { Input::Time(snapshot.now) } else { Input::Map(context) });
            let (_, words) = unmet("the relation", when.as_ref(), when.as_ref()?.test(input))?;
            Some(format!("; in `{from} {relation} {to}`, {words}"))
        })
    }

    /// The first failure among the conditions of a role's rules.
    fn failed_condition(&self, role: &RoleName, effect: Effect) -> Option<String> {
        let Check { snapshot, subject, context, .. } = *self.check;
        let mut walker = snapshot.evaluator_for(effect, context).walker;
        let mut parts = snapshot.policy.role(role.as_str())?.expanded_rules().iter().flat_map(|rule| rule.parts());
        parts.find_map(|part| {
            let (kind, words) =
                unmet("its rule", part.when.as_ref(), snapshot.rule_condition(&mut walker, part, subject))?;
            (kind == FindingKind::ConditionFailed || effect == Effect::Gives).then_some(words)
        })
    }

    /// The first of the roles that counts against the subject.
    fn restricting_role(&self, roles: &[RoleName]) -> Option<String> {
        let Check { subject, resource, .. } = *self.check;
        let role = roles.iter().find(|role| self.check.holds_on_resource(role, Effect::TakesAway) == Ok(true))?;
        Some(match self.check.holds_on_resource(role, Effect::Gives) {
            Ok(true) => format!("`{}` holds `{role}` on `{}`", subject.name, resource.name),
            _ => {
                let cause = self.failed_condition(role, Effect::TakesAway);
                let cause = cause
                    .unwrap_or_else(|| "the stored attributes say so, or a rule of it cannot be worked out".into());
                format!("`{}` counts as holding `{role}`, since {cause}", subject.name)
            }
        })
    }

    pub(super) fn failed_role_test(&self, grant: &Grant) -> Result<Obstacle, Error> {
        if self.check.passes_role_tests(grant)? {
            return Ok(None);
        }
        let lacking = grant.also.iter().find(|role| self.check.holds_on_resource(role, Effect::Gives) == Ok(false));
        let words = match lacking {
            Some(role) => {
                let cause = self.failed_condition(role, Effect::Gives).map(|cause| format!(" ({cause})"));
                format!("the grant also needs `{role}` on `{}`{}", self.check.resource.name, cause.unwrap_or_default())
            }
            None => format!("the grant has `unless`, and {}", self.restricting_role(&grant.unless).unwrap_or_default()),
        };
        Ok(Some((FindingKind::RoleTestFailed, words)))
    }

    fn forbidden(&self, rule: &Prohibition) -> Finding {
        let condition = rule.when.as_ref().map(|when| match self.check.prohibition_condition(when) {
            Ok(_) => format!("its condition `{when}` is true"),
            Err(error) => format!("its condition `{when}` counts as true, since it failed: {error}"),
        });
        let exceptions = Vec::from_iter(rule.except.iter().map(RoleName::as_str)).join("`, `");
        let exceptions = (!exceptions.is_empty()).then(|| format!("the subject holds none of `{exceptions}`"));
        let causes = [rule.roles.as_ref().and_then(|roles| self.restricting_role(roles)), condition, exceptions];
        let causes = Vec::from_iter(causes.into_iter().flatten()).join("; ");
        let message =
            format!("the rule `{}` forbids it{}{causes}", rule.name, if causes.is_empty() { "" } else { ": " });
        Finding { prohibition: Some(rule.name.clone()), ..Finding::new(FindingKind::Forbidden, message) }
    }

    pub(super) fn is_open_prohibition(&self, rule: &Prohibition) -> bool {
        self.is_open(rule.when.as_ref(), None) || self.has_open_role(rule.roles.iter().flatten().chain(&rule.except))
    }

    /// It comes last, since it takes back what was found to allow. True if a rule forbids every such request.
    pub(super) fn examine_prohibitions(&mut self, database_error: &mut DeferredDatabaseError) -> Result<bool, Error> {
        let (is_granted, mut is_settled) = (self.findings.iter().any(|it| it.kind == FindingKind::Allowed), false);
        for rule in self.check.prohibitions() {
            let applies =
                database_error.defer(self.check.first_applying([rule].into_iter()).map(|it| Some(it.is_some())))?;
            if applies != Some(false) {
                self.findings.retain(|finding| finding.kind != FindingKind::Allowed);
                let finding = applies.map(|_| self.forbidden(rule));
                self.findings.extend(finding);
            }
            match applies == Some(true) && self.is_open_prohibition(rule) {
                true if is_granted => self.note_open(&format!("the rule `{}`", rule.name), None),
                is_open => is_settled |= applies == Some(true) && !is_open,
            }
        }
        Ok(is_settled)
    }
}
