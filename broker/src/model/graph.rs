//! Changes of the graph, and what is said about it.

use std::collections::BTreeSet;

use hallpass_dependency_map::Relation;
use hallpass_metadata::{JsonMap, ObjectRef, RelationName, TypeName};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// How much a graph write really changed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct GraphSummary {
    /// Objects added, or with new attributes.
    pub objects: usize,
    /// Relations added, or with new terms.
    pub relations: usize,
    /// Objects removed. Their relations count among the removed ones.
    pub removed_objects: usize,
    /// Relations removed or replaced.
    pub removed_relations: usize,
    /// Objects with a new id. The other counts have each as removed and as added, with its relations.
    #[serde(default, skip_serializing_if = "is_none")]
    pub renamed_objects: usize,
}

fn is_none(count: &usize) -> bool {
    *count == 0
}

/// The answer to a graph write.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct GraphReport {
    /// How much really changed.
    #[serde(flatten)]
    pub summary: GraphSummary,
    /// What was written, but probably does not have the effect that was meant.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

/// An object as it is stored.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct StoredObject {
    /// Its type and id, as `type:id`.
    pub id: ObjectRef,
    /// As they were last written.
    pub attributes: JsonMap,
}

/// One change of the graph, with what it expects to find.
#[derive(Clone, Debug)]
pub enum GraphEdit {
    /// Adds an object that is not stored yet.
    NewObject(ObjectRef),
    /// Sets or removes one attribute, and leaves the others as they are.
    Attribute {
        /// It must be stored already.
        object: ObjectRef,
        /// The attribute, in its exact spelling.
        name: String,
        /// Its value as compact JSON, or nothing if it was not there.
        seen: Option<String>,
        /// Nothing removes it.
        new: Option<Value>,
    },
    /// Adds, replaces or removes one period of a relation, and leaves the others as they are.
    Relation {
        /// The period to take away.
        seen: Option<Box<Relation>>,
        /// The period to add.
        new: Option<Box<Relation>>,
    },
}

/// What a feed must know of the policy to write a graph that fits it.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Vocabulary {
    /// The types of objects.
    pub types: BTreeSet<TypeName>,
    /// The relations, with `parent` and those of the roles.
    pub relations: BTreeSet<RelationName>,
    /// The attributes that conditions, queries and hooks name, in their spelling.
    pub attributes: BTreeSet<String>,
    /// Whether the policy has `unless` or `forbid`. A part of a change can then allow what the whole does not.
    #[serde(default)]
    pub has_restrictions: bool,
    /// The relations that can take access away, through `unless` or `forbid`. Write them before the others.
    #[serde(default)]
    pub restricting_relations: BTreeSet<RelationName>,
    /// The attributes that conditions compare with numbers, and with nothing else.
    #[serde(default)]
    pub numbers: BTreeSet<String>,
    /// Whether people may set their own absences, which a feed should then keep.
    #[serde(default)]
    pub has_own_absences: bool,
}
