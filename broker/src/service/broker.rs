//! Opening a broker, and what its parts share.

use std::sync::Arc;

use hallpass_metadata::Period;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use super::audit::past_rules::MAX_PAST_QUESTIONS;
use super::background::sweep;
use super::barrier::Barrier;
use super::credentials::api_keys::FirstKey;
use super::credentials::signer::Signer;
use super::credentials::tokens::{MAX_VERIFIED_TOKENS, VerifiedTokens};
use super::fresh::Fresh;
use super::secrets;
use super::settings::{BrokerSettings, retry_while_unavailable};
use super::usage::counters::Counters;
use crate::commit::follower::Follower;
use crate::commit::writer::Writer;
use crate::model::{Error, ErrorKind, StepSizes};
use crate::sql::databases::Databases;
use crate::store::Store;

const MAX_TOKEN_TTL: Period = Period::hours(24);

/// What only tests change.
#[derive(Clone, Copy, Default)]
pub(crate) struct Mode {
    pub is_swept_by_hand: bool,
    pub step_sizes: StepSizes,
    /// As if the broker stopped right after each change of the rules had taken effect.
    pub leaves_changes_unfinished: bool,
}

pub(crate) struct Shared {
    pub mode: Mode,
    pub settings: BrokerSettings,
    pub store: Arc<dyn Store>,
    pub follower: Arc<Follower>,
    pub writer: Writer,
    /// Held by whoever writes down the rest of a large change of the rules.
    pub finishing: tokio::sync::Mutex<()>,
    /// Each small change of the rules that waits for a large one holds a clone.
    pub waiting_small_changes: Arc<()>,
    pub first_key: FirstKey,
    pub databases: Databases,
    pub signer: Signer,
    pub verified: VerifiedTokens,
    pub past_questions: Arc<Semaphore>,
    pub counters: Counters,
}

/// A running broker. Clones share everything; its background work stops when the last one is dropped.
///
/// ```
/// use hallpass_broker::{Actor, Broker, BrokerSettings};
/// use hallpass_metadata::Policy;
/// use serde_json::json;
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let folder = tempfile::tempdir()?;
/// let broker = Broker::open(BrokerSettings::new(folder.path())).await?;
/// let actor = Actor::new("app", "help-desk");
/// let policy = json!({
///     "version": 1,
///     "types": {"user": {}, "order": {"operations": ["read"]}},
///     "actions": {"review": {"object": "order", "grants": [{"type": "order", "operations": ["read"]}]}},
/// });
/// broker.put_policy(&actor, Policy::from_json(policy)?).await?;
/// let objects = json!({"objects": [{"id": "user:ana"}, {"id": "order:7"}]});
/// let written = broker.write_graph(&actor, serde_json::from_value(objects)?).await?;
/// assert_eq!(written.objects, 2);
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Broker {
    pub(crate) shared: Arc<Shared>,
    barrier: Barrier,
    _tasks: Arc<JoinSet<()>>,
}

impl Broker {
    /// Opens the store, loads it, and starts the background work on the current runtime.
    pub async fn open(settings: BrokerSettings) -> Result<Self, Error> {
        if settings.token_ttl > MAX_TOKEN_TTL {
            return Err(ErrorKind::Misconfigured.because(format!("a token may last at most {MAX_TOKEN_TTL}")));
        }
        secrets::create_private_dir(&settings.data_dir)?;
        let store = settings.open_store().await?;
        Self::start(settings, store, Mode::default()).await
    }

    pub(crate) async fn start(settings: BrokerSettings, store: Arc<dyn Store>, mode: Mode) -> Result<Self, Error> {
        for warning in store.warnings().await? {
            tracing::warn!("{warning}");
        }
        let follower = Arc::new(Follower::load(Arc::clone(&store), mode.step_sizes).await?);
        let mut tasks = JoinSet::new();
        tasks.spawn(Arc::clone(&follower).reload_when_lost());
        let (writer, writing) = Writer::new(Arc::clone(&store), Arc::clone(&follower))?;
        tasks.spawn(writing);
        let first_key = FirstKey::find(&settings, &*follower.read()?)?;
        let signer = Signer::open(&settings)?;
        let barrier = Barrier::new(Arc::clone(&store), Arc::clone(&follower));
        let shared = Arc::new(Shared {
            settings,
            store,
            follower,
            writer,
            mode,
            finishing: Default::default(),
            waiting_small_changes: Arc::default(),
            first_key,
            databases: Databases::new(secrets::read_secret),
            signer,
            verified: VerifiedTokens::new(MAX_VERIFIED_TOKENS),
            past_questions: Arc::new(Semaphore::new(MAX_PAST_QUESTIONS)),
            counters: Counters::default(),
        });
        // Before the first request: nobody could sign in without the key, or verify a token without the public keys.
        retry_while_unavailable(|| shared.install_first_key(true)).await?;
        retry_while_unavailable(|| async { barrier.pass(&shared).await?.maintain_signing_keys().await }).await?;
        retry_while_unavailable(|| async { barrier.pass(&shared).await?.update_audit_retention(true).await }).await?;
        if !mode.is_swept_by_hand {
            tasks.spawn(sweep::run(Arc::clone(&shared), barrier.clone()));
        }
        Ok(Self { shared, barrier, _tasks: Arc::new(tasks) })
    }

    /// A handle with a read barrier and a connection of its own, on the current runtime. One per worker thread keeps
    /// decisions from crossing threads.
    #[must_use]
    pub fn for_worker(&self) -> Self {
        let barrier = Barrier::new(Arc::clone(&self.shared.store).for_worker(), Arc::clone(&self.shared.follower));
        Self { barrier, ..self.clone() }
    }

    /// The directory that the broker may write to.
    pub fn data_dir(&self) -> &std::path::Path {
        &self.shared.settings.data_dir
    }

    /// Waits until this broker has everything that any broker acknowledged before the call.
    pub async fn fresh(&self) -> Result<Fresh, Error> {
        self.barrier.pass(&self.shared).await
    }
}
