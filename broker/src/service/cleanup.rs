//! Ending many tickets: those that a source system no longer has, and those of a leaver or an incident.

use std::sync::Arc;

use hallpass_metadata::TicketId;

use super::fresh::Fresh;
use crate::commit::job::Batching;
use crate::engine::committed::TicketIndex;
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::cleanup::plan_reconciliation;
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::engine::ticket::steps::in_steps;
use crate::engine::transaction::Transaction;
use crate::model::{Actor, Cleanup, Error, ErrorKind, Reconciliation, Revocation, Ticket, Withdrawal};
use crate::state::replica::Replica;

impl Fresh {
    /// Cancels the source's tickets that are not in its list.
    pub async fn reconcile(&self, actor: &Actor, asked: Reconciliation) -> Result<Cleanup, Error> {
        let asked = Reconciliation { limit: self.limit.clone(), ..asked };
        asked.check(self.now)?;
        let asked = Arc::new(asked);
        let list = Arc::clone(&asked);
        let mut cleanup =
            self.read_on_blocking_thread(move |replica, _| Ok(plan_reconciliation(replica.committed(), &list))).await?;
        if asked.dry_run {
            return Ok(cleanup);
        }
        if let Some(warning) = cleanup.warning {
            return Err(ErrorKind::ImplausibleList.because(warning));
        }
        // An event that waits has no ticket yet by which to tell its action.
        if self.limit().is_none_or(|limit| limit.actions.is_none()) {
            self.drop_deferred_events(actor, Arc::clone(&asked)).await?;
        }
        let end = move |transaction: &mut Transaction<'_>, ticket: &Ticket| asked.end(transaction, ticket);
        cleanup.ended = self.end_each(actor, &cleanup.ended, end).await?;
        Ok(cleanup)
    }

    /// Takes tickets from their holders, and ends a subject's pending requests.
    pub async fn revoke(&self, actor: &Actor, asked: Revocation) -> Result<Cleanup, Error> {
        let asked = Revocation { limit: self.limit.clone(), ..asked };
        asked.check()?;
        // First, so that a request which is approved meanwhile has its ticket selected.
        let requests = self.revoke_requests(actor, &asked).await?;
        let select = || {
            let selection = asked.clone();
            self.read_on_blocking_thread(move |replica, snapshot| selection.select(replica.committed(), snapshot))
        };
        let has_deferred_events = !self.shared.follower.read()?.deferred.is_empty();
        let (mut ended, dry_run) = (select().await?, asked.dry_run);
        // A deferred event that is applied from here on meets the revocation. One that came just before is selected
        // now.
        if has_deferred_events && !dry_run {
            self.defer_revocation(actor, &asked).await?;
            ended = select().await?;
        }
        let as_agent = self.revoke_as_agent(actor, &asked).await?;
        let end = move |transaction: &mut Transaction<'_>, ticket: &Ticket| asked.end(transaction, ticket);
        if !dry_run {
            ended = self.end_each(actor, &ended, end).await?;
        }
        Ok(Cleanup { dry_run, ended, requests, as_agent, ..Cleanup::default() })
    }

    async fn revoke_as_agent(&self, actor: &Actor, asked: &Revocation) -> Result<Vec<TicketId>, Error> {
        let selection = asked.clone();
        let select =
            move |replica: &Replica, snapshot: Snapshot<'_>| selection.select_as_agent(replica.committed(), snapshot);
        let selected = self.read_on_blocking_thread(select).await?;
        let Some(agent) = asked.subject.clone().filter(|_| !asked.dry_run && !selected.is_empty()) else {
            return Ok(selected);
        };
        self.end_each(actor, &selected, move |transaction, ticket| {
            Lifecycle::new(transaction).revoke_agent(&ticket.id, &agent)
        })
        .await
    }

    /// Offers each ticket that is still live to `end`, and returns those that it took.
    async fn end_each(
        &self,
        actor: &Actor,
        ids: &[TicketId],
        end: impl Fn(&mut Transaction<'_>, &Ticket) -> Result<bool, Error> + Send + Sync + 'static,
    ) -> Result<Vec<TicketId>, Error> {
        let (end, mut ended) = (Arc::new(end), Vec::new());
        let ids = ids.to_vec();
        let cut =
            move |replica: &Replica, _: Snapshot<'_>| Ok(in_steps(ids.iter().filter_map(|id| replica.tickets.get(id))));
        let mut steps = self.read_on_blocking_thread(cut).await?;
        // Even with nothing to do there is one write, which waits until earlier ones are as durable as promised.
        steps.resize_with(steps.len().max(1), Vec::new);
        for chunk in steps {
            let end = Arc::clone(&end);
            let change = move |transaction: &mut Transaction<'_>| {
                let mut ended = Vec::new();
                for live in chunk.iter().filter_map(|id| transaction.committed.tickets.get(id)) {
                    ended.extend(end(transaction, &live.record.ticket)?.then(|| live.record.ticket.id.clone()));
                }
                Ok(ended)
            };
            ended.extend(self.shared.writer.submit(actor, Batching::Alone, change).await?);
        }
        Ok(ended)
    }

    /// Revokes one ticket, unless it has been closed or has changed hands.
    pub async fn withdraw(&self, actor: &Actor, asked: Withdrawal) -> Result<(), Error> {
        let limit = self.limit.clone();
        let change = move |transaction: &mut Transaction<'_>| asked.apply(transaction, limit.as_deref());
        self.shared.writer.submit(actor, Batching::Alone, change).await
    }
}
