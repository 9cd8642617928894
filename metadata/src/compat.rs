//! Released items that have been outgrown.

use crate::ids::RelationName;
use crate::path::{Direction, Path, Repeat, Step};

/// No policy can declare this relation.
static NOWHERE: [Step; 1] = [Step::Follow(RelationName::IMPOSSIBLE, Direction::Forward, Repeat::Once)];

impl Path {
    /// All steps, in order. A path with a group has one step here, which leads nowhere.
    #[deprecated(note = "use `segments`, which has groups too")]
    pub fn steps(&self) -> &[Step] {
        self.plain_steps.as_deref().unwrap_or(if self.has_group() { &NOWHERE } else { &[] })
    }

    /// The steps before a final `below`, if the path ends in one and has no group.
    #[deprecated(note = "use `scope_segments`, which has groups too")]
    pub fn scope_steps(&self) -> Option<&[Step]> {
        self.plain_steps.as_deref()?.strip_suffix(&[Step::Below])
    }
}
