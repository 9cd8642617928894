//! Checking a token. A signature is remembered once verified; whether the token is live is asked every time.

use std::sync::Arc;

use foldhash::HashMap;
use hallpass_metadata::{Audience, ObjectRef, RoleName, RouteTarget, TicketId};
use jsonwebtoken::{DecodingKey, Validation};
use parking_lot::RwLock;

use super::claims::{Claims, DEFAULT_AUDIENCE, TOKEN_TYPE};
use crate::access::{AccessRequest, Check, Credential, Decision, Scene};
use crate::barrier::Fresh;
use crate::error::{Error, ErrorKind};
use crate::replica::{LiveTicket, Replica};

/// For each of two generations. The older is dropped when the newer is full.
const MAX_REMEMBERED: usize = 50_000;
const MAX_TOKEN_BYTES: usize = 4_096;

struct Verified {
    key_id: String,
    claims: Claims,
}

#[derive(Default)]
pub(crate) struct VerifiedTokens(RwLock<[HashMap<Box<str>, Arc<Verified>>; 2]>);

impl VerifiedTokens {
    fn get(&self, token: &str) -> Option<Arc<Verified>> {
        self.0.read().iter().find_map(|generation| generation.get(token)).cloned()
    }

    fn remember(&self, token: &str, verified: Arc<Verified>) {
        let [newer, older] = &mut *self.0.write();
        if newer.len() >= MAX_REMEMBERED {
            *older = std::mem::take(newer);
        }
        newer.insert(token.into(), verified);
    }
}

/// A token whose signature is good and whose assignment goes on.
#[derive(Clone)]
pub struct LiveToken {
    verified: Arc<Verified>,
    subject: ObjectRef,
    ticket: TicketId,
    role: Option<RoleName>,
    is_active: bool,
}

impl LiveToken {
    /// Its claims.
    pub fn claims(&self) -> &Claims {
        &self.verified.claims
    }

    /// Its holder.
    pub fn subject(&self) -> &ObjectRef {
        &self.subject
    }

    /// Its ticket.
    pub fn ticket(&self) -> &TicketId {
        &self.ticket
    }

    /// The role in which the ticket is held.
    pub fn role(&self) -> Option<&RoleName> {
        self.role.as_ref()
    }

    /// False while its holder is switched off, and so allowed nothing.
    pub fn holder_is_active(&self) -> bool {
        self.is_active
    }
}

fn invalid(cause: &str) -> Error {
    ErrorKind::InvalidToken.because(cause)
}

fn live_ticket<'r>(replica: &'r Replica, scene: Scene<'_>, verified: &Verified) -> Result<&'r LiveTicket, Error> {
    replica.signing_keys.valid(&verified.key_id, scene.now).ok_or_else(|| invalid("the token's key was withdrawn"))?;
    if scene.now.as_second() >= verified.claims.exp {
        return Err(invalid("the token has expired"));
    }
    match replica.tickets.of_assignment(&verified.claims.assignment) {
        Some(live) if live.is_in_force(scene)? => Ok(live),
        _ => Err(invalid("the token's assignment has ended")),
    }
}

impl Fresh {
    /// Checks a ticket token.
    pub async fn verify_token(&self, token: &str) -> Result<LiveToken, Error> {
        let verified = match self.shared.verified.get(token) {
            Some(verified) => verified,
            None => {
                let verified = Arc::new(self.check_signature(token)?);
                self.shared.verified.remember(token, Arc::clone(&verified));
                verified
            }
        };
        self.ask(|replica, scene| {
            let ticket = &live_ticket(replica, scene, &verified)?.record.ticket;
            let subject = ticket.assignee.clone().ok_or_else(|| invalid("the token's assignment has ended"))?;
            let (is_active, verified) = (scene.is_active(scene.party(&subject)), Arc::clone(&verified));
            Ok(LiveToken { verified, subject, ticket: ticket.id.clone(), role: ticket.role.clone(), is_active })
        })
        .await
    }

    fn check_signature(&self, token: &str) -> Result<Verified, Error> {
        let header = Some(token)
            .filter(|token| token.len() <= MAX_TOKEN_BYTES)
            .and_then(|token| jsonwebtoken::decode_header(token).ok());
        let header = header.filter(|header| header.typ.as_deref() == Some(TOKEN_TYPE) && header.crit.is_none());
        let key_id = header.and_then(|header| header.kid).ok_or_else(|| invalid("this is not a ticket token"))?;
        let published = self.shared.follower.read()?.signing_keys.valid(&key_id, self.now).cloned();
        let published = published.ok_or_else(|| invalid("the token's key is unknown"))?;
        // The algorithm is the key's, never the header's. Time is checked later, on the store's clock.
        let mut validation = Validation::new(published.algorithm.jose());
        (validation.validate_exp, validation.validate_aud) = (false, false);
        validation.set_issuer(&published.issuers);
        let decoded =
            DecodingKey::from_jwk(&published.jwk).and_then(|key| jsonwebtoken::decode(token, &key, &validation));
        Ok(Verified {
            key_id,
            claims: decoded.map_err(|_| invalid("the token's signature or claims are not valid"))?.claims,
        })
    }

    /// Decides a routed request with the holder's roles and the token's one ticket.
    pub async fn decide_for_token(
        &self,
        token: &LiveToken,
        target: RouteTarget,
    ) -> Result<(AccessRequest, Decision), Error> {
        if token.claims().aud.as_str() != target.audience.as_ref().map_or(DEFAULT_AUDIENCE, Audience::as_str) {
            return Err(invalid("the token is meant for another audience"));
        }
        let request = AccessRequest::routed(token.subject.clone(), target);
        let decision = self.ask(|replica, scene| {
            let live = live_ticket(replica, scene, &token.verified)?;
            Check::of(scene, &request).decide(replica, Credential::Ticket(live))
        });
        let decision = decision.await?;
        Ok((request, decision))
    }
}
