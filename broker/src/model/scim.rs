//! The Users and Groups that SCIM clients have sent. Decisions read only the graph, never these.

use std::sync::Arc;

use hallpass_metadata::scim::Kind;
use hallpass_metadata::{JsonMap, ObjectRef, RelationName};
use imbl::{OrdMap, OrdSet};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

use super::setting;

/// A resource. It goes when its object is removed, and follows a rename.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ScimRecord {
    /// Ids sort by when they were made, so a new resource does not shift the pages of a list.
    pub id: String,
    pub kind: Kind,
    pub object: ObjectRef,
    /// Without `id`, `meta` and `members`. As text it takes a tenth of the memory.
    pub resource: Box<RawValue>,
    pub created: Timestamp,
    pub modified: Timestamp,
    /// The names of the object's attributes that it has set.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub attributes: Vec<String>,
    /// The relation that it has written, and the manager's `id`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub manager: Option<(RelationName, String)>,
    /// A group's relation. A later policy must not leave members whom no client can remove.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub member: Option<RelationName>,
}

impl ScimRecord {
    pub(crate) fn key(&self) -> String {
        format!("{}{}", setting::SCIM, self.id)
    }

    pub(crate) fn resource(&self) -> JsonMap {
        serde_json::from_str(self.resource.get()).unwrap_or_default()
    }

    fn index_entries(&self) -> Vec<IndexEntry> {
        let resource = Value::Object(self.resource());
        let texts = indexed_attributes(self.kind).into_iter().flat_map(|name| {
            let values = match name.split_once('.') {
                Some((list, part)) => resource[list].as_array().into_iter().flatten().map(|it| &it[part]).collect(),
                None => vec![&resource[name]],
            };
            values.into_iter().filter_map(move |value| Some((name, value.as_str()?.to_lowercase().into())))
        });
        let id: Arc<str> = self.id.as_str().into();
        texts.map(|(name, text)| (self.kind, name, text, Arc::clone(&id))).collect()
    }
}

/// What clients look resources up by.
pub(crate) fn indexed_attributes(kind: Kind) -> [&'static str; 3] {
    [kind.unique_attribute(), "externalId", "emails.value"]
}

/// An attribute, its value in small letters, and the resource's id.
type IndexEntry = (Kind, &'static str, Arc<str>, Arc<str>);

#[derive(Clone, Default)]
pub(crate) struct ScimRecords {
    /// Users, then Groups.
    by_id: [OrdMap<String, Arc<ScimRecord>>; 2],
    by_object: OrdMap<ObjectRef, Arc<ScimRecord>>,
    index: OrdSet<IndexEntry>,
}

impl ScimRecords {
    pub(crate) fn of_kind(&self, kind: Kind) -> &OrdMap<String, Arc<ScimRecord>> {
        &self.by_id[kind as usize]
    }

    pub(crate) fn get(&self, id: &str) -> Option<&ScimRecord> {
        self.by_id.iter().find_map(|records| records.get(id)).map(Arc::as_ref)
    }

    pub(crate) fn of_object(&self, object: &ObjectRef) -> Option<&ScimRecord> {
        self.by_object.get(object).map(Arc::as_ref)
    }

    pub(crate) fn len(&self) -> usize {
        self.by_id.iter().map(OrdMap::len).sum()
    }

    /// Those with this value of one of the [`indexed_attributes`], in any letter case.
    pub(crate) fn with(
        &self,
        kind: Kind,
        attribute: &'static str,
        text: &str,
    ) -> impl Iterator<Item = &ScimRecord> + use<'_> {
        let text: Arc<str> = text.to_lowercase().into();
        let entries = self.index.range((kind, attribute, Arc::clone(&text), Arc::from(""))..);
        entries.take_while(move |it| (it.0, it.1, &it.2) == (kind, attribute, &text)).filter_map(|it| self.get(&it.3))
    }

    pub(crate) fn replace(&mut self, id: &str, record: Option<Arc<ScimRecord>>) {
        if let Some(old) = self.by_id.iter_mut().find_map(|records| records.remove(id)) {
            old.index_entries().iter().for_each(|entry| _ = self.index.remove(entry));
            // Another may have taken the object's id in the same commit.
            if self.by_object.get(&old.object).is_some_and(|other| other.id == id) {
                self.by_object.remove(&old.object);
            }
        }
        let Some(record) = record else { return };
        self.index.extend(record.index_entries());
        self.by_object.insert(record.object.clone(), Arc::clone(&record));
        self.by_id[record.kind as usize].insert(id.to_owned(), record);
    }
}
