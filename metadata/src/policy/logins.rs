//! A policy's identity providers: checking them, and finding the one for a site.

use std::collections::HashMap;

use super::document::Document;
use super::problem::DocumentPath;
use super::{Policy, Validator};
use crate::ids::Label;
use crate::login::{LoginClient, LoginProvider, Site};
use crate::period::Period;
use crate::route::split_host;

const MAX_LOGINS: usize = 32;
const MAX_SESSION_TTL: Period = Period::hours(30 * 24);

/// Gives clients their default sites, and returns all sites by their hosts, HTTPS first.
pub(super) fn prepare_sites(Document { logins, routes, .. }: &mut Document) -> HashMap<String, Vec<Site>> {
    let mut by_host: HashMap<_, Vec<Site>> = HashMap::new();
    for client in logins.values_mut().take(MAX_LOGINS).filter_map(|login| login.client.as_mut()) {
        if client.sites.is_empty() {
            let hosts = routes.iter().filter_map(|route| route.host.as_ref());
            client.sites = hosts.filter_map(|host| format!("https://{}", host.name()).parse().ok()).collect();
        }
        client.sites.iter().for_each(|site| by_host.entry(site.host().to_owned()).or_default().push(site.clone()));
    }
    by_host.values_mut().for_each(|sites| sites.sort_by_key(|site| !site.is_secure()));
    by_host
}

impl Policy {
    /// All identity providers, in the policy's order.
    pub fn logins(&self) -> impl Iterator<Item = (&Label, &LoginProvider)> {
        self.document.logins.iter()
    }

    /// One identity provider.
    pub fn login(&self, name: &str) -> Option<&LoginProvider> {
        self.document.logins.get(name)
    }

    /// The site that a request with this `Host` header is for, if people sign in there.
    pub fn site_at(&self, host: &str) -> Option<&Site> {
        let (name, port) = split_host(host)?;
        self.sites.get(&*name)?.iter().find(|site| site.has_port(port))
    }

    /// The providers with which people sign in at a site.
    pub fn logins_at<'a>(
        &'a self,
        site: &'a Site,
    ) -> impl Iterator<Item = (&'a Label, &'a LoginProvider, &'a LoginClient)> {
        let clients = self.logins().filter_map(|(name, login)| Some((name, login, login.client.as_ref()?)));
        clients.filter(|(.., client)| client.sites.contains(site))
    }
}

impl Validator<'_> {
    pub(super) fn check_logins(&mut self) {
        let policy = self.policy;
        if policy.logins().count() > MAX_LOGINS {
            return self.refuse(DocumentPath::root("logins"), format!("a policy may have {MAX_LOGINS} logins"));
        }
        for (name, login) in policy.logins() {
            self.check_login(name, login, &DocumentPath::root("logins").key(name));
        }
    }

    fn check_login(&mut self, name: &Label, login: &LoginProvider, place: &DocumentPath) {
        let LoginProvider { issuer, jwks, audiences, clients, subject, client } = login;
        let is_url =
            ["https://", "http://"].iter().any(|scheme| issuer.starts_with(scheme)) && !issuer.contains(['?', '#']);
        let texts =
            [issuer, &subject.claim].into_iter().chain(jwks).chain(audiences).chain(clients).chain(&subject.accounts);
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        let mistakes = [
            (
                !name.as_str().bytes().all(is_plain),
                "a login's name stands in URLs, and has only `a-z`, `0-9`, `-` and `_`",
            ),
            (
                texts.chain(client.as_ref().map(|client| &client.id)).any(String::is_empty),
                "a login has no empty values",
            ),
            (!is_url && (jwks.is_none() || client.is_some()), "for its discovery document, `issuer` must be a URL"),
            (
                audiences.is_empty() && clients.is_empty() && client.is_none(),
                "a login needs `audiences`, `clients` or `client`, or it would accept no token",
            ),
            (
                client.as_ref().is_some_and(|client| client.session_ttl > MAX_SESSION_TTL),
                "`session_ttl` may be at most 30d",
            ),
        ];
        self.refuse_each(place, mistakes);
        match &subject.kind {
            Some(kind) => _ = self.check_type_name(kind, place.key("subject").key("type")),
            None if subject.accounts.is_none() && !self.policy.has_type("user") => {
                self.refuse(place.clone(), "there is no type `user`, so `subject` needs a `type`");
            }
            None => {}
        }
    }
}
