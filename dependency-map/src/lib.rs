//! The object graph and every walk over it, forward and reversed.
//!
//! Two types are meant for embedding: [`Graph`] holds the objects and relations, and [`Walker`] follows paths over a
//! [`View`] of them. The rest is what those two take and return, or serves the broker.
//!
//! The crate does no I/O and has no clock: each walk is told its time. A write is first worked out as a [`Draft`],
//! which can be walked as if it had been applied while readers go on using the [`Graph`].

// The layers, lowest first: model, graph, draft, walk, organisation. Each uses only those before it, and names them by
// their own paths, not through the re-exports below.
mod draft;
mod graph;
mod model;
mod organisation;
mod walk;

pub use draft::{Draft, GraphChanges};
pub use graph::{Graph, View};
pub use model::{
    Attributes, Fact, GraphError, GraphWrite, NodeId, NodeSet, ObjectPatch, ObjectWrite, Relation, RelationRemoval,
    RelationTargets, Removals, Rename, Trace,
};
pub use organisation::{
    Agent, Asking, Group, QueryError, Reached, Seat, absences, bounds_holders, set_own_absences, set_own_availability,
    understaffed_positions,
};
pub use walk::{LeafReach, Leg, Moment, PathLeg, WalkError, Walker};
