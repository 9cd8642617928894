//! What a POST, a PUT or a PATCH does to a resource.

use serde_json::Value;

use super::filter::{Node, Path, field};
use super::resource::{check_length, item, listed, prune, whole};
use super::{Kind, MemberEdit, ScimError};
use crate::json::{JsonMap, check_json_limits};
use crate::text_type::excerpt;

/// Those on `members` do not count, since Entra can send one for each member.
const MAX_OPERATIONS: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verb {
    Add,
    Replace,
    Remove,
}

#[derive(Debug)]
pub struct Edit {
    kind: Kind,
    /// It starts from an empty resource.
    is_whole: bool,
    /// Their values have the schema's form.
    operations: Vec<(Verb, Path, Value)>,
    pub members: MemberEdit,
}

fn invalid_syntax(detail: impl ToString) -> ScimError {
    ScimError::new("invalidSyntax", detail)
}

fn is_read_only(path: &Path) -> bool {
    matches!(path.names().next(), Some("id" | "meta"))
}

impl Edit {
    /// For a POST or a PUT.
    pub fn whole(kind: Kind, body: &JsonMap) -> Result<Self, ScimError> {
        let members = MemberEdit { removes_others: kind == Kind::Group, ..MemberEdit::default() };
        let mut edit = Self { kind, is_whole: true, operations: Vec::new(), members };
        edit.add_each(Verb::Replace, body).and_then(|()| edit.checked())
    }

    pub fn patch(kind: Kind, body: &JsonMap) -> Result<Self, ScimError> {
        let mut edit = Self { kind, is_whole: false, operations: Vec::new(), members: MemberEdit::default() };
        let operations = field(body, "Operations").and_then(Value::as_array).filter(|all| !all.is_empty());
        for operation in operations.ok_or_else(|| invalid_syntax("a patch needs a list of `Operations`"))? {
            let part = |name| operation.as_object().and_then(|it| field(it, name)).filter(|it| !it.is_null());
            let verb = match part("op").and_then(Value::as_str).map(str::to_ascii_lowercase).as_deref() {
                Some("add") => Verb::Add,
                Some("replace") => Verb::Replace,
                Some("remove") => Verb::Remove,
                _ => return Err(invalid_syntax("`op` must be `add`, `replace` or `remove`")),
            };
            let value = operation.as_object().and_then(|it| field(it, "value"));
            match (part("path").filter(|path| *path != ""), value) {
                (None, _) if verb == Verb::Remove => return Err(ScimError::new("noTarget", "`remove` needs a `path`")),
                (None, Some(Value::Object(values))) => edit.add_each(verb, values)?,
                (None, _) => return Err(ScimError::invalid_value("without a `path`, `value` must be an object")),
                (Some(_), None) if verb != Verb::Remove => return Err(ScimError::invalid_value("`value` is missing")),
                (Some(Value::String(path)), _) if path.to_lowercase().rsplit(':').next() == Some("password") => {}
                (Some(Value::String(text)), value) => match Path::parse(kind, text)? {
                    path if is_read_only(&path) => {
                        return Err(ScimError::new("mutability", format!("`{}` cannot be changed", excerpt(text))));
                    }
                    path => edit.add(verb, path, value.unwrap_or(&Value::Null))?,
                },
                (Some(_), _) => return Err(ScimError::new("invalidPath", "`path` must be text")),
            }
        }
        edit.checked()
    }

    /// Each key is a path. Okta repeats `id` here, and sends attributes that no schema has.
    fn add_each(&mut self, verb: Verb, values: &JsonMap) -> Result<(), ScimError> {
        let mut states_active = false;
        for (key, value) in values {
            // Some clients nest the core attributes under their schema's name.
            if let Some(inner) = value.as_object().filter(|_| key.eq_ignore_ascii_case(self.kind.urn())) {
                self.add_each(verb, inner)?;
            }
            let Some(path) = Path::parse(self.kind, key).ok().filter(|path| !is_read_only(path)) else { continue };
            if path.names == ["active"] && std::mem::replace(&mut states_active, true) {
                return Err(invalid_syntax("`active` is given twice"));
            }
            // The last part of an extension's URN is not an attribute, if the body's `schemas` has the whole.
            let mut schemas = values.get("schemas").map_or(&[][..], listed).iter();
            let is_extension = path.attribute.is_none() && schemas.any(|urn| urn == key);
            self.add(verb, if is_extension { Path { names: vec![key.clone()], ..path } } else { path }, value)?;
        }
        Ok(())
    }

    fn add(&mut self, verb: Verb, path: Path, value: &Value) -> Result<(), ScimError> {
        if path.names == ["members"] {
            return self.members.add_operation(verb, &path, value);
        }
        let value = match path.leaf() {
            Some(list) if path.filter.is_some() => item(list, value)?,
            _ if verb == Verb::Remove && path.leaf().is_none_or(|leaf| !leaf.is_list) => Value::Null,
            _ if value.is_null() => Value::Null,
            leaf => whole(leaf, value)?,
        };
        self.operations.push((if value.is_null() { Verb::Remove } else { verb }, path, value));
        match self.operations.len() > MAX_OPERATIONS {
            true => Err(ScimError::new("tooMany", format!("a request may change {MAX_OPERATIONS} attributes"))),
            false => Ok(()),
        }
    }

