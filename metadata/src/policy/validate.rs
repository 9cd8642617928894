//! Checks that everything a policy names exists, and that its parts fit together.

use super::problem::{DocumentPath, Fault, MAX_PROBLEMS};
use super::{Action, Assignees, Grant, HoldingRule, Policy, RuleTime, look_up};
use crate::expression::Expression;
use crate::hook::Groups;
use crate::ids::{Operation, RoleName, TypeName};
use crate::path::{Path, Segment, Step};
use crate::period::Period;
use crate::suggest::UnknownName;

const MAX_OPERATIONS: usize = 1_000;
const PATH_KEYWORDS: [&str; 2] = ["self", "below"];
const RULE_VARIABLES: &[&str] = &["subject", "context", "now"];
pub(super) const ROLE_GRANT_VARIABLES: &[&str] = &["subject", "resource", "action", "context", "now"];
const ACTION_GRANT_VARIABLES: &[&str] = &["subject", "resource", "action", "context", "now", "ticket"];

/// Reports what it finds wrong with the validator's policy.
pub(super) type Check = fn(&mut Validator<'_>);

/// The checks without which a policy cannot be used, and so the only ones that a stored policy must pass.
///
/// This set is frozen, and with it the limits and parsers that a policy goes through on its way here: a broker cannot
/// open a store whose policy they refuse. They may learn to check a key that no earlier release accepted. Anything else
/// that is stricter belongs in [`ADMISSION_CHECKS`](super::admission::ADMISSION_CHECKS).
pub(super) const REQUIRED_CHECKS: &[Check] = &[
    |validator| validator.check_types(),
    |validator| validator.check_relations(),
    |validator| validator.check_roles(),
    |validator| validator.check_actions(),
    |validator| validator.check_prohibitions(),
    |validator| validator.check_routes(),
    |validator| validator.check_logins(),
    |validator| validator.check_hooks(),
    |validator| validator.check_role_views(),
    |validator| validator.check_object_views(),
    |validator| validator.check_self_service(),
    |validator| validator.check_processes(),
    |validator| validator.check_requests(),
    |validator| validator.check_console(),
    |validator| validator.check_notices(),
    |validator| validator.check_scim(),
];

#[derive(Clone, Debug)]
pub(super) struct PlacedExpression {
    pub expression: Expression,
    place: DocumentPath,
    /// It must come to true or false.
    is_condition: bool,
}

/// What the checks find wrong, and the expressions that they come across.
pub(super) fn run(policy: &Policy, checks: &[Check]) -> (Vec<Fault>, Vec<PlacedExpression>) {
    let mut validator = Validator { policy, faults: Vec::new(), expressions: Vec::new() };
    checks.iter().for_each(|check| check(&mut validator));
    (validator.faults, validator.expressions)
}

/// Goes on after a fault, so that one attempt reports all that is wrong.
pub(crate) struct Validator<'a> {
    pub policy: &'a Policy,
    faults: Vec<Fault>,
    expressions: Vec<PlacedExpression>,
}

