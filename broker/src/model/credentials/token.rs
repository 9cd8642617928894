//! Ticket tokens: JWTs in the form of RFC 9068 that name one assignment.
//! A token says who is asking, never what is allowed.

use std::sync::Arc;

use hallpass_metadata::{Audience, ObjectRef, RoleName, TicketId};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::tuple::Tuple;

pub(crate) const TOKEN_TYPE: &str = "at+jwt";
pub(crate) const DEFAULT_AUDIENCE: &str = "hallpass";

/// The claims of a ticket token.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Claims {
    /// The URL of the broker that signed it.
    pub iss: String,
    /// The assignee as `type:id`, or its SHA-256 if the id would take the token over its size limit.
    pub sub: String,
    /// The service that it is meant for.
    pub aud: Audience,
    /// When it ends, in seconds since 1970.
    pub exp: i64,
    /// When it was issued.
    pub iat: i64,
    /// Random, and new for each token.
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
    /// False if it carries the ticket's permissions alone. The claim is not called `roles`, which RFC 9068 has for a list.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub with_roles: Option<bool>,
    /// The agent that it is for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub act: Option<ActingParty>,
    /// Beside `act`: what it shares with the agent's other tokens for this assignment.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub delegation: Option<String>,
}

/// RFC 8693's `act`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ActingParty {
    /// The agent as `type:id`, or its SHA-256 if the id would take the token over its size limit.
    pub sub: String,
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

/// What a token should be like.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct TokenRequest {
    /// The service that it is meant for. The default is `hallpass`.
    pub audience: Option<Audience>,
    /// Put the holder's tuples into it, for a gateway that verifies offline.
    #[serde(default)]
    pub authorization_details: bool,
    /// Refuse unless this is the assignee. It stops a token from reaching someone who has just lost the ticket.
    pub by: Option<ObjectRef>,
    /// `false` gives the ticket's permissions alone. The default is `true`, except with `actor` or a limited key.
    pub roles: Option<bool>,
    /// The agent that will work for the holder: a stored subject.
    pub actor: Option<ObjectRef>,
}

/// A token, in the form of an OAuth 2.0 answer.
#[derive(Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct IssuedToken {
    /// The JWT, of under 2,000 bytes.
    pub access_token: String,
    /// Always `Bearer`, the scheme to send it with.
    pub token_type: &'static str,
    /// Seconds from its issue to its end.
    pub expires_in: i64,
}

pub(crate) struct Verified {
    pub key_id: String,
    pub claims: Claims,
}

/// A token whose signature is good and whose assignment goes on.
#[derive(Clone)]
pub struct LiveToken {
    pub(crate) verified: Arc<Verified>,
    pub(crate) subject: ObjectRef,
    pub(crate) ticket: TicketId,
    pub(crate) role: Option<RoleName>,
    pub(crate) is_active: bool,
    pub(crate) actor: Option<ObjectRef>,
}

impl LiveToken {
    /// What the token said when it was issued. The other methods tell how things stand now.
    pub fn claims(&self) -> &Claims {
        &self.verified.claims
    }

    /// The ticket's assignee, from the store and not from the token.
    pub fn subject(&self) -> &ObjectRef {
        &self.subject
    }

    /// The ticket that has the token's assignment, also if the claims leave it out.
    pub fn ticket(&self) -> &TicketId {
        &self.ticket
    }

    /// The agent that works for the holder, from the store and not from the token.
    pub fn actor(&self) -> Option<&ObjectRef> {
        self.actor.as_ref()
    }

    /// Whether it carries the holder's roles.
    pub fn has_roles(&self) -> bool {
        self.claims().with_roles != Some(false)
    }

    /// The role in which the ticket is held.
    pub fn role(&self) -> Option<&RoleName> {
        self.role.as_ref()
    }

    /// Whether it was issued for this audience, or with none, for the default one.
    pub fn is_for(&self, audience: Option<&Audience>) -> bool {
        self.claims().aud.as_str() == audience.map_or(DEFAULT_AUDIENCE, Audience::as_str)
    }

    /// False while its holder is switched off, and so allowed nothing.
    pub fn holder_is_active(&self) -> bool {
        self.is_active
    }
}
