//! Checks that everything a policy names exists, and that its parts fit together.

use super::problem::{Fault, MAX_PROBLEMS, Place};
use super::{Action, Grant, HoldingRule, Policy, RuleTime, known};
use crate::expression::Expression;
use crate::ids::{Operation, RoleName, TypeName};
use crate::path::{Path, Step};
use crate::period::Period;
use crate::suggest::UnknownName;

const MAX_ROUTES: usize = 5_000;
const MAX_OPERATIONS: usize = 1_000;
const PATH_KEYWORDS: [&str; 2] = ["self", "below"];
const RULE_VARIABLES: &[&str] = &["subject", "context", "now"];
const ROLE_GRANT_VARIABLES: &[&str] = &["subject", "resource", "action", "context", "now"];
const ACTION_GRANT_VARIABLES: &[&str] = &["subject", "resource", "action", "context", "now", "ticket"];

pub(super) fn faults(policy: &Policy) -> Vec<Fault> {
    let mut validator = Validator { policy, faults: Vec::new() };
    validator.types();
    validator.relations();
    validator.roles();
    for (name, action) in policy.actions() {
        validator.action(action, &Place::root("actions").key(name));
    }
    validator.routes();
    validator.hooks();
    validator.role_views();
    validator.self_service();
    for (name, process) in policy.processes() {
        validator.process(process, &Place::root("processes").key(name));
    }
    validator.faults
}

pub(crate) struct Validator<'a> {
    pub policy: &'a Policy,
    faults: Vec<Fault>,
}

