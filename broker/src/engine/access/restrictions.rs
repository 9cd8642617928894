//! What takes access away: a grant's `also` and `unless`, and the rules of `forbid`.

use std::cell::OnceCell;

use hallpass_dependency_map::{Draft, Trace};
use hallpass_metadata::{EvaluationError, Expression, Grant, Input, JsonMap, Prohibition, RoleName, Variables};
use smallvec::SmallVec;

use super::decide::Check;
use super::roles::Target;
use crate::engine::database_error::DeferredDatabaseError;
use crate::engine::snapshot::{Evaluator, ResolvedEntity, Snapshot};
use crate::model::Error;

/// Three-valued logic: `and` is the least, and `or` the greatest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Truth {
    No,
    Unknown,
    Yes,
}

impl From<bool> for Truth {
    fn from(is_true: bool) -> Self {
        if is_true { Self::Yes } else { Self::No }
    }
}

impl Truth {
    fn not(self) -> Self {
        match self {
            Self::No => Self::Yes,
            Self::Unknown => Self::Unknown,
            Self::Yes => Self::No,
        }
    }
}

/// What holding a tested role does.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Effect {
    /// In `also`.
    Gives,
    /// In `unless`, and in a prohibition's `roles`.
    TakesAway,
    /// In `except`.
    Exempts,
}

/// A source of answers about one subject and one resource. A decision and a list of tuples each have their own, and
/// share the logic below.
pub(super) trait RoleTests {
    fn holds(&mut self, role: &RoleName, effect: Effect) -> Result<Truth, Error>;

    /// A prohibition's `when`.
    fn is_true(&mut self, condition: &Expression) -> Truth;

    fn holds_any(&mut self, roles: &[RoleName], effect: Effect) -> Result<Truth, Error> {
        let mut any = Truth::No;
        for role in roles {
            if any != Truth::Yes {
                any = any.max(self.holds(role, effect)?);
            }
        }
        Ok(any)
    }

    fn passes(&mut self, grant: &Grant) -> Result<Truth, Error> {
        let mut all = Truth::Yes;
        for role in &grant.also {
            all = all.min(self.holds(role, Effect::Gives)?);
            if all == Truth::No {
                return Ok(all);
            }
        }
        Ok(all.min(self.holds_any(&grant.unless, Effect::TakesAway)?.not()))
    }

    /// The rule's `type` and `operations` are taken to apply.
    fn applies(&mut self, rule: &Prohibition) -> Result<Truth, Error> {
        let mut all = rule.roles.as_ref().map_or(Ok(Truth::Yes), |roles| self.holds_any(roles, Effect::TakesAway))?;
        if let Some(condition) = rule.when.as_ref().filter(|_| all != Truth::No) {
            all = all.min(self.is_true(condition));
        }
        Ok(if all == Truth::No { all } else { all.min(self.holds_any(&rule.except, Effect::Exempts)?.not()) })
    }
}

type Inputs<'a> = Vec<(&'static str, Input<'a>)>;

/// The answers for one request. Only a database that has not answered leaves something unknown.
struct ForRequest<'c, 'v> {
    check: &'c Check<'c>,
    /// Converted once, since many prohibitions tend to read the same attributes.
    inputs: &'v OnceCell<Inputs<'c>>,
    variables: Option<Variables<'v>>,
    /// Many prohibitions name the same role too.
    not_held: SmallVec<[(RoleName, Effect); 8]>,
    database_error: DeferredDatabaseError,
}

impl RoleTests for ForRequest<'_, '_> {
    fn holds(&mut self, role: &RoleName, effect: Effect) -> Result<Truth, Error> {
        if self.not_held.iter().any(|(name, tested)| name == role && *tested == effect) {
            return Ok(Truth::No);
        }
        let held = self.database_error.defer(self.check.holds_on_resource(role, effect).map(Some))?;
        if held == Some(false) && self.not_held.len() < self.not_held.inline_size() {
            self.not_held.push((role.clone(), effect));
        }
        Ok(held.map_or(Truth::Unknown, Truth::from))
    }

    fn is_true(&mut self, condition: &Expression) -> Truth {
        let (check, inputs) = (self.check, self.inputs);
        let variables =
            self.variables.get_or_insert_with(|| Variables::new(inputs.get_or_init(|| check.prohibition_inputs())));
        condition.test_with(variables).unwrap_or(true).into()
    }
}

