//! The proof of having passed the read barrier, and the three ways in which a method reaches the engine.
//!
//! Each hands the engine a snapshot, and runs it again when it turns out to need a database's answer.

use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;

use hallpass_metadata::TicketId;
use jiff::Timestamp;

use super::broker::Shared;
use crate::commit::job::Batching;
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::engine::transaction::Transaction;
use crate::model::{Actor, Answers, Error, KeyLimit, KnownRows, stopped};
use crate::state::replica::Replica;

/// Proof of having passed the read barrier, with the store's time. Get one for each request and do not keep it.
///
/// ```
/// use hallpass_broker::{AccessRequest, Close, TicketChange, TicketSpec};
/// # use hallpass_broker::{Actor, Broker, BrokerSettings};
/// # use hallpass_metadata::Policy;
/// # use serde_json::json;
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let folder = tempfile::tempdir()?;
/// # let broker = Broker::open(BrokerSettings::new(folder.path())).await?;
/// # let actor = Actor::new("app", "help-desk");
/// # let policy = json!({
/// #     "version": 1,
/// #     "types": {"user": {}, "order": {"operations": ["read"]}},
/// #     "actions": {"review": {"object": "order", "grants": [{"type": "order", "operations": ["read"]}]}},
/// # });
/// # broker.put_policy(&actor, Policy::from_json(policy)?).await?;
/// # let objects = json!({"objects": [{"id": "user:ana"}, {"id": "order:7"}]});
/// # broker.write_graph(&actor, serde_json::from_value(objects)?).await?;
/// let request = AccessRequest::new("user:ana".parse()?, "read".parse()?, "order:7".parse()?);
/// let mut spec = TicketSpec::new("review".parse()?, "order:7".parse()?);
/// spec.assignee = Some("user:ana".parse()?);
///
/// broker.fresh().await?.change_ticket(&actor, "T-1".parse()?, TicketChange::Put(Box::new(spec))).await?;
/// assert!(broker.fresh().await?.decide(&request).await?.is_allowed());
///
/// broker.fresh().await?.change_ticket(&actor, "T-1".parse()?, TicketChange::Complete(Close::default())).await?;
/// assert!(!broker.fresh().await?.decide(&request).await?.is_allowed());
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Fresh {
    pub(crate) shared: Arc<Shared>,
    pub(crate) now: Timestamp,
    /// Those that were looked up for a batch of decisions.
    pub(super) rows: Option<Arc<KnownRows>>,
    /// That of the API key which it acts for.
    pub(super) limit: Option<Arc<KeyLimit>>,
}

impl Fresh {
    pub(super) fn new(shared: &Arc<Shared>, now: Timestamp) -> Self {
        Self { shared: Arc::clone(shared), now, rows: None, limit: None }
    }

    /// The store's clock.
    pub fn now(&self) -> Timestamp {
        self.now
    }

    /// Answers a short question on the calling thread.
    pub(crate) async fn read<T>(
        &self,
        question: impl Fn(&Replica, Snapshot<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (answers, mut now) = (Answers::starting_with(self.rows.as_ref()), self.now);
        loop {
            // After a database was asked, the question starts again on a new snapshot.
            let step = self.shared.follower.with(|replica| {
                let result = question(replica, replica.snapshot(now).with(&answers));
                let wanted = answers.take_pending(result.is_ok());
                if wanted.is_empty() { result.map(Break) } else { Ok(Continue((Arc::clone(&replica.policy), wanted))) }
            });
            let (policy, wanted) = match step? {
                Break(answer) => return Ok(answer),
                Continue(question) => question,
            };
            // A grant can run out while a database is slow.
            let started = std::time::Instant::now();
            Box::pin(self.shared.databases.query(&policy, wanted, now, &answers)).await?;
            now = now.checked_add(started.elapsed()).unwrap_or(now);
        }
    }

    /// Runs a change of tickets that may have to ask databases. The writer never waits for them: a change that lacks
    /// an answer is dropped from its batch, and queues again once it has it. `about` is the ticket, if it is one.
    pub(crate) async fn change_tickets<T: Send + 'static>(
        &self,
        actor: &Actor,
        about: Option<&TicketId>,
        change: impl Fn(&mut Lifecycle<'_, '_, '_>) -> Result<T, Error> + Send + Sync + 'static,
    ) -> Result<T, Error> {
        self.change_with_databases(actor, Batching::Shared, about, change).await
    }

    pub(crate) async fn change_with_databases<T: Send + 'static>(
        &self,
        actor: &Actor,
        batching: Batching,
        about: Option<&TicketId>,
        change: impl Fn(&mut Lifecycle<'_, '_, '_>) -> Result<T, Error> + Send + Sync + 'static,
    ) -> Result<T, Error> {
        let shared = Arc::new((change, Answers::default()));
        loop {
            let own = Arc::clone(&shared);
            let attempt = move |transaction: &mut Transaction<'_>| {
                let (change, answers) = &*own;
                // Questions from a run that the writer threw away may no longer be needed.
                answers.take_pending(true);
                let result = change(&mut Lifecycle::within(transaction.snapshot().with(answers), transaction));
                if answers.has_pending() {
                    transaction.discard();
                    return Ok(None);
                }
                result.map(Some)
            };
            let archive_key = about.and_then(|id| self.shared.archive_key_unless_live(id));
            match self.shared.writer.submit_reading(actor, batching, archive_key, attempt).await? {
                Some(done) => return Ok(done),
                None => {
                    self.shared
                        .databases
                        .query(&*self.policy()?, shared.1.take_pending(false), self.now, &shared.1)
                        .await?
                }
            }
        }
    }

    /// Answers a question that may walk far, on a thread where it does not hold up other requests.
    pub(crate) async fn read_on_blocking_thread<T: Send + 'static>(
        &self,
        question: impl Fn(&Replica, Snapshot<'_>) -> Result<T, Error> + Send + Sync + 'static,
    ) -> Result<T, Error> {
        let (fresh, runtime) = (self.clone(), tokio::runtime::Handle::current());
        on_blocking_thread(move || runtime.block_on(fresh.read(question))).await
    }
}

pub(super) async fn on_blocking_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(|_| stopped())?
}
