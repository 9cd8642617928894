//! The policy: read, validated and ready to be asked.

mod admission;
mod document;
mod inheritance;
mod logins;
mod object_view;
mod people;
mod problem;
mod prohibition;
mod role_view;
mod routes;
mod row_paths;
mod source;
mod validate;
mod warnings;

use std::collections::{BTreeSet, HashMap};

use indexmap::{IndexMap, IndexSet};
use serde_json::Value;

use self::admission::ADMISSION_CHECKS;
pub use self::document::{Action, ActionView, Assignees, Grant, Help, HoldingRule, Role, RuleTime, SelfService};
use self::document::{Document, ObjectType};
pub use self::inheritance::ExpandedRule;
pub use self::object_view::ObjectView;
pub(crate) use self::problem::DocumentPath;
use self::problem::Fault;
pub use self::problem::{PolicyError, PolicyProblem};
pub use self::prohibition::Prohibition;
use self::prohibition::ProhibitionIndex;
pub use self::role_view::{Database, RoleView};
pub use self::row_paths::RelationBesideHierarchy;
pub use self::source::read_yaml;
pub(crate) use self::validate::Validator;
use self::validate::{Check, PlacedExpression, REQUIRED_CHECKS};
use crate::hook::Hook;
use crate::ids::{ActionName, Label, Operation, RelationName, RoleName, TypeName};
use crate::login::Site;
use crate::path::Path;
use crate::process::{Flow, Process, Violation};
use crate::route::{ProtectedResource, RouteIndex};
use crate::suggest::UnknownName;

/// A valid policy. The default declares nothing and so allows nothing.
///
/// ```
/// use hallpass_metadata::Policy;
///
/// let text = "
/// version: 1
/// types:
///   report: {operations: [read, edit], implies: {edit: [read]}}
/// roles:
///   editor: {grants: [{type: report, operations: [edit]}]}
/// ";
/// let policy = Policy::parse(text)?;
/// assert!(policy.role_grants("report").any(|(_, _, grant)| grant.gives("report", "read")));
///
/// let error = Policy::parse(&text.replace("type: report", "type: repotr")).unwrap_err();
/// assert_eq!(error.problems()[0].path, "roles.editor.grants[0].type");
/// assert_eq!(error.problems()[0].suggestion.as_deref(), Some("report"));
/// # Ok::<(), hallpass_metadata::PolicyError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Policy {
    /// Empty unless the policy was parsed from text.
    text: String,
    /// Without defaults or presets. This is the form that is stored, so each release applies its own.
    written: Value,
    document: Document,
    relations: BTreeSet<RelationName>,
    /// For each type, the (role, grant) positions that give something on it.
    role_grants: HashMap<TypeName, Vec<(usize, usize)>>,
    prohibition_index: ProhibitionIndex,
    /// Why the roles' rules could not be expanded.
    inheritance_fault: Option<Fault>,
    /// Every expression, as the required checks came across it.
    expressions: Vec<PlacedExpression>,
    relations_beside_hierarchy: Vec<RelationBesideHierarchy>,
    route_index: RouteIndex,
    protected_resources: Vec<ProtectedResource>,
    /// By their hosts.
    sites: HashMap<String, Vec<Site>>,
}

impl Default for Policy {
    fn default() -> Self {
        Self::prepare(serde_json::json!({"version": 1}), Document::default())
    }
}

impl serde::Serialize for Policy {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.written.serialize(serializer)
    }
}

impl schemars::JsonSchema for Policy {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Policy".into()
    }

    fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
        // It is written out as it was read, with no default filled in.
        match generator.contract().is_serialize() {
            true => schemars::json_schema!({"type": "object", "description": "A policy, as it was written."}),
            false => Document::json_schema(generator),
        }
    }
}

impl Policy {
    /// Reads and validates YAML or JSON.
    pub fn parse(text: &str) -> Result<Self, PolicyError> {
        Self::parse_draft(text)?.without_violations()
    }

    /// Like [`Policy::parse`], but lets processes violate their patterns, so that [`Policy::violations`] can list that.
    pub fn parse_draft(text: &str) -> Result<Self, PolicyError> {
        Self::load(source::read(text)?, text, ADMISSION_CHECKS)
    }

    /// Like [`Policy::parse_draft`], for what [`Policy::as_json`] gave. There is no text, so problems have a path but
    /// no real position.
    pub fn from_json(written: Value) -> Result<Self, PolicyError> {
        Self::load(written, "", ADMISSION_CHECKS)
    }

    /// Opens a policy that a broker has stored, and fails only if it cannot be used at all.
    ///
    /// Whatever an earlier release accepted opens here, even if it would be refused today. [`Policy::problems`] says
    /// why it would be.
    pub fn from_stored(written: Value) -> Result<Self, PolicyError> {
        Self::load(written, "", &[])
    }

