//! The public halves of all brokers' keys, shared through the store.

use std::collections::BTreeMap;
use std::sync::Arc;

use hallpass_metadata::Period;
use jiff::Timestamp;
use jsonwebtoken::jwk::Jwk;
use serde::{Deserialize, Serialize};

use super::signer::{PrivateKey, Ring, SigningAlgorithm};
use crate::audit::{Actor, Event, EventKind};
use crate::barrier::Fresh;
use crate::broker::Broker;
use crate::error::{Error, ErrorKind};
use crate::replica::records::{SIGNING_GENERATION, SIGNING_KEY};
use crate::store::{Table, Write};
use crate::writer::{Sharing, Transaction};

/// A key stays published this long after its broker last vouched for it, so the keys of retired brokers go away.
const LEASE: Period = Period::hours(72);
/// Longer than any token lasts, so that no token outlives its key.
const RENEW_WITHIN: Period = Period::hours(48);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PublishedKey {
    pub(super) jwk: Jwk,
    pub(super) algorithm: SigningAlgorithm,
    /// The `iss` values that the key has signed with.
    pub(super) issuers: Vec<String>,
    until: Timestamp,
    /// Kept for good, so that a broker that was down cannot publish the key again.
    revoked: bool,
}

#[derive(Default)]
pub(crate) struct PublishedKeys {
    by_id: BTreeMap<String, PublishedKey>,
    /// Every broker rotates when this changes. It can also go back, with a restore.
    pub generation: u64,
}

impl PublishedKeys {
    pub(crate) fn replace(&mut self, id: String, key: Option<Box<PublishedKey>>) {
        let _ = match key {
            Some(key) => self.by_id.insert(id, *key),
            None => self.by_id.remove(&id),
        };
    }

    pub(super) fn valid(&self, id: &str, now: Timestamp) -> Option<&PublishedKey> {
        self.by_id.get(id).filter(|key| !key.revoked && now < key.until)
    }

    fn is_revoked(&self, id: &str) -> bool {
        self.by_id.get(id).is_some_and(|key| key.revoked)
    }

    fn must_rotate(&self, ring: &Ring) -> bool {
        self.generation != ring.generation || self.is_revoked(&ring.current.id) || self.is_revoked(&ring.next.id)
    }

    fn must_publish(&self, key: &PrivateKey, issuer: &String, now: Timestamp) -> bool {
        self.by_id.get(&key.id).is_none_or(|published| {
            !published.revoked && (published.until < RENEW_WITHIN.after(now) || !published.issuers.contains(issuer))
        })
    }
}

fn publish(transaction: &mut Transaction<'_>, ring: &Ring, issuer: &String) {
    let (keys, now) = (&transaction.replica.signing_keys, transaction.now);
    let own = [&ring.current, &ring.next];
    for key in own.into_iter().filter(|key| keys.must_publish(key, issuer, now)) {
        let known = keys.by_id.get(&key.id);
        if known.is_none() {
            transaction.log(Event::new(EventKind::KeysChanged, format!("signing key {} was published", key.id)));
        }
        let earlier = known.into_iter().flat_map(|known| &known.issuers).filter(|other| *other != issuer);
        let issuers = [issuer].into_iter().chain(earlier).take(8).cloned().collect();
        let published = PublishedKey {
            jwk: key.public.clone(),
            algorithm: key.algorithm(),
            issuers,
            until: LEASE.after(now),
            revoked: false,
        };
        transaction.put(Table::Settings, format!("{SIGNING_KEY}{}", key.id), &published);
    }
    for (id, _) in
        keys.by_id.iter().filter(|(id, key)| !key.revoked && key.until <= now && own.iter().all(|own| own.id != **id))
    {
        transaction.write(Write::Delete { table: Table::Settings, key: format!("{SIGNING_KEY}{id}") });
        transaction.log(Event::new(EventKind::KeysChanged, format!("signing key {id} lapsed")));
    }
}

impl Fresh {
    /// This broker's keys, rotated if that was asked for, and published.
    pub(super) async fn signing_ring(&self) -> Result<Arc<Ring>, Error> {
        let shared = &self.shared;
        let is_ready = |ring: &Ring| -> Result<bool, Error> {
            let replica = shared.follower.read()?;
            let is_due = |key| replica.signing_keys.must_publish(key, &shared.settings.issuer, self.now);
            Ok(!replica.signing_keys.must_rotate(ring) && !is_due(&ring.current) && !is_due(&ring.next))
        };
        let ring = shared.signer.ring();
        if is_ready(&ring)? {
            return Ok(ring);
        }
        let _tending = shared.signer.tending.lock().await;
        let ring = shared.signer.ring();
        let rotation = {
            let keys = &shared.follower.read()?.signing_keys;
            keys.must_rotate(&ring).then(|| (keys.generation, keys.is_revoked(&ring.next.id)))
        };
        if let Some((generation, skips_next)) = rotation {
            shared.signer.rotate(generation, skips_next)?;
        }
        let (ring, issuer) = (shared.signer.ring(), shared.settings.issuer.clone());
        let change = move |transaction: &mut Transaction<'_>| {
            publish(transaction, &ring, &issuer);
            Ok(Arc::clone(&ring))
        };
        shared.writer.submit(&Actor::broker(), Sharing::Alone, change).await
    }

    pub(crate) async fn tend_signing_keys(&self) -> Result<(), Error> {
        self.signing_ring().await.map(drop)
    }

    /// The JSON Web Key Set that verifies any broker's tokens.
    pub fn key_set(&self) -> Result<serde_json::Value, Error> {
        let keys = &self.shared.follower.read()?.signing_keys;
        let valid: Vec<_> = keys.by_id.keys().filter_map(|id| keys.valid(id, self.now)).map(|key| &key.jwk).collect();
        Ok(serde_json::json!({"keys": valid}))
    }
}

impl Broker {
    /// Makes every broker sign with its next key. Tokens that are out stay valid.
    pub async fn rotate_signing_keys(&self, actor: &Actor) -> Result<(), Error> {
        let rotate = |transaction: &mut Transaction<'_>| {
            transaction.put(Table::Settings, SIGNING_GENERATION, &(transaction.replica.signing_keys.generation + 1));
            transaction.log(Event::new(EventKind::KeysChanged, "the signing keys were rotated"));
            Ok(())
        };
        self.shared.writer.submit(actor, Sharing::Alone, rotate).await?;
        self.fresh().await?.tend_signing_keys().await
    }

    /// Withdraws a signing key for good, and with it every token that it signed.
    pub async fn revoke_signing_key(&self, actor: &Actor, id: String) -> Result<(), Error> {
        let revoke = move |transaction: &mut Transaction<'_>| {
            let key = transaction.replica.signing_keys.by_id.get(&id);
            let key = key.ok_or_else(|| ErrorKind::NotFound.because("there is no signing key with this id"))?;
            if !key.revoked {
                transaction.put(
                    Table::Settings,
                    format!("{SIGNING_KEY}{id}"),
                    &PublishedKey { revoked: true, ..key.clone() },
                );
                transaction.log(Event::new(EventKind::KeysChanged, format!("signing key {id} was revoked")));
            }
            Ok(())
        };
        self.shared.writer.submit(actor, Sharing::Alone, revoke).await
    }
}
