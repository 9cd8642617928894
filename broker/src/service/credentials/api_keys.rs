//! API keys, and the first one, which a broker is given or generates.

use std::collections::BTreeSet;

use hallpass_metadata::Label;
use jiff::Timestamp;

use crate::commit::job::Batching;
use crate::commit::random::random_text;
use crate::engine::credentials::api_keys::{create_key, install_first_key, revoke_key};
use crate::engine::transaction::Transaction;
use crate::model::{
    Actor, ApiKey, Caller, Error, ErrorKind, Event, FIRST_KEY_ID, KeyLimit, KeyRequest, NewApiKey, Page, PageRequest,
    Scope, Ticket, beyond_limit, sha256,
};
use crate::service::broker::{Broker, Shared};
use crate::service::fresh::Fresh;
use crate::service::secrets;
use crate::service::settings::BrokerSettings;
use crate::state::replica::Replica;

const FIRST_KEY_FILE: &str = "admin.key";
const MIN_FIRST_KEY_BYTES: usize = 16;

/// The hash of the key that this broker was given or generated, if any.
pub(crate) struct FirstKey(pub Option<[u8; 32]>);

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
    Ok(format!("hp_{}", random_text::<32>()?))
}

impl Shared {
    /// Stores the first key if the store has none. At start, a key that was given explicitly also replaces a different
    /// one, which is how a lost key is recovered. The same key is never revived once revoked.
    pub(crate) async fn install_first_key(&self, is_starting: bool) -> Result<(), Error> {
        let Some(hash) = self.first_key.0.map(hex::encode) else { return Ok(()) };
        let may_replace = is_starting && self.settings.admin_key.is_some();
        if !self.follower.read()?.api_keys.needs_first_key(&hash, may_replace) {
            return Ok(());
        }
        let install = move |transaction: &mut Transaction<'_>| {
            install_first_key(transaction, &hash, may_replace);
            Ok(())
        };
        self.writer.submit(&Actor::broker(), Batching::Alone, install).await
    }

    /// With [`Timestamp::MIN`] it neither heeds an expiry nor counts as a use.
    pub(crate) fn authenticate_hash(&self, hash: [u8; 32], any_of: &[Scope], now: Timestamp) -> Result<Caller, Error> {
        self.follower.with(|replica| replica.api_keys.authenticate(hash, any_of, self.first_key.0, now))
    }
}

impl Caller {
    pub(super) fn unless_limited(self) -> Result<Self, Error> {
        if self.limit.is_none() { Ok(self) } else { Err(beyond_limit("this route")) }
    }
}

impl Fresh {
    /// Checks that the key is valid and has one of the scopes. It refuses a limited key, since what follows would not
    /// heed the limit.
    pub fn authenticate(&self, secret: &str, any_of: &[Scope]) -> Result<Caller, Error> {
        self.shared.authenticate_hash(sha256(secret), any_of, self.now)?.unless_limited()
    }

    /// As [`Self::authenticate`], and takes a limited key too. From then on, this `Fresh` shows and changes only the
    /// tickets within the key's limit, with their events, requests, cases and tokens.
    ///
    /// Decisions stay the same. Do not offer such a caller backups, policy diffs, past access or the use of grants and
    /// roles, which draw on every ticket.
    pub fn limit_to_key(&mut self, secret: &str, any_of: &[Scope]) -> Result<Caller, Error> {
        let caller = self.shared.authenticate_hash(sha256(secret), any_of, self.now)?;
        self.limit.clone_from(&caller.limit);
        Ok(caller)
    }

    /// The limit that [`Self::limit_to_key`] has set, if the key has one.
    pub fn limit(&self) -> Option<&KeyLimit> {
        self.limit.as_deref()
    }

    /// Whether an event is within that limit.
    pub fn sees_event(&self, event: &Event) -> bool {
        self.limit().is_none_or(|limit| limit.covers_event(event))
    }

    pub(crate) fn sees(&self, ticket: &Ticket) -> bool {
        self.limit().is_none_or(|limit| limit.covers(ticket))
    }

    /// All keys, revoked ones included.
    pub fn api_keys(&self, page: &PageRequest) -> Result<Page<ApiKey>, Error> {
        let replica = self.shared.follower.read()?;
        Ok(page.select(&replica.api_keys.by_id).map(|stored| stored.key.with_last_use(replica.committed())))
    }
}

impl Broker {
    /// Whether the key was good at the last look. Enough to start reading a large body, never to act on it.
    pub fn recognises(&self, secret: &str, any_of: &[Scope]) -> bool {
        self.shared.authenticate_hash(sha256(secret), any_of, Timestamp::MIN).is_ok()
    }

    /// Makes a key without a limit or an end.
    pub async fn create_api_key(
        &self,
        actor: &Actor,
        name: &Label,
        scopes: BTreeSet<Scope>,
    ) -> Result<NewApiKey, Error> {
        self.create_key(actor, KeyRequest::new(name.clone(), scopes)).await
    }

    /// Makes a key that may have a limit and an end.
    pub async fn create_key(&self, actor: &Actor, request: KeyRequest) -> Result<NewApiKey, Error> {
        let (id, secret) = (hex::encode(&sha256(&random_text::<16>()?)[..8]), new_secret()?);
        let create = move |transaction: &mut Transaction<'_>| create_key(transaction, &id, &request, &secret);
        self.shared.writer.submit(actor, Batching::Alone, create).await
    }

    /// Revokes a key on every broker. Repeating it changes nothing.
    pub async fn revoke_api_key(&self, actor: &Actor, id: String) -> Result<ApiKey, Error> {
        let revoke = move |transaction: &mut Transaction<'_>| revoke_key(transaction, &id);
        self.shared.writer.submit(actor, Batching::Alone, revoke).await
    }
}
