//! A requested change of the graph, and the reasons to refuse one.

use hallpass_metadata::{JsonMap, ObjectRef, RelationName, TimeSchema, UnknownName};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Relation;

/// A change of the graph. It applies whole or not at all: `remove`, then `rename`, `objects`, `patch`, `relations`
/// and `set`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct GraphWrite {
    /// Objects to add, or whose attributes to replace.
    pub objects: Vec<ObjectWrite>,
    /// Relations to add, or whose end and condition to replace.
    pub relations: Vec<Relation>,
    /// What to remove.
    pub remove: Removals,
    /// Objects to give a new id, in turn.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rename: Vec<Rename>,
    /// Stored objects of which to change some attributes.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub patch: Vec<ObjectPatch>,
    /// Relations whose targets to replace.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub set: Vec<RelationTargets>,
}

/// A change of some of an object's attributes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ObjectPatch {
    /// It must be stored, or be part of the write.
    pub id: ObjectRef,
    /// Each replaces the attribute of its name, and a null removes that. The others stay.
    pub attributes: JsonMap,
}

impl ObjectPatch {
    /// Pairs an object with the attributes to change.
    pub fn new(id: ObjectRef, attributes: JsonMap) -> Self {
        Self { id, attributes }
    }
}

/// All the targets of one relation from one object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RelationTargets {
    /// It must be stored, or be part of the write.
    pub from: ObjectRef,
    /// One of the policy's relations or roles, or `parent`.
    pub relation: RelationName,
    /// The relation to any other object is removed. One that is stored keeps its dates and its condition.
    pub to: Vec<ObjectRef>,
}

/// The same object under a new id.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Rename {
    /// A stored object.
    pub from: ObjectRef,
    /// Of the same type, and not stored.
    pub to: ObjectRef,
}

impl Rename {
    /// Pairs the old id with the new.
    pub fn new(from: ObjectRef, to: ObjectRef) -> Self {
        Self { from, to }
    }
}

/// An object with its attributes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ObjectWrite {
    /// Its type must be declared in the policy.
    pub id: ObjectRef,
    /// Replaces all earlier attributes.
    #[serde(default, deserialize_with = "null_as_empty", skip_serializing_if = "JsonMap::is_empty")]
    #[schemars(with = "Option<JsonMap>")]
    pub attributes: JsonMap,
}

fn null_as_empty<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<JsonMap, D::Error> {
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

impl ObjectWrite {
    /// Pairs an object with its attributes.
    pub fn new(id: ObjectRef, attributes: JsonMap) -> Self {
        Self { id, attributes }
    }
}

/// What a write removes. What is already gone is passed over.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Removals {
    /// Objects, each with all its relations.
    pub objects: Vec<ObjectRef>,
    /// Relations, each for one period or for all. Their objects stay.
    pub relations: Vec<RelationRemoval>,
}

/// Names one period of a relation, or all of them.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RelationRemoval {
    /// Where it starts.
    pub from: ObjectRef,
    /// A name that the policy does not know is refused, unless such a relation is stored.
    pub relation: RelationName,
    /// Where it leads.
    pub to: ObjectRef,
    /// Without it, all periods are removed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<TimeSchema>")]
    pub valid_from: Option<Timestamp>,
}

impl From<Relation> for RelationRemoval {
    fn from(Relation { from, relation, to, valid_from, .. }: Relation) -> Self {
        Self { from, relation, to, valid_from }
    }
}

/// Why a write was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum GraphError {
    /// An object's type is not in the policy.
    #[error("{0}")]
    UnknownType(UnknownName),
    /// A relation's name is not in the policy.
    #[error("{0}")]
    UnknownRelation(UnknownName),
    /// An end of a relation is neither stored nor part of the write.
    #[error("`{0}` is not stored, and this write does not add it")]
    UnknownObject(ObjectRef),
    /// The hierarchy would loop.
    #[error("`{0}` would become its own ancestor")]
    Cycle(ObjectRef),
    /// A value makes no sense.
    #[error("{0}")]
    Invalid(String),
    /// Something is larger or deeper than allowed.
    #[error("{0}")]
    Limit(String),
}
