//! What a token may say, and whether one is still good.

use std::sync::Arc;

use hallpass_metadata::{ObjectRef, Period, RouteTarget, TicketId};
use jiff::Timestamp;
use jsonwebtoken::{DecodingKey, Validation};

use crate::engine::access::decide::TokenReach;
use crate::engine::access::listed::Reader;
use crate::engine::committed::CommittedState;
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::lifecycle::{Lifecycle, check_assignee, not_assigned};
use crate::engine::ticket::live::LiveTicket;
use crate::model::{
    ActingParty, AgentGrant, AuthorizationDetail, Claims, DEFAULT_AUDIENCE, Error, ErrorKind, Event, EventKind,
    FIRST_FORMAT, KeyLimit, LiveToken, PublishedKey, SECOND_FORMAT, TOKEN_TYPE, TokenRequest, TokenSummary, Verified,
    beyond_limit, changed_meanwhile, unknown_ticket,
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
    /// That of the API key which asks.
    pub limit: Option<&'a KeyLimit>,
}

impl TokenRequest {
    fn reach(&self, limit: Option<&KeyLimit>) -> Result<TokenReach, Error> {
        match (self.roles, &self.actor, limit) {
            (Some(true), Some(_), _) => {
                Err(ErrorKind::InvalidRequest.because("a token with `actor` never carries roles"))
            }
            (Some(true), _, Some(_)) => Err(beyond_limit("a holder's roles")),
            (_, Some(_), _) => Ok(TokenReach::Agent),
            (Some(false), ..) | (.., Some(_)) => Ok(TokenReach::TicketOnly),
            _ => Ok(TokenReach::WithRoles),
        }
    }
}

impl Claims {
    pub(crate) fn reach(&self) -> TokenReach {
        match (&self.delegation, self.with_roles) {
            (Some(_), _) => TokenReach::Agent,
            (None, Some(false)) => TokenReach::TicketOnly,
            (None, _) => TokenReach::WithRoles,
        }
    }
}

pub(crate) fn claims_for(
    snapshot: Snapshot<'_>,
    live: &LiveTicket,
    request: &TokenRequest,
    terms: &TokenTerms<'_>,
) -> Result<Claims, Error> {
    let ticket = &live.record.ticket;
    if terms.limit.is_some_and(|limit| !limit.covers(ticket)) {
        return Err(unknown_ticket(&ticket.id));
    }
    let reach = request.reach(terms.limit)?;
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
    request.actor.iter().try_for_each(|agent| snapshot.check_agent(&live.record, agent))?;
    // An offline verifier cannot evaluate conditions, so it is not told of the tuples that have one.
    let details = || -> Result<_, Error> {
        let tuples = snapshot
            .merge(snapshot.resolve(assignee), [live], Reader::Offline, reach)?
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
        with_roles: (reach != TokenReach::WithRoles).then_some(false),
        act: request.actor.as_ref().map(|agent| ActingParty { sub: agent.to_string() }),
        // An agent's first token gives the delegation its id.
        delegation: request.actor.as_ref().map(|agent| live.record.delegation_to(agent).unwrap_or(terms.id).to_owned()),
    })
}