    fn load(written: Value, text: &str, admission_checks: &[Check]) -> Result<Self, PolicyError> {
        let document = source::to_document(written.clone()).map_err(|fault| problem::locate(text, vec![fault]))?;
        let mut policy = Self { text: text.to_owned(), ..Self::prepare(written, document) };
        let mut faults;
        (faults, policy.expressions) = validate::run(&policy, REQUIRED_CHECKS);
        policy.relations_beside_hierarchy = policy.find_relations_beside_hierarchy();
        policy.note_flags_in_views();
        // Admission checks may assume a usable policy, so they run only once the required ones have found nothing.
        if faults.is_empty() {
            (faults, _) = validate::run(&policy, admission_checks);
        }
        if faults.is_empty() { Ok(policy) } else { Err(problem::locate(text, faults)) }
    }

    /// What would get this policy refused if it were sent today, violated patterns included: at most 50 problems, and
    /// none for a policy from [`Policy::parse`]. Without the policy's text they have a path but no real position.
    ///
    /// It searches the runs of every process that has patterns, which can take seconds.
    pub fn problems(&self) -> Vec<PolicyProblem> {
        self.problems_under(ADMISSION_CHECKS)
    }

    fn problems_under(&self, admission_checks: &[Check]) -> Vec<PolicyProblem> {
        let (mut faults, _) = validate::run(self, admission_checks);
        faults.extend(self.violation_faults());
        problem::locate(&self.text, faults).0
    }

    /// Refuses a policy that has [problems](Self::problems), such as a process that violates its own patterns.
    pub fn without_violations(self) -> Result<Self, PolicyError> {
        let problems = self.problems();
        if problems.is_empty() { Ok(self) } else { Err(PolicyError(problems)) }
    }

    fn violation_faults(&self) -> Vec<Fault> {
        let fault = |violation: Violation| {
            let scope = violation
                .subprocess
                .iter()
                .fold(DocumentPath::root("processes").key(&violation.process), |place, name| {
                    place.key("subprocesses").key(name)
                });
            let run = violation
                .run
                .map(|run| format!(" (run: {})", run.iter().map(Label::as_str).collect::<Vec<_>>().join(", ")));
            let Violation { pattern, name, message, .. } = violation;
            scope
                .key("patterns")
                .index(violation.position)
                .fault(format!("`{name}` (role pattern {pattern}) is violated: {message}{}", run.unwrap_or_default()))
        };
        self.violations().into_iter().map(fault).collect()
    }

    /// How the processes violate their patterns.
    pub fn violations(&self) -> Vec<Violation> {
        self.processes().flat_map(|(name, process)| process.violations(name, self)).collect()
    }

    /// A refusal of the policy for something that only the view's database could tell.
    pub fn refuse_role_view(&self, name: &Label, message: impl ToString) -> PolicyError {
        problem::locate(&self.text, vec![DocumentPath::root("role_views").key(name).key("query").fault(message)])
    }

    /// A refusal of the policy for something that only the cases of a process could tell.
    pub fn refuse_process(&self, name: &Label, message: impl ToString) -> PolicyError {
        problem::locate(&self.text, vec![DocumentPath::root("processes").key(name).key("tasks").fault(message)])
    }

    /// The actions whose tickets may have other tuples or other eligible assignees under `next`.
    pub fn actions_changed_by(&self, next: &Self) -> BTreeSet<ActionName> {
        let (old, new) = (&self.written, &next.written);
        // The order of roles settles ties in precedence, and `==` ignores it.
        let text = Value::to_string;
        // Types, roles and the other shared sections can bear on any action. These bear on none.
        let apart = ["actions", "routes", "hooks", "logins", "notices", "console", "scim"];
        let is_shared = |section: &&String| !apart.contains(&section.as_str());
        let sections = [old, new].into_iter().filter_map(Value::as_object).flat_map(|sections| sections.keys());
        let all = sections.filter(is_shared).any(|section| text(&old[section]) != text(&new[section]));
        let differs =
            |name: &&ActionName| all || text(&old["actions"][name.as_str()]) != text(&new["actions"][name.as_str()]);
        self.actions().chain(next.actions()).map(|(name, _)| name).filter(differs).cloned().collect()
    }

    #[doc(hidden)]
    pub fn scim(&self) -> &crate::scim::Mapping {
        &self.document.scim
    }

