//! Who uses the console: the holder of an API key, or a person whose roles give them scopes.

use std::collections::BTreeSet;

use hallpass_broker::{Actor, ErrorKind, Fresh, Scope, SignIn};
use hallpass_metadata::{ObjectRef, Policy, Site};

use super::cookies;
use crate::http::display;
use crate::http::endpoint::{HttpResult, Incoming};
use crate::http::site;

pub(super) enum Visitor {
    Key(Box<SignIn>),
    Person(ObjectRef, BTreeSet<Scope>),
}

/// Only a session at the broker's own address counts. One at a protected site is exposed to that site's scripts.
pub(super) fn own_site(incoming: &Incoming, policy: &Policy) -> Option<Site> {
    let site = Site::of_url(&incoming.worker.settings.public_url)?;
    (!policy.console().roles.is_empty() && policy.logins_at(&site).next().is_some()).then_some(site)
}

impl Visitor {
    /// With the secret of their cookie. A person is found even if they have no scope.
    pub(super) async fn find(incoming: &Incoming, fresh: &Fresh) -> HttpResult<Option<(Self, String)>> {
        if let Some(secret) = cookies::read(&incoming.request, cookies::SIGN_IN)
            && let Some(sign_in) = fresh.signed_in(&secret).await?
        {
            return Ok(Some((Self::Key(Box::new(sign_in)), secret)));
        }
        let Some(site) = own_site(incoming, &*fresh.policy()?) else { return Ok(None) };
        for secret in site::cookies::secrets(&incoming.request, &site) {
            if let Some(live) = fresh.session(secret, &site)? {
                let person = live.session().subject.clone();
                return Ok(Some((Self::Person(person.clone(), fresh.console_scopes(&person).await?), secret.into())));
            }
        }
        Ok(None)
    }

    pub(super) fn name(&self) -> &str {
        match self {
            Self::Key(sign_in) => &sign_in.key().name,
            Self::Person(person, _) => person.as_str(),
        }
    }

    /// How the audit trail names them, if they have one of the scopes.
    pub(super) fn actor(&self, any_of: &[Scope]) -> HttpResult<Actor> {
        match self {
            Self::Key(sign_in) => Ok(sign_in.authorise_limited(any_of)?.0.actor().clone()),
            Self::Person(person, scopes) if any_of.iter().any(|scope| scopes.contains(scope)) => {
                Ok(Actor::login(person))
            }
            Self::Person(..) => {
                let needed = display::list(any_of.iter().map(|scope| format!("`{}`", display::variant(scope))));
                Err(ErrorKind::InsufficientScope.because(format!("this needs one of the scopes {needed}")).into())
            }
        }
    }
}
