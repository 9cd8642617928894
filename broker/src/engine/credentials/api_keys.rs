//! Making, checking and revoking API keys.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering;

use hallpass_metadata::Period;
use jiff::Timestamp;

use crate::engine::committed::CommittedState;
use crate::engine::transaction::Transaction;
use crate::model::{
    ApiKey, ApiKeys, Caller, Error, ErrorKind, Event, EventKind, FIRST_KEY_ID, KeyLimit, KeyRequest, NewApiKey, Scope,
    StoredKey, Table, actor_of, format, setting, sha256, to_json,
};

const MAX_KEYS: usize = 10_000;
const MAX_ACTIONS: usize = 1_000;
/// A key in steady use costs one write in this time.
const USE_RESOLUTION: Period = Period::minutes(1);

fn store(transaction: &mut Transaction<'_>, stored: &StoredKey, happened: &str) {
    let ApiKey { id, name, scopes, limit, expires_at, .. } = &stored.key;
    transaction.put(Table::Settings, format!("{}{id}", setting::API_KEY), stored);
    let limit = limit.is_limited().then(|| format!(" for {}", to_json(limit)));
    let terms = String::from_iter(
        [to_json(scopes)].into_iter().chain(limit).chain(expires_at.map(|end| format!(" until {end}"))),
    );
    transaction.log(Event::new(EventKind::KeysChanged, format!("API key {name}#{id} with scopes {terms} {happened}")));
}

impl ApiKeys {
    /// `first_key` is the hash of the key that this broker was given or generated. The caller must heed the key's limit.
    pub(crate) fn authenticate(
        &self,
        hash: [u8; 32],
        any_of: &[Scope],
        first_key: Option<[u8; 32]>,
        now: Timestamp,
    ) -> Result<Caller, Error> {
        let Some(key) = self.valid.get(&hash) else {
            // An emptied store must not lock out the operator who has to fill it again.
            if first_key == Some(hash) && !self.by_id.contains_key(FIRST_KEY_ID) {
                return Ok(Caller { actor: actor_of("admin", FIRST_KEY_ID), limit: None });
            }
            return Err(ErrorKind::Unauthorized.because("the API key is unknown or revoked"));
        };
        if let Some(end) = key.expires_at.filter(|end| *end <= now) {
            return Err(ErrorKind::Unauthorized.because(format!("the API key expired at {end}")));
        }
        // Written only once a second, so that threads do not fight over it.
        if key.used_at.load(Ordering::Relaxed) < now.as_second() {
            key.used_at.store(now.as_second(), Ordering::Relaxed);
        }
        if key.scopes.contains(&Scope::Admin) || any_of.iter().any(|scope| key.scopes.contains(scope)) {
            return Ok(key.caller.clone());
        }
        let needed = Vec::from_iter(any_of.iter().map(|scope| to_json(scope).replace('"', "`"))).join(", ");
        Err(ErrorKind::InsufficientScope.because(format!("this needs a key with one of the scopes {needed}")))
    }

    /// A hash that is on record is never stored again, or a revoked key would come back.
    pub(crate) fn needs_first_key(&self, hash: &str, may_replace: bool) -> bool {
        (may_replace || !self.by_id.contains_key(FIRST_KEY_ID))
            && self.by_id.values().all(|stored| stored.sha256 != hash)
    }
}

impl ApiKey {
    fn unlimited(id: &str, name: &str, scopes: BTreeSet<Scope>, created_at: Timestamp) -> Self {
        let (id, name, limit) = (id.to_owned(), name.to_owned(), KeyLimit::default());
        Self { id, name, scopes, created_at, revoked_at: None, expires_at: None, last_used_at: None, limit }
    }

    fn check(&self, transaction: &Transaction<'_>) -> Result<(), Error> {
        let can_lift_limit = self.scopes.iter().any(|scope| matches!(scope, Scope::Admin | Scope::Graph | Scope::Scim));
        let mistakes = [
            (self.scopes.is_empty(), "a key needs at least one scope"),
            (
                self.limit.is_limited() && can_lift_limit,
                "a key with `actions` or `source` cannot have the scope `admin`, `graph` or `scim`, which reach every ticket",
            ),
            (
                self.limit.actions.as_ref().is_some_and(|all| !(1..=MAX_ACTIONS).contains(&all.len())),
                "`actions` has 1 to 1,000 names",
            ),
            (self.expires_at.is_some_and(|end| end <= transaction.now), "`expires_at` is in the past"),
        ];
        if let Some((_, mistake)) = mistakes.into_iter().find(|(applies, _)| *applies) {
            return Err(ErrorKind::InvalidRequest.because(mistake));
        }
        let mut known =
            self.limit.actions.iter().flatten().map(|name| transaction.committed.policy.known_action(name.as_str()));
        known.try_for_each(|action| action.map(drop).map_err(|unknown| ErrorKind::UnknownAction.because(unknown)))
    }

    pub(crate) fn with_last_use(&self, committed: CommittedState<'_>) -> Self {
        // The first key's id passes to the key that replaces it.
        let is_own = |time: &Timestamp| time.as_second() >= self.created_at.as_second();
        Self { last_used_at: committed.usage.key_uses.get(&self.id).copied().filter(is_own), ..self.clone() }
    }
}

/// The keys that this broker has seen long enough after their stored last use.
pub(crate) fn unwritten_key_uses(committed: CommittedState<'_>) -> Vec<(String, Timestamp)> {
    let seen = committed.api_keys.valid.values().filter_map(|key| {
        let second = Some(key.used_at.load(Ordering::Relaxed)).filter(|second| *second > 0)?;
        let stored = committed.api_keys.by_id.get(&key.id)?.key.with_last_use(committed).last_used_at;
        let time = Timestamp::from_second(second).ok()?;
        stored.is_none_or(|stored| USE_RESOLUTION.after(stored) <= time).then(|| (key.id.clone(), time))
    });
    seen.collect()
}

pub(crate) fn stage_key_uses(transaction: &mut Transaction<'_>, uses: &[(String, Timestamp)]) {
    let stored = &transaction.committed.usage.key_uses;
    for (id, time) in uses.iter().filter(|(id, time)| stored.get(id) < Some(time)) {
        transaction.put(Table::Settings, format!("{}{id}", setting::KEY_USE), time);
    }
    transaction.mark_only_adds();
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
    let key = ApiKey::unlimited(FIRST_KEY_ID, "admin", [Scope::Admin].into(), transaction.now);
    store(transaction, &StoredKey { key, sha256: hash.to_owned() }, "was set at start");
}

pub(crate) fn create_key(
    transaction: &mut Transaction<'_>,
    id: &str,
    request: &KeyRequest,
    secret: &str,
) -> Result<NewApiKey, Error> {
    if transaction.committed.api_keys.valid.len() >= MAX_KEYS {
        return Err(ErrorKind::LimitExceeded.because(format!("there may be {MAX_KEYS} valid API keys")));
    }
    let KeyRequest { name, scopes, actions, source, expires_at } = request.clone();
    let unlimited = ApiKey::unlimited(id, name.as_str(), scopes, transaction.now);
    let key = ApiKey { limit: KeyLimit { actions, source }, expires_at, ..unlimited };
    key.check(transaction)?;
    transaction.mark_only_adds();
    if key.scopes.contains(&Scope::Scim) || key.limit.is_limited() || key.expires_at.is_some() {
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
    Ok(stored.key.with_last_use(transaction.committed))
}