impl Validator<'_> {
    pub(crate) fn fault_count(&self) -> usize {
        self.faults.len()
    }

    pub(crate) fn refuse(&mut self, place: Place, message: impl ToString) {
        self.faults.push(place.fault(message));
    }

    /// Takes a closure because looking for the nearest name is slow, and pointless once the report is full.
    pub(crate) fn name<T>(&mut self, place: Place, look_up: impl FnOnce() -> Result<T, UnknownName>) -> Option<T> {
        if self.faults.len() >= MAX_PROBLEMS {
            return None;
        }
        look_up().map_err(|unknown| self.faults.push(place.unknown(&unknown))).ok()
    }

    pub(crate) fn kind(&mut self, kind: &TypeName, place: Place) -> bool {
        let policy = self.policy;
        self.name(place, || policy.check_type(kind.as_str())).is_some()
    }

    pub(crate) fn condition(&mut self, condition: Option<&Expression>, variables: &[&str], place: Place) {
        self.name(place, || condition.map_or(Ok(()), |condition| condition.check_variables(variables)));
    }

    pub(crate) fn role_names(&mut self, names: &[RoleName], place: &Place) {
        let roles = &self.policy.document.roles;
        for (index, name) in names.iter().enumerate() {
            self.name(place.index(index), || known("role", name.as_str(), roles));
        }
    }

    fn operation(&mut self, kind: &TypeName, operation: &Operation, place: Place) {
        let operations = self.policy.operations(kind.as_str());
        let unknown = || UnknownName::new("operation", operation.as_str(), operations);
        self.name(place, || operations.contains(operation).then_some(()).ok_or_else(unknown));
    }

    fn types(&mut self) {
        for (name, kind) in &self.policy.document.types {
            let place = Place::root("types").key(name);
            if kind.operations.len() > MAX_OPERATIONS {
                self.refuse(place.key("operations"), format!("a type may have {MAX_OPERATIONS} operations"));
                continue;
            }
            for (stronger, weaker) in &kind.implies {
                let place = place.key("implies").key(stronger);
                self.operation(name, stronger, place.clone().on_key());
                for (index, operation) in weaker.iter().enumerate() {
                    self.operation(name, operation, place.index(index));
                }
            }
        }
    }

    fn relations(&mut self) {
        for (index, name) in self.policy.document.relations.iter().enumerate() {
            if PATH_KEYWORDS.contains(&name.as_str()) {
                self.refuse(Place::root("relations").index(index), format!("`{name}` is a word of the path language"));
            }
        }
    }

    fn roles(&mut self) {
        for (name, role) in self.policy.roles() {
            let place = Place::root("roles").key(name);
            // Its default rule would turn the hierarchy, or a path keyword, into role assignments.
            let is_reserved = name.as_str() == "parent" || PATH_KEYWORDS.contains(&name.as_str());
            if is_reserved && self.policy.written["roles"][name.as_str()]["held_by"].is_null() {
                self.refuse(place.clone().on_key(), format!("a role named `{name}` needs its own `held_by`"));
            }
            for (index, rule) in role.rules().iter().enumerate() {
                self.rule(rule, &place.key("held_by").index(index));
            }
            self.grants(&role.grants, ROLE_GRANT_VARIABLES, &place);
        }
    }

    fn rule(&mut self, rule: &HoldingRule, place: &Place) {
        let document = &self.policy.document;
        rule.path.iter().for_each(|path| self.path(path, &place.key("path")));
        let view = rule
            .sql
            .as_ref()
            .and_then(|name| self.name(place.key("sql"), || known("role view", name.as_str(), &document.role_views)));
        let sources = [rule.path.is_some(), rule.query.is_some(), rule.sql.is_some()]
            .into_iter()
            .filter(|is_given| *is_given)
            .count();
        let can_travel = rule.path.is_some()
            || (rule.at == RuleTime::AsOf && rule.sql.is_some() && view.is_none_or(|view| view.takes_time()));
        let slips = [
            (sources > 1, "a `held_by` rule has only one of `path`, `query` and `sql`"),
            (sources == 0 && rule.when.is_none(), "a `held_by` rule needs `path`, `query`, `sql` or `when`"),
            (
                rule.at != RuleTime::Now && !can_travel,
                "`at` needs a `path`, or for `as_of` a role view that uses `:as_of`",
            ),
            (rule.deputies && rule.query.is_none(), "`deputies` needs a `query`"),
            (rule.sql_role.is_some() && rule.sql.is_none(), "`sql_role` needs `sql`"),
        ];
        slips.into_iter().filter(|(is_so, _)| *is_so).for_each(|(_, message)| self.refuse(place.clone(), message));
        self.condition(rule.when.as_ref(), RULE_VARIABLES, place.key("when"));
    }

    fn path(&mut self, path: &Path, place: &Place) {
        let policy = self.policy;
        for step in path.steps() {
            self.name(place.clone(), || match step {
                Step::Follow(relation, ..) => policy.check_relation(relation.as_str()),
                Step::Nearest(kind, _) => policy.check_type(kind.as_str()),
                Step::Below => Ok(()),
            });
        }
    }

    fn grants(&mut self, grants: &[Grant], variables: &[&str], owner: &Place) {
        for (index, grant) in grants.iter().enumerate() {
            let place = owner.key("grants").index(index);
            if self.kind(&grant.kind, place.key("type")) {
                for (index, operation) in grant.operations.iter().enumerate() {
                    self.operation(&grant.kind, operation, place.key("operations").index(index));
                }
            }
            self.path(&grant.path, &place.key("path"));
            self.condition(grant.when.as_ref(), variables, place.key("when"));
        }
    }

    fn action(&mut self, action: &Action, place: &Place) {
        self.kind(&action.object, place.key("object"));
        if action.ttl() > action.max_ttl {
            self.refuse(place.key("ttl"), format!("`ttl` is longer than `max_ttl`, which is {}", action.max_ttl));
        }
        self.grants(&action.grants, ACTION_GRANT_VARIABLES, place);
        if let Some(assignees) = &action.assignees {
            let place = place.key("assignees");
            self.role_names(&assignees.roles, &place.key("roles"));
            if assignees.roles.is_empty() == assignees.query.is_none() {
                self.refuse(place, "`assignees` needs either `roles` or `query`");
            }
        }
        for (name, view) in &action.views {
            self.role_names(&view.roles, &place.key("views").key(name).key("roles"));
        }
        let policy = self.policy;
        for (index, name) in action.next.iter().enumerate() {
            let next = self.name(place.key("next").index(index), || policy.known_action(name.as_str()));
            if next.is_some_and(|next| next.object != action.object) {
                self.refuse(place.key("next").index(index), format!("`{name}` is about another type of object"));
            }
        }
    }

    fn role_views(&mut self) {
        let document = &self.policy.document;
        for (name, database) in &document.databases {
            if database.timeout > Period::seconds(30) || !(1..=100).contains(&database.connections) {
                self.refuse(
                    Place::root("databases").key(name),
                    "a database has a `timeout` of up to 30s and 1 to 100 `connections`",
                );
            }
        }
        for (name, view) in &document.role_views {
            let place = Place::root("role_views").key(name);
            self.name(place.key("database"), || known("database", view.database.as_str(), &document.databases));
            self.kind(&view.subject, place.key("subject"));
            self.kind(&view.object, place.key("object"));
        }
    }

    fn self_service(&mut self) {
        let policy = self.policy;
        if policy.self_service().deputies && policy.check_relation("deputy").is_err() {
            self.refuse(Place::root("self_service").key("deputies"), "this needs `deputy` among the `relations`");
        }
    }

    fn hooks(&mut self) {
        let policy = self.policy;
        for (name, hook) in policy.hooks() {
            let place = Place::root("hooks").key(name);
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
                self.condition(Some(expression), &["payload", "hook"], place.key(key));
                let constant = expression.evaluate(|_| None).ok().filter(|_| key == "action");
                if let Some(action) =
                    constant.as_ref().and_then(|action| action.as_str()).filter(|action| !action.is_empty())
                {
                    self.name(place.key(key), || policy.known_action(action));
                }
            }
        }
    }

    fn routes(&mut self) {
        let routes = &self.policy.document.routes;
        if routes.len() > MAX_ROUTES {
            return self.refuse(Place::root("routes"), format!("a policy may have {MAX_ROUTES} routes"));
        }
        for (index, route) in routes.iter().enumerate() {
            let place = Place::root("routes").index(index);
            if route.method.is_empty() {
                self.refuse(place.key("method"), "a route needs a method");
            }
            for (key, template) in [("object", Some(&route.object)), ("parent", route.parent.as_ref())] {
                let Some(template) = template else { continue };
                if self.kind(&template.kind, place.key(key)) && key == "object" {
                    self.operation(&template.kind, &route.operation, place.key("operation"));
                }
                let offered = || route.path.placeholders();
                for name in template.placeholders().filter(|name| offered().all(|other| other != *name)) {
                    self.name(place.key(key), || Err::<(), _>(UnknownName::new("placeholder", name, offered())));
                }
            }
            if let Some(earlier) = routes[..index].iter().position(|earlier| earlier.overlaps(route)) {
                let path = &routes[earlier].path;
                let message = format!("this route overlaps routes[{earlier}], `{path}`: one request could match both");
                self.refuse(place.key("path"), message);
            }
        }
    }
}
