//! A group's members are its relations in the graph. SCIM sees and changes only those from its own resources.

use std::collections::BTreeSet;

use hallpass_dependency_map::{GraphWrite, Relation};
use hallpass_metadata::scim::{Kind, MemberEdit, ScimError};
use hallpass_metadata::{Direction, ObjectRef};

use super::record_of;
use crate::engine::committed::CommittedState;
use crate::model::{Error, ScimRecord};

/// A member's `id`, and whether they are added. The id is looked up when the change is made, so a rename does no harm.
pub(crate) type MemberChange = (String, bool);

/// Each with one period of their membership, which need not be the present one.
pub(super) fn of_group<'a>(
    committed: CommittedState<'a>,
    group: &'a ScimRecord,
) -> impl Iterator<Item = (&'a ScimRecord, Relation)> {
    let view = committed.graph.view();
    let relations = view.find(&group.object).zip(group.member.as_ref()).into_iter();
    let relations = relations.flat_map(move |(node, relation)| view.relations(node, relation, Direction::Backward));
    relations.filter_map(move |relation| Some((committed.scim.of_object(&relation.from)?, relation)))
}

/// Removals come first. Only an edit that removes all others reads the present members.
pub(crate) fn changes(
    committed: CommittedState<'_>,
    group: Option<&str>,
    edit: &MemberEdit,
) -> Result<Vec<MemberChange>, Error> {
    // A provider can still name someone who is gone, which must not keep others from being removed.
    let removes = group.is_some() && (edit.removes_others || !edit.removed.is_empty());
    if let Some(unknown) = edit.added.iter().find(|id| !removes && committed.scim.get(id).is_none()) {
        let unknown: String = unknown.chars().take(80).collect();
        return Err(ScimError::invalid_value(format!("the member `{unknown}` is the `id` of no User or Group")).into());
    }
    let (mut added, mut removed) = (BTreeSet::from_iter(&edit.added), BTreeSet::from_iter(&edit.removed));
    if let Some(group) = group.filter(|_| edit.removes_others) {
        for (member, _) in of_group(committed, record_of(committed, Kind::Group, group)?) {
            match edit.added.contains(&member.id) {
                true => added.remove(&member.id),
                false => removed.insert(&member.id),
            };
        }
    }
    let removed = removed.into_iter().map(|id| (id.clone(), false));
    Ok(removed.chain(added.into_iter().map(|id| (id.clone(), true))).collect())
}

/// `renamed` is the group's id after the write, if that renames it.
pub(super) fn add_to_write(
    committed: CommittedState<'_>,
    (group, renamed): (&ScimRecord, &ObjectRef),
    changes: &[MemberChange],
    write: &mut GraphWrite,
) {
    let Some(relation) = &group.member else { return };
    for (member, is_added) in changes.iter().filter_map(|(id, is_added)| Some((committed.scim.get(id)?, *is_added))) {
        let to = |group: &ObjectRef| Relation::new(member.object.clone(), relation.clone(), group.clone());
        let is_stored = !committed.graph.periods_between(&member.object, relation, &group.object).is_empty();
        match (is_added, is_stored) {
            (true, _) if member.id != group.id => write.relations.push(to(renamed)),
            (false, true) => write.remove.relations.push(to(&group.object).into()),
            _ => {}
        }
    }
}
