//! API keys: random secrets, stored hashed, each good for some scopes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::AtomicI64;

use foldhash::HashMap;
use hallpass_metadata::{ActionName, Label, TimeSchema};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::key_limit::KeyLimit;
use crate::model::audit::event::Actor;

pub(crate) const FIRST_KEY_ID: &str = "first";

/// What a key may be used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Scope {
    /// Everything, the policy and the keys included.
    Admin,
    /// Read and write objects and relations.
    Graph,
    /// Read and change tickets, and get their tokens.
    Tickets,
    /// Ask for decisions.
    Decide,
    /// Read the audit trail.
    Audit,
    /// Read the Prometheus metrics.
    Metrics,
    /// Read and change Users and Groups at `/scim/v2`.
    Scim,
}

/// A key, without its secret.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ApiKey {
    /// Names the key when it is revoked.
    pub id: String,
    /// What it is for.
    pub name: String,
    /// What it may do.
    pub scopes: BTreeSet<Scope>,
    /// When it was made.
    #[schemars(with = "TimeSchema")]
    pub created_at: Timestamp,
    /// When it was revoked.
    #[schemars(with = "Option<TimeSchema>")]
    pub revoked_at: Option<Timestamp>,
    /// When it stops working.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Option<TimeSchema>")]
    pub expires_at: Option<Timestamp>,
    /// When it was last used, to within a minute. Null if it never was.
    #[serde(default)]
    #[schemars(with = "Option<TimeSchema>")]
    pub last_used_at: Option<Timestamp>,
    /// The tickets that it is for, whose fields stand beside the others in JSON.
    #[serde(flatten)]
    pub limit: KeyLimit,
}

/// A key to create.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct KeyRequest {
    /// What it is for. The audit trail shows it.
    pub name: Label,
    /// What it may do.
    #[schemars(length(min = 1))]
    pub scopes: BTreeSet<Scope>,
    /// It sees and changes only tickets of these actions.
    #[schemars(length(min = 1, max = 1_000))]
    pub actions: Option<BTreeSet<ActionName>>,
    /// It sees and changes only tickets of this source, which its own tickets get.
    pub source: Option<Label>,
    /// When it stops working.
    #[schemars(with = "Option<TimeSchema>")]
    pub expires_at: Option<Timestamp>,
}

impl KeyRequest {
    /// For a key without limits.
    pub fn new(name: Label, scopes: BTreeSet<Scope>) -> Self {
        Self { name, scopes, actions: None, source: None, expires_at: None }
    }
}

/// A key that was just made. This is the only time that its secret is shown.
#[derive(Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct NewApiKey {
    /// The secret, to send as `Authorization: Bearer`.
    pub key: String,
    /// What the list of keys will show of it.
    #[serde(flatten)]
    pub details: ApiKey,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredKey {
    pub key: ApiKey,
    /// Secrets are long and random, so a fast hash protects them.
    pub sha256: String,
}

/// The holder of a valid key.
#[derive(Clone, Debug)]
pub struct Caller {
    pub(crate) actor: Actor,
    pub(crate) limit: Option<Arc<KeyLimit>>,
}

impl Caller {
    /// How the audit trail names the key.
    pub fn actor(&self) -> &Actor {
        &self.actor
    }
}

/// A key that is not revoked.
pub(crate) struct ValidKey {
    pub id: String,
    pub caller: Caller,
    pub scopes: BTreeSet<Scope>,
    pub expires_at: Option<Timestamp>,
    /// When this broker last saw it, in seconds since 1970.
    pub used_at: AtomicI64,
}

#[derive(Clone, Default)]
pub(crate) struct ApiKeys {
    pub by_id: BTreeMap<String, StoredKey>,
    pub valid: HashMap<[u8; 32], Arc<ValidKey>>,
}

impl ApiKeys {
    /// The keys that are neither revoked nor expired, each with the hash of its secret.
    pub(crate) fn in_force(&self, now: Timestamp) -> impl Iterator<Item = (&ApiKey, &str)> {
        self.by_id
            .values()
            .filter(move |stored| stored.key.revoked_at.is_none() && stored.key.expires_at.is_none_or(|end| now < end))
            .map(|stored| (&stored.key, &*stored.sha256))
    }

    pub(crate) fn replace(&mut self, id: String, stored: Option<StoredKey>) {
        let hash = |stored: &StoredKey| <[u8; 32] as hex::FromHex>::from_hex(&stored.sha256).ok();
        if let Some(old) = self.by_id.remove(&id).as_ref().and_then(hash) {
            self.valid.remove(&old);
        }
        let Some(stored) = stored else { return };
        if let Some(hash) = hash(&stored).filter(|_| stored.key.revoked_at.is_none()) {
            let ApiKey { name, scopes, expires_at, limit, .. } = stored.key.clone();
            let caller = Caller { actor: actor_of(&name, &id), limit: limit.is_limited().then(|| Arc::new(limit)) };
            self.valid.insert(
                hash,
                Arc::new(ValidKey { id: id.clone(), caller, scopes, expires_at, used_at: AtomicI64::new(0) }),
            );
        }
        self.by_id.insert(id, stored);
    }
}

pub(crate) fn is_revoked(record: &str) -> bool {
    serde_json::from_str::<StoredKey>(record).is_ok_and(|stored| stored.key.revoked_at.is_some())
}

pub(crate) fn actor_of(name: &str, id: &str) -> Actor {
    Actor::new("key", format_args!("{name}#{id}"))
}
