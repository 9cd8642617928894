//! Notices, and the outbox in which they wait to be sent.

use std::sync::Arc;
use std::time::Duration;

use hallpass_metadata::{ActionName, Label, NoticeKind, ObjectRef, Period, RequestId, TicketId, TimeSchema};
use imbl::OrdMap;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::audit::event::Actor;
use super::request::RequestState;
use super::setting;

/// Something that a person or a program is told.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Notice {
    /// The same in every attempt to send it.
    pub id: String,
    /// What happened.
    pub kind: NoticeKind,
    /// When.
    pub time: Timestamp,
    /// The action type of the ticket or the request.
    pub action: ActionName,
    /// Its object.
    pub object: ObjectRef,
    /// The ticket, if there is one.
    pub ticket: Option<TicketId>,
    /// The request, if there is one.
    pub request: Option<RequestId>,
    /// Who got, holds or lost the ticket, or who made the request.
    pub subject: Option<ObjectRef>,
    /// The request's state.
    pub state: Option<RequestState>,
    /// The requester's reason or, for a decision, the approver's.
    pub reason: Option<String>,
    /// When access begins, if that was set.
    pub starts_at: Option<Timestamp>,
    /// When it ends.
    pub expires_at: Option<Timestamp>,
}

/// A notice on its way through one channel.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct QueuedNotice {
    /// What to tell.
    pub notice: Notice,
    /// The addresses that have it already. A sender adds to them, so that a retry leaves them out.
    pub told: Vec<String>,
    /// Sorts like the events.
    pub(crate) position: String,
    pub(crate) actor: Actor,
    pub(crate) renames_seen: u64,
    pub(crate) failures: u32,
    pub(crate) due: Timestamp,
}

/// Notices of one channel that no other broker sends for now.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NoticeBatch {
    /// The channel's name.
    pub channel: Label,
    /// Oldest first.
    pub notices: Vec<QueuedNotice>,
    pub(crate) lease: String,
}

impl NoticeBatch {
    /// How long the notices are this broker's. After that another may send them too.
    pub const LEASE: Duration = Duration::from_secs(45);
}

/// What came of an attempt to send a notice.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SendOutcome {
    /// It has arrived, or there was nobody to tell.
    Sent,
    /// It can never arrive whole, for this reason.
    Refused(String),
    /// It is tried again later.
    Failed {
        /// Without any secret, since operators are shown it.
        cause: String,
        /// How long the receiver wants to be left alone.
        pause: Option<Duration>,
    },
    /// The lease would have run out. The next batch goes on with it.
    Unfinished,
}

/// How a channel is doing.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct ChannelStatus {
    /// Its name in the policy.
    pub channel: Label,
    /// The notices that wait.
    pub queued: usize,
    /// When the oldest of them was written.
    #[schemars(with = "Option<TimeSchema>")]
    pub oldest: Option<Timestamp>,
    /// The record of its attempts, whose fields stand beside the others in JSON.
    #[serde(flatten)]
    pub attempts: ChannelAttempts,
}

/// What has come of a channel's attempts to send.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ChannelAttempts {
    /// The notices that were sent.
    pub sent: u64,
    /// Those that were refused for good, waited too long or found no room.
    pub dropped: u64,
    /// How many attempts in a row have failed.
    pub failures: u32,
    /// Why the last attempt failed, or the last notice was dropped.
    pub last_error: Option<String>,
    /// Nothing is sent before this time.
    #[schemars(with = "Option<TimeSchema>")]
    pub paused_until: Option<Timestamp>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct ChannelRecord {
    pub attempts: ChannelAttempts,
    /// The batch that is being sent, and until when.
    pub lease: Option<(String, Timestamp)>,
}

/// The last ticket that was announced as expiring.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ExpiryMark {
    pub end: Timestamp,
    pub ticket: TicketId,
    /// The policy's `expiring` at the time.
    pub lead: Period,
}

pub(crate) fn notice_key(channel: &Label, position: &str) -> String {
    format!("{}{channel}\t{position}", setting::NOTICE)
}

pub(crate) fn channel_key(channel: &Label) -> String {
    format!("{}{channel}", setting::NOTICE_CHANNEL)
}

#[derive(Clone, Default)]
pub(crate) struct Outbox {
    /// By channel and position. No queue is empty.
    pub queues: OrdMap<Label, OrdMap<String, Arc<QueuedNotice>>>,
    pub channels: OrdMap<Label, ChannelRecord>,
    pub expiry_mark: Option<ExpiryMark>,
}

impl Outbox {
    pub(crate) fn queue<'a>(&'a self, channel: &Label) -> impl Iterator<Item = &'a QueuedNotice> + use<'a> {
        self.queues.get(channel).into_iter().flat_map(OrdMap::values).map(Arc::as_ref)
    }

    pub(crate) fn queued(&self, channel: &Label) -> usize {
        self.queues.get(channel).map_or(0, OrdMap::len)
    }

    pub(crate) fn record(&self, channel: &Label) -> ChannelRecord {
        self.channels.get(channel).cloned().unwrap_or_default()
    }

    pub(crate) fn replace_notice(&mut self, channel: Label, position: String, new: Option<Arc<QueuedNotice>>) {
        let queue = self.queues.entry(channel.clone()).or_default();
        queue.remove(&position);
        queue.extend(new.map(|new| (position, new)));
        if queue.is_empty() {
            self.queues.remove(&channel);
        }
    }

    pub(crate) fn replace_channel(&mut self, channel: Label, new: Option<Box<ChannelRecord>>) {
        self.channels.remove(&channel);
        self.channels.extend(new.map(|new| (channel, *new)));
    }
}
