//! Changes of a group's members. They are kept apart from its other attributes, so that adding one reads no others.

use std::collections::BTreeSet;

use serde_json::Value;

use super::ScimError;
use super::edit::Verb;
use super::filter::{Node, Operator, Path, field};
use super::resource::listed;

/// What all operations on `members` amount to. No id is in both sets.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MemberEdit {
    /// Everyone who is not in `added` goes.
    pub removes_others: bool,
    pub added: BTreeSet<String>,
    pub removed: BTreeSet<String>,
}

fn ids(value: &Value) -> Result<Vec<String>, ScimError> {
    let id = |member: &Value| {
        let id = member.as_object().map_or(Some(member), |member| field(member, "value")).and_then(Value::as_str);
        id.map(str::to_owned).ok_or_else(|| ScimError::invalid_value("each of `members` needs a `value`"))
    };
    listed(value).iter().map(id).collect()
}

fn selected(filter: &Node) -> Result<Vec<String>, ScimError> {
    match filter {
        Node::Any(parts) => Ok(parts.iter().map(selected).collect::<Result<Vec<_>, _>>()?.concat()),
        Node::Compare(path, Operator::Equal, id) if path.names == ["value"] => ids(id),
        _ => Err(ScimError::new("invalidFilter", r#"members are selected by `value eq "ID"`, joined with `or`"#)),
    }
}

impl MemberEdit {
    pub(super) fn add_operation(&mut self, verb: Verb, path: &Path, value: &Value) -> Result<(), ScimError> {
        if path.part.as_ref().is_some_and(|part| part != "value") {
            return Err(ScimError::new("mutability", "a member can only be added or removed"));
        }
        let removed = match (verb, &path.filter) {
            (Verb::Add, _) => Vec::new(),
            (_, Some(filter)) => selected(&filter.0)?,
            // This is how Entra removes some. Even an empty list must not empty the group.
            (Verb::Remove, None) if !value.is_null() => ids(value)?,
            (_, None) => {
                *self = Self { removes_others: true, ..Self::default() };
                Vec::new()
            }
        };
        for id in removed {
            self.added.remove(&id);
            self.removed.insert(id);
        }
        for id in if verb == Verb::Remove { Vec::new() } else { ids(value)? } {
            self.removed.remove(&id);
            self.added.insert(id);
        }
        Ok(())
    }
}
