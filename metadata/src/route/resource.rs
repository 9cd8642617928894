//! Protected resources in the sense of RFC 9728: the audiences of routes that are URLs.

use std::collections::BTreeSet;

use super::Route;
use super::host::split_host;
use crate::ids::Audience;
use crate::login::Site;

/// A service that takes only the tokens that were issued for its URL.
#[derive(Clone, Debug)]
pub struct ProtectedResource {
    url: Audience,
    site: Site,
    path: String,
}

impl ProtectedResource {
    /// What the path of its metadata starts with. Its own path follows.
    pub const METADATA_PREFIX: &'static str = "/.well-known/oauth-protected-resource";

    /// The longest paths come first.
    pub(crate) fn all_of(routes: &[Route]) -> Vec<Self> {
        let audiences = BTreeSet::from_iter(routes.iter().filter_map(|route| route.audience.as_ref()));
        let mut all = Vec::from_iter(audiences.into_iter().filter_map(Self::of));
        all.sort_by_key(|resource| std::cmp::Reverse(resource.path.len()));
        all
    }

    fn of(url: &Audience) -> Option<Self> {
        // It goes into a quoted part of a header.
        let is_plain = url.as_str().bytes().all(|byte| byte.is_ascii_graphic() && !br#""\?#"#.contains(&byte));
        let (site, (_, rest)) = (Site::of_url(url.as_str()).filter(|_| is_plain)?, url.as_str().split_once("://")?);
        let path = rest.find('/').map_or("", |start| &rest[start..]);
        Some(Self { url: url.clone(), site, path: if path == "/" { String::new() } else { path.into() } })
    }

    /// The audience of its tokens.
    pub fn url(&self) -> &Audience {
        &self.url
    }

    /// Empty for a whole site.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// Where clients find its metadata.
    pub fn metadata_url(&self) -> String {
        format!("{}{}{}", self.site, Self::METADATA_PREFIX, self.path)
    }

    /// Whether it is at this `Host`. Gateways often drop the port, which then does not count.
    pub fn is_at(&self, host: &str) -> bool {
        split_host(host)
            .is_some_and(|(name, port)| name == self.site.host() && (port.is_none() || self.site.has_port(port)))
    }

    /// Whether a request for this URI is one for the resource.
    pub fn covers(&self, uri: &str) -> bool {
        uri.strip_prefix(self.path.trim_end_matches('/'))
            .is_some_and(|rest| rest.is_empty() || rest.starts_with(['/', '?']))
    }
}
