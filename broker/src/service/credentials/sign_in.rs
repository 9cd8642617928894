//! Sign-ins: short-lived secrets that stand for an API key, so that a browser never keeps the key itself.
//!
//! They are in the store, so every broker honours a sign-in and a sign-out. A key has one record for all of its own.

use hallpass_metadata::Period;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::commit::job::Batching;
use crate::commit::random::random_text;
use crate::engine::transaction::Transaction;
use crate::model::{ApiKey, Caller, Error, ErrorKind, Event, EventKind, SECOND_FORMAT, Scope, Table, actor_of, sha256};
use crate::service::fresh::Fresh;

pub(crate) const SIGN_IN_PREFIX: &str = "sign_in\t";
/// One more ends the oldest.
const MAX_PER_KEY: usize = 64;

/// A sign-in that was good at the read barrier. Get one for each request and do not keep it.
pub struct SignIn {
    key: ApiKey,
    key_hash: [u8; 32],
    digest: String,
    fresh: Fresh,
}

#[derive(Default, Serialize, Deserialize)]
struct Record {
    /// Each digest with its end, oldest first.
    sign_ins: Vec<(String, Timestamp)>,
}

fn record_key(key: &ApiKey) -> String {
    format!("{SIGN_IN_PREFIX}{}", key.id)
}

/// Covers the key's hash, so that a key which replaces another under the same id does not inherit its sign-ins.
fn digest(secret: &str, key_hash: &str) -> String {
    hex::encode(sha256(&format!("{key_hash}\t{secret}")))
}

impl SignIn {
    /// How long one lasts.
    pub const LIFE: Period = Period::hours(8);

    /// The key that it stands for.
    pub fn key(&self) -> &ApiKey {
        &self.key
    }

    /// Checks that the key has one of the scopes. Like [`Fresh::authenticate`], it refuses a limited key.
    pub fn authorise(&self, any_of: &[Scope]) -> Result<Caller, Error> {
        self.authorise_limited(any_of)?.0.unless_limited()
    }

    /// As [`Fresh::limit_to_key`], with the `Fresh` that heeds the limit.
    pub fn authorise_limited(&self, any_of: &[Scope]) -> Result<(Caller, Fresh), Error> {
        let caller = self.fresh.shared.authenticate_hash(self.key_hash, any_of, self.fresh.now)?;
        Ok((caller.clone(), Fresh { limit: caller.limit, ..self.fresh.clone() }))
    }

    /// Ends it on every broker.
    pub async fn end(&self) -> Result<(), Error> {
        let own = self.digest.clone();
        self.fresh
            .change_sign_ins(&self.key, EventKind::SignedOut, move |all| all.retain(|(digest, _)| *digest != own))
            .await
    }
}

impl Fresh {
    /// Trades an API key for the secret of a new sign-in.
    pub async fn sign_in(&self, api_key: &str) -> Result<String, Error> {
        let wanted = hex::encode(sha256(api_key));
        let found = self.key_in_force(|_, hash| hash == wanted)?;
        let (key, hash) = found.ok_or_else(|| ErrorKind::Unauthorized.because("the API key is unknown or revoked"))?;
        let secret = format!("{}.{}", key.id, random_text::<32>()?);
        let new = (digest(&secret, &hash), SignIn::LIFE.after(self.now));
        let add = move |all: &mut Vec<_>| {
            all.push(new.clone());
            all.drain(..all.len().saturating_sub(MAX_PER_KEY));
        };
        self.change_sign_ins(&key, EventKind::SignedIn, add).await?;
        Ok(secret)
    }

    /// The sign-in behind a secret, unless it has ended or its key is revoked.
    pub async fn signed_in(&self, secret: &str) -> Result<Option<SignIn>, Error> {
        let id = secret.split_once('.').map(|(id, _)| id);
        let Some((key, hash)) = self.key_in_force(|key, _| Some(&*key.id) == id)? else { return Ok(None) };
        let (_, mut stored) = self.shared.store.get(&[(Table::Archive, record_key(&key))]).await?;
        let Some(record) = stored.pop().flatten() else { return Ok(None) };
        let record: Record = serde_json::from_str(&record).map_err(|cause| Error::unreadable("a sign-in", cause))?;
        let digest = digest(secret, &hash);
        let is_live = record.sign_ins.iter().any(|(known, end)| *known == digest && self.now < *end);
        let key_hash = hex::FromHex::from_hex(&hash).ok().filter(|_| is_live);
        Ok(key_hash.map(|key_hash| SignIn { key, key_hash, digest, fresh: self.clone() }))
    }

    fn key_in_force(&self, is_wanted: impl Fn(&ApiKey, &str) -> bool) -> Result<Option<(ApiKey, String)>, Error> {
        let replica = self.shared.follower.read()?;
        let found = replica.api_keys.in_force(self.now).find(|(key, hash)| is_wanted(key, hash));
        Ok(found.map(|(key, hash)| (key.clone(), hash.to_owned())))
    }

    async fn change_sign_ins(
        &self,
        key: &ApiKey,
        kind: EventKind,
        change: impl Fn(&mut Vec<(String, Timestamp)>) + Send + Sync + 'static,
    ) -> Result<(), Error> {
        let place = record_key(key);
        let reason = if kind == EventKind::SignedIn { "signed in to the console" } else { "signed out of the console" };
        let write = move |transaction: &mut Transaction<'_>| {
            let mut record: Record = transaction.archived(&place)?.unwrap_or_default();
            record.sign_ins.retain(|(_, end)| transaction.now < *end);
            change(&mut record.sign_ins);
            transaction.retain(place.clone(), &record, None);
            transaction.log(Event::new(kind, reason));
            transaction.require_format(SECOND_FORMAT);
            Ok(())
        };
        self.shared.writer.submit(&actor_of(&key.name, &key.id), Batching::Shared, write).await
    }
}