    /// The operations are applied while other writes wait, so they must be small.
    fn checked(self) -> Result<Self, ScimError> {
        let values = self.operations.iter().map(|(_, _, value)| value.clone()).collect();
        check_json_limits(&JsonMap::from_iter([("values".into(), values)]), "the values of a request")
            .map_err(ScimError::invalid_value)?;
        Ok(self)
    }

    /// Whether it is a patch that names `active`, rather than a whole resource that merely has it.
    pub fn patches_active(&self) -> bool {
        !self.is_whole
            && self.operations.iter().any(|(verb, path, _)| *verb != Verb::Remove && path.names == ["active"])
    }

    /// The resource afterwards, without `id`, `meta` and `members`. A whole user without `active` keeps it.
    pub fn apply(&self, old: &JsonMap) -> Result<JsonMap, ScimError> {
        let mut new = if self.is_whole { JsonMap::new() } else { old.clone() };
        for (verb, path, value) in &self.operations {
            let Some((name, outer)) = path.names.split_last() else { continue };
            let owner = outer.iter().try_fold(&mut new, |map, name| {
                let inner = slot(map, name);
                if inner.is_null() {
                    *inner = JsonMap::new().into();
                }
                inner.as_object_mut().ok_or_else(|| ScimError::new("invalidPath", "it leads into a plain value"))
            })?;
            match path.filter.is_some() || path.part.is_some() {
                true => change_items(slot(owner, name), *verb, path, value)?,
                false => change(slot(owner, name), *verb, value, name),
            }
            check_length(slot(owner, name).as_array().map_or(&[], Vec::as_slice))?;
        }
        prune(&mut new);
        let unique = self.kind.unique_attribute();
        if new.get(unique).and_then(Value::as_str).is_none_or(|name| name.trim().is_empty()) {
            let kind = if self.is_whole || new.contains_key(unique) { "invalidValue" } else { "mutability" };
            return Err(ScimError::new(kind, format!("`{unique}` is required")));
        }
        if self.kind == Kind::User && self.is_whole {
            let kept = old.get("active").cloned().or(old.is_empty().then_some(true.into()));
            kept.into_iter().for_each(|kept| _ = new.entry("active").or_insert(kept));
        }
        check_json_limits(&new, "a resource").map_err(ScimError::invalid_value)?;
        Ok(new)
    }
}

/// Null, if there was none.
fn slot<'a>(map: &'a mut JsonMap, name: &str) -> &'a mut Value {
    let key = map.keys().find(|key| key.eq_ignore_ascii_case(name)).cloned();
    map.entry(key.unwrap_or_else(|| name.to_owned())).or_insert(Value::Null)
}

fn change(own: &mut Value, verb: Verb, value: &Value, name: &str) {
    match (verb, &mut *own, value) {
        (Verb::Remove, Value::Array(items), Value::Array(gone)) => {
            items.retain(|item| {
                !gone.iter().any(|it| it == item || (it["value"].is_string() && it["value"] == item["value"]))
            });
        }
        (Verb::Remove, ..) => *own = Value::Null,
        (Verb::Add, Value::Array(items), Value::Array(more)) => {
            let new = Vec::from_iter(more.iter().filter(|it| !items.contains(it)).cloned());
            if new.iter().any(|it| it["primary"] == true) {
                items.iter_mut().filter_map(|it| it.get_mut("primary")).for_each(|primary| *primary = false.into());
            }
            items.extend(new);
        }
        // A new manager must not keep the old one's name.
        (_, Value::Object(parts), Value::Object(given)) if name != "manager" => {
            given.iter().for_each(|(name, value)| change(slot(parts, name), verb, value, name));
        }
        _ => value.clone_into(own),
    }
}

fn change_items(own: &mut Value, verb: Verb, path: &Path, value: &Value) -> Result<(), ScimError> {
    let mut items = listed(own).to_vec();
    // Entra sets `emails[type eq "work"].value` whether or not there is such an item.
    if verb != Verb::Remove && !items.iter().any(|item| path.selects(item)) {
        let stated = path.filter.iter().flat_map(|filter| Node::equalities(&filter.0));
        let new = Value::Object(stated.map(|(part, value)| (part.names.concat(), value.clone())).collect());
        if !path.selects(&new) {
            return Err(ScimError::new("noTarget", "the path's filter selects nothing"));
        }
        items.push(path.attribute.map_or(Ok(new.clone()), |list| item(list, &new))?);
    }
    for item in items.iter_mut().filter(|item| path.selects(item)) {
        match (&path.part, item) {
            (Some(part), Value::Object(item)) => change(slot(item, part), verb, value, part),
            (_, item) => change(item, verb, value, ""),
        }
    }
    *own = items.into();
    Ok(())
}
