//! Issuing a token for a ticket's present assignment.

use hallpass_metadata::{Audience, ObjectRef, TicketId};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::claims::{AuthorizationDetail, Claims, DEFAULT_AUDIENCE};
use crate::access::Scene;
use crate::barrier::Fresh;
use crate::error::{Error, ErrorKind};
use crate::replica::LiveTicket;
use crate::secrets::{self, sha256};
use crate::ticket::{check_assignee, not_assigned};

/// Tokens are shorter than this, so that they pass every proxy's header limits.
const SIZE_LIMIT: usize = 2_000;
const MAX_CLIENT_ID_BYTES: usize = 96;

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
}

/// A token, in the form of an OAuth 2.0 answer.
#[derive(Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct IssuedToken {
    /// The JWT.
    pub access_token: String,
    /// Always `Bearer`.
    pub token_type: &'static str,
    /// Seconds from its issue to its end.
    pub expires_in: i64,
}

impl Fresh {
    /// Issues a token for the ticket's assignee. `client` names who asked for it.
    pub async fn issue_token(&self, id: &TicketId, request: &TokenRequest, client: &str) -> Result<IssuedToken, Error> {
        let claims = self.ask(|replica, scene| {
            replica.tickets.get(id).map(|live| self.claims(live, scene, request, client)).transpose()
        });
        let Some(mut claims) = claims.await? else { return Err(not_assigned(&self.ticket(id).await?)) };
        let ring = self.signing_ring().await?;
        let mut access_token = ring.current.sign(&claims)?;
        if access_token.len() >= SIZE_LIMIT && request.authorization_details {
            return Err(ErrorKind::TokenTooLarge.because(format!(
                "with its tuples the token would have {} bytes, and the limit is {SIZE_LIMIT}; ask without \
                 `authorization_details` and verify online",
                access_token.len()
            )));
        }
        // Only ids near their limit get here. The assignment alone identifies both ticket and holder.
        if access_token.len() >= SIZE_LIMIT {
            claims.ticket = None;
            access_token = ring.current.sign(&claims)?;
        }
        if access_token.len() >= SIZE_LIMIT {
            claims.sub = format!("sha256:{}", hex::encode(sha256(&claims.sub)));
            access_token = ring.current.sign(&claims)?;
        }
        Ok(IssuedToken { access_token, token_type: "Bearer", expires_in: claims.exp - claims.iat })
    }

    fn claims(
        &self,
        live: &LiveTicket,
        scene: Scene<'_>,
        request: &TokenRequest,
        client: &str,
    ) -> Result<Claims, Error> {
        let (ticket, settings) = (&live.record.ticket, &self.shared.settings);
        let held = (&ticket.assignee, &live.record.assignment, ticket.expires_at, live.is_in_force(scene)?);
        let (Some(assignee), Some(assignment), Some(end), true) = held else {
            return Err(not_assigned(&live.effective(scene)?));
        };
        request.by.iter().try_for_each(|by| check_assignee(ticket, by))?;
        if !scene.is_active(scene.party(assignee)) {
            return Err(ErrorKind::NotEligible.because(format!("`{assignee}` is not active")));
        }
        // An offline verifier cannot evaluate conditions, so it is not told of the tuples that have one.
        let details = || -> Result<_, Error> {
            let tuples =
                scene.merge(scene.party(assignee), [live])?.into_keys().filter(|tuple| tuple.when.is_none()).collect();
            Ok(vec![AuthorizationDetail::HallpassTuples { tuples }])
        };
        Ok(Claims {
            iss: settings.issuer.clone(),
            sub: assignee.to_string(),
            aud: request.audience.clone().map_or_else(|| DEFAULT_AUDIENCE.parse(), Ok)?,
            exp: settings.token_ttl.after(self.now).min(end).as_second(),
            iat: self.now.as_second(),
            jti: secrets::random_text::<12>()?,
            client_id: client[..client.floor_char_boundary(MAX_CLIENT_ID_BYTES)].to_owned(),
            assignment: assignment.to_string(),
            ticket: Some(ticket.id.clone()),
            authorization_details: request.authorization_details.then(details).transpose()?,
        })
    }
}
