//! A policy as plain data, and as the document that the broker takes.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::condition::Condition;

pub(crate) type Name = &'static str;

pub(crate) const RESOURCE_TYPES: [Name; 3] = ["unit", "deal", "item"];
pub(crate) const OPERATIONS: [Name; 3] = ["edit", "use", "view"];
pub(crate) const RELATIONS: [Name; 2] = ["link", "member"];
pub(crate) const ROLES: [Name; 2] = ["owner", "keeper"];

#[derive(Clone, Copy, Debug)]
pub(crate) enum Step {
    Same,
    Follow { relation: Name, backwards: bool, repeat: Name },
    Up(Name),
    Down(Name),
    Below,
}

#[derive(Clone, Debug)]
pub(crate) struct Grant {
    pub(crate) kind: Name,
    pub(crate) operation: Name,
    pub(crate) path: Vec<Step>,
    pub(crate) when: Option<Condition>,
}

#[derive(Clone, Debug)]
pub(crate) struct HeldBy {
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
}

impl Policy {
    pub(crate) fn gives(&self, kind: &str, held: &str, wanted: &str) -> bool {
        held == wanted || self.implies.iter().any(|it| (it.0, it.1) == (kind, held) && self.gives(kind, it.2, wanted))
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
                without_nulls(json!({"path": rule.path.as_deref().map(text), "when": rule.when.map(Condition::cel)}))
            };
            let held_by = role.held_by.as_ref().map(|rules| rules.iter().map(rule).collect::<Value>());
            policy["roles"][name] = without_nulls(json!({"held_by": held_by, "grants": grants(&role.grants)}));
        }
        for (name, action) in &self.actions {
            policy["actions"][name] = without_nulls(json!({
                "object": action.object,
                "grants": grants(&action.grants),
                "assignees": action.assignee_roles.as_ref().map(|roles| json!({"roles": roles})),
                "allow_requester": action.allow_requester,
            }));
        }
        policy
    }
}

pub(crate) fn without_nulls(mut object: Value) -> Value {
    object.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    object
}

fn grants(grants: &[Grant]) -> Value {
    let one = |grant: &Grant| {
        let (path, when) = (text(&grant.path), grant.when.map(Condition::cel));
        without_nulls(json!({"type": grant.kind, "operations": [grant.operation], "path": path, "when": when}))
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
    };
    path.iter().map(one).collect::<Vec<_>>().join("/")
}
