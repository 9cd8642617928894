//! Conditions that do not fit the columns that object views turn out to have.

use std::sync::Arc;

use hallpass_dependency_map::Graph;
use hallpass_metadata::{ColumnKind, Policy, TypeName};

use super::bounded;
use crate::engine::policy::vocabulary::{AttributeReads, ReadBy};
use crate::model::ViewSchema;

pub(crate) fn of_views(graph: &Graph, policy: &Policy, schemas: &[(&TypeName, Arc<ViewSchema>)]) -> Vec<String> {
    let columns = || schemas.iter().flat_map(|(view, schema)| schema.attributes.iter().map(move |it| (view, it)));
    let letters = |name: &str| name.replace('_', "").to_lowercase();
    let reads = AttributeReads::of_policy(policy);
    // The others have been named without asking a database.
    let spared = reads.iter().filter(|(reader, name)| {
        *reader == ReadBy::Condition && policy.object_views().any(|(_, view, _)| view.may_have_column(name))
    });
    let missing = spared.filter_map(|(_, name)| {
        let similar = columns().find(|(_, (own, _))| letters(own) == letters(name));
        let is_there = columns().any(|(_, (own, _))| **own == *name)
            || (similar.is_none() && graph.attribute_spellings(name).any(|stored| stored == name));
        let hint = similar.map(|(view, (own, _))| format!("; the view `{view}` has `{own}`")).unwrap_or_default();
        (!is_there).then(|| format!("a condition reads the attribute `{name}`, which no view has as a column{hint}"))
    });
    let compared = policy.compared_attributes();
    let mismatched = columns().filter_map(|(view, (name, kind))| {
        let (own, holds) = match kind {
            ColumnKind::Number => (ColumnKind::Number, "numbers"),
            ColumnKind::Bool => (ColumnKind::Bool, "booleans"),
            ColumnKind::Text | ColumnKind::PlainText | ColumnKind::Day | ColumnKind::Time => (ColumnKind::Text, "text"),
            _ => return None,
        };
        compared.get(&**name)?.iter().any(|other| ![own, ColumnKind::Any].contains(other)).then(|| {
            format!(
                "the column `{name}` of the view `{view}` holds {holds}, and a condition compares it with another type"
            )
        })
    });
    [bounded(missing), bounded(mismatched)].concat()
}
