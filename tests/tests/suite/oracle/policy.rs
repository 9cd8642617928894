//! A policy as plain data, and as the document that the broker takes.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::condition::Condition;

pub(crate) type Name = &'static str;

pub(crate) const RESOURCE_TYPES: [Name; 3] = ["unit", "deal", "item"];
pub(crate) const OPERATIONS: [Name; 3] = ["edit", "use", "view"];
pub(crate) const RELATIONS: [Name; 2] = ["link", "member"];
pub(crate) const ROLES: [Name; 3] = ["owner", "keeper", "guest"];

#[derive(Clone, Debug)]
pub(crate) enum Step {
    Same,
    Follow { relation: Name, backwards: bool, repeat: Name },
    Up(Name),
    Down(Name),
    Below,
    Group { alternatives: Vec<Vec<Step>>, repeat: Name },
}

#[derive(Clone, Debug)]
pub(crate) struct Grant {
    pub(crate) kind: Name,
    pub(crate) operation: Name,
    pub(crate) path: Vec<Step>,
    pub(crate) guard: Guard,
}

/// What each request must meet.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Guard {
    pub(crate) when: Option<Condition>,
    pub(crate) also: Vec<Name>,
    pub(crate) unless: Vec<Name>,
    /// Only listed tuples name prohibitions.
    pub(crate) unless_forbidden: Vec<Name>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Prohibition {
    pub(crate) kind: Option<Name>,
    pub(crate) operation: Option<Name>,
    pub(crate) roles: Option<Vec<Name>>,
    pub(crate) when: Option<Condition>,
    pub(crate) except: Option<Name>,
}

#[derive(Clone, Debug)]
pub(crate) struct HeldBy {
    pub(crate) role: Option<Name>,
    pub(crate) path: Option<Vec<Step>>,
    pub(crate) when: Option<Condition>,
}

#[derive(Clone, Debug)]
pub(crate) struct Role {
    pub(crate) held_by: Option<Vec<HeldBy>>,
    pub(crate) grants: Vec<Grant>,
}

#[derive(Clone, Debug)]
pub(crate) struct Action {
    pub(crate) object: Name,
    pub(crate) grants: Vec<Grant>,
    pub(crate) assignee_roles: Option<Vec<Name>>,
    pub(crate) allow_requester: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Policy {
    /// Type, stronger operation, weaker operation.
    pub(crate) implies: BTreeSet<(Name, Name, Name)>,
    pub(crate) roles: BTreeMap<Name, Role>,
    pub(crate) actions: BTreeMap<Name, Action>,
    pub(crate) forbid: BTreeMap<Name, Prohibition>,
    /// The actions' grants of this operation have `agents: false`.
    pub(crate) kept_from_agents: Option<Name>,
}

impl Policy {
    pub(crate) fn gives(&self, kind: &str, held: &str, wanted: &str) -> bool {
        held == wanted || self.implies.iter().any(|it| (it.0, it.1) == (kind, held) && self.gives(kind, it.2, wanted))
    }

    /// The prohibitions whose type and operation fit.
    pub(crate) fn prohibitions_of(&self, kind: &str, operation: &str) -> Vec<&Prohibition> {
        let fits = |rule: &&Prohibition| {
            rule.kind.is_none_or(|own| own == kind) && rule.operation.is_none_or(|own| self.gives(kind, operation, own))
        };
        self.forbid.values().filter(fits).collect()
    }

    pub(crate) fn has_restrictions(&self) -> bool {
        let grants =
            self.roles.values().flat_map(|it| &it.grants).chain(self.actions.values().flat_map(|it| &it.grants));
        !self.forbid.is_empty() || grants.flat_map(|it| it.guard.also.iter().chain(&it.guard.unless)).next().is_some()
    }

    pub(crate) fn json(&self) -> Value {
        let mut policy = json!({"version": 1, "types": {"user": {}}, "relations": RELATIONS});
        let mut routes = Vec::new();
        for kind in RESOURCE_TYPES {
            policy["types"][kind]["operations"] = json!(OPERATIONS);
            for operation in OPERATIONS {
                let implied = self.implies.iter().filter(|it| (it.0, it.1) == (kind, operation));
                policy["types"][kind]["implies"][operation] = implied.map(|it| it.2).collect();
                let (path, object) = (format!("/{operation}/{kind}/{{id}}"), format!("{kind}:{{id}}"));
                routes.push(json!({"method": "GET", "path": path, "operation": operation, "object": object}));
            }
        }
        policy["routes"] = routes.into();
        for (name, role) in &self.roles {
            let rule = |rule: &HeldBy| {
                let (path, when) = (rule.path.as_deref().map(text), rule.when.map(Condition::cel));
                without_nulls(json!({"role": rule.role, "path": path, "when": when}))
            };
            let held_by = role.held_by.as_ref().map(|rules| rules.iter().map(rule).collect::<Value>());
            policy["roles"][name] = without_nulls(json!({"held_by": held_by, "grants": grants(&role.grants, None)}));
        }
        for (name, action) in &self.actions {
            policy["actions"][name] = without_nulls(json!({
                "object": action.object,
                "grants": grants(&action.grants, self.kept_from_agents),
                "assignees": action.assignee_roles.as_ref().map(|roles| json!({"roles": roles})),
                "allow_requester": action.allow_requester,
            }));
        }
        let forbid = self.forbid.iter().map(|(name, rule)| {
            without_nulls(json!({
                "name": name, "type": rule.kind, "operations": rule.operation.map(|it| [it]), "roles": rule.roles,
                "when": rule.when.map(Condition::cel), "except": rule.except.map(|it| [it]),
            }))
        });
        policy["forbid"] = if self.forbid.is_empty() { Value::Null } else { forbid.collect() };
        without_nulls(policy)
    }
}

pub(crate) fn without_nulls(mut object: Value) -> Value {
    object.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    object
}

fn grants(grants: &[Grant], kept_from_agents: Option<Name>) -> Value {
    let one = |grant: &Grant| {
        let (path, when) = (text(&grant.path), grant.guard.when.map(Condition::cel));
        let [also, unless] =
            [&grant.guard.also, &grant.guard.unless].map(|roles| Some(roles).filter(|it| !it.is_empty()));
        without_nulls(json!({
            "type": grant.kind, "operations": [grant.operation], "path": path, "when": when, "also": also, "unless": unless,
            "agents": (kept_from_agents == Some(grant.operation)).then_some(false),
        }))
    };
    grants.iter().map(one).collect()
}

fn text(path: &[Step]) -> String {
    let one = |step: &Step| match step {
        Step::Same => "self".to_owned(),
        Step::Follow { relation, backwards, repeat } => {
            format!("{}{relation}{repeat}", if *backwards { "^" } else { "" })
        }
        Step::Up(kind) => format!("up({kind})"),
        Step::Down(kind) => format!("down({kind})"),
        Step::Below => "below".to_owned(),
        Step::Group { alternatives, repeat } => {
            format!("({}){repeat}", Vec::from_iter(alternatives.iter().map(|path| text(path))).join("|"))
        }
    };
    path.iter().map(one).collect::<Vec<_>>().join("/")
}
