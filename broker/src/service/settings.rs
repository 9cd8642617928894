//! How a broker is set up, and opening its store.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hallpass_metadata::Period;

use super::secrets;
use crate::model::{Error, ErrorKind, SigningAlgorithm};
use crate::store::{EmbeddedStore, RedisSettings, RedisStore, Store, TlsOptions};

/// How long a starting broker waits for a Redis that is starting too.
const STARTUP_TIMEOUT: Duration = Duration::from_secs(10);

/// How a broker is set up. Start from [`Self::new`] and set the fields that differ.
///
/// ```
/// let mut settings = hallpass_broker::BrokerSettings::new("hallpass-data");
/// settings.issuer = "https://hallpass.example.com".into();
/// settings.token_ttl = "2m".parse()?;
/// assert!(settings.redis.is_none(), "the embedded store is the default");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[non_exhaustive]
pub struct BrokerSettings {
    /// Holds the private keys and the embedded store.
    pub data_dir: PathBuf,
    /// The Redis to use in place of the embedded store.
    pub redis: Option<RedisSettings>,
    /// A PEM certificate, with its chain, to show to a Redis that asks for one.
    pub redis_cert_file: Option<PathBuf>,
    /// The PEM private key of `redis_cert_file`.
    pub redis_key_file: Option<PathBuf>,
    /// The name that the certificate of every Redis server and sentinel must have, in place of its host.
    pub redis_server_name: Option<String>,
    /// The first API key. Without it one is generated into the data directory.
    pub admin_key: Option<String>,
    /// The `iss` of tokens: the URL at which others reach the broker.
    pub issuer: String,
    /// How tokens are signed.
    pub algorithm: SigningAlgorithm,
    /// How long a token lasts, at most 24 hours.
    pub token_ttl: Period,
    /// How long closed and expired tickets are kept.
    pub ticket_retention: Period,
    /// How long audit events are kept.
    pub audit_retention: Period,
    /// Lets an `audit_retention` that is shorter than the store's take effect at once, and not after a day.
    pub shortens_audit_retention: bool,
    /// Whether this broker counts what tickets and roles are used for.
    pub counts_uses: bool,
    /// How long log entries are kept. A broker that falls further behind reloads.
    pub log_retention: Period,
}

impl BrokerSettings {
    /// The defaults, on the embedded store.
    pub fn new(data_dir: impl Into<PathBuf>) -> Self {
        Self {
            data_dir: data_dir.into(),
            redis: None,
            redis_cert_file: None,
            redis_key_file: None,
            redis_server_name: None,
            admin_key: None,
            issuer: "http://127.0.0.1:7400".into(),
            algorithm: SigningAlgorithm::Es256,
            token_ttl: Period::minutes(5),
            ticket_retention: Period::hours(30 * 24),
            audit_retention: Period::hours(400 * 24),
            shortens_audit_retention: false,
            counts_uses: true,
            log_retention: Period::minutes(5),
        }
    }

    pub(crate) async fn open_store(&self) -> Result<Arc<dyn Store>, Error> {
        let Some(redis) = &self.redis else {
            secrets::create_private_dir(&self.data_dir)?;
            return Ok(Arc::new(EmbeddedStore::open(&self.data_dir)?));
        };
        let tls = TlsOptions {
            cert_file: self.redis_cert_file.clone(),
            key_file: self.redis_key_file.clone(),
            server_name: self.redis_server_name.clone(),
        };
        Ok(Arc::new(retry_while_unavailable(|| async { Ok(RedisStore::open_with(redis, &tls).await?) }).await?))
    }
}

/// Repeats a step of the start while the store is unavailable.
pub(super) async fn retry_while_unavailable<T, F: Future<Output = Result<T, Error>>>(
    step: impl Fn() -> F,
) -> Result<T, Error> {
    let (started, mut has_told) = (Instant::now(), false);
    loop {
        match step().await {
            Err(error) if error.kind() == ErrorKind::StoreUnavailable && started.elapsed() < STARTUP_TIMEOUT => {
                if !std::mem::replace(&mut has_told, true) {
                    tracing::warn!("waiting up to {STARTUP_TIMEOUT:?} for the store: {error}");
                }
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
            result => return result,
        }
    }
}
