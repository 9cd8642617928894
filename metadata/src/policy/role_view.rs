//! Roles that are worked out by SQL over the user's own database.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::hook::Secret;
use crate::ids::{Label, TypeName};
use crate::period::Period;

const AS_OF: &str = ":as_of";

/// A PostgreSQL, MySQL or SQLite database. Connections to it are read-only.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Database {
    /// Where each broker finds the `postgres://`, `mysql://` or `sqlite:` URL.
    pub url: Secret,
    /// For connecting and one query, at most 30s.
    #[serde(default = "default_timeout")]
    pub timeout: Period,
    /// How many connections each broker may open, at most 100.
    #[serde(default = "default_connections")]
    pub connections: u32,
}

fn default_timeout() -> Period {
    Period::seconds(2)
}

fn default_connections() -> u32 {
    8
}

/// A query that says who holds a role on what.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RoleView {
    /// One of `databases`.
    pub database: Label,
    /// The type of the subjects in `user_id`.
    pub subject: TypeName,
    /// The type of the objects in `object_id`.
    pub object: TypeName,
    /// A SELECT with the columns `user_id`, `object_id` and optionally `role`, or `UserId`, `SubjectId` and
    /// `RoleName`. It may use `:as_of`.
    pub(crate) query: String,
}

impl super::Policy {
    /// Whether the role view takes a time, and is the same as in the policy of that time.
    #[doc(hidden)]
    pub fn role_view_knows_past(&self, then: &Self, name: &Label) -> bool {
        let written = |policy: &'_ Self| policy.written["role_views"][name.as_str()].clone();
        self.role_view(name).is_some_and(|(view, _)| view.uses_as_of()) && written(self) == written(then)
    }
}

impl RoleView {
    /// The query, ready to stand in parentheses, with `:as_of` replaced.
    pub fn query_with(&self, as_of: &str) -> String {
        format!("{}\n", self.query.trim_end().trim_end_matches(';').replace(AS_OF, as_of))
    }

    pub(crate) fn uses_as_of(&self) -> bool {
        self.query.contains(AS_OF)
    }
}
