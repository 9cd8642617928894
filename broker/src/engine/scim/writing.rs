//! From a change of a resource to a write of the graph.

use hallpass_dependency_map::{GraphWrite, ObjectPatch, ObjectWrite, Relation, Rename};
use hallpass_metadata::scim::{ENTERPRISE, Edit, Kind, ScimError};
use hallpass_metadata::{Direction, JsonMap, ObjectRef, RelationName};
use serde_json::Value;
use serde_json::value::{RawValue, to_raw_value};

use super::members::{self, MemberChange};
use super::record_of;
use crate::engine::committed::CommittedState;
use crate::engine::graph::large_write::relations_taken_along;
use crate::engine::graph::write::stage_graph;
use crate::engine::transaction::Transaction;
use crate::model::{Error, ErrorKind, GraphSummary, ScimRecord, Table, format, sha256, to_json};

const MAX_RESOURCES: usize = 1_000_000;

pub(crate) enum Outcome {
    /// With the resource's id.
    Done(String),
    /// This rename or removal takes too many relations along for one commit. Nothing was staged.
    TooLarge(Box<GraphWrite>),
}

fn taken(what: impl std::fmt::Display) -> Error {
    ScimError::new("uniqueness", format!("{what} is taken")).into()
}

fn too_large(committed: CommittedState<'_>, write: &GraphWrite) -> Option<Outcome> {
    let mut relations = relations_taken_along(committed.graph.view(), write);
    relations.nth(committed.step_sizes.graph_write / 2).map(|_| Outcome::TooLarge(Box::new(write.clone())))
}

/// A UUID of version 7, which starts with the time.
fn new_id(transaction: &Transaction<'_>) -> Result<String, Error> {
    let (time, random) =
        (format!("{:012x}", transaction.now.as_millisecond()), hex::encode(sha256(&transaction.random_id()?)));
    let within_millisecond = transaction.now.subsec_microsecond() % 1_000;
    Ok(format!("{}-{}-7{within_millisecond:03x}-8{}-{}", &time[..8], &time[8..12], &random[..3], &random[3..15]))
}

/// It has no attributes yet. An object that is stored already becomes the resource's.
fn new_record(transaction: &Transaction<'_>, kind: Kind, resource: &JsonMap) -> Result<ScimRecord, Error> {
    let (CommittedState { policy, scim, .. }, now) = (transaction.committed, transaction.now);
    if scim.len() >= MAX_RESOURCES {
        return Err(ErrorKind::LimitExceeded.because(format!("there may be {MAX_RESOURCES} Users and Groups")));
    }
    let (mapping, undeclared) =
        (policy.scim(), |cause| ScimError::invalid_value(format!("the policy cannot hold a {}: {cause}", kind.name())));
    policy.check_type(mapping.type_of(kind)).map_err(undeclared)?;
    let member = (kind == Kind::Group).then_some(mapping.member());
    member.iter().try_for_each(|name| policy.check_relation(name)).map_err(undeclared)?;
    let object = mapping.object(kind, mapping.type_of(kind), resource)?;
    // Or a deactivation of `Kim@example.com` would miss the stored `kim@example.com`, which her logins find.
    let spellings =
        [object.clone(), ObjectRef::new(object.kind(), &object.id().to_lowercase()).unwrap_or(object.clone())];
    let object =
        spellings.into_iter().find(|it| transaction.committed.graph.view().find(it).is_some()).unwrap_or(object);
    if scim.of_object(&object).is_some() {
        return Err(taken(format_args!("`{object}`")));
    }
    Ok(ScimRecord {
        id: new_id(transaction)?,
        kind,
        object,
        resource: RawValue::NULL.to_owned(),
        created: now,
        modified: now,
        attributes: Vec::new(),
        manager: None,
        member: member.map(str::parse).transpose()?,
    })
}

/// The object's id afterwards. One that an operator has chosen stays until the resource's name changes.
fn renamed(
    committed: CommittedState<'_>,
    record: &ScimRecord,
    old: &JsonMap,
    new: &JsonMap,
) -> Result<ObjectRef, Error> {
    let object_of = |resource| committed.policy.scim().object(record.kind, record.object.kind(), resource);
    let (before, after) = (object_of(old).ok(), object_of(new));
    if before.as_ref() == after.as_ref().ok() {
        return Ok(record.object.clone());
    }
    match after? {
        to if to != record.object && committed.graph.view().find(&to).is_some() => Err(taken(format_args!("`{to}`"))),
        to => Ok(to),
    }
}

/// Entra names a manager by `id`. Okta sends whatever its profile has, mostly a user name.
fn manager(
    committed: CommittedState<'_>,
    record: &ScimRecord,
    old: &JsonMap,
    new: &JsonMap,
) -> Option<(RelationName, String)> {
    let named = |resource: &JsonMap| Some(resource.get(ENTERPRISE)?["manager"]["value"].as_str()?.to_owned());
    let (name, relation) = (named(new)?, committed.policy.scim().manager());
    committed.policy.check_relation(relation).ok()?;
    let by_name = |attribute| {
        let mut found = committed.scim.with(Kind::User, attribute, &name);
        found.next().filter(|_| found.next().is_none())
    };
    let id = match &record.manager {
        // The name may have gone to someone else since.
        Some((_, id)) if named(old).as_ref() == Some(&name) => id,
        _ => {
            &record_of(committed, Kind::User, &name)
                .ok()
                .or_else(|| by_name("userName"))
                .or_else(|| by_name("externalId"))?
                .id
        }
    };
    Some((relation.parse().ok()?, id.clone())).filter(|(_, id)| *id != record.id)
}