    /// Fills in defaults and builds the indexes. It runs before validation, so it must put up with unknown names.
    fn prepare(written: Value, mut document: Document) -> Self {
        let Document { types, roles, actions, .. } = &mut document;
        let mut role_grants: HashMap<_, Vec<_>> = HashMap::new();
        for (position, (name, role)) in roles.iter_mut().enumerate() {
            // Only a missing `held_by` gets the default. An empty list means that nobody holds the role.
            let by_relation =
                || vec![HoldingRule { path: Some(Path::along(name.relation())), ..HoldingRule::default() }];
            for rule in role.held_by.get_or_insert_with(by_relation).iter_mut().filter(|rule| rule.sql.is_some()) {
                rule.sql_role.get_or_insert_with(|| name.to_string());
            }
            for (index, grant) in role.grants.iter().enumerate() {
                role_grants.entry(grant.kind.clone()).or_default().push((position, index));
            }
        }
        let grants = roles.values_mut().map(|role| &mut role.grants);
        for grant in grants.chain(actions.values_mut().map(|action| &mut action.grants)).flatten() {
            grant.implied =
                types.get(&grant.kind).map(|kind| implied_operations(kind, &grant.operations)).unwrap_or_default();
            grant.fingerprint = grant.compute_fingerprint();
        }
        let inheritance_fault = inheritance::expand(roles).err();
        for action in actions.values_mut().filter(|action| action.route_by_views && action.assignees.is_none()) {
            let named: IndexSet<_> = action.views.values().flat_map(|view| &view.roles).cloned().collect();
            let known = Vec::from_iter(named.into_iter().filter(|name| roles.contains_key(name)));
            action.assignees = (!known.is_empty()).then_some(Assignees { roles: known, query: None });
        }
        document.hooks.values_mut().for_each(Hook::apply_preset);
        document.object_views.values_mut().for_each(ObjectView::infer_parents);
        document.processes.values_mut().for_each(|process| process.flow = Flow::of(process));
        let undeclared = document.roles.keys().map(RoleName::relation).chain([RelationName::PARENT]);
        let relations = document.relations.iter().cloned().chain(undeclared).collect();
        let (route_index, sites) = (RouteIndex::new(&document.routes), logins::prepare_sites(&mut document));
        let (prohibition_index, expressions) = (ProhibitionIndex::new(&document), Vec::new());
        Self {
            protected_resources: ProtectedResource::all_of(&document.routes),
            text: String::new(),
            written,
            document,
            relations,
            role_grants,
            prohibition_index,
            inheritance_fault,
            expressions,
            relations_beside_hierarchy: Vec::new(),
            route_index,
            sites,
        }
    }

    /// Whether the first release would refuse or misread one of its paths, queries or expressions.
    pub fn has_newer_syntax(&self) -> bool {
        let rules = || self.roles().flat_map(|(_, role)| role.rules());
        let mut paths = rules().filter_map(|rule| rule.path.as_ref()).chain(self.grants().map(|grant| &grant.path));
        let assignees = self.actions().filter_map(|(_, action)| action.assignees.as_ref()).map(|it| &it.query);
        let queries = rules().map(|rule| &rule.query).chain(assignees);
        paths.any(Path::has_group)
            || queries.flatten().any(|query| !query.context_reads().is_empty())
            || self.expressions.iter().any(|placed| placed.expression.uses_extensions())
    }

    /// The grants of all roles and actions.
    pub fn grants(&self) -> impl Iterator<Item = &Grant> {
        self.roles().flat_map(|(_, role)| &role.grants).chain(self.actions().flat_map(|(_, action)| &action.grants))
    }

    /// The policy as it was written, as JSON.
    pub fn as_json(&self) -> &Value {
        &self.written
    }

    /// The names of the types.
    pub fn types(&self) -> impl Iterator<Item = &TypeName> {
        self.document.types.keys()
    }

    /// Whether the type is declared.
    pub fn has_type(&self, name: &str) -> bool {
        self.document.types.contains_key(name)
    }

    /// Fails if the type is not declared.
    pub fn check_type(&self, name: &str) -> Result<(), UnknownName> {
        if self.has_type(name) { Ok(()) } else { Err(UnknownName::new("type", name, self.types())) }
    }

    /// The names of the relations, with `parent` and those of the roles.
    pub fn relations(&self) -> impl Iterator<Item = &RelationName> {
        self.relations.iter()
    }

    /// Fails if the relation is not known.
    pub fn check_relation(&self, name: &str) -> Result<(), UnknownName> {
        if self.relations.contains(name) { Ok(()) } else { Err(UnknownName::new("relation", name, self.relations())) }
    }

    /// The operations of a type; none for an unknown type.
    pub fn operations(&self, kind: &str) -> &[Operation] {
        self.document.types.get(kind).map_or(&[], |kind| &kind.operations)
    }

