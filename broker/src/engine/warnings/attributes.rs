//! Attributes that a policy reads and no object has.

use hallpass_dependency_map::Graph;
use hallpass_metadata::{Expression, Policy};

use super::bounded;
use crate::engine::policy::vocabulary::{AttributeReads, ReadBy};

/// Whether the condition reads an attribute that no object has, and that requests must therefore bring.
pub(crate) fn reads_supplied_attribute(graph: &Graph, condition: &Expression) -> bool {
    let mut reads = AttributeReads::default();
    reads.add_condition(Some(condition));
    let is_stored = |name| graph.attribute_spellings(name).any(|stored| stored == name);
    reads.iter().any(|(reader, name)| reader == ReadBy::Condition && !is_stored(name))
}

/// Before the first import everything is missing, which is not worth saying.
pub(crate) fn missing_attributes(graph: &Graph, policy: &Policy, reads: &AttributeReads) -> Vec<String> {
    let (objects, _) = graph.size();
    bounded(reads.iter().filter(|_| objects > 0).filter_map(|(reader, name)| {
        let (who, effect) = match reader {
            ReadBy::Condition if policy.object_views().any(|(_, view, _)| view.may_have_column(name)) => return None,
            ReadBy::Condition => ("a condition", "it is missing unless a request supplies it"),
            ReadBy::Query => ("a query", "comparisons with it fail, and `NOT` of one leaves nobody out"),
            ReadBy::Hook => ("a hook", "no account is recognised"),
            ReadBy::Login => ("a login", "nobody can sign in with it"),
            ReadBy::OtherText => return None,
        };
        let fits = |stored: &str| stored == name || (reader == ReadBy::Query && stored.eq_ignore_ascii_case(name));
        (!graph.attribute_spellings(name).any(fits)).then(|| {
            let similar = graph.attribute_spellings(name).next();
            let hint = similar.map(|stored| format!("; some have `{stored}`")).unwrap_or_default();
            format!("{who} reads the attribute `{name}`, which no object has, so {effect}{hint}")
        })
    }))
}
