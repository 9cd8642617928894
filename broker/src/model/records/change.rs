//! The records that brokers hold in memory, and how they are written in the store and in the log.

use std::sync::Arc;

use hallpass_dependency_map::{Attributes, Relation};
use hallpass_metadata::{Expression, Label, ObjectRef, Policy, RequestId, TicketId};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::remint::Remint;
use super::write::Table;
use crate::model::audit::entry::Chain;
use crate::model::audit::retention::StoredRetention;
use crate::model::credentials::api_key::StoredKey;
use crate::model::credentials::session::{SessionHash, StoredSession, hash_in_session_key};
use crate::model::credentials::signing_key::PublishedKey;
use crate::model::deferred::{DeferredEvent, DeferredRevocation};
use crate::model::error::Error;
use crate::model::notice::{ChannelRecord, ExpiryMark, QueuedNotice};
use crate::model::request::RequestRecord;
use crate::model::rule_change::{LargeWrite, Part, PendingReview};
use crate::model::scim::ScimRecord;
use crate::model::setting;
use crate::model::ticket::record::TicketRecord;
use crate::model::usage::records::UsageMark;

/// A record that was written or, with nothing in it, deleted.
pub(crate) enum Change {
    Policy(Arc<Policy>),
    Object(ObjectRef, Option<Attributes>),
    /// True if it was written.
    Relation(Box<Relation>, bool),
    Ticket(TicketId, Option<Arc<TicketRecord>>),
    ApiKey(String, Option<StoredKey>),
    SigningKey(String, Option<Box<PublishedKey>>),
    SigningGeneration(u64),
    Session(SessionHash, Option<Arc<StoredSession>>),
    Audit(Chain),
    Format(u32),
    AuditRetention(Option<StoredRetention>),
    /// The write's number, the old id and the new.
    Rename(u64, ObjectRef, ObjectRef),
    /// The ticket, and the remint's number.
    Remint(TicketId, u32, Option<Box<Remint>>),
    LargeWrite(Option<LargeWrite>),
    LargeWritePart(u32, Option<Box<Part>>),
    PendingReview(Option<PendingReview>),
    /// Under the record's key.
    DeferredEvent(String, Option<Box<DeferredEvent>>),
    DeferredRevocation(String, Option<Box<DeferredRevocation>>),
    Request(RequestId, Option<Arc<RequestRecord>>),
    /// The channel, and the position in its queue.
    Notice(Label, String, Option<Arc<QueuedNotice>>),
    NoticeChannel(Label, Option<Box<ChannelRecord>>),
    ExpiryMark(Option<ExpiryMark>),
    Scim(String, Option<Arc<ScimRecord>>),
    UsageMark(Arc<UsageMark>),
    UsageBatch(u64, Option<Arc<str>>),
    KeyUse(String, Option<Timestamp>),
}

#[derive(Default, Serialize, Deserialize)]
struct RelationValue {
    #[serde(skip_serializing_if = "Option::is_none")]
    valid_until: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    when: Option<Expression>,
}

/// Records are plain data with text keys, which always has a JSON form.
pub(crate) fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

pub(crate) fn relation_value(relation: &Relation) -> String {
    to_json(&RelationValue { valid_until: relation.valid_until, when: relation.when.clone() })
}

type Cause = Box<dyn std::error::Error>;

/// Nothing, for a record that this release does not hold in memory.
pub(crate) fn decode_change(table: Table, key: &str, value: Option<&str>) -> Result<Option<Change>, Error> {
    decode_record(table, key, value)
        .map_err(|cause| Error::unreadable(format_args!("a record {key:?} in `{}`", table.name()), cause))
}

