//! Notices as a policy configures them: what people and programs are told, and by which channel.

use std::collections::BTreeSet;
use std::path::PathBuf;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::hook::Secret;
use crate::ids::{ActionName, Label};
use crate::login::Site;
use crate::period::Period;

/// What a notice is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum NoticeKind {
    /// Someone got a ticket.
    Assigned,
    /// A ticket is open.
    Claimable,
    /// A request waits for its approvers.
    Waiting,
    /// A request was approved or denied, or has lapsed.
    Decided,
    /// An assignment is about to end.
    Expiring,
    /// A ticket was taken from its holder.
    Revoked,
    /// Someone took emergency access.
    Emergency,
    /// A ticket that someone held was closed or ran out. The notice says what they did with it.
    Closed,
}

/// Who is told what. By default, nobody.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Notices {
    /// Where links lead. It must be among a login's `sites`, and the default is the first of them.
    pub site: Option<Site>,
    /// How long before its end an assignment is `expiring`: at most 7d. The default is 15m.
    pub expiring: Period,
    /// The ways by which notices are sent.
    pub channels: IndexMap<Label, Channel>,
}

impl Default for Notices {
    fn default() -> Self {
        Self { site: None, expiring: Period::minutes(15), channels: IndexMap::new() }
    }
}

/// One receiver of notices. It has one of `email`, `slack` and `webhook`.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Channel {
    /// The notices that it gets. The default is all.
    pub kinds: Option<BTreeSet<NoticeKind>>,
    /// Only notices about these actions. The default is all.
    pub actions: Option<Vec<ActionName>>,
    /// A message to each person whom the notice concerns.
    pub email: Option<EmailChannel>,
    /// A message to one chat room.
    pub slack: Option<SlackChannel>,
    /// A signed request to a program, as Standard Webhooks specifies.
    pub webhook: Option<WebhookChannel>,
}

impl Channel {
    /// Whether it gets such notices about the action.
    pub fn wants(&self, kind: NoticeKind, action: &ActionName) -> bool {
        self.kinds.as_ref().is_none_or(|kinds| kinds.contains(&kind))
            && self.actions.as_ref().is_none_or(|actions| actions.contains(action))
    }
}

/// An SMTP server.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct EmailChannel {
    /// The server's name or address.
    pub host: String,
    /// The default is 587 for `starttls`, 465 for `tls` and 25 for `none`.
    pub port: Option<u16>,
    /// How the connection is protected.
    #[serde(default)]
    pub security: SmtpSecurity,
    /// A PEM file of further certificate authorities, on each broker.
    pub ca_file: Option<PathBuf>,
    /// With `password`, the account at the server.
    pub username: Option<String>,
    /// The account's password.
    pub password: Option<Secret>,
    /// The sender, such as `Hallpass <hallpass@example.com>`.
    pub from: String,
    /// The attribute in which subjects have their address. The default is `email`.
    #[serde(default = "default_attribute")]
    pub attribute: String,
    /// Addresses that get every notice, in place of the people whom it concerns.
    #[serde(default)]
    pub to: Vec<String>,
}

fn default_attribute() -> String {
    "email".into()
}

/// How the connection to an SMTP server is protected.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SmtpSecurity {
    /// It is upgraded to TLS, and nothing is sent to a server that cannot do that.
    #[default]
    Starttls,
    /// It is TLS from the start.
    Tls,
    /// Not at all, for a relay on the same machine. It takes no password.
    None,
}

/// An incoming webhook of Slack, or of a chat system that takes the same.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SlackChannel {
    /// The webhook's URL, which is its credential.
    pub url: Secret,
}

/// A program's endpoint.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct WebhookChannel {
    /// Where notices are posted.
    pub url: String,
    /// The signing secret, `whsec_` and base64, or several on lines of their own while it is being changed.
    pub secret: Secret,
}
