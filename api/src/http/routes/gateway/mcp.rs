//! What a route for an MCP server asks beyond any other.

use hallpass_broker::{ErrorKind, Fresh};
use hallpass_metadata::{ObjectRef, RouteMatch};

use super::identity::Identity;
use super::original::ambiguous;
use crate::http::endpoint::HttpResult;
use crate::http::login::provider::has_audience;

pub(super) fn check(route: &RouteMatch, identity: &Identity, fresh: &Fresh) -> HttpResult<()> {
    let policy = fresh.policy()?;
    // MCP has a server take only tokens that were issued for it. A ticket token's audience is checked on every route.
    let resource = policy.protected_resources().iter().find(|it| Some(it.url()) == route.audience.as_ref());
    let is_bound = resource.is_none_or(|resource| match identity {
        Identity::Token(_) => true,
        Identity::Login(login) => has_audience(&login.token.claims, resource.url().as_str()),
        Identity::Session(_) => false,
    });
    if !is_bound {
        return Err(ErrorKind::InvalidToken.because("the login is meant for another audience").into());
    }

    // An object view refuses a respelt id by itself.
    let is_stored = |id: &ObjectRef| fresh.object(id).is_ok();
    let is_clear = |(spelt, as_number): &(ObjectRef, ObjectRef)| {
        !is_stored(as_number) && (is_stored(spelt) || policy.has_object_view(spelt.kind()))
    };
    route.respelt.iter().all(is_clear).then_some(()).ok_or_else(ambiguous)
}