impl Lifecycle<'_, '_, '_> {
    /// Writes down a token that is about to be handed out. It fails if what the token says is no longer so.
    pub(crate) fn note_token(
        &mut self,
        id: &TicketId,
        claims: &Claims,
        agent: Option<&ObjectRef>,
    ) -> Result<(), Error> {
        let stored = if agent.is_some() { self.apply_elapsed_time(id)? } else { self.transaction.ticket(id)? };
        let stored = stored.filter(|record| record.assignment.as_deref() == Some(&claims.assignment));
        let stored = stored.ok_or_else(|| changed_meanwhile(format!("the assignment of ticket `{id}` ended")))?;
        if let Some((agent, delegation)) = agent.zip(claims.delegation.as_deref()) {
            let grant = AgentGrant { agent: agent.clone(), delegation: Some(delegation.into()) };
            self.delegate_to_agent(&stored, &grant, delegation != claims.jti)?;
        }
        let roles = claims.reach() == TokenReach::WithRoles;
        // A broker of format 1 would give such a token the holder's roles.
        self.transaction.require_format(if roles { FIRST_FORMAT } else { SECOND_FORMAT });
        let (ticket, expires_at) = (&stored.ticket, Timestamp::from_second(claims.exp).unwrap_or(Timestamp::MAX));
        let (audience, actor) = (claims.aud.clone(), agent.cloned());
        let token = TokenSummary { id: claims.jti.clone(), ticket: id.clone(), audience, roles, actor, expires_at };
        let kind = if roles { "a token" } else { "a token without roles" };
        let for_whom = agent.map(|agent| format!(" to the agent {agent}")).unwrap_or_default();
        let event = Event {
            ticket: Some(id.clone()),
            action: ticket.action.clone(),
            source: ticket.origin().cloned(),
            subject: ticket.assignee.clone(),
            token: Some(Box::new(token)),
            ..Event::new(EventKind::TokenIssued, format!("{kind} for ticket `{id}` was issued{for_whom}"))
        };
        self.transaction.log(event.readable_in(self.transaction.format()));
        self.transaction.mark_only_adds();
        Ok(())
    }
}

fn invalid(cause: &str) -> Error {
    ErrorKind::InvalidToken.because(cause)
}

/// The token's ticket, and its agent.
pub(crate) fn live_ticket<'r>(
    committed: CommittedState<'r>,
    snapshot: Snapshot<'_>,
    verified: &Verified,
) -> Result<(&'r LiveTicket, Option<&'r ObjectRef>), Error> {
    committed
        .signing_keys
        .valid(&verified.key_id, snapshot.now)
        .ok_or_else(|| invalid("the token's key was withdrawn"))?;
    if snapshot.now.as_second() >= verified.claims.exp {
        return Err(invalid("the token has expired"));
    }
    let live = match committed.tickets.of_assignment(&verified.claims.assignment) {
        Some(live) if live.is_in_force(snapshot)? => live,
        _ => return Err(invalid("the token's assignment has ended")),
    };
    let Some(delegation) = verified.claims.delegation.as_deref() else { return Ok((live, None)) };
    let ended = || invalid("the token's agent no longer works for the holder");
    let grant = live.record.agents.iter().find(|it| it.delegation.as_deref() == Some(delegation)).ok_or_else(ended)?;
    match snapshot.check_agent(&live.record, &grant.agent) {
        Err(error) if error.kind() != ErrorKind::DatabaseUnavailable => Err(ended()),
        checked => checked.map(|()| (live, Some(&grant.agent))),
    }
}

pub(crate) fn live_token(
    committed: CommittedState<'_>,
    snapshot: Snapshot<'_>,
    verified: &Arc<Verified>,
    limit: Option<&KeyLimit>,
) -> Result<LiveToken, Error> {
    let (live, agent) = live_ticket(committed, snapshot, verified)?;
    if limit.is_some_and(|limit| !limit.covers(&live.record.ticket)) {
        return Err(invalid("the token's ticket is beyond the key's limit"));
    }
    let followed = if live.is_unconfirmed() { live.in_force(snapshot, None)? } else { None };
    let ticket = followed.as_deref().unwrap_or(&live.record.ticket);
    let subject = ticket.assignee.clone().ok_or_else(|| invalid("the token's assignment has ended"))?;
    let (is_active, verified) = (snapshot.is_active(snapshot.resolve(&subject)), Arc::clone(verified));
    Ok(LiveToken {
        verified,
        subject,
        ticket: ticket.id.clone(),
        role: ticket.role.clone(),
        is_active,
        actor: agent.cloned(),
    })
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
