//! SCIM 2.0 (RFC 7643 and 7644) as data: schemas, paths, filters and changes. It serves the broker and is not stable.
//!
//! Entra's filters and patches go beyond the RFC's grammar, which is why no crate reads them here.

mod edit;
mod filter;
mod mapping;
mod members;
mod parse;
mod resource;
mod schema;
#[cfg(test)]
mod tests;

pub use self::edit::Edit;
pub use self::filter::{Filter, Path};
pub use self::mapping::Mapping;
pub use self::members::MemberEdit;
pub use self::schema::{ENTERPRISE, Kind};

/// Why a request is refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{detail}")]
pub struct ScimError {
    /// One of the RFC's `scimType` values.
    pub kind: &'static str,
    pub detail: String,
}

impl ScimError {
    pub fn new(kind: &'static str, detail: impl ToString) -> Self {
        Self { kind, detail: detail.to_string() }
    }

    pub fn invalid_value(detail: impl ToString) -> Self {
        Self::new("invalidValue", detail)
    }
}
