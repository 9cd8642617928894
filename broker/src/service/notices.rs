//! The outbox, for whoever sends notices. The broker itself sends none.

use hallpass_metadata::{Channel, Label};

use super::broker::Broker;
use super::fresh::Fresh;
use super::secrets::read_secret;
use crate::commit::job::Batching;
use crate::engine::committed::TicketIndex;
use crate::engine::notices::{expiring, outbox, recipients};
use crate::engine::transaction::Transaction;
use crate::model::{Actor, ChannelStatus, Error, NoticeBatch, QueuedNotice, SendOutcome};

const NOTICES_PER_COMMIT: usize = 250;

impl Broker {
    /// Whether any notice was waiting at the last look. It asks the store nothing.
    pub fn has_notices(&self) -> bool {
        self.shared.follower.with(|replica| Ok(!replica.outbox.queues.is_empty())).unwrap_or(false)
    }
}

impl Fresh {
    async fn change_outbox<T: Send + 'static>(
        &self,
        change: impl Fn(&mut Transaction<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.shared.writer.submit(&Actor::broker(), Batching::Alone, change).await
    }

    /// The channels that have something to send, and that no broker is working on.
    pub fn due_channels(&self) -> Result<Vec<Label>, Error> {
        Ok(outbox::due_channels(self.shared.follower.read()?.committed(), self.now))
    }

    /// Takes some of a channel's notices for [`NoticeBatch::LEASE`]. Nothing, if another broker was quicker.
    pub async fn lease_notices(&self, channel: Label) -> Result<Option<NoticeBatch>, Error> {
        self.change_outbox(move |transaction| outbox::lease(transaction, &channel)).await
    }

    /// Writes down what came of the batch's first notices, and ends its lease.
    pub async fn settle_notices(&self, batch: NoticeBatch, outcomes: Vec<SendOutcome>) -> Result<(), Error> {
        self.change_outbox(move |transaction| {
            outbox::settle(transaction, &batch, &outcomes);
            Ok(())
        })
        .await
    }

    /// Ends a channel's pause, once its receiver is known to work.
    pub async fn resume_channel(&self, channel: Label) -> Result<(), Error> {
        self.change_outbox(move |transaction| {
            outbox::resume(transaction, &channel);
            Ok(())
        })
        .await
    }

    /// The addresses, in `attribute`, of the people whom the notice concerns now: at most 100.
    pub async fn addresses_for(&self, queued: &QueuedNotice, attribute: &str) -> Result<Vec<String>, Error> {
        let live = |id| Some(self.shared.follower.read().ok()?.tickets.get(id)?.record.ticket.clone());
        let tickets = Vec::from_iter(queued.notice.ticket.as_ref().and_then(live));
        let (case, queued, attribute) =
            (self.cases_of(&tickets).await?.pop().flatten(), queued.clone(), attribute.to_owned());
        self.read_on_blocking_thread(move |replica, snapshot| {
            recipients::addresses(replica.committed(), snapshot, (&queued, case.as_ref()), &attribute)
        })
        .await
    }

    /// Reads a channel's password, URL or signing secret from where the policy says it is.
    pub fn channel_secret(&self, channel: &Channel) -> Result<Option<String>, Error> {
        let password = channel.email.as_ref().and_then(|email| email.password.as_ref());
        let other = channel.slack.as_ref().map(|slack| &slack.url).or(channel.webhook.as_ref().map(|it| &it.secret));
        password.or(other).map(read_secret).transpose()
    }

    /// How each of the policy's channels is doing.
    pub fn channels(&self) -> Result<Vec<ChannelStatus>, Error> {
        Ok(outbox::statuses(self.shared.follower.read()?.committed()))
    }

    /// Announces the assignments that are about to end, and drops the notices that cannot be kept.
    pub(crate) async fn maintain_outbox(&self) -> Result<(), Error> {
        while outbox::needs_pruning(self.shared.follower.read()?.committed(), self.now) {
            self.change_outbox(|transaction| {
                outbox::prune(transaction, 4 * NOTICES_PER_COMMIT);
                Ok(())
            })
            .await?;
        }
        while !self.policy()?.notices().channels.is_empty() {
            let find = self.read_on_blocking_thread(|replica, snapshot| {
                Ok(expiring::next_ends(replica.committed(), snapshot.now, NOTICES_PER_COMMIT))
            });
            let ends = find.await?;
            if ends.is_empty() {
                break;
            }
            self.change_outbox(move |transaction| expiring::announce(transaction, &ends)).await?;
        }
        Ok(())
    }
}
