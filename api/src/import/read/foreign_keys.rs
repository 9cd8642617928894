//! Columns that name another object, and so stand for a relation.

use hallpass_broker::Relation;
use hallpass_metadata::ObjectRef;

use super::fields::parse_object_id;
use crate::import::ForeignKey;
use crate::import::dataset::Dataset;
use crate::import::problems::Location;

/// How databases write a null in a dump.
pub(super) fn is_null(cell: &str) -> bool {
    matches!(cell, "" | "NULL" | r"\N")
}

pub(super) fn add(
    ForeignKey { column, relation, target }: &ForeignKey,
    from: &ObjectRef,
    cell: &str,
    location: &Location,
    dataset: &mut Dataset<'_>,
) -> Result<(), String> {
    dataset.complete_relations.insert((from.clone(), relation.clone(), target.to_string()));
    if is_null(cell) {
        return Ok(());
    }
    // A data frame turns a column of integers into floats as soon as one is null.
    let id = cell
        .strip_suffix(".0")
        .filter(|whole| whole.parse::<i64>().is_ok() && !from.id().ends_with(".0"))
        .unwrap_or(cell);
    let to = parse_object_id(Some(target.as_str()), id).map_err(|cause| format!("`{column}`: {cause}"))?;
    // The top of a hierarchy often names itself.
    if to == *from { Ok(()) } else { dataset.add_relation(Relation::new(from.clone(), relation.clone(), to), location) }
}
