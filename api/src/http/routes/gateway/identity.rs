//! Who sends a request through a gateway.

use hallpass_broker::{ErrorKind, Fresh, LiveSession, LiveToken};
use hallpass_metadata::{Audience, HttpRequest, JsonMap, ObjectRef};

use super::forbidden;
use crate::http::endpoint::{HttpResult, Incoming, bearer};
use crate::http::login::Login;
use crate::http::site::{browser, cookies};

pub(super) enum Identity {
    Token(LiveToken),
    Login(Login),
    Session(LiveSession),
}

/// A bearer token is a login if it claims a provider as its issuer, and otherwise a ticket token. A credential that
/// fails is refused, and never tried as another kind or replaced by the cookie.
pub(super) async fn identify(
    Incoming { request, worker, .. }: &Incoming,
    original: Option<&HttpRequest<'_>>,
    fresh: &mut Fresh,
) -> HttpResult<Identity> {
    let Some(token) = bearer(request) else {
        let session = by_cookie(request, original, fresh)?;
        return Ok(session.ok_or_else(|| ErrorKind::Unauthorized.because("there is no token"))?);
    };
    match worker.try_log_in(fresh, token).await? {
        Some(login) => Ok(Identity::Login(login)),
        None => Ok(Identity::Token(fresh.verify_token(token).await.inspect_err(|_| worker.log_foreign_token(token))?)),
    }
}

pub(super) fn by_cookie(
    request: &actix_web::HttpRequest,
    original: Option<&HttpRequest<'_>>,
    fresh: &Fresh,
) -> HttpResult<Option<Identity>> {
    let (policy, host) = (fresh.policy()?, original.and_then(HttpRequest::host));
    let site = host.and_then(|host| policy.site_at(host));
    Ok(site.map(|site| cookies::session(request, site, fresh)).transpose()?.flatten().map(Identity::Session))
}

impl Identity {
    pub(super) fn subject(&self) -> &ObjectRef {
        match self {
            Self::Token(token) => token.subject(),
            Self::Login(login) => &login.subject,
            Self::Session(live) => &live.session().subject,
        }
    }

    pub(super) fn claims(&self) -> Option<JsonMap> {
        match self {
            Self::Token(_) => None,
            Self::Login(login) => Some(login.token.claims.clone()),
            Self::Session(live) => Some(live.claims()),
        }
    }

    /// Whether it is a token for one ticket's permissions alone.
    pub(super) fn is_narrow(&self) -> bool {
        matches!(self, Self::Token(token) if !token.has_roles())
    }

    /// Whether the subject is active. It fails for a ticket token that is not meant for the route's `audience`. A narrow
    /// token stands for its holder only on a route that names an audience.
    pub(super) fn is_signed_in(&self, audience: Option<&Audience>, fresh: &Fresh) -> HttpResult<bool> {
        match self {
            Self::Token(token) if !token.is_for(audience) => {
                Err(ErrorKind::InvalidToken.because("the token is meant for another audience").into())
            }
            _ if self.is_narrow() && audience.is_none() => Ok(false),
            _ => Ok(fresh.is_active(self.subject())?),
        }
    }

    /// A browser sends the cookie whichever site makes it ask.
    pub(super) fn check_origin(&self, request: &actix_web::HttpRequest, method: &str) -> HttpResult<()> {
        match self {
            Self::Session(live)
                if browser::may_change(request, method) && !browser::is_from(request, &live.session().site) =>
            {
                Err(forbidden("foreign_origin"))
            }
            _ => Ok(()),
        }
    }
}
