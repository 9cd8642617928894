//! API keys: random secrets, stored hashed, each good for some scopes.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use hallpass_metadata::{Label, TimeSchema};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::audit::{Actor, Event, EventKind};
use crate::barrier::Fresh;
use crate::broker::{Broker, BrokerSettings, Shared};
use crate::error::{Error, ErrorKind};
use crate::page::{Page, PageRequest};
use crate::replica::Replica;
use crate::replica::records::API_KEY;
use crate::secrets::{self, sha256};
use crate::store::Table;
use crate::writer::{Sharing, Transaction};

pub(crate) const FIRST_KEY_ID: &str = "first";
const FIRST_KEY_FILE: &str = "admin.key";
const MIN_FIRST_KEY_BYTES: usize = 16;
const MAX_KEYS: usize = 10_000;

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
}

/// A key that was just made. This is the only time that its secret is shown.
#[derive(Clone, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct NewApiKey {
    /// The secret, to send as `Authorization: Bearer`.
    pub key: String,
    /// The rest.
    #[serde(flatten)]
    pub details: ApiKey,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredKey {
    key: ApiKey,
    /// Secrets are long and random, so a fast hash protects them.
    sha256: String,
}

/// The holder of a valid key.
#[derive(Clone, Debug)]
pub struct Caller {
    actor: Actor,
}

impl Caller {
    /// How the audit trail names the key.
    pub fn actor(&self) -> &Actor {
        &self.actor
    }
}

#[derive(Default)]
pub(crate) struct ApiKeys {
    by_id: BTreeMap<String, StoredKey>,
    valid: HashMap<[u8; 32], (Actor, BTreeSet<Scope>)>,
}

impl ApiKeys {
    /// The keys that are not revoked, each with the hash of its secret.
    pub(crate) fn in_force(&self) -> impl Iterator<Item = (&ApiKey, &str)> {
        self.by_id
            .values()
            .filter(|stored| stored.key.revoked_at.is_none())
            .map(|stored| (&stored.key, &*stored.sha256))
    }

    pub(crate) fn replace(&mut self, id: String, stored: Option<StoredKey>) {
        let hash = |stored: &StoredKey| <[u8; 32] as hex::FromHex>::from_hex(&stored.sha256).ok();
        if let Some(old) = self.by_id.remove(&id).as_ref().and_then(hash) {
            self.valid.remove(&old);
        }
        let Some(stored) = stored else { return };
        if let Some(hash) = hash(&stored).filter(|_| stored.key.revoked_at.is_none()) {
            self.valid.insert(hash, (actor_of(&stored.key.name, &id), stored.key.scopes.clone()));
        }
        self.by_id.insert(id, stored);
    }
}

pub(crate) fn is_revoked(record: &str) -> bool {
    serde_json::from_str::<StoredKey>(record).is_ok_and(|stored| stored.key.revoked_at.is_some())
}

fn actor_of(name: &str, id: &str) -> Actor {
    Actor::new("key", format_args!("{name}#{id}"))
}

/// The hash of the key that this broker was given or generated, if any.
pub(crate) struct FirstKey(Option<[u8; 32]>);

impl FirstKey {
    pub(crate) fn find(settings: &BrokerSettings, replica: &Replica) -> Result<Self, Error> {
        if let Some(secret) = &settings.admin_key {
            if secret.len() < MIN_FIRST_KEY_BYTES || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
                let rule = format!("at least {MIN_FIRST_KEY_BYTES} ASCII characters without spaces");
                return Err(ErrorKind::Misconfigured.because(format!("the admin key must have {rule}")));
            }
            return Ok(Self(Some(sha256(secret))));
        }
        let path = settings.data_dir.join(FIRST_KEY_FILE);
        let secret = match secrets::read_private(&path)?.filter(|secret| secret.trim().len() >= MIN_FIRST_KEY_BYTES) {
            Some(secret) => secret,
            None if replica.api_keys.by_id.contains_key(FIRST_KEY_ID) => return Ok(Self(None)),
            None => {
                let secret = new_secret()?;
                secrets::write_private(&path, &format!("{secret}\n"))?;
                tracing::info!("the first API key is in {}", path.display());
                secret
            }
        };
        Ok(Self(Some(sha256(secret.trim()))))
    }
}

fn new_secret() -> Result<String, Error> {
    Ok(format!("hp_{}", secrets::random_text::<32>()?))
}

fn store(transaction: &mut Transaction<'_>, stored: &StoredKey, happened: &str) {
    let ApiKey { id, name, scopes, .. } = &stored.key;
    transaction.put(Table::Settings, format!("{API_KEY}{id}"), stored);
    let scopes = crate::replica::records::to_json(scopes);
    transaction.log(Event::new(EventKind::KeysChanged, format!("API key {name}#{id} with scopes {scopes} {happened}")));
}

