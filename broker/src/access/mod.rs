//! What a subject may do: roles, tickets, and the decisions that follow from both.

mod decide;
mod explain;
mod permissions;
mod request;
mod roles;
mod scene;
mod search;
mod tuple;

pub use self::decide::Decision;
pub(crate) use self::decide::{Check, Credential};
pub use self::explain::{Explanation, Finding, FindingKind, GrantSummary, RuleSummary};
pub use self::permissions::{Permission, Source};
pub(crate) use self::request::check_limits;
pub use self::request::{AccessRequest, Entity};
pub(crate) use self::roles::Goal;
pub(crate) use self::scene::{Inquiry, Party, Scene};
pub use self::tuple::Tuple;
pub(crate) use self::tuple::{anchors, tuples_of};