fn decode_record(table: Table, key: &str, value: Option<&str>) -> Result<Option<Change>, Cause> {
    fn read<T: serde::de::DeserializeOwned>(value: Option<&str>) -> serde_json::Result<Option<T>> {
        value.map(serde_json::from_str).transpose()
    }
    Ok(Some(match table {
        Table::Objects => Change::Object(key.parse()?, read(value)?.map(|map| Attributes::new(&map))),
        Table::Relations => {
            let mut parts = key.split('\t');
            let mut part = || parts.next().unwrap_or_default();
            let mut relation = Relation::new(part().parse()?, part().parse()?, part().parse()?);
            relation.valid_from = parts.next().map(str::parse).transpose()?;
            let RelationValue { valid_until, when } = read(value)?.unwrap_or_default();
            (relation.valid_until, relation.when) = (valid_until, when);
            Change::Relation(Box::new(relation), value.is_some())
        }
        Table::Tickets => {
            let mut record: Option<TicketRecord> = read(value)?;
            // It stays in memory for long.
            record.iter_mut().for_each(|record| record.ticket.tuples.shrink_to_fit());
            Change::Ticket(key.parse()?, record.map(Arc::new))
        }
        Table::Settings => match (key, key.strip_prefix(setting::API_KEY), key.strip_prefix(setting::SIGNING_KEY)) {
            (setting::POLICY, ..) => {
                Change::Policy(Arc::new(read(value)?.map(Policy::from_stored).transpose()?.unwrap_or_default()))
            }
            (setting::FORMAT, ..) => Change::Format(read(value)?.unwrap_or_default()),
            (setting::AUDIT, ..) => Change::Audit(read(value)?.unwrap_or_default()),
            (setting::SIGNING_GENERATION, ..) => Change::SigningGeneration(read(value)?.unwrap_or_default()),
            (_, Some(id), _) => Change::ApiKey(id.to_owned(), read(value)?),
            (_, _, Some(id)) => Change::SigningKey(id.to_owned(), read(value)?),
            (setting::AUDIT_RETENTION, ..) => Change::AuditRetention(read(value)?),
            (setting::LARGE_WRITE, ..) => Change::LargeWrite(read(value)?),
            (setting::PENDING_REVIEW, ..) => Change::PendingReview(read(value)?),
            _ if key.starts_with(setting::LARGE_WRITE_PART) => {
                let part = value.zip(read(value)?).map(|(text, changes)| Box::new(Part { text: text.into(), changes }));
                Change::LargeWritePart(key[setting::LARGE_WRITE_PART.len()..].parse()?, part)
            }
            _ if key.starts_with(setting::REMINT) => {
                let (id, number) = key[setting::REMINT.len()..].split_once('\t').ok_or("it has no number")?;
                Change::Remint(id.parse()?, number.parse()?, read(value)?)
            }
            _ if key.starts_with(setting::SESSION) => {
                Change::Session(hash_in_session_key(key).ok_or("it has no hash")?, read(value)?)
            }
            (setting::USAGE_MARK, ..) => Change::UsageMark(read(value)?.unwrap_or_default()),
            _ if key.starts_with(setting::USAGE_BATCH) => {
                Change::UsageBatch(key[setting::USAGE_BATCH.len()..].parse()?, value.map(Arc::from))
            }
            _ if key.starts_with(setting::KEY_USE) => {
                Change::KeyUse(key[setting::KEY_USE.len()..].into(), read(value)?)
            }
            (setting::EXPIRY_MARK, ..) => Change::ExpiryMark(read(value)?),
            _ if key.starts_with(setting::REQUEST) => {
                Change::Request(key[setting::REQUEST.len()..].parse()?, read(value)?)
            }
            _ if key.starts_with(setting::NOTICE) => {
                let (channel, position) = key[setting::NOTICE.len()..].split_once('\t').ok_or("it has no position")?;
                Change::Notice(channel.parse()?, position.into(), read(value)?)
            }
            _ if key.starts_with(setting::NOTICE_CHANNEL) => {
                Change::NoticeChannel(key[setting::NOTICE_CHANNEL.len()..].parse()?, read(value)?)
            }
            _ if key.starts_with(setting::SCIM) => Change::Scim(key[setting::SCIM.len()..].into(), read(value)?),
            _ if key.starts_with(setting::DEFERRED_EVENT) => Change::DeferredEvent(key.to_owned(), read(value)?),
            _ if key.starts_with(setting::DEFERRED_REVOCATION) => {
                Change::DeferredRevocation(key.to_owned(), read(value)?)
            }
            _ => match key.strip_prefix(setting::RENAME).and_then(|rest| rest.split_once('\t')).zip(value) {
                Some(((number, from), to)) => Change::Rename(number.parse()?, from.parse()?, serde_json::from_str(to)?),
                None => return Ok(None),
            },
        },
        Table::Archive | Table::Audit => return Ok(None),
    }))
}