/// Creates a resource if there is no `id`.
pub(crate) fn save(
    transaction: &mut Transaction<'_>,
    (kind, id): (Kind, Option<&str>),
    edit: &Edit,
    member_changes: &[MemberChange],
) -> Result<Outcome, Error> {
    let committed = transaction.committed;
    let stored = id.map(|id| record_of(committed, kind, id)).transpose()?;
    let old = stored.map(ScimRecord::resource).unwrap_or_default();
    let (new, unique) = (edit.apply(&old)?, kind.unique_attribute());
    let name = new.get(unique).and_then(Value::as_str).unwrap_or_default();
    if committed.scim.with(kind, unique, name).any(|other| Some(other.id.as_str()) != id) {
        return Err(taken(format_args!("this `{unique}`")));
    }
    let before = stored.cloned().map_or_else(|| new_record(transaction, kind, &new), Ok)?;
    let object = if stored.is_some() { renamed(committed, &before, &old, &new)? } else { before.object.clone() };
    let mut write = GraphWrite::default();
    write.rename.extend((object != before.object).then(|| Rename::new(before.object.clone(), object.clone())));
    if let Some(outcome) = too_large(committed, &write) {
        return Ok(outcome);
    }

    let mapped = committed.policy.scim().attributes(kind, &new);
    let after = ScimRecord {
        object: object.clone(),
        resource: to_raw_value(&new).map_err(ScimError::invalid_value)?,
        attributes: mapped.keys().cloned().collect(),
        manager: manager(committed, &before, &old, &new),
        ..before.clone()
    };
    let mut patch = JsonMap::from_iter(before.attributes.iter().map(|name| (name.clone(), Value::Null)));
    patch.extend(mapped);
    let is_new_object = committed.graph.view().find(&before.object).is_none();
    // A whole resource always has `active`. Sending it again must not undo a deactivation by someone else.
    let is_meant = |active: &&Value| {
        **active == false || is_new_object || edit.patches_active() || old.get("active").is_some_and(|it| it == false)
    };
    patch.extend(new.get("active").filter(is_meant).map(|active| ("active".to_owned(), active.clone())));
    write.objects.extend(is_new_object.then(|| ObjectWrite::new(object.clone(), JsonMap::new())));
    write.patch.push(ObjectPatch::new(object.clone(), patch));

    let to_manager = |record: &ScimRecord| {
        let (relation, id) = record.manager.as_ref().filter(|_| before.manager != after.manager)?;
        Some(Relation::new(record.object.clone(), relation.clone(), committed.scim.get(id)?.object.clone()))
    };
    let is_stored = |it: &Relation| !committed.graph.periods_between(&it.from, &it.relation, &it.to).is_empty();
    write.remove.relations.extend(to_manager(&before).filter(is_stored).map(Into::into));
    if let Some(new) = to_manager(&after) {
        // An object that was taken over can have a manager from before.
        let view = committed.graph.view();
        let stored = view
            .find(&before.object)
            .into_iter()
            .flat_map(|node| view.relations(node, &new.relation, Direction::Forward));
        write
            .remove
            .relations
            .extend(stored.filter(|old| old.to != new.to && old.to.kind() == new.to.kind()).map(Into::into));
        write.relations.push(new);
    }
    members::add_to_write(committed, (&before, &object), member_changes, &mut write);

    if stage_graph(transaction, &write)? != GraphSummary::default() || to_json(&before) != to_json(&after) {
        transaction.put(Table::Settings, after.key(), &ScimRecord { modified: transaction.now, ..after });
        // An older broker would remove an object and leave its resource.
        transaction.require_format(format::SECOND_FORMAT);
    }
    Ok(Outcome::Done(before.id))
}

/// One step of a change of members that is too large for one commit.
pub(crate) fn change_members(
    transaction: &mut Transaction<'_>,
    id: &str,
    changes: &[MemberChange],
) -> Result<(), Error> {
    let (group, mut write) = (record_of(transaction.committed, Kind::Group, id)?, GraphWrite::default());
    members::add_to_write(transaction.committed, (group, &group.object), changes, &mut write);
    if stage_graph(transaction, &write)? != GraphSummary::default() {
        transaction.put(Table::Settings, group.key(), &ScimRecord { modified: transaction.now, ..group.clone() });
    }
    Ok(())
}

/// The resource goes with its object.
pub(crate) fn delete(transaction: &mut Transaction<'_>, kind: Kind, id: &str) -> Result<Outcome, Error> {
    let mut write = GraphWrite::default();
    write.remove.objects.push(record_of(transaction.committed, kind, id)?.object.clone());
    match too_large(transaction.committed, &write) {
        Some(outcome) => Ok(outcome),
        None => stage_graph(transaction, &write).map(|_| Outcome::Done(id.into())),
    }
}