impl<'a> Snapshot<'a> {
    pub(crate) fn evaluator_for(self, effect: Effect, context: &'a JsonMap) -> Evaluator<'a> {
        if effect == Effect::TakesAway { self.evaluator(context).restricting() } else { self.evaluator(context) }
    }
}

impl<'a> Check<'a> {
    fn with_tests<T>(
        &self,
        ask: impl FnOnce(&mut ForRequest<'_, '_>) -> Result<T, Error>,
    ) -> Result<(T, DeferredDatabaseError), Error> {
        let inputs = OnceCell::new();
        let mut tests = ForRequest {
            check: self,
            inputs: &inputs,
            variables: None,
            not_held: SmallVec::new(),
            database_error: Default::default(),
        };
        Ok((ask(&mut tests)?, tests.database_error))
    }

    /// Whether the subject has all roles of the grant's `also` and none of its `unless`.
    pub(crate) fn passes_role_tests(&self, grant: &Grant) -> Result<bool, Error> {
        if !grant.tests_roles() {
            return Ok(true);
        }
        match self.with_tests(|tests| tests.passes(grant))? {
            (Truth::Unknown, database_error) => database_error.into_result().map(|()| false),
            (truth, _) => Ok(truth == Truth::Yes),
        }
    }

    pub(crate) fn prohibitions(&self) -> impl Iterator<Item = &'a Prohibition> + use<'a> {
        self.snapshot.policy.prohibitions_of(self.resource.name.kind(), self.operation)
    }

    /// The first rule that forbids the request. It is an error if only a database could tell.
    pub(crate) fn prohibition(&self) -> Result<Option<&'a Prohibition>, Error> {
        self.first_applying(self.prohibitions())
    }

    pub(super) fn first_applying(
        &self,
        rules: impl Iterator<Item = &'a Prohibition>,
    ) -> Result<Option<&'a Prohibition>, Error> {
        let (mut rules, mut is_unknown) = (rules.peekable(), false);
        if rules.peek().is_none() {
            return Ok(None);
        }
        let (found, database_error) = self.with_tests(|tests| {
            for rule in rules {
                match tests.applies(rule)? {
                    Truth::Yes => return Ok(Some(rule)),
                    truth => is_unknown |= truth == Truth::Unknown,
                }
            }
            Ok(None)
        })?;
        if found.is_none() && is_unknown { database_error.into_result().map(|()| None) } else { Ok(found) }
    }

    /// Only the variables that the request's prohibitions read.
    fn prohibition_inputs(&self) -> Inputs<'a> {
        let conditions: SmallVec<[_; 16]> = self.prohibitions().filter_map(|rule| rule.when.as_ref()).collect();
        let read = ["subject", "resource", "action", "context", "now"]
            .into_iter()
            .filter(|name| conditions.iter().any(|it| it.reads(name)));
        read.map(|name| (name, self.prohibition_input(name))).collect()
    }

    pub(crate) fn prohibition_input(&self, name: &str) -> Input<'a> {
        match name {
            "subject" => self.snapshot.describe_as_stored(self.subject).into(),
            "resource" => self.snapshot.describe_as_stored(self.resource).into(),
            other => self.input(other),
        }
    }

    pub(super) fn prohibition_condition(&self, condition: &Expression) -> Result<bool, EvaluationError> {
        condition.test(|name| Some(self.prohibition_input(name)))
    }

    pub(super) fn holds_on_resource(&self, role: &RoleName, effect: Effect) -> Result<bool, Error> {
        self.trace_role(role, effect).0
    }

    /// A resource that is not stored counts as the child of its `parent`, or creating it would escape every test.
    pub(super) fn trace_role(&self, role: &RoleName, effect: Effect) -> (Result<bool, Error>, Trace) {
        let Check { mut snapshot, subject, mut resource, context, .. } = *self;
        if resource.node.is_none() {
            let parent = snapshot.claimed_parent(resource).and_then(|parent| snapshot.view.name(parent));
            let place = || Box::new(Draft::placing(snapshot.view, snapshot.places().chain([(resource.name, parent)])));
            snapshot.view = self.placed.get_or_init(place).laid_over(snapshot.view);
            resource.node = snapshot.view.find(resource.name);
        }
        let (mut evaluator, target) = (snapshot.evaluator_for(effect, context), Target::object(resource));
        let Some(role) = snapshot.policy.role(role.as_str()) else { return (Ok(false), Trace::default()) };
        let mut held = evaluator.holds(role, subject, &target);
        // A request must not lift a prohibition by contradicting what is stored.
        if effect == Effect::Exempts
            && held == Ok(true)
            && let Some(added) = snapshot.without_contradictions(subject)
        {
            held = evaluator.holds(role, ResolvedEntity { overlay: Some(&added), ..subject }, &target);
        }
        (held, evaluator.walker.trace().clone())
    }
}
