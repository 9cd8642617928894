//! Writing the graph: in one commit, or in parts if the write is large.

use std::sync::Arc;
use std::time::Duration;

use hallpass_dependency_map::{Draft, GraphWrite};
use jiff::Timestamp;

use super::broker::{Broker, Shared};
use super::fresh::{Fresh, on_blocking_thread};
use crate::commit::job::Batching;
use crate::commit::random::random_text;
use crate::engine::graph::large_write::{self, cost_of_write, into_parts, is_large, relations_taken_along};
use crate::engine::graph::write::{draft, stage_draft, stage_graph, summary_of};
use crate::engine::transaction::Transaction;
use crate::engine::{growth, warnings};
use crate::model::{Actor, Error, ErrorKind, GraphEdit, GraphReport, GraphSummary, stopped};
use crate::state::replica::Replica;

/// A write that states no more than this queues with the changes of tickets, since it may be a leaver's.
pub(super) const MAX_SMALL_WRITE: usize = 20;
/// After being cancelled this often by changes that take access away, a large write makes them wait.
const MAX_YIELDS: usize = 2;
const HEARTBEAT: Duration = Duration::from_millis(500);

/// A write, worked out away from the writer.
struct Prepared {
    /// Keeps the graph and the policy alive, so that nothing else can get their addresses.
    replica: Arc<Replica>,
    draft: Draft,
    /// None for a write that fits one commit.
    parts: Vec<String>,
    only_adds: bool,
}

impl Prepared {
    fn new(replica: Arc<Replica>, write: &GraphWrite, is_begun: bool, now: Timestamp) -> Result<Self, Error> {
        let (draft, sizes) = (draft(replica.committed(), write, now)?, replica.step_sizes);
        let parts =
            if is_begun || is_large(draft.changes(), sizes) { into_parts(draft.changes(), sizes) } else { Vec::new() };
        let only_adds = growth::graph_grows(replica.graph.view(), &replica.policy, draft.changes());
        Ok(Self { replica, draft, parts, only_adds })
    }

    fn holds_in(&self, transaction: &Transaction<'_>) -> bool {
        let (then, now) = (self.replica.committed(), transaction.committed);
        std::ptr::eq(then.graph, now.graph) && std::ptr::eq(then.policy, now.policy)
    }

    fn mark(&self, transaction: &mut Transaction<'_>) {
        if self.only_adds {
            transaction.mark_only_adds();
        }
    }
}

/// Hands a large value to another thread when it is dropped, since freeing it takes long.
struct DropElsewhere<T: Send + Sync + 'static>(Option<Arc<T>>);

impl<T: Send + Sync + 'static> Drop for DropElsewhere<T> {
    fn drop(&mut self) {
        if let Some((value, runtime)) = self.0.take().zip(tokio::runtime::Handle::try_current().ok()) {
            runtime.spawn_blocking(move || drop(value));
        }
    }
}

impl Broker {
    /// Changes the graph, all or nothing.
    pub async fn write_graph(&self, actor: &Actor, write: GraphWrite) -> Result<GraphSummary, Error> {
        let write = Arc::new(write);
        let _cleanup = (cost_of_write(&write) > MAX_SMALL_WRITE).then(|| DropElsewhere(Some(Arc::clone(&write))));
        self.shared.write_graph(actor, write).await
    }

    /// As [`Broker::write_graph`], with warnings.
    pub async fn write_graph_with_warnings(&self, actor: &Actor, write: GraphWrite) -> Result<GraphReport, Error> {
        let (write, fresh) = (Arc::new(write), self.fresh().await?);
        let _cleanup = (cost_of_write(&write) > MAX_SMALL_WRITE).then(|| DropElsewhere(Some(Arc::clone(&write))));
        let (replica, written) = (self.shared.follower.read()?, Arc::clone(&write));
        let warnings =
            on_blocking_thread(move || Ok(warnings::of_write(&replica.graph, &replica.policy, &written, fresh.now)))
                .await?;
        Ok(GraphReport { summary: self.shared.write_graph(actor, write).await?, warnings })
    }
}

impl Fresh {
    /// Checks and applies the edit in one commit.
    pub async fn edit_graph(&self, actor: &Actor, edit: GraphEdit) -> Result<(), Error> {
        let change = move |transaction: &mut Transaction<'_>| {
            stage_graph(transaction, &edit.as_write(transaction.snapshot().view)?).map(drop)
        };
        self.shared.change_rules(actor, Batching::Alone, change).await
    }
}

impl Shared {
    pub(super) async fn write_graph(
        self: &Arc<Self>,
        actor: &Actor,
        write: Arc<GraphWrite>,
    ) -> Result<GraphSummary, Error> {
        let cost = cost_of_write(&write);
        let seems_large = self.follower.with(|replica| {
            let limit = replica.step_sizes.graph_write;
            Ok(cost + relations_taken_along(replica.graph.view(), &write).take(limit + 1).count() > limit)
        });
        let prepared = if seems_large? { Some(self.prepare(&write, false).await?) } else { None };
        if prepared.as_ref().is_none_or(|prepared| prepared.parts.is_empty()) {
            let batching = if cost <= MAX_SMALL_WRITE { Batching::Alone } else { Batching::Bulk };
            if let Some(summary) = self.write_in_one_commit(actor, batching, &write, prepared.clone()).await? {
                return Ok(summary);
            }
        }
        // In a task of its own. A caller that went away would leave a half-stored write for others to wait for.
        let (shared, actor, prepared) = (Arc::clone(self), actor.clone(), prepared.filter(|it| !it.parts.is_empty()));
        tokio::spawn(async move { shared.write_large(&actor, write, prepared).await }).await.map_err(|_| stopped())?
    }

