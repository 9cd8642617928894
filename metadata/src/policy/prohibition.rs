//! The rules of `forbid`.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fmt;

use fixedbitset::FixedBitSet;
use schemars::JsonSchema;
use serde::Deserialize;

use super::document::{Document, ObjectType};
use super::problem::DocumentPath;
use super::validate::ROLE_GRANT_VARIABLES;
use super::{Policy, Validator};
use crate::expression::Expression;
use crate::ids::{Label, Operation, RelationName, RoleName, TypeName};
use crate::path::{Segment, Step};
use crate::suggest::UnknownName;

const MAX_PROHIBITIONS: usize = 1_000;
/// Of one list in `also`, `unless`, `roles` or `except`.
const MAX_TESTED_ROLES: usize = 100;

/// Denies a request that all its parts apply to, whatever roles and tickets give.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Prohibition {
    /// Names the rule in explanations and in the decision log.
    pub name: Label,
    /// The resource's type. Without it, any.
    #[serde(rename = "type")]
    pub(crate) kind: Option<TypeName>,
    /// These, and all that imply them. Without it, any.
    pub(crate) operations: Option<Vec<Operation>>,
    /// The subject holds one of these on the resource. Without it, any subject.
    pub roles: Option<Vec<RoleName>>,
    /// A condition over `subject`, `resource`, `action`, `context` and `now`. One that fails counts as true.
    pub when: Option<Expression>,
    /// The subject holds none of these on the resource.
    #[serde(default)]
    pub except: Vec<RoleName>,
}

impl fmt::Display for Prohibition {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn list(names: &[impl AsRef<str>]) -> String {
            Vec::from_iter(names.iter().map(AsRef::as_ref)).join(", ")
        }
        let operations = self.operations.as_deref().map_or_else(|| "anything".into(), list);
        write!(formatter, "{}: {operations} on {}", self.name, self.kind.as_ref().map_or("any type", AsRef::as_ref))?;
        self.roles.iter().try_for_each(|roles| write!(formatter, " for {}", list(roles)))?;
        self.when.iter().try_for_each(|when| write!(formatter, " when {when}"))?;
        if self.except.is_empty() { Ok(()) } else { write!(formatter, " except for {}", list(&self.except)) }
    }
}

/// For each type and operation, the positions of the rules that cover it.
#[derive(Clone, Debug, Default)]
pub(super) struct ProhibitionIndex(HashMap<TypeName, HashMap<Operation, FixedBitSet>>);

impl ProhibitionIndex {
    pub(super) fn new(document: &Document) -> Self {
        let rules = &document.forbid[..document.forbid.len().min(MAX_PROHIBITIONS)];
        let each = document.types.iter().map(|(name, kind)| (name.clone(), rules_by_operation(rules, name, kind)));
        Self(each.filter(|(_, operations)| !operations.is_empty()).collect())
    }
}

fn rules_by_operation(rules: &[Prohibition], name: &TypeName, kind: &ObjectType) -> HashMap<Operation, FixedBitSet> {
    let mut stronger = HashMap::<_, Vec<_>>::new();
    for (operation, implied) in &kind.implies {
        implied.iter().for_each(|weaker| stronger.entry(weaker).or_default().push(operation));
    }
    let mut covering = HashMap::new();
    for (position, rule) in rules.iter().enumerate().filter(|(_, rule)| rule.kind.iter().all(|own| own == name)) {
        let listed = |operation: &&Operation| rule.operations.iter().all(|own| own.contains(operation));
        let mut queue = Vec::from_iter(kind.operations.iter().filter(listed));
        while let Some(operation) = queue.pop() {
            let positions =
                covering.entry(operation.clone()).or_insert_with(|| FixedBitSet::with_capacity(rules.len()));
            if !positions.put(position) && rule.operations.is_some() {
                queue.extend(stronger.get(operation).into_iter().flatten());
            }
        }
    }
    covering
}

impl Policy {
    /// All rules of `forbid`, in the policy's order.
    pub fn prohibitions(&self) -> &[Prohibition] {
        &self.document.forbid
    }

