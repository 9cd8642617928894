//! Identity providers as a policy configures them, and the sites at which people sign in with a browser.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::JsonMap;
use crate::hook::Secret;
use crate::ids::TypeName;
use crate::period::Period;
use crate::route::split_host;
use crate::text_type::{SyntaxError, excerpt};

/// An identity provider whose tokens are accepted.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LoginProvider {
    /// The `iss` of its tokens. Its discovery document gives the keys, unless `jwks` does.
    pub issuer: String,
    /// The URL or the path of its JWK set.
    pub jwks: Option<String>,
    /// A token must have one of these as its `aud`.
    #[serde(default)]
    pub audiences: Vec<String>,
    /// A token without `aud` must have one of these as its `client_id`.
    #[serde(default)]
    pub clients: Vec<String>,
    /// Which subject a token stands for.
    #[serde(default)]
    pub subject: LoginSubject,
    /// For signing in with a browser.
    pub client: Option<LoginClient>,
}

/// How a token's subject is found.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LoginSubject {
    /// The claim that names the person. The default is `sub`.
    pub claim: String,
    /// The subject's type. The default is `user`. With `accounts`, in a policy without that type, it is any.
    #[serde(rename = "type")]
    pub kind: Option<TypeName>,
    /// The attribute in which subjects have that claim's value. Without it, the value is the subject's id.
    pub accounts: Option<String>,
}

impl Default for LoginSubject {
    fn default() -> Self {
        Self { claim: "sub".into(), kind: None, accounts: None }
    }
}

impl LoginSubject {
    /// The claim's value, if it is text or a whole number.
    pub fn account_in(&self, claims: &JsonMap) -> Option<String> {
        match claims.get(&self.claim)? {
            Value::String(text) if !text.is_empty() => Some(text.clone()),
            Value::Number(number) if !number.is_f64() => Some(number.to_string()),
            _ => None,
        }
    }

    /// Whether the claim is an e-mail address, which people and providers write in any letter case.
    pub fn ignores_case(&self, account: &str) -> bool {
        let claim = self.claim.as_str();
        account.contains('@')
            && (claim.ends_with("mail") || ["upn", "preferred_username", "unique_name"].contains(&claim))
    }
}

/// Hallpass's registration with a provider, for OpenID Connect's code flow.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct LoginClient {
    /// The client's id.
    pub id: String,
    /// The client's secret. A public client has none.
    pub secret: Option<Secret>,
    /// Where people sign in, such as `https://help.example.com`. The default is each route's `host`, with HTTPS.
    #[serde(default)]
    pub sites: BTreeSet<Site>,
    /// What is asked for besides `openid`. The default is `profile` and `email`.
    #[serde(default = "default_scopes")]
    pub scopes: Vec<String>,
    /// How long a session lasts, at most 30d.
    #[serde(default = "default_session_ttl")]
    pub session_ttl: Period,
}

fn default_scopes() -> Vec<String> {
    vec!["profile".into(), "email".into()]
}

fn default_session_ttl() -> Period {
    Period::hours(8)
}

/// The origin of a web site, written as a browser writes it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Site {
    origin: String,
    host: String,
    /// Nothing for the scheme's own.
    port: Option<u16>,
}

fn default_port(is_secure: bool) -> u16 {
    if is_secure { 443 } else { 80 }
}

impl Site {
    /// Such as `https://help.example.com` or `http://127.0.0.1:8080`.
    pub fn as_str(&self) -> &str {
        &self.origin
    }

    /// The site that a URL is at. Nothing if more than a host and a port stand before its path.
    pub fn of_url(url: &str) -> Option<Self> {
        url.splitn(4, '/').take(3).collect::<Vec<_>>().join("/").parse().ok()
    }

    /// Whether it has HTTPS.
    pub fn is_secure(&self) -> bool {
        self.origin.starts_with("https:")
    }

    /// The port, unless it is the scheme's own.
    pub fn port(&self) -> Option<u16> {
        self.port
    }

    pub(crate) fn host(&self) -> &str {
        &self.host
    }

    pub(crate) fn has_port(&self, given: Option<u16>) -> bool {
        self.port == given.filter(|port| *port != default_port(self.is_secure()))
    }
}

impl FromStr for Site {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        let parts = text.split_once("://").filter(|(scheme, _)| ["http", "https"].contains(scheme));
        let parts =
            parts.and_then(|(scheme, rest)| Some((scheme, split_host(rest.strip_suffix('/').unwrap_or(rest))?)));
        let Some((scheme, (host, port))) = parts else {
            return Err(SyntaxError(format!("`{}` is not a site such as `https://help.example.com`", excerpt(text))));
        };
        let port = port.filter(|port| *port != default_port(scheme == "https"));
        let origin = format!("{scheme}://{host}{}", port.map_or(String::new(), |port| format!(":{port}")));
        Ok(Self { origin, host: host.into_owned(), port })
    }
}

impl fmt::Display for Site {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.origin)
    }
}

impl_string_serde!(Site, "a site such as `https://help.example.com`", {"pattern": "^https?://"});
