//! A broker's private keys. They stay in its data directory.

use std::path::PathBuf;
use std::sync::Arc;

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rsa;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use jsonwebtoken::jwk::{Jwk, PublicKeyUse, ThumbprintHash};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};

use super::claims::{Claims, TOKEN_TYPE};
use crate::broker::BrokerSettings;
use crate::error::{Error, ErrorKind};
use crate::replica::records::to_json;
use crate::secrets;

const FILE_NAME: &str = "signing-keys.json";
const FILE_FORMAT: u32 = 1;

/// How tokens are signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
#[non_exhaustive]
pub enum SigningAlgorithm {
    /// ECDSA on P-256.
    Es256,
    /// RSA with 2048 bits.
    Rs256,
}

impl SigningAlgorithm {
    pub(super) fn jose(self) -> Algorithm {
        match self {
            Self::Es256 => Algorithm::ES256,
            Self::Rs256 => Algorithm::RS256,
        }
    }
}

fn unusable(cause: impl std::fmt::Display) -> Error {
    ErrorKind::Misconfigured.because(format!("cannot use the signing keys in {FILE_NAME}: {cause}"))
}

#[derive(Clone, Serialize, Deserialize)]
struct SavedKey {
    algorithm: SigningAlgorithm,
    /// PKCS #8, in base64.
    private_key: String,
}

#[derive(Serialize, Deserialize)]
struct SavedRing {
    format: u32,
    generation: u64,
    current: SavedKey,
    next: SavedKey,
}

#[derive(Clone)]
pub(super) struct PrivateKey {
    saved: SavedKey,
    key: EncodingKey,
    pub id: String,
    pub public: Jwk,
}

impl PrivateKey {
    fn generate(algorithm: SigningAlgorithm) -> Result<Self, Error> {
        let private_key = match algorithm {
            SigningAlgorithm::Es256 => EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)
                .and_then(|pair| pair.to_pkcs8v1())
                .map(|der| BASE64_STANDARD.encode(der)),
            SigningAlgorithm::Rs256 => rsa::KeyPair::generate(rsa::KeySize::Rsa2048)
                .and_then(|pair| pair.as_der())
                .map(|der| BASE64_STANDARD.encode(der.as_ref())),
        };
        Self::read(SavedKey { algorithm, private_key: private_key.map_err(unusable)? })
    }

    fn read(saved: SavedKey) -> Result<Self, Error> {
        let pem = format!("-----BEGIN PRIVATE KEY-----\n{}\n-----END PRIVATE KEY-----\n", saved.private_key);
        let key = match saved.algorithm {
            SigningAlgorithm::Es256 => EncodingKey::from_ec_pem(pem.as_bytes()),
            SigningAlgorithm::Rs256 => EncodingKey::from_rsa_pem(pem.as_bytes()),
        };
        let key = key.map_err(unusable)?;
        let mut public = Jwk::from_encoding_key(&key, saved.algorithm.jose()).map_err(unusable)?;
        let id = public.thumbprint(ThumbprintHash::SHA256).map_err(unusable)?;
        (public.common.key_id, public.common.public_key_use) = (Some(id.clone()), Some(PublicKeyUse::Signature));
        Ok(Self { saved, key, id, public })
    }

    pub(super) fn algorithm(&self) -> SigningAlgorithm {
        self.saved.algorithm
    }

    pub(super) fn sign(&self, claims: &Claims) -> Result<String, Error> {
        let mut header = Header::new(self.algorithm().jose());
        (header.typ, header.kid) = (Some(TOKEN_TYPE.into()), Some(self.id.clone()));
        jsonwebtoken::encode(&header, claims, &self.key).map_err(unusable)
    }
}

/// The key that signs, and the one that will. The second is published long before its first use, so verifiers that
/// cache the key set already have it when the keys rotate.
pub(super) struct Ring {
    pub generation: u64,
    pub current: PrivateKey,
    pub next: PrivateKey,
}

pub(crate) struct Signer {
    path: PathBuf,
    algorithm: SigningAlgorithm,
    ring: RwLock<Arc<Ring>>,
    /// Held while keys are rotated and published.
    pub(super) tending: tokio::sync::Mutex<()>,
}

impl Signer {
    pub(crate) fn open(settings: &BrokerSettings) -> Result<Self, Error> {
        let (path, algorithm) = (settings.data_dir.join(FILE_NAME), settings.algorithm);
        let saved = secrets::read_private(&path)?.map(|text| serde_json::from_str::<SavedRing>(&text));
        // The parser's message could quote a private key.
        let ring = match saved.transpose().map_err(|_| unusable("the file is damaged"))? {
            Some(saved) if saved.format > FILE_FORMAT => return Err(unusable("a newer release wrote the file")),
            Some(saved) if saved.current.algorithm == algorithm => Ring {
                generation: saved.generation,
                current: PrivateKey::read(saved.current)?,
                next: PrivateKey::read(saved.next)?,
            },
            _ => {
                let ring = Ring {
                    generation: 0,
                    current: PrivateKey::generate(algorithm)?,
                    next: PrivateKey::generate(algorithm)?,
                };
                ring.save(&path)?;
                ring
            }
        };
        Ok(Self { path, algorithm, ring: RwLock::new(Arc::new(ring)), tending: tokio::sync::Mutex::new(()) })
    }

    pub(super) fn ring(&self) -> Arc<Ring> {
        Arc::clone(&self.ring.read())
    }

    /// Moves on to the next key, or past it if it was revoked.
    pub(super) fn rotate(&self, generation: u64, skips_next: bool) -> Result<(), Error> {
        let old = self.ring();
        let fresh = || PrivateKey::generate(self.algorithm);
        let current = if skips_next { fresh()? } else { old.next.clone() };
        let ring = Ring { generation, current, next: fresh()? };
        ring.save(&self.path)?;
        *self.ring.write() = Arc::new(ring);
        Ok(())
    }
}

impl Ring {
    fn save(&self, path: &std::path::Path) -> Result<(), Error> {
        let (current, next) = (self.current.saved.clone(), self.next.saved.clone());
        secrets::write_private(
            path,
            &to_json(&SavedRing { format: FILE_FORMAT, generation: self.generation, current, next }),
        )
    }
}
