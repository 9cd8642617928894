//! Plain data that every other layer uses: ids, attributes, relations, writes and traces.

mod attributes;
pub(crate) mod flag;
mod naming;
mod node;
mod relation;
mod trace;
mod write;

pub use self::attributes::Attributes;
pub(crate) use self::naming::{PERSON, POSITION, UNIT, UNIT_TYPE, display_name, folded_name};
pub use self::node::{NodeId, NodeSet};
pub use self::relation::Relation;
pub(crate) use self::relation::{Validity, period_start};
pub use self::trace::{Fact, Trace};
pub use self::write::{
    GraphError, GraphWrite, ObjectPatch, ObjectWrite, RelationRemoval, RelationTargets, Removals, Rename,
};
