//! What each named source has brought to the graph. No decision reads this: it tells an import what is its own.

use std::collections::{BTreeMap, BTreeSet};

use hallpass_metadata::{Label, ObjectRef, RelationName, TimeSchema};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::hash::sha256;
use super::renames::NameHistory;

pub(crate) const SOURCE_NAMES_KEY: &str = "sources";
/// Under this name, other sources see which objects are SCIM resources.
pub(crate) const SCIM_SOURCE: &str = "scim";

/// What a source has brought of one object. Its ids follow renames.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SourceEntry {
    /// What the source knows the object by.
    pub key: String,
    /// The object.
    pub id: ObjectRef,
    /// The source lists the object itself, and not only relations from it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub listed: bool,
    /// The object was not stored until the source brought it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub created: bool,
    /// The source has set `active` to false.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub deactivated: bool,
    /// The source is about to create the object.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub pending: bool,
    /// Its attributes, each with a digest of the value.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub attributes: BTreeMap<String, String>,
    /// Its relations from the object, each as name, target, `valid_from`, and a digest of any end and condition.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    #[schemars(with = "Vec<(RelationName, ObjectRef, Option<TimeSchema>, String)>")]
    pub relations: BTreeSet<(RelationName, ObjectRef, Option<Timestamp>, String)>,
}

impl SourceEntry {
    /// An entry for which the source has brought nothing.
    pub fn new(key: String, id: ObjectRef) -> Self {
        let (listed, created, deactivated, pending, attributes, relations) = Default::default();
        Self { key, id, listed, created, deactivated, pending, attributes, relations }
    }

    /// A short text that tells values apart.
    pub fn digest(value: &Value) -> String {
        hex::encode(&sha256(&value.to_string())[..5])
    }

    /// Hands each id in the entry to `rename`, which may change it.
    pub fn rename(&mut self, rename: impl Fn(&mut ObjectRef)) {
        rename(&mut self.id);
        let mut relations = Vec::from_iter(std::mem::take(&mut self.relations));
        relations.iter_mut().for_each(|(_, to, ..)| rename(to));
        self.relations.extend(relations);
    }
}

/// A change of a source's entries. A large one is applied in parts.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SourceUpdate {
    /// The keys of entries to forget. This comes first.
    pub remove: Vec<String>,
    /// Entries to add, or to replace those with the same key.
    pub put: Vec<SourceEntry>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct SourceNames {
    pub names: BTreeSet<Label>,
}

/// One of the 256 records that a source's entries are spread over, which spares them an index.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct SourceBucket {
    renames_seen: u64,
    pub entries: Vec<SourceEntry>,
}

impl SourceBucket {
    pub(crate) fn number_of(key: &str) -> u8 {
        sha256(key)[0]
    }

    pub(crate) fn key(source: &Label, number: u8) -> String {
        format!("source/{source}\t{number:02x}")
    }

    pub(crate) fn update_names(&mut self, names: NameHistory<'_>) {
        let seen = std::mem::replace(&mut self.renames_seen, names.last());
        if seen < names.last() {
            self.entries.iter_mut().for_each(|entry| entry.rename(|name| names.update(name, seen)));
        }
    }
}
