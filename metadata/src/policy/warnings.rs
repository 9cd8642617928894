//! Conditions and actions that are legal, but probably not what was meant.

use std::collections::{BTreeMap, BTreeSet};

use super::Policy;
use crate::expression::partial::ColumnKind;
use crate::request::Verb;
use crate::text_type::excerpt;

impl Policy {
    /// The kinds of the literals that conditions compare each attribute with. `Any` stands for `<` without a literal.
    pub fn compared_attributes(&self) -> BTreeMap<&str, BTreeSet<ColumnKind>> {
        let mut all = BTreeMap::<_, BTreeSet<_>>::new();
        for (name, kind) in self.expressions.iter().flat_map(|placed| placed.expression.compared_attributes()) {
            all.entry(name).or_default().insert(kind);
        }
        all
    }

    /// Actions whose `request` opens a way round a control, or has one.
    pub fn request_warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for (name, action) in self.actions().filter(|(_, action)| action.request.is_some()) {
            let controlled = self.document.processes.iter().filter(|(_, process)| {
                !(process.constraints.is_empty() && process.patterns.is_empty())
                    && process.tasks.values().any(|task| task.action.as_ref() == Some(name))
            });
            warnings.extend(controlled.map(|(process, _)| {
                format!(
                    "the action `{name}` can be asked for outside the process `{process}`, where its separation of \
                     duties does not bind; give the task an action of its own with `only_in_process`"
                )
            }));
            if action.assignees.is_none() && action.self_service.contains(&Verb::Claim) {
                warnings.push(format!(
                    "anyone can claim an open ticket of the action `{name}` without a request; give it `assignees`"
                ));
            }
        }
        warnings
    }

    /// Divisions that drop the remainder of some inputs only, and comparisons with names that are not declared.
    pub fn condition_warnings(&self) -> BTreeSet<String> {
        let operations = self.types().flat_map(|kind| self.operations(kind.as_str())).map(AsRef::as_ref);
        let (types, operations) = (BTreeSet::from_iter(self.types().map(AsRef::as_ref)), operations.collect());
        let declared: [(_, _, &BTreeSet<&str>); 3] = [
            ("subject.type", "type", &types),
            ("resource.type", "type", &types),
            ("action.name", "operation", &operations),
        ];
        let mut warnings = BTreeSet::new();
        for expression in self.expressions.iter().map(|placed| &placed.expression) {
            let source = excerpt(expression.source());
            if expression.may_drop_remainder() {
                warnings.insert(format!(
                    "`{source}` drops the remainder of a division if its values are whole; write a number such as `2.0` \
                     to keep it, or put `int(...)` around the values"
                ));
            }
            for (field, what, names) in declared {
                for name in expression.texts_compared_with(field).into_iter().filter(|name| !names.contains(name)) {
                    warnings
                        .insert(format!("`{source}` compares `{field}` with `{}`, which is no {what}", excerpt(name)));
                }
            }
        }
        warnings
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn warnings(when: &str) -> String {
        let types = json!({"doc": {"operations": ["read"]}});
        let policy = Policy::from_json(json!({"version": 1, "types": types, "forbid": [{"name": "f", "when": when}]}));
        Vec::from_iter(policy.unwrap().condition_warnings()).join("\n")
    }

    #[test]
    fn a_doubtful_condition_is_named() {
        for (when, expected) in [
            ("context.a / 100 <= 5", "drops the remainder"),
            ("context.all.exists(a, a * 100 / context.b <= 5)", "drops the remainder"),
            ("'docs' == resource.type", "`resource.type` with `docs`, which is no type"),
            ("action.name in ['read', 'write']", "`action.name` with `write`, which is no operation"),
        ] {
            assert!(warnings(when).contains(expected), "{when}");
        }
    }

    #[test]
    fn a_clear_condition_is_not() {
        for when in [
            "context.a / 100.0 <= 5",
            "context.a / context.b > 1",
            "int(context.a) / 2 > 7 / 2",
            "resource.type == 'doc'",
        ] {
            assert_eq!(warnings(when), "", "{when}");
        }
    }
}