impl Validator<'_> {
    pub(crate) fn fault_count(&self) -> usize {
        self.faults.len()
    }

    pub(crate) fn refuse(&mut self, place: DocumentPath, message: impl ToString) {
        self.faults.push(place.fault(message));
    }

    /// Each mistake comes with whether it was made.
    pub(super) fn refuse_each<const N: usize>(&mut self, place: &DocumentPath, mistakes: [(bool, &str); N]) {
        let made = mistakes.into_iter().filter(|(applies, _)| *applies);
        made.for_each(|(_, message)| self.refuse(place.clone(), message));
    }

    /// Takes a closure because looking for the nearest name is slow, and pointless once the report is full.
    pub(crate) fn resolve_name<T>(
        &mut self,
        place: DocumentPath,
        resolve: impl FnOnce() -> Result<T, UnknownName>,
    ) -> Option<T> {
        if self.faults.len() >= MAX_PROBLEMS {
            return None;
        }
        resolve().map_err(|unknown| self.faults.push(place.unknown_name(&unknown))).ok()
    }

    pub(crate) fn check_type_name(&mut self, kind: &TypeName, place: DocumentPath) -> bool {
        let policy = self.policy;
        self.resolve_name(place, || policy.check_type(kind.as_str())).is_some()
    }

    pub(crate) fn check_condition(&mut self, condition: Option<&Expression>, variables: &[&str], place: DocumentPath) {
        if let Some(expression) = condition.cloned() {
            self.check_expression(PlacedExpression { expression, place, is_condition: true }, variables);
        }
    }

    fn check_expression(&mut self, placed: PlacedExpression, variables: &[&str]) {
        self.resolve_name(placed.place.clone(), || placed.expression.check_variables(variables));
        self.expressions.push(placed);
    }

    pub(super) fn check_expressions_can_work(&mut self) {
        let flaws =
            self.policy.expressions.iter().filter_map(|PlacedExpression { expression, place, is_condition }| {
                Some(place.clone().flaw(&expression.flaw(*is_condition)?))
            });
        self.faults.extend(flaws.take(MAX_PROBLEMS));
    }

    pub(crate) fn check_role_names(&mut self, names: &[RoleName], place: &DocumentPath) {
        let roles = &self.policy.document.roles;
        for (index, name) in names.iter().enumerate() {
            self.resolve_name(place.index(index), || look_up("role", name.as_str(), roles));
        }
    }

    pub(super) fn check_operation(&mut self, kind: &TypeName, operation: &Operation, place: DocumentPath) {
        let policy = self.policy;
        self.resolve_name(place, || policy.check_operation(kind.as_str(), operation.as_str()));
    }

    fn check_types(&mut self) {
        for (name, kind) in &self.policy.document.types {
            let place = DocumentPath::root("types").key(name);
            if kind.operations.len() > MAX_OPERATIONS {
                self.refuse(place.key("operations"), format!("a type may have {MAX_OPERATIONS} operations"));
                continue;
            }
            for (stronger, weaker) in &kind.implies {
                let place = place.key("implies").key(stronger);
                self.check_operation(name, stronger, place.clone().on_key());
                for (index, operation) in weaker.iter().enumerate() {
                    self.check_operation(name, operation, place.index(index));
                }
            }
        }
    }

    fn check_relations(&mut self) {
        for (index, name) in self.policy.document.relations.iter().enumerate() {
            if PATH_KEYWORDS.contains(&name.as_str()) {
                self.refuse(
                    DocumentPath::root("relations").index(index),
                    format!("`{name}` is a word of the path language"),
                );
            }
        }
    }

    fn check_roles(&mut self) {
        self.faults.extend(self.policy.inheritance_fault.clone());
        for (name, role) in self.policy.roles() {
            let place = DocumentPath::root("roles").key(name);
            // Its default rule would turn the hierarchy, or a path keyword, into role assignments.
            let is_reserved = name.as_str() == "parent" || PATH_KEYWORDS.contains(&name.as_str());
            if is_reserved && self.policy.written["roles"][name.as_str()]["held_by"].is_null() {
                self.refuse(place.clone().on_key(), format!("a role named `{name}` needs its own `held_by`"));
            }
            for (index, rule) in role.rules().iter().enumerate() {
                self.check_rule(rule, &place.key("held_by").index(index));
            }
            self.check_grants(&role.grants, ROLE_GRANT_VARIABLES, &place);
        }
    }

    fn check_rule(&mut self, rule: &HoldingRule, place: &DocumentPath) {
        let document = &self.policy.document;
        rule.path.iter().for_each(|path| self.check_path(path, &place.key("path")));
        let view = rule.sql.as_ref().and_then(|name| {
            self.resolve_name(place.key("sql"), || look_up("role view", name.as_str(), &document.role_views))
        });
        if let Some(name) = &rule.role {
            self.resolve_name(place.key("role"), || look_up("role", name.as_str(), &document.roles));
        }
        let sources = [rule.path.is_some(), rule.query.is_some(), rule.sql.is_some()]
            .into_iter()
            .filter(|is_given| *is_given)
            .count();
        // An unknown view has been reported above, and should not cause a second problem here.
        let supports_time = rule.path.is_some()
            || (rule.at == RuleTime::AsOf && rule.sql.is_some() && view.is_none_or(|view| view.uses_as_of()));
        let mistakes = [
            (sources > 1, "a `held_by` rule has only one of `path`, `query` and `sql`"),
            (
                sources == 0 && rule.role.is_none() && rule.when.is_none(),
                "a `held_by` rule needs `path`, `role`, `query`, `sql` or `when`",
            ),
            (
                rule.role.is_some() && (rule.query.is_some() || rule.sql.is_some()),
                "`role` goes with `path` and `when` only",
            ),
            (
                rule.at != RuleTime::Now && !supports_time,
                "`at` needs a `path`, or for `as_of` a role view that uses `:as_of`",
            ),
            (rule.deputies && rule.query.is_none(), "`deputies` needs a `query`"),
            (rule.sql_role.is_some() && rule.sql.is_none(), "`sql_role` needs `sql`"),
        ];
        self.refuse_each(place, mistakes);
        self.check_condition(rule.when.as_ref(), RULE_VARIABLES, place.key("when"));
    }

    fn check_path(&mut self, path: &Path, place: &DocumentPath) {
        let policy = self.policy;
        for step in path.segments().iter().flat_map(Segment::steps) {
            self.resolve_name(place.clone(), || match step {
                Step::Follow(relation, ..) => policy.check_relation(relation.as_str()),
                Step::Nearest(kind, _) => policy.check_type(kind.as_str()),
                Step::Below => Ok(()),
            });
        }
    }

    fn check_grants(&mut self, grants: &[Grant], variables: &[&str], owner: &DocumentPath) {
        for (index, grant) in grants.iter().enumerate() {
            let place = owner.key("grants").index(index);
            // For an unknown type, the operations would only repeat the same mistake.
            if self.check_type_name(&grant.kind, place.key("type")) {
                for (index, operation) in grant.operations.iter().enumerate() {
                    self.check_operation(&grant.kind, operation, place.key("operations").index(index));
                }
            }
            self.check_path(&grant.path, &place.key("path"));
            self.check_condition(grant.when.as_ref(), variables, place.key("when"));
            self.check_tested_roles(&grant.also, place.key("also"));
            self.check_tested_roles(&grant.unless, place.key("unless"));
            if grant.agents.is_some() && !variables.contains(&"ticket") {
                self.refuse(place.key("agents"), "`agents` is for an action's grant: an agent gets nothing from roles");
            }
            if grant.also.iter().any(|role| grant.unless.contains(role)) {
                self.refuse(place, "a role cannot be in both `also` and `unless`");
            }
        }
    }

    pub(super) fn check_people(&mut self, people: Option<&Assignees>, owner: &DocumentPath, key: &str) {
        let Some(Assignees { roles, query }) = people else { return };
        self.check_role_names(roles, &owner.key(key).key("roles"));
        if roles.is_empty() == query.is_none() {
            self.refuse(owner.key(key), format!("`{key}` needs either `roles` or `query`"));
        }
    }

    fn check_actions(&mut self) {
        for (name, action) in self.policy.actions() {
            let place = DocumentPath::root("actions").key(name);
            self.check_action(action, &place);
            let has_assignees = !self.policy.written["actions"][name.as_str()]["assignees"].is_null();
            if action.route_by_views && (has_assignees || action.views.values().all(|view| view.roles.is_empty())) {
                self.refuse(place.key("route_by_views"), "this is for an action with `views` and no `assignees`");
            }
        }
    }

    fn check_action(&mut self, action: &Action, place: &DocumentPath) {
        self.check_type_name(&action.object, place.key("object"));
        if action.ttl() > action.max_ttl {
            self.refuse(place.key("ttl"), format!("`ttl` is longer than `max_ttl`, which is {}", action.max_ttl));
        }
        self.check_grants(&action.grants, ACTION_GRANT_VARIABLES, place);
        self.check_people(action.assignees.as_ref(), place, "assignees");
        self.check_people(
            action.agents.as_ref().filter(|it| !it.roles.is_empty() || it.query.is_some()),
            place,
            "agents",
        );
        for (name, view) in &action.views {
            self.check_role_names(&view.roles, &place.key("views").key(name).key("roles"));
        }
        let policy = self.policy;
        for (index, name) in action.next.iter().enumerate() {
            let next = self.resolve_name(place.key("next").index(index), || policy.known_action(name.as_str()));
            if next.is_some_and(|next| next.object != action.object) {
                self.refuse(place.key("next").index(index), format!("`{name}` is about another type of object"));
            }
        }
    }

    fn check_role_views(&mut self) {
        let document = &self.policy.document;
        for (name, database) in &document.databases {
            if database.timeout > Period::seconds(30) || !(1..=100).contains(&database.connections) {
                self.refuse(
                    DocumentPath::root("databases").key(name),
                    "a database has a `timeout` of up to 30s and 1 to 100 `connections`",
                );
            }
        }
        for (name, view) in &document.role_views {
            let place = DocumentPath::root("role_views").key(name);
            self.resolve_name(place.key("database"), || {
                look_up("database", view.database.as_str(), &document.databases)
            });
            self.check_type_name(&view.subject, place.key("subject"));
            self.check_type_name(&view.object, place.key("object"));
        }
    }

    fn check_self_service(&mut self) {
        let policy = self.policy;
        if policy.self_service().deputies_among.iter().any(|query| !query.context_reads().is_empty()) {
            self.refuse(DocumentPath::root("self_service").key("deputies_among"), "there is no context here");
        }
        if policy.self_service().deputies && policy.check_relation("deputy").is_err() {
            self.refuse(
                DocumentPath::root("self_service").key("deputies"),
                "this needs `deputy` among the `relations`",
            );
        }
    }

    fn check_hooks(&mut self) {
        let policy = self.policy;
        for (name, hook) in policy.hooks() {
            let place = DocumentPath::root("hooks").key(name);
            if let Some(Groups { kind, relation }) = &hook.groups {
                self.check_type_name(kind, place.key("groups").key("type"));
                self.resolve_name(place.key("groups").key("relation"), || policy.check_relation(relation.as_str()));
            } else if hook.group.is_some() {
                self.refuse(place.key("group"), "`group` needs `groups`, which says what a group is");
            }
            for (key, is_required, expression) in hook.clone().expressions() {
                let Some(expression) = expression else {
                    if is_required {
                        self.refuse(place.clone(), format!("the hook needs `{key}`"));
                    }
                    continue;
                };
                // The likeliest slip is a name written without the quotes that make it text in CEL.
                let source = expression.source();
                if policy.action(source).is_some() {
                    self.refuse(place.key(key), format!("this is CEL, in which text has quotes: write \"'{source}'\""));
                    continue;
                }
                let placed =
                    PlacedExpression { expression: expression.clone(), place: place.key(key), is_condition: false };
                self.check_expression(placed, &["payload", "hook"]);
                // Only an action that does not depend on the payload can be checked now. Empty text means no work.
                let constant = expression.evaluate(|_| None).ok().filter(|_| key == "action");
                if let Some(action) =
                    constant.as_ref().and_then(|action| action.as_str()).filter(|action| !action.is_empty())
                {
                    self.resolve_name(place.key(key), || policy.known_action(action));
                }
            }
        }
    }
}
