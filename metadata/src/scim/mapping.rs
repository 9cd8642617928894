//! The policy's `scim`: what Users and Groups are in the graph.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use super::{Kind, Path, ScimError};
use crate::ids::{ObjectRef, RelationName, TypeName};
use crate::json::JsonMap;
use crate::policy::{DocumentPath, Validator};

const MAX_ATTRIBUTES: usize = 100;

/// What SCIM's Users and Groups are in the graph.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "ScimMapping")]
pub struct Mapping {
    /// What a User is.
    users: Resources,
    /// What a Group is.
    groups: Resources,
    /// The relation from a member to the group. The default is `member`.
    member: Option<RelationName>,
    /// The relation from a user to their manager. The default is `reports_to`, if the policy has it.
    manager: Option<RelationName>,
}

/// What the resources of one kind are in the graph.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "ScimResources")]
struct Resources {
    /// The objects' type. The default is `user` or `group`.
    r#type: Option<TypeName>,
    /// The SCIM attribute that is the object's id. The default is `userName` or `displayName`.
    id: Option<String>,
    /// Each of the object's attributes, with the SCIM attribute that it comes from. They replace the default ones.
    attributes: Option<IndexMap<String, String>>,
}

impl Mapping {
    fn of(&self, kind: Kind) -> &Resources {
        if kind == Kind::User { &self.users } else { &self.groups }
    }

    pub fn type_of(&self, kind: Kind) -> &str {
        self.of(kind).r#type.as_ref().map_or(if kind == Kind::User { "user" } else { "group" }, TypeName::as_str)
    }

    pub fn member(&self) -> &str {
        self.member.as_ref().map_or("member", RelationName::as_str)
    }

    pub fn manager(&self) -> &str {
        self.manager.as_ref().map_or("reports_to", RelationName::as_str)
    }

    /// The object of this type that a resource stands for.
    pub fn object(&self, kind: Kind, type_name: &str, resource: &JsonMap) -> Result<ObjectRef, ScimError> {
        let path = self.of(kind).id.as_deref().unwrap_or(kind.unique_attribute());
        let id = Path::parse(kind, path)?.values(resource).into_iter().find_map(Value::as_str);
        let id =
            id.ok_or_else(|| ScimError::invalid_value(format!("`{path}` is required, since it is the object's id")))?;
        ObjectRef::new(type_name, id).map_err(|cause| ScimError::invalid_value(format!("`{path}`: {cause}")))
    }

    /// The mapped attributes that the resource has a value for. `active` is not among them.
    pub fn attributes(&self, kind: Kind, resource: &JsonMap) -> JsonMap {
        let paths = match (&self.of(kind).attributes, kind) {
            (Some(given), _) => given.iter().map(|(name, path)| (name.as_str(), path.as_str())).collect(),
            (None, Kind::User) => {
                vec![("name", "displayName"), ("email", "emails.value"), ("department", "department")]
            }
            (None, Kind::Group) => vec![("name", "displayName")],
        };
        let value = |path| Some((*Path::parse(kind, path).ok()?.values(resource).first()?).clone());
        paths.into_iter().filter_map(|(name, path)| Some((name.to_owned(), value(path)?))).collect()
    }
}

impl Validator<'_> {
    pub(crate) fn check_scim(&mut self) {
        let (policy, place) = (self.policy, DocumentPath::root("scim"));
        let mapping = policy.scim();
        for (key, relation) in [("member", &mapping.member), ("manager", &mapping.manager)] {
            relation
                .iter()
                .for_each(|name| _ = self.resolve_name(place.key(key), || policy.check_relation(name.as_str())));
        }
        for (kind, place) in [(Kind::User, place.key("users")), (Kind::Group, place.key("groups"))] {
            let Resources { r#type, id, attributes } = mapping.of(kind);
            r#type.iter().for_each(|name| _ = self.check_type_name(name, place.key("type")));
            let attributes = Vec::from_iter(attributes.iter().flatten());
            if attributes.len() > MAX_ATTRIBUTES {
                self.refuse(place.key("attributes"), format!("there may be {MAX_ATTRIBUTES}"));
            }
            for (name, _) in
                attributes.iter().filter(|(name, _)| ["active", "available", "absent"].contains(&&*name.to_lowercase()))
            {
                self.refuse(
                    place.key("attributes").key(name),
                    "this attribute has a meaning of its own, and cannot be mapped",
                );
            }
            let paths = attributes.into_iter().map(|(name, path)| (place.key("attributes").key(name), path));
            for (place, path) in paths.chain(id.iter().map(|path| (place.key("id"), path))) {
                match Path::parse(kind, path) {
                    Ok(path) if matches!(path.names().next(), Some("id" | "meta" | "members")) => {
                        self.refuse(place, "`id`, `meta` and `members` cannot be mapped");
                    }
                    parsed => parsed.err().into_iter().for_each(|cause| self.refuse(place.clone(), cause)),
                }
            }
        }
    }
}
