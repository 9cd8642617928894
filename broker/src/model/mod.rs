//! Tickets, tuples, events and errors: data, with its stored and wire forms. It uses no other layer.

mod access;
mod answers;
mod audit;
mod browse;
mod case;
mod census;
mod credentials;
mod deferred;
mod delivery;
mod error;
mod explanation;
mod filter;
pub(crate) mod format;
mod graph;
mod hash;
mod notice;
mod object_view;
mod page;
mod policy_diff;
mod records;
mod renames;
mod request;
mod restore;
mod routing;
mod rule_change;
mod scim;
pub(crate) mod setting;
mod sources;
mod step_sizes;
mod ticket;
mod tuple;
mod usage;

pub use self::access::{AccessRequest, Decision, Entity};
pub(crate) use self::access::{TicketBasis, check_limits};
pub(crate) use self::answers::{Answers, Pending, Question, Row, not_queried};
pub(crate) use self::audit::baseline::{BASELINE_POLICY_KEY, Baseline, BaselineRecord, baseline_key};
pub use self::audit::entry::{AuditEntry, AuditLine};
pub(crate) use self::audit::entry::{Chain, Forgotten, Index};
pub(crate) use self::audit::erasure::{ERASED, Redacted, outline_of};
pub use self::audit::erasure::{ErasedEvent, ErasedParts, Erasure, ErasureReport};
pub use self::audit::event::{Actor, Event, EventKind, TokenSummary};
pub use self::audit::excerpt::AuditExcerpt;
pub use self::audit::feed::{FeedExcerpts, FeedPosition, FeedStep};
pub use self::audit::filter::{AccessSpan, AuditFilter, PastAccess, PastRoleAccess};
pub use self::audit::mark::{AuditEnds, AuditMark};
pub(crate) use self::audit::pruning::{ListItem, PrunedEntry};
pub(crate) use self::audit::retention::StoredRetention;
pub(crate) use self::audit::rule_event::{ObjectEvent, RuleEvent};
pub use self::audit::verifier::AuditVerifier;
pub use self::browse::{Branch, Neighbourhood, Outline};
pub use self::case::{Case, CaseStep, Participation};
pub(crate) use self::case::{case_key, case_key_of, parse_case_key, unknown_case};
pub use self::census::{Census, TicketOverview};
pub use self::credentials::api_key::{ApiKey, Caller, KeyRequest, NewApiKey, Scope};
pub(crate) use self::credentials::api_key::{ApiKeys, FIRST_KEY_ID, StoredKey, actor_of, is_revoked};
pub use self::credentials::key_limit::KeyLimit;
pub(crate) use self::credentials::key_limit::beyond_limit;
pub use self::credentials::session::{LiveSession, Session};
pub(crate) use self::credentials::session::{SessionHash, Sessions, StoredSession, session_key};
pub use self::credentials::signing_key::SigningAlgorithm;
pub(crate) use self::credentials::signing_key::{PublicKey, PublishedKey, PublishedKeys};
pub use self::credentials::token::{ActingParty, AuthorizationDetail, Claims, IssuedToken, LiveToken, TokenRequest};
pub(crate) use self::credentials::token::{DEFAULT_AUDIENCE, TOKEN_TYPE, Verified};
pub(crate) use self::deferred::{
    Deferred, DeferredEvent, DeferredRevocation, MAX_DEFERRED_EVENTS, Missing, deferred_event_key,
};
pub use self::delivery::{Delivery, DeliveryOutcome};
pub use self::error::{Error, ErrorKind};
pub(crate) use self::error::{changed_meanwhile, not_stored, stopped, unknown_ticket};
pub use self::explanation::{Explanation, Finding, FindingKind, GrantSummary, RuleSummary};
pub use self::filter::{Filter, FilterKind, FilterOperand};
pub(crate) use self::format::{FIRST_FORMAT, FORMAT_VERSION, SECOND_FORMAT};
pub use self::graph::{GraphEdit, GraphReport, GraphSummary, StoredObject, Vocabulary};
pub(crate) use self::hash::sha256;
pub use self::notice::{ChannelAttempts, ChannelStatus, Notice, NoticeBatch, QueuedNotice, SendOutcome};
pub(crate) use self::notice::{ChannelRecord, ExpiryMark, Outbox, channel_key, notice_key};
pub(crate) use self::object_view::{KnownRows, ObjectRow, ViewSchema};
pub use self::page::{Page, PageRequest};
pub(crate) use self::page::{cursor, invalid_cursor};
pub use self::policy_diff::{PolicyDiff, ProhibitionDiff, RoleDiff, TicketDiff};
pub(crate) use self::records::change::{Change, decode_change, relation_value, to_json};
pub(crate) use self::records::keys::{
    ARCHIVE_PREFIX, RETENTION_PREFIX, Retained, archive_key, event_key, index_keys, list_prefix, relation_key,
    rename_key, retention_key, ticket_index_keys, time_key,
};
pub(crate) use self::records::log::{
    Entry, Head, being_restored, decode_entry, encode_entry, restore_entry, visit_entry,
};
pub(crate) use self::records::remint::{Remint, RemintCount, remint_key};
pub(crate) use self::records::write::{LOGGED, REPLICATED, Table, Write};
pub(crate) use self::renames::{MAX_RENAMES, NameHistory, Renames};
pub use self::request::{NewRequest, Preview, Request, RequestChange, RequestItem, RequestState, Vote};
pub(crate) use self::request::{RequestRecord, Requests, request_key, unknown_request};
pub use self::restore::{LiveTickets, RestoreOptions};
pub use self::routing::candidates::{Candidate, Candidates, NextTask, RouteRequest};
pub use self::routing::menu::{HeldRole, Menu, MenuEntry, MenuRequest};
pub use self::routing::presence::{Absence, OwnDeputy, Presence};
pub use self::routing::query::{FoundAgent, QueryAnswer, QueryRequest};
pub(crate) use self::rule_change::{LargeWrite, Part, PendingReview, part_key};
pub(crate) use self::scim::{ScimRecord, ScimRecords, indexed_attributes};
pub(crate) use self::sources::{SCIM_SOURCE, SOURCE_NAMES_KEY, SourceBucket, SourceNames};
pub use self::sources::{SourceEntry, SourceUpdate};
pub(crate) use self::step_sizes::StepSizes;
pub(crate) use self::ticket::Account;
pub(crate) use self::ticket::change::TeamDetails;
pub use self::ticket::change::{
    Assignee, Claim, Close, Delegation, OwnChange, Renewal, Reopening, TicketChange, TicketEdit, TicketSpec,
};
pub use self::ticket::cleanup::{Cleanup, Reconciliation, Revocation, Withdrawal};
pub use self::ticket::listing::{Dependency, InboxItem, TicketFilter};
pub(crate) use self::ticket::record::{AgentGrant, FormerHolder, TicketRecord};
pub use self::ticket::{GroupMembers, Ticket, TicketState};
pub use self::tuple::{Permission, Source, Tuple};
pub use self::usage::answers::{GrantReport, GrantUsage, HolderUsage, RoleNeed, TicketUsage, Usage, UseCounts};
pub(crate) use self::usage::records::{
    RowCount, Tally, UsageJournal, UsageMark, UsageRecord, UsageRecordName, day_of, end_of_day, overflow_row,
    usage_batch_key, usage_record_key,
};