impl Shared {
    /// Stores the first key if the store has none. At start, a key that was given explicitly also replaces a different
    /// one, which is how a lost key is recovered. The same key is never revived once revoked.
    pub(crate) async fn install_first_key(&self, is_starting: bool) -> Result<(), Error> {
        let Some(hash) = self.first_key.0.map(hex::encode) else { return Ok(()) };
        let may_replace = is_starting && self.settings.admin_key.is_some();
        let is_due = move |replica: &Replica| {
            let keys = &replica.api_keys.by_id;
            let is_wanted = may_replace || !keys.contains_key(FIRST_KEY_ID);
            (is_wanted && keys.values().all(|stored| stored.sha256 != hash)).then(|| hash.clone())
        };
        if is_due(&*self.follower.read()?).is_none() {
            return Ok(());
        }
        let install = move |transaction: &mut Transaction<'_>| {
            let Some(sha256) = is_due(transaction.replica) else { return Ok(()) };
            // The one that it replaces stays on record as revoked, so that a broker with old settings cannot revive it.
            if let Some(mut old) = transaction.replica.api_keys.by_id.get(FIRST_KEY_ID).cloned() {
                old.key.id = format!("{FIRST_KEY_ID}-{}", old.key.created_at.as_microsecond());
                old.key.revoked_at.get_or_insert(transaction.now);
                store(transaction, &old, "was replaced");
            }
            let (id, name, scopes) = (FIRST_KEY_ID.into(), "admin".into(), [Scope::Admin].into());
            let key = ApiKey { id, name, scopes, created_at: transaction.now, revoked_at: None };
            store(transaction, &StoredKey { key, sha256 }, "was set at start");
            Ok(())
        };
        self.writer.submit(&Actor::broker(), Sharing::Alone, install).await
    }

    fn authenticate(&self, secret: &str, any_of: &[Scope]) -> Result<Caller, Error> {
        self.authenticate_hash(sha256(secret), any_of)
    }

    pub(crate) fn authenticate_hash(&self, hash: [u8; 32], any_of: &[Scope]) -> Result<Caller, Error> {
        let replica = self.follower.read()?;
        let Some((actor, scopes)) = replica.api_keys.valid.get(&hash) else {
            // An emptied store must not lock out the operator who has to fill it again.
            if self.first_key.0 == Some(hash) && !replica.api_keys.by_id.contains_key(FIRST_KEY_ID) {
                return Ok(Caller { actor: actor_of("admin", FIRST_KEY_ID) });
            }
            return Err(ErrorKind::Unauthorized.because("the API key is unknown or revoked"));
        };
        if scopes.contains(&Scope::Admin) || any_of.iter().any(|scope| scopes.contains(scope)) {
            return Ok(Caller { actor: actor.clone() });
        }
        let needed = crate::replica::records::to_json(&any_of);
        Err(ErrorKind::InsufficientScope.because(format!("this needs a key with one of the scopes {needed}")))
    }
}

impl Fresh {
    /// Checks that the key is valid and has one of the scopes.
    pub fn authenticate(&self, secret: &str, any_of: &[Scope]) -> Result<Caller, Error> {
        self.shared.authenticate(secret, any_of)
    }

    /// All keys, revoked ones included.
    pub fn api_keys(&self, page: &PageRequest) -> Result<Page<ApiKey>, Error> {
        Ok(page.select(&self.shared.follower.read()?.api_keys.by_id).map(|stored| stored.key.clone()))
    }
}

impl Broker {
    /// Whether the key was good at the last look. Enough to start reading a large body, never to act on it.
    pub fn recognises(&self, secret: &str, any_of: &[Scope]) -> bool {
        self.shared.authenticate(secret, any_of).is_ok()
    }

    /// Makes a key.
    pub async fn create_api_key(
        &self,
        actor: &Actor,
        name: &Label,
        scopes: BTreeSet<Scope>,
    ) -> Result<NewApiKey, Error> {
        if scopes.is_empty() {
            return Err(ErrorKind::InvalidRequest.because("a key needs at least one scope"));
        }
        let secret = new_secret()?;
        let (id, name) = (hex::encode(&sha256(&secrets::random_text::<16>()?)[..8]), name.to_string());
        let create = move |transaction: &mut Transaction<'_>| {
            if transaction.replica.api_keys.valid.len() >= MAX_KEYS {
                return Err(ErrorKind::LimitExceeded.because(format!("there may be {MAX_KEYS} valid API keys")));
            }
            let (id, name, scopes) = (id.clone(), name.clone(), scopes.clone());
            let key = ApiKey { id, name, scopes, created_at: transaction.now, revoked_at: None };
            transaction.require_room();
            store(transaction, &StoredKey { key: key.clone(), sha256: hex::encode(sha256(&secret)) }, "was created");
            Ok(NewApiKey { key: secret.clone(), details: key })
        };
        self.shared.writer.submit(actor, Sharing::Alone, create).await
    }

    /// Revokes a key on every broker. Repeating it changes nothing.
    pub async fn revoke_api_key(&self, actor: &Actor, id: String) -> Result<ApiKey, Error> {
        let revoke = move |transaction: &mut Transaction<'_>| {
            let stored = transaction.replica.api_keys.by_id.get(&id).cloned();
            let mut stored = stored.ok_or_else(|| ErrorKind::NotFound.because("there is no API key with this id"))?;
            if stored.key.revoked_at.is_none() {
                stored.key.revoked_at = Some(transaction.now);
                store(transaction, &stored, "was revoked");
            }
            Ok(stored.key)
        };
        self.shared.writer.submit(actor, Sharing::Alone, revoke).await
    }
}
