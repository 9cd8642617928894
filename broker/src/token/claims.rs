//! What a token says, in the form of RFC 9068.

use hallpass_metadata::{Audience, TicketId};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::access::Tuple;

pub(super) const TOKEN_TYPE: &str = "at+jwt";
pub(super) const DEFAULT_AUDIENCE: &str = "hallpass";

/// The claims of a ticket token.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Claims {
    /// The URL of the broker that signed it.
    pub iss: String,
    /// The assignee.
    pub sub: String,
    /// The service that it is meant for.
    pub aud: Audience,
    /// When it ends, in seconds since 1970.
    pub exp: i64,
    /// When it was issued.
    pub iat: i64,
    /// Unique.
    pub jti: String,
    /// Who asked for it.
    pub client_id: String,
    /// The one assignment that it is good for.
    pub assignment: String,
    /// The ticket. Left out only if its id would take the token over its size limit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ticket: Option<TicketId>,
    /// The holder's tuples when it was issued, for gateways that verify offline.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub authorization_details: Option<Vec<AuthorizationDetail>>,
}

/// An RFC 9396 detail. Its `type` is taken, so tuples stand in a list of their own.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
pub enum AuthorizationDetail {
    /// Tuples, in the form that the API uses.
    HallpassTuples {
        /// None of them has a condition.
        tuples: Vec<Tuple>,
    },
}
