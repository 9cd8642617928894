//! Issuing and checking ticket tokens.
//!
//! A signature is remembered once verified. Whether the token is live is asked every time.

use std::sync::Arc;

use hallpass_metadata::{RouteTarget, TicketId};
use quick_cache::sync::Cache;

use crate::commit::random::random_text;
use crate::engine::access::decide::{Check, Credential};
use crate::engine::committed::TicketIndex;
use crate::engine::credentials::tokens::{
    TokenTerms, check_audience, check_signature, claims_for, key_id_of, live_ticket, live_token,
};
use crate::engine::ticket::lifecycle::{Lifecycle, not_assigned};
use crate::model::{
    AccessRequest, Actor, Claims, Decision, Error, ErrorKind, IssuedToken, LiveToken, TokenRequest, Verified, sha256,
};
use crate::service::fresh::Fresh;

/// Tokens are shorter than this, so that they pass every proxy's header limits.
const SIZE_LIMIT: usize = 2_000;
const MAX_ATTEMPTS: usize = 4;
/// More tokens than this are still good, but cost a signature check each time.
pub(crate) const MAX_VERIFIED_TOKENS: usize = 100_000;

/// By the whole text of the token, so that a hit proves the signature.
pub(crate) type VerifiedTokens = Cache<Box<str>, Arc<Verified>>;

impl Fresh {
    /// Issues a token for the ticket's assignee, once its event is in the trail. `client` names who asked for it.
    pub async fn issue_token(&self, id: &TicketId, request: &TokenRequest, client: &str) -> Result<IssuedToken, Error> {
        let mut attempts = 1;
        loop {
            let (token, claims) = self.sign_token(id, request, client).await?;
            let (own_id, agent) = (id.clone(), request.actor.clone());
            let note =
                move |lifecycle: &mut Lifecycle<'_, '_, '_>| lifecycle.note_token(&own_id, &claims, agent.as_ref());
            match self.change_tickets(&Actor::named(client), None, note).await {
                // The next attempt sees the change, and mostly has a better answer.
                Err(error) if error.kind() == ErrorKind::ChangedMeanwhile && attempts < MAX_ATTEMPTS => attempts += 1,
                noted => return noted.map(|()| token),
            }
        }
    }

    async fn sign_token(
        &self,
        id: &TicketId,
        request: &TokenRequest,
        client: &str,
    ) -> Result<(IssuedToken, Claims), Error> {
        let (settings, token_id) = (&self.shared.settings, random_text::<12>()?);
        let terms = TokenTerms {
            id: &token_id,
            issuer: &settings.issuer,
            client,
            issued_at: self.now,
            ttl: settings.token_ttl,
            limit: self.limit(),
        };
        let claims = self.read(|replica, snapshot| {
            replica.tickets.get(id).map(|live| claims_for(snapshot, live, request, &terms)).transpose()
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
            let names = claims.act.iter_mut().map(|act| &mut act.sub).chain([&mut claims.sub]);
            names.for_each(|name| *name = format!("sha256:{}", hex::encode(sha256(name))));
            access_token = ring.current.sign(&claims)?;
        }
        Ok((IssuedToken { access_token, token_type: "Bearer", expires_in: claims.exp - claims.iat }, claims))
    }

    /// Checks a ticket token.
    pub async fn verify_token(&self, token: &str) -> Result<LiveToken, Error> {
        // Only the signature is cached. The key, the expiry and the assignment are checked below on every use.
        let verified = match self.shared.verified.get(token) {
            Some(verified) => verified,
            None => {
                let key_id = key_id_of(token)?;
                // Copied out, so that the replica is not locked during the slow check.
                let published = self.shared.follower.read()?.signing_keys.valid(&key_id, self.now).cloned();
                let verified = Arc::new(check_signature(token, key_id, published)?);
                self.shared.verified.insert(token.into(), Arc::clone(&verified));
                verified
            }
        };
        self.read(|replica, snapshot| live_token(replica.committed(), snapshot, &verified, self.limit())).await
    }

    /// The claims of a token that [`Self::verify_token`] has just refused, if its signature was good. They are for a log,
    /// and give nothing.
    pub fn claims_of_ended_token(&self, token: &str) -> Option<Claims> {
        self.shared.verified.get(token).map(|verified| verified.claims.clone())
    }

    /// Decides a routed request with the token's one ticket and, if it carries them, the holder's roles. It counts the use.
    pub async fn decide_for_token(
        &self,
        token: &LiveToken,
        target: RouteTarget,
    ) -> Result<(AccessRequest, Decision), Error> {
        check_audience(token, &target)?;
        let request = AccessRequest::routed(token.subject.clone(), target);
        let decision = self.read(|replica, snapshot| {
            let (live, _) = live_ticket(replica.committed(), snapshot, &token.verified)?;
            let decision = Check::counted(snapshot, &request, self.counts_uses())
                .decide(Credential::Ticket(live, token.claims().reach()))?;
            Ok((decision, live.record.ticket.created_at))
        });
        let (decision, created_at) = decision.await?;
        self.count_use(&request, &decision, Some((token.ticket(), created_at, token.actor())));
        Ok((request, decision))
    }
}
