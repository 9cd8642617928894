//! How large a deployment is, and whether its store is set up well.

use std::sync::Arc;

use hallpass_metadata::{Period, PolicyProblem};
use jiff::{SignedDuration, Timestamp};

use super::fresh::Fresh;
use super::settings::BrokerSettings;
use crate::commit::load::load;
use crate::engine::committed::TicketIndex;
use crate::engine::warnings;
use crate::model::{Census, Error, TicketOverview, TicketState, stopped};
use crate::state::replica::Replica;

/// Tokens are checked offline by other machines' clocks.
const TOLERATED_SKEW: SignedDuration = SignedDuration::from_secs(5);

impl Census {
    fn of(replica: &Replica) -> Self {
        let ((objects, relations), audit) = (replica.graph.size(), &replica.audit);
        let audit_events = audit.last.saturating_sub(audit.forgotten);
        Self {
            objects,
            relations,
            live_tickets: replica.tickets.len(),
            waiting_requests: replica.requests.waiting_count(),
            audit_events,
            log_sequence: replica.head.sequence,
        }
    }
}

impl Fresh {
    /// What the store holds.
    pub fn census(&self) -> Result<Census, Error> {
        Ok(Census::of(&*self.shared.follower.read()?))
    }

    /// How the live tickets stand, with the first `count` of the assignments that end `within` some time.
    pub async fn ticket_overview(&self, within: Period, count: usize) -> Result<TicketOverview, Error> {
        let fresh = self.clone();
        self.read_on_blocking_thread(move |replica, snapshot| {
            let (now, horizon) = (snapshot.now, within.after(snapshot.now));
            let due = replica.tickets.due(horizon).map(|live| &live.record.ticket).filter(|it| fresh.sees(it));
            let mut expiring: Vec<_> =
                due.filter(|it| it.expires_at.is_some_and(|end| now < end && end <= horizon)).collect();
            expiring.sort_unstable_by_key(|ticket| (ticket.expires_at, &ticket.id));
            let own = |state| {
                replica
                    .tickets
                    .all()
                    .filter(|it| it.record.ticket.state == state && fresh.sees(&it.record.ticket))
                    .count()
            };
            let (assigned, open) = match fresh.limit {
                Some(_) => (own(TicketState::Assigned), own(TicketState::Open)),
                None => replica.tickets.assigned_and_open(),
            };
            Ok(TicketOverview {
                assigned,
                open,
                expiring: expiring.len(),
                first_expiring: expiring.into_iter().take(count).map(|it| it.clone().seen_at(now)).collect(),
                deferred_events: replica.deferred.events.len(),
            })
        })
        .await
    }

    /// What weakens a guarantee in the store's own settings.
    pub async fn store_warnings(&self) -> Result<Vec<String>, Error> {
        Ok(self.shared.store.warnings().await?)
    }
}

impl BrokerSettings {
    /// Opens and reads the store as a starting broker would, without changing a record. It fails where the broker
    /// would, and otherwise gives what the store holds and what weakens a guarantee or looks like a mistake.
    pub async fn examine(&self) -> Result<(Census, Vec<String>), Error> {
        let store = self.open_store().await?;
        let (mut warnings, replica) = (store.warnings().await?, load(&*store).await?);
        let now = store.tail(replica.head.sequence).await?.now;
        let skew = now.duration_since(Timestamp::now());
        if skew.abs() > TOLERATED_SKEW {
            let seconds = skew.as_secs().abs();
            warnings.push(format!("the store's clock, which ends grants, differs from this machine's by {seconds} s"));
        }
        warnings.extend(replica.audit_retention.and_then(|retention| retention.warning()));
        warnings.extend(warnings::of_store(&replica.graph, &replica.policy, now));
        let policy = Arc::clone(&replica.policy);
        let problems = tokio::task::spawn_blocking(move || policy.problems()).await.map_err(|_| stopped())?;
        warnings.extend(problems.iter().map(|PolicyProblem { path, message, .. }| {
            format!("the stored policy would be refused today, and stays in force: {path}: {message}")
        }));
        Ok((Census::of(&replica), warnings))
    }
}