    async fn write_large(
        &self,
        actor: &Actor,
        write: Arc<GraphWrite>,
        mut first: Option<Arc<Prepared>>,
    ) -> Result<GraphSummary, Error> {
        for attempt in 0..=MAX_YIELDS {
            let prepared = match first.take() {
                Some(prepared) => prepared,
                None => self.prepare(&write, true).await?,
            };
            let id: Arc<str> = random_text::<12>()?.into();
            let written = self.write_in_parts(actor, &id, attempt < MAX_YIELDS, &write, prepared).await;
            if written.is_err() {
                // Or other changes would wait until it counts as abandoned.
                let cancel = move |transaction: &mut Transaction<'_>| {
                    large_write::cancel(transaction, |write| *write.id == *id);
                    Ok(())
                };
                let _ = self.writer.submit(actor, Batching::Alone, cancel).await;
            }
            if let Some(summary) = written? {
                self.finish_own_change().await;
                return Ok(summary);
            }
        }
        Err(ErrorKind::StoreUnavailable.because("this large write was interrupted, and nothing of it was kept"))
    }

    async fn prepare(&self, write: &Arc<GraphWrite>, is_begun: bool) -> Result<Arc<Prepared>, Error> {
        // A refusal must not rest on an old graph.
        let now = self.follower.catch_up(&*self.store).await?;
        let (replica, write) = (self.follower.read()?, Arc::clone(write));
        on_blocking_thread(move || Prepared::new(replica, &write, is_begun, now).map(Arc::new)).await
    }

    /// Others cancel a write that stands still, so this one gives signs of life meanwhile.
    async fn prepare_begun(
        &self,
        actor: &Actor,
        id: &Arc<str>,
        write: &Arc<GraphWrite>,
    ) -> Result<Arc<Prepared>, Error> {
        let mut preparing = std::pin::pin!(self.prepare(write, true));
        loop {
            if let Ok(prepared) = tokio::time::timeout(HEARTBEAT, &mut preparing).await {
                return prepared;
            }
            let id = Arc::clone(id);
            let keep_alive = move |transaction: &mut Transaction<'_>| {
                large_write::keep_alive(transaction, &id);
                Ok(())
            };
            self.writer.submit(actor, Batching::Alone, keep_alive).await?;
        }
    }

    /// Nothing, if the write turns out to change too much.
    async fn write_in_one_commit(
        &self,
        actor: &Actor,
        batching: Batching,
        write: &Arc<GraphWrite>,
        prepared: Option<Arc<Prepared>>,
    ) -> Result<Option<GraphSummary>, Error> {
        let write = Arc::clone(write);
        let change = move |transaction: &mut Transaction<'_>| {
            if let Some(prepared) = prepared.as_ref().filter(|prepared| prepared.holds_in(transaction)) {
                return stage_draft(transaction, &prepared.draft).map(Some);
            }
            let draft = draft(transaction.committed, &write, transaction.now)?;
            (!is_large(draft.changes(), transaction.committed.step_sizes))
                .then(|| stage_draft(transaction, &draft))
                .transpose()
        };
        self.change_rules(actor, batching, change).await
    }

    /// Nothing, if another change cancelled it.
    async fn write_in_parts(
        &self,
        actor: &Actor,
        id: &Arc<str>,
        yields: bool,
        write: &Arc<GraphWrite>,
        mut prepared: Arc<Prepared>,
    ) -> Result<Option<GraphSummary>, Error> {
        let _cleanup = DropElsewhere(Some(Arc::clone(&prepared)));
        let (own, own_id) = (Arc::clone(&prepared), Arc::clone(id));
        let holds = self.begin_large_write(actor, move |transaction| {
            large_write::begin(transaction, &own_id, yields);
            own.mark(transaction);
            own.holds_in(transaction)
        });
        if !holds.await? {
            prepared = self.prepare_begun(actor, id, write).await?;
        }
        let _cleanup = DropElsewhere(Some(Arc::clone(&prepared)));
        for number in 0..prepared.parts.len() {
            let (prepared, id) = (Arc::clone(&prepared), Arc::clone(id));
            let add = move |transaction: &mut Transaction<'_>| {
                prepared.mark(transaction);
                Ok(large_write::add_part(transaction, &id, number as u32, &prepared.parts[number]))
            };
            if !self.writer.submit(actor, Batching::Bulk, add).await? {
                return Ok(None);
            }
        }
        let (summary, id) = (summary_of(prepared.draft.changes()), Arc::clone(id));
        let switch = move |transaction: &mut Transaction<'_>| {
            large_write::put_in_force(transaction, &id, prepared.draft.changes(), prepared.parts.len())
        };
        Ok(self.writer.submit(actor, Batching::Bulk, switch).await?.then_some(summary))
    }
}
