//! Sending the notices in the broker's outbox.
//!
//! Each channel has a task of its own, so a receiver that is down holds up no other.

mod email;
mod message;
mod post;

use std::collections::HashMap;
use std::time::{Duration, Instant};

use hallpass_broker::{Broker, Error, ErrorKind, Fresh, NoticeBatch, PageRequest, QueuedNotice, SendOutcome};
use hallpass_metadata::{Channel, Label, NoticeKind, Policy};
use tokio::task::{AbortHandle, JoinSet};

use self::email::Mailer;
use self::message::Message;

const TICK: Duration = Duration::from_millis(250);
const SEND_TIMEOUT: Duration = Duration::from_secs(20);
/// No message is begun later in a lease, so that the last one has ended and is written down before the lease is over.
const SENDING_TIME: Duration = NoticeBatch::LEASE.saturating_sub(SEND_TIMEOUT).saturating_sub(Duration::from_secs(5));
/// Slack takes one message a second.
const SLACK_INTERVAL: Duration = Duration::from_secs(1);
/// More than a ticket keeps.
const ALL_ROWS: usize = 10_000;

fn failed(cause: impl ToString) -> SendOutcome {
    SendOutcome::Failed { cause: cause.to_string(), pause: None }
}

/// Runs until it is dropped.
pub(crate) async fn run(broker: Broker) {
    let (mut tasks, mut busy) = (JoinSet::new(), HashMap::<Label, AbortHandle>::new());
    loop {
        tokio::time::sleep(TICK).await;
        while tasks.try_join_next().is_some() {}
        busy.retain(|_, task| !task.is_finished());
        if !broker.has_notices() {
            continue;
        }
        for name in broker.fresh().await.and_then(|fresh| fresh.due_channels()).unwrap_or_default() {
            busy.entry(name.clone()).or_insert_with(|| tasks.spawn(drain(broker.clone(), name)));
        }
    }
}

/// An error here is the store's, which the sweep reports. The lease runs out, and the notices are sent again.
async fn drain(broker: Broker, name: Label) -> Result<(), Error> {
    loop {
        let (fresh, deadline) = (broker.fresh().await?, Instant::now() + SENDING_TIME);
        let Some(mut batch) = fresh.lease_notices(name.clone()).await? else { return Ok(()) };
        // After the lease, which has caught up with the log: the notices may be of a newer policy than the barrier's.
        let (policy, mut outcomes) = (fresh.policy()?, Vec::new());
        let Some(channel) = policy.notices().channels.get(&name) else { return Ok(()) };
        let sender = Sender::open(&fresh, channel).await;
        for queued in batch.notices.iter_mut().take_while(|_| Instant::now() < deadline) {
            let outcome = match &sender {
                Ok(sender) => sender.send_notice(&broker, &policy, queued, deadline).await,
                Err(cause) => failed(cause),
            };
            if let SendOutcome::Failed { cause, .. } | SendOutcome::Refused(cause) = &outcome {
                tracing::warn!("a notice was not sent through `{name}`: {cause}");
            }
            let has_failed = matches!(outcome, SendOutcome::Failed { .. });
            outcomes.push(outcome);
            if has_failed {
                break;
            }
        }
        fresh.settle_notices(batch, outcomes).await?;
    }
}

/// Fails with the cause.
pub(crate) async fn send_test(
    fresh: &Fresh,
    policy: &Policy,
    channel: &Channel,
    to: Vec<String>,
) -> Result<(), String> {
    let (sender, message) = (Sender::open(fresh, channel).await?, Message::test(policy, fresh.now()));
    match sender.send(&message, &to, &mut Vec::new(), Instant::now() + SENDING_TIME).await {
        SendOutcome::Sent => Ok(()),
        SendOutcome::Failed { cause, .. } | SendOutcome::Refused(cause) => Err(cause),
        _ => Err("it took too long".into()),
    }
}

/// A channel with its secret.
enum Sender<'a> {
    Email(Box<Mailer<'a>>),
    Slack { url: String },
    Webhook { url: &'a str, secrets: String },
}

impl<'a> Sender<'a> {
    async fn open(fresh: &Fresh, channel: &'a Channel) -> Result<Self, String> {
        let secret = fresh.channel_secret(channel).map_err(|error| error.to_string())?;
        Ok(match (&channel.email, &channel.webhook) {
            (Some(email), _) => Self::Email(Box::new(Mailer::new(email, secret).await?)),
            (_, Some(webhook)) => Self::Webhook { url: &webhook.url, secrets: secret.unwrap_or_default() },
            _ => Self::Slack { url: secret.unwrap_or_default() },
        })
    }

    async fn send_notice(
        &self,
        broker: &Broker,
        policy: &Policy,
        queued: &mut QueuedNotice,
        deadline: Instant,
    ) -> SendOutcome {
        let to = match self {
            Self::Email(mailer) if mailer.settings.to.is_empty() => {
                match async { broker.fresh().await?.addresses_for(queued, &mailer.settings.attribute).await }.await {
                    Ok(addresses) => addresses,
                    Err(error) => return unaddressed(&error),
                }
            }
            Self::Email(mailer) => mailer.settings.to.clone(),
            _ => Vec::new(),
        };
        let (notice, mut message) = (&queued.notice, Message::of(&queued.notice, policy));
        if let Some(ticket) = notice.ticket.as_ref().filter(|_| notice.kind == NoticeKind::Closed) {
            match async { broker.fresh().await?.usage(ticket, &PageRequest::new(Some(ALL_ROWS), None)?).await }.await {
                Ok(usage) => message.add_usage(notice, usage),
                // Retention has taken the ticket while the channel was down.
                Err(error) if error.kind() == ErrorKind::UnknownTicket => {}
                Err(_) => return failed("what was done under its ticket cannot be read right now"),
            }
        }
        self.send(&message, &to, &mut queued.told, deadline).await
    }

    /// `to` and `told` are for e-mail.
    async fn send(&self, message: &Message, to: &[String], told: &mut Vec<String>, deadline: Instant) -> SendOutcome {
        match self {
            Self::Email(mailer) => mailer.send(message, to, told, deadline).await,
            Self::Webhook { url, secrets } => post::to_webhook(url, secrets, message).await,
            Self::Slack { url } => tokio::join!(post::to_slack(url, message), tokio::time::sleep(SLACK_INTERVAL)).0,
        }
    }
}

/// The error's own text can name a database's address.
fn unaddressed(error: &Error) -> SendOutcome {
    match crate::http::status_and_code(error.kind()) {
        (503, code) => failed(format!("its recipients cannot be found right now: {code}")),
        _ => SendOutcome::Refused(format!("its recipients cannot be found: {error}")),
    }
}
