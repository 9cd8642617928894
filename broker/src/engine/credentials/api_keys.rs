//! Making, checking and revoking API keys.

use std::collections::BTreeSet;

use crate::engine::transaction::Transaction;
use crate::model::{
    ApiKey, ApiKeys, Caller, Error, ErrorKind, Event, EventKind, FIRST_KEY_ID, NewApiKey, Scope, StoredKey, Table,
    actor_of, format, setting, sha256, to_json,
};

const MAX_KEYS: usize = 10_000;

fn store(transaction: &mut Transaction<'_>, stored: &StoredKey, happened: &str) {
    let ApiKey { id, name, scopes, .. } = &stored.key;
    transaction.put(Table::Settings, format!("{}{id}", setting::API_KEY), stored);
    let scopes = to_json(scopes);
    transaction.log(Event::new(EventKind::KeysChanged, format!("API key {name}#{id} with scopes {scopes} {happened}")));
}

impl ApiKeys {
    /// `first_key` is the hash of the key that this broker was given or generated.
    pub(crate) fn authenticate(
        &self,
        hash: [u8; 32],
        any_of: &[Scope],
        first_key: Option<[u8; 32]>,
    ) -> Result<Caller, Error> {
        let Some((actor, scopes)) = self.valid.get(&hash) else {
            // An emptied store must not lock out the operator who has to fill it again.
            if first_key == Some(hash) && !self.by_id.contains_key(FIRST_KEY_ID) {
                return Ok(Caller { actor: actor_of("admin", FIRST_KEY_ID) });
            }
            return Err(ErrorKind::Unauthorized.because("the API key is unknown or revoked"));
        };
        if scopes.contains(&Scope::Admin) || any_of.iter().any(|scope| scopes.contains(scope)) {
            return Ok(Caller { actor: actor.clone() });
        }
        let needed = to_json(&any_of);
        Err(ErrorKind::InsufficientScope.because(format!("this needs a key with one of the scopes {needed}")))
    }

    /// A hash that is on record is never stored again, or a revoked key would come back.
    pub(crate) fn needs_first_key(&self, hash: &str, may_replace: bool) -> bool {
        (may_replace || !self.by_id.contains_key(FIRST_KEY_ID))
            && self.by_id.values().all(|stored| stored.sha256 != hash)
    }
}

pub(crate) fn install_first_key(transaction: &mut Transaction<'_>, hash: &str, may_replace: bool) {
    let keys = transaction.committed.api_keys;
    if !keys.needs_first_key(hash, may_replace) {
        return;
    }
    // The one that it replaces stays on record as revoked, so that a broker with old settings cannot revive it.
    if let Some(mut old) = keys.by_id.get(FIRST_KEY_ID).cloned() {
        old.key.id = format!("{FIRST_KEY_ID}-{}", old.key.created_at.as_microsecond());
        old.key.revoked_at.get_or_insert(transaction.now);
        store(transaction, &old, "was replaced");
    }
    let (id, name, scopes) = (FIRST_KEY_ID.into(), "admin".into(), [Scope::Admin].into());
    let key = ApiKey { id, name, scopes, created_at: transaction.now, revoked_at: None };
    store(transaction, &StoredKey { key, sha256: hash.to_owned() }, "was set at start");
}

pub(crate) fn create_key(
    transaction: &mut Transaction<'_>,
    id: &str,
    name: &str,
    scopes: &BTreeSet<Scope>,
    secret: &str,
) -> Result<NewApiKey, Error> {
    if transaction.committed.api_keys.valid.len() >= MAX_KEYS {
        return Err(ErrorKind::LimitExceeded.because(format!("there may be {MAX_KEYS} valid API keys")));
    }
    let (id, name, scopes) = (id.to_owned(), name.to_owned(), scopes.clone());
    let key = ApiKey { id, name, scopes, created_at: transaction.now, revoked_at: None };
    transaction.mark_only_adds();
    if key.scopes.contains(&Scope::Scim) {
        transaction.require_format(format::SECOND_FORMAT);
    }
    store(transaction, &StoredKey { key: key.clone(), sha256: hex::encode(sha256(secret)) }, "was created");
    Ok(NewApiKey { key: secret.to_owned(), details: key })
}

pub(crate) fn revoke_key(transaction: &mut Transaction<'_>, id: &str) -> Result<ApiKey, Error> {
    let stored = transaction.committed.api_keys.by_id.get(id).cloned();
    let mut stored = stored.ok_or_else(|| ErrorKind::NotFound.because("there is no API key with this id"))?;
    if stored.key.revoked_at.is_none() {
        stored.key.revoked_at = Some(transaction.now);
        store(transaction, &stored, "was revoked");
    }
    Ok(stored.key)
}