    /// Fails if the type is not declared, or does not have the operation.
    pub fn check_operation(&self, kind: &str, operation: &str) -> Result<(), UnknownName> {
        self.check_type(kind)?;
        let declared = self.operations(kind);
        if declared.iter().any(|name| name.as_str() == operation) {
            Ok(())
        } else {
            Err(UnknownName::new("operation", operation, declared))
        }
    }

    /// Whether `stronger` is `weaker` or implies it.
    pub fn implies(&self, kind: &str, stronger: &Operation, weaker: &Operation) -> bool {
        let kind = self.document.types.get(kind);
        kind.is_some_and(|kind| implied_operations(kind, std::slice::from_ref(stronger)).contains(weaker))
    }

    /// The operation itself, and then all that it implies.
    pub fn implied_by(&self, kind: &str, operation: &Operation) -> Vec<Operation> {
        let kind = self.document.types.get(kind);
        kind.map(|kind| implied_operations(kind, std::slice::from_ref(operation))).unwrap_or_default()
    }

    /// All roles, in the policy's order.
    pub fn roles(&self) -> impl Iterator<Item = (&RoleName, &Role)> {
        self.document.roles.iter()
    }

    /// The role with its default `held_by` filled in, or nothing if the policy has none of this name.
    pub fn role(&self, name: &str) -> Option<&Role> {
        self.document.roles.get(name)
    }

    /// The grants that roles have on objects of a type.
    pub fn role_grants(&self, kind: &str) -> impl Iterator<Item = (&RoleName, &Role, &Grant)> + use<'_> {
        self.role_grants.get(kind).into_iter().flatten().filter_map(|&(position, index)| {
            let (name, role) = self.document.roles.get_index(position)?;
            Some((name, role, role.grants.get(index)?))
        })
    }

    /// All action types, in the policy's order.
    pub fn actions(&self) -> impl Iterator<Item = (&ActionName, &Action)> {
        self.document.actions.iter()
    }

    /// One action type.
    pub fn action(&self, name: &str) -> Option<&Action> {
        self.document.actions.get(name)
    }

    /// One action type, or the nearest name.
    pub fn known_action(&self, name: &str) -> Result<&Action, UnknownName> {
        look_up("action", name, &self.document.actions)
    }

    /// A role's rank in role patterns.
    pub(crate) fn authority(&self, role: &RoleName) -> i64 {
        self.role(role.as_str()).map_or(0, |role| role.authority)
    }

    /// All processes, in the policy's order.
    pub fn processes(&self) -> impl Iterator<Item = (&Label, &Process)> {
        self.document.processes.iter()
    }

    /// Nothing if the policy has no process of this name; [`Policy::known_process`] suggests one.
    pub fn process(&self, name: &Label) -> Option<&Process> {
        self.document.processes.get(name)
    }

    /// One process, or the nearest name.
    pub fn known_process(&self, name: &Label) -> Result<&Process, UnknownName> {
        look_up("process", name.as_str(), &self.document.processes)
    }

    /// All role views, each with its database.
    pub fn role_views(&self) -> impl Iterator<Item = (&Label, &RoleView, &Database)> {
        self.document
            .role_views
            .iter()
            .filter_map(|(name, view)| Some((name, view, self.document.databases.get(&view.database)?)))
    }

    /// One role view and its database.
    pub fn role_view(&self, name: &Label) -> Option<(&RoleView, &Database)> {
        let view = self.document.role_views.get(name)?;
        Some((view, self.document.databases.get(&view.database)?))
    }

    /// What people may change about themselves.
    pub fn self_service(&self) -> &SelfService {
        &self.document.self_service
    }

    /// All webhooks, in the policy's order, with their presets filled in.
    pub fn hooks(&self) -> impl Iterator<Item = (&Label, &Hook)> {
        self.document.hooks.iter()
    }

    /// The webhook at `/v1/hooks/NAME`, with its preset filled in.
    pub fn hook(&self, name: &str) -> Option<&Hook> {
        self.document.hooks.get(name)
    }
}

pub(crate) fn look_up<'a, N, V>(what: &'static str, name: &str, all: &'a IndexMap<N, V>) -> Result<&'a V, UnknownName>
where
    N: std::borrow::Borrow<str> + AsRef<str> + std::hash::Hash + Eq,
{
    all.get(name).ok_or_else(|| UnknownName::new(what, name, all.keys()))
}

/// `operations` and everything that follows from them.
fn implied_operations(kind: &ObjectType, operations: &[Operation]) -> Vec<Operation> {
    let mut all: IndexSet<&Operation> = operations.iter().collect();
    // The set is its own queue, so operations that imply each other end the loop.
    let mut next = 0;
    while let Some(&operation) = all.get_index(next) {
        all.extend(kind.implies.get(operation).into_iter().flatten());
        next += 1;
    }
    all.into_iter().cloned().collect()
}

#[cfg(test)]
mod tests;