    /// Those whose `type` and `operations` cover an operation on a type.
    pub fn prohibitions_of(&self, kind: &str, operation: &str) -> impl Iterator<Item = &Prohibition> + use<'_> {
        let positions = self.prohibition_index.0.get(kind).and_then(|operations| operations.get(operation));
        positions.into_iter().flat_map(FixedBitSet::ones).filter_map(|position| self.document.forbid.get(position))
    }

    /// Whether it has a `forbid` rule or a grant with `unless`.
    pub fn has_restrictions(&self) -> bool {
        !self.prohibitions().is_empty() || self.grants().any(|grant| !grant.unless.is_empty())
    }

    fn restricting_roles(&self) -> HashSet<&RoleName> {
        let in_grants = self.grants().flat_map(|grant| &grant.unless);
        self.prohibitions().iter().flat_map(|it| it.roles.iter().flatten()).chain(in_grants).collect()
    }

    /// The relations that are named after a role in `unless` or `forbid`, but take nothing away.
    pub fn ineffective_restrictions(&self) -> BTreeSet<RelationName> {
        let restricting = self.restricting_relations();
        let named = self.restricting_roles().into_iter().map(RoleName::relation);
        named.filter(|name| !restricting.contains(name) && !self.document.relations.contains(name)).collect()
    }

    /// The relations that lead to a role in `unless` or in a prohibition's `roles`. Adding one can take access away.
    /// `parent` is not among them, since nearly every write adds that.
    pub fn restricting_relations(&self) -> BTreeSet<RelationName> {
        let roles = self.restricting_roles().into_iter().filter_map(|name| self.role(name.as_str()));
        let rules = roles.flat_map(|role| role.expanded_rules());
        let mut relations = BTreeSet::new();
        for part in rules.flat_map(|rule| rule.parts()) {
            for step in part.path.iter().flat_map(|path| path.segments()).flat_map(Segment::steps) {
                relations.extend(if let Step::Follow(name, ..) = step { Some(name.clone()) } else { None });
            }
            relations.extend(part.query.as_ref().map(|_| RelationName::OCCUPIES));
        }
        relations.remove(&RelationName::PARENT);
        relations
    }
}

impl Validator<'_> {
    pub(super) fn check_tested_roles(&mut self, names: &[RoleName], place: DocumentPath) {
        match names.len() {
            ..=MAX_TESTED_ROLES => self.check_role_names(names, &place),
            _ => self.refuse(place, format!("this list may have {MAX_TESTED_ROLES} roles")),
        }
    }

    pub(super) fn check_prohibitions(&mut self) {
        let (rules, mut names) = (self.policy.prohibitions(), HashSet::new());
        if rules.len() > MAX_PROHIBITIONS {
            return self.refuse(DocumentPath::root("forbid"), format!("`forbid` may have {MAX_PROHIBITIONS} rules"));
        }
        for (index, rule) in rules.iter().enumerate() {
            let (place, Prohibition { name, kind, operations, roles, when, except }) =
                (DocumentPath::root("forbid").index(index), rule);
            let mistakes = [
                (!names.insert(name), "another rule has this `name`"),
                (
                    kind.is_none() && operations.is_none() && roles.is_none() && when.is_none() && except.is_empty(),
                    "a rule with nothing but a `name` would forbid everything",
                ),
                (
                    operations.as_ref().is_some_and(Vec::is_empty),
                    "with no `operations` it never applies; for all, leave the key out",
                ),
                (
                    roles.as_ref().is_some_and(Vec::is_empty),
                    "with no `roles` it never applies; for everyone, leave the key out",
                ),
                (
                    roles.iter().flatten().any(|role| except.contains(role)),
                    "a role cannot be in both `roles` and `except`",
                ),
            ];
            self.refuse_each(&place, mistakes);
            if kind.as_ref().is_none_or(|kind| self.check_type_name(kind, place.key("type"))) {
                for (index, operation) in operations.iter().flatten().enumerate() {
                    self.check_forbidden_operation(kind.as_ref(), operation, place.key("operations").index(index));
                }
            }
            self.check_tested_roles(roles.as_deref().unwrap_or_default(), place.key("roles"));
            self.check_tested_roles(except, place.key("except"));
            self.check_condition(when.as_ref(), ROLE_GRANT_VARIABLES, place.key("when"));
        }
    }

    fn check_forbidden_operation(&mut self, kind: Option<&TypeName>, operation: &Operation, place: DocumentPath) {
        if let Some(kind) = kind {
            return self.check_operation(kind, operation, place);
        }
        let all = self.policy.document.types.values().flat_map(|kind| &kind.operations);
        if !all.clone().any(|known| known == operation) {
            self.resolve_name(place, || Err::<(), _>(UnknownName::new("operation", operation.as_str(), all)));
        }
    }
}
