//! The keys of the records in the `settings` table. One that ends in a slash is a prefix.

pub(crate) const POLICY: &str = "policy";
/// Present once the store has left the first format. It carries the format into backups.
pub(crate) const FORMAT: &str = "format";
pub(crate) const AUDIT: &str = "audit";
/// Present from the first commit of a restore to the last.
pub(crate) const RESTORING: &str = "restoring";
pub(crate) const SIGNING_GENERATION: &str = "signing_generation";
pub(crate) const AUDIT_RETENTION: &str = "audit_retention";
pub(super) const RENAME: &str = "rename/";
pub(crate) const DEFERRED_EVENT: &str = "deferred_event/";
pub(crate) const DEFERRED_REVOCATION: &str = "deferred_revocation/";
pub(crate) const API_KEY: &str = "api_key/";
pub(crate) const SIGNING_KEY: &str = "signing_key/";
pub(crate) const REMINT: &str = "remint/";
pub(crate) const LARGE_WRITE: &str = "large_write";
pub(super) const LARGE_WRITE_PART: &str = "large_write/";
pub(crate) const PENDING_REVIEW: &str = "pending_review";
pub(crate) const SESSION: &str = "session/";
pub(crate) const REQUEST: &str = "request/";
pub(crate) const NOTICE: &str = "notice/";
pub(crate) const NOTICE_CHANNEL: &str = "notice_channel/";
pub(crate) const EXPIRY_MARK: &str = "expiry_mark";
pub(crate) const SCIM: &str = "scim/";
pub(crate) const USAGE_MARK: &str = "usage_mark";
pub(crate) const USAGE_BATCH: &str = "usage/";
pub(crate) const KEY_USE: &str = "key_use/";
