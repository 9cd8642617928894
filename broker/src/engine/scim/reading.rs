//! Resources as clients see them.

use std::collections::BTreeMap;

use hallpass_metadata::JsonMap;
use hallpass_metadata::scim::{Filter, Kind, ScimError};
use jiff::Timestamp;
use serde_json::json;

use super::{members, record_of};
use crate::engine::committed::CommittedState;
use crate::model::{Error, Page, PageRequest, ScimRecord, SourceEntry, indexed_attributes};

/// A page ends early once its groups have more members than this.
const MAX_MEMBERS_ON_A_PAGE: usize = 200_000;

#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    pub committed: CommittedState<'a>,
    pub now: Timestamp,
    pub kind: Kind,
    pub shows_members: bool,
}

impl Reader<'_> {
    fn show(self, record: &ScimRecord, with_members: bool) -> JsonMap {
        let (mut shown, view) = (JsonMap::from_iter([("id".into(), json!(record.id))]), self.committed.graph.view());
        shown.extend(record.resource());
        if record.kind == Kind::User {
            // Someone else may have deactivated them, or let them back in.
            let attributes = view.find(&record.object).and_then(|node| view.attributes(node));
            shown
                .get_mut("active")
                .into_iter()
                .for_each(|active| *active = attributes.is_some_and(|it| it.is_active()).into());
        } else if with_members {
            let present = members::of_group(self.committed, record)
                .filter(|(_, it)| it.valid_from <= Some(self.now) && it.valid_until.is_none_or(|end| self.now < end));
            let kinds = BTreeMap::from_iter(present.map(|(member, _)| (&member.id, member.kind)));
            shown.insert(
                "members".into(),
                kinds.into_iter().map(|(id, kind)| json!({"value": id, "type": kind})).collect(),
            );
        }
        let meta = json!({"resourceType": record.kind, "created": record.created, "lastModified": record.modified});
        shown.insert("meta".into(), meta);
        shown
    }

    pub(crate) fn get(self, id: &str) -> Result<JsonMap, Error> {
        Ok(self.show(record_of(self.committed, self.kind, id)?, self.shows_members))
    }

    /// How many match, and up to `count` of them after the first `skipped`.
    pub(crate) fn list(
        self,
        filter: Option<&str>,
        skipped: usize,
        count: usize,
    ) -> Result<(usize, Vec<JsonMap>), ScimError> {
        let (records, all) = (self.committed.scim, self.committed.scim.of_kind(self.kind));
        let (total, page): (_, Vec<&ScimRecord>) =
            match filter.map(|text| Filter::parse(self.kind, text)).transpose()? {
                None => (all.len(), all.values().skip(skipped).take(count).map(AsRef::as_ref).collect()),
                Some(filter) => {
                    let mut indexed = indexed_attributes(self.kind).into_iter();
                    let by_index =
                        indexed.find_map(|name| Some(records.with(self.kind, name, filter.required_text(name)?)));
                    let mut found: Vec<&ScimRecord> = match (filter.required_text("id"), by_index) {
                        (Some(id), _) => all.get(id).map(AsRef::as_ref).into_iter().collect(),
                        (_, Some(found)) => found.collect(),
                        _ => all.values().map(AsRef::as_ref).collect(),
                    };
                    found.retain(|record| filter.matches(&self.show(record, filter.reads("members"))));
                    (found.len(), found.into_iter().skip(skipped).take(count).collect())
                }
            };
        let mut members = 0;
        let shown = page.into_iter().map_while(|record| {
            let shown = (members <= MAX_MEMBERS_ON_A_PAGE).then(|| self.show(record, self.shows_members))?;
            members += shown.get("members").and_then(|it| it.as_array()).map_or(0, Vec::len);
            Some(shown)
        });
        Ok((total, shown.collect()))
    }
}

/// Without relations. SCIM shows whichever are in the graph, so naming them would keep a source from removing its own.
pub(crate) fn as_source(committed: CommittedState<'_>, page: &PageRequest) -> Page<SourceEntry> {
    let all = Kind::ALL.into_iter().flat_map(|kind| committed.scim.of_kind(kind).iter());
    page.select(all).map(|record| {
        let (mut entry, resource) = (SourceEntry::new(record.id.clone(), record.object.clone()), record.resource());
        let mut brought = committed.policy.scim().attributes(record.kind, &resource);
        brought.extend(resource.get("active").map(|active| ("active".to_owned(), active.clone())));
        (entry.listed, entry.deactivated) = (true, resource.get("active").is_some_and(|active| active == false));
        entry.attributes = brought.into_iter().map(|(name, value)| (name, SourceEntry::digest(&value))).collect();
        entry
    })
}
