//! What a token may say, and whether one is still good.

use std::sync::Arc;

use hallpass_metadata::{Period, RouteTarget};
use jiff::Timestamp;
use jsonwebtoken::{DecodingKey, Validation};

use crate::engine::access::listed::Reader;
use crate::engine::committed::CommittedState;
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::lifecycle::{check_assignee, not_assigned};
use crate::engine::ticket::live::LiveTicket;
use crate::model::{
    AuthorizationDetail, Claims, DEFAULT_AUDIENCE, Error, ErrorKind, LiveToken, PublishedKey, TOKEN_TYPE, TokenRequest,
    Verified,
};

const MAX_CLIENT_ID_BYTES: usize = 96;
const MAX_TOKEN_BYTES: usize = 4_096;

/// What a token says that does not come from its ticket.
pub(crate) struct TokenTerms<'a> {
    pub id: &'a str,
    pub issuer: &'a str,
    pub client: &'a str,
    pub issued_at: Timestamp,
    /// A token ends with its assignment, if that is sooner.
    pub ttl: Period,
}

pub(crate) fn claims_for(
    snapshot: Snapshot<'_>,
    live: &LiveTicket,
    request: &TokenRequest,
    terms: &TokenTerms<'_>,
) -> Result<Claims, Error> {
    let ticket = &live.record.ticket;
    if let Some(start) = ticket.starts_at.filter(|_| ticket.is_scheduled(snapshot.now)) {
        return Err(ErrorKind::NotAssigned.because(format!("ticket `{}` starts at {start}", ticket.id)));
    }
    let held =
        (&ticket.assignee, &live.record.assignment, ticket.end_under(snapshot.policy), live.is_in_force(snapshot)?);
    let (Some(assignee), Some(assignment), Some(end), true) = held else {
        return Err(not_assigned(&live.effective(snapshot)?));
    };
    request.by.iter().try_for_each(|by| check_assignee(ticket, by))?;
    if !snapshot.is_active(snapshot.resolve(assignee)) {
        return Err(ErrorKind::NotEligible.because(format!("`{assignee}` is not active")));
    }
    // An offline verifier cannot evaluate conditions, so it is not told of the tuples that have one.
    let details = || -> Result<_, Error> {
        let tuples = snapshot
            .merge(snapshot.resolve(assignee), [live], Reader::Offline)?
            .into_keys()
            .filter(|tuple| tuple.when.is_none())
            .collect();
        Ok(vec![AuthorizationDetail::HallpassTuples { tuples }])
    };
    Ok(Claims {
        iss: terms.issuer.to_owned(),
        sub: assignee.to_string(),
        aud: request.audience.clone().map_or_else(|| DEFAULT_AUDIENCE.parse(), Ok)?,
        exp: terms.ttl.after(terms.issued_at).min(end).as_second(),
        iat: terms.issued_at.as_second(),
        jti: terms.id.to_owned(),
        client_id: terms.client[..terms.client.floor_char_boundary(MAX_CLIENT_ID_BYTES)].to_owned(),
        assignment: assignment.to_string(),
        ticket: Some(ticket.id.clone()),
        authorization_details: request.authorization_details.then(details).transpose()?,
    })
}

fn invalid(cause: &str) -> Error {
    ErrorKind::InvalidToken.because(cause)
}

pub(crate) fn live_ticket<'r>(
    committed: CommittedState<'r>,
    snapshot: Snapshot<'_>,
    verified: &Verified,
) -> Result<&'r LiveTicket, Error> {
    committed
        .signing_keys
        .valid(&verified.key_id, snapshot.now)
        .ok_or_else(|| invalid("the token's key was withdrawn"))?;
    if snapshot.now.as_second() >= verified.claims.exp {
        return Err(invalid("the token has expired"));
    }
    match committed.tickets.of_assignment(&verified.claims.assignment) {
        Some(live) if live.is_in_force(snapshot)? => Ok(live),
        _ => Err(invalid("the token's assignment has ended")),
    }
}

pub(crate) fn live_token(
    committed: CommittedState<'_>,
    snapshot: Snapshot<'_>,
    verified: &Arc<Verified>,
) -> Result<LiveToken, Error> {
    let live = live_ticket(committed, snapshot, verified)?;
    let followed = if live.is_unconfirmed() { live.in_force(snapshot, None)? } else { None };
    let ticket = followed.as_deref().unwrap_or(&live.record.ticket);
    let subject = ticket.assignee.clone().ok_or_else(|| invalid("the token's assignment has ended"))?;
    let (is_active, verified) = (snapshot.is_active(snapshot.resolve(&subject)), Arc::clone(verified));
    Ok(LiveToken { verified, subject, ticket: ticket.id.clone(), role: ticket.role.clone(), is_active })
}

/// The id of the key that the token claims to be signed with.
pub(crate) fn key_id_of(token: &str) -> Result<String, Error> {
    let header = Some(token)
        .filter(|token| token.len() <= MAX_TOKEN_BYTES)
        .and_then(|token| jsonwebtoken::decode_header(token).ok());
    let header = header.filter(|header| header.typ.as_deref() == Some(TOKEN_TYPE) && header.crit.is_none());
    header.and_then(|header| header.kid).ok_or_else(|| invalid("this is not a ticket token"))
}

pub(crate) fn check_signature(token: &str, key_id: String, published: Option<PublishedKey>) -> Result<Verified, Error> {
    let published = published.ok_or_else(|| invalid("the token's key is unknown"))?;
    // The algorithm is the key's, never the header's. Time is checked later, on the store's clock.
    let mut validation = Validation::new(published.algorithm.jose());
    (validation.validate_exp, validation.validate_aud) = (false, false);
    validation.set_issuer(&published.issuers);
    let decoded = DecodingKey::from_jwk(&published.jwk).and_then(|key| jsonwebtoken::decode(token, &key, &validation));
    Ok(Verified {
        key_id,
        claims: decoded.map_err(|_| invalid("the token's signature or claims are not valid"))?.claims,
    })
}

pub(crate) fn check_audience(token: &LiveToken, target: &RouteTarget) -> Result<(), Error> {
    if !token.is_for(target.audience.as_ref()) {
        return Err(invalid("the token is meant for another audience"));
    }
    Ok(())
}
