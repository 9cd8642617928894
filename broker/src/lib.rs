//! Tickets, tuples, decisions, tokens and the audit trail, on an embedded store or on Redis. No HTTP.
//!
//! A [`Broker`] changes things. Everything that reads goes through a [`Fresh`], which can only be had by passing the
//! read barrier, so no answer can be older than its question.
//!
//! A program that embeds a broker starts from [`BrokerSettings`], [`Broker`] and [`Fresh`], which each have an example.
//! The other types are their arguments and answers.

mod commit;
mod engine;
mod model;
mod service;
mod sql;
mod state;
mod store;

pub use hallpass_dependency_map::{
    Attributes, GraphWrite, ObjectPatch, ObjectWrite, Reached, Relation, RelationRemoval, RelationTargets, Rename,
};
pub use model::{
    Absence, AccessRequest, Actor, ApiKey, Assignee, AuditEnds, AuditEntry, AuditFilter, AuditLine, AuditMark,
    AuthorizationDetail, Branch, Caller, Candidate, Candidates, Case, CaseStep, Census, Claim, Claims, Cleanup, Close,
    Decision, Delegation, Delivery, DeliveryOutcome, Dependency, Entity, Error, ErrorKind, Event, EventKind,
    Explanation, FeedPosition, FeedStep, Finding, FindingKind, FoundAgent, GrantSummary, GraphEdit, GraphReport,
    GraphSummary, HeldRole, InboxItem, IssuedToken, LiveTickets, LiveToken, Menu, MenuEntry, MenuRequest,
    Neighbourhood, NewApiKey, NextTask, Outline, OwnDeputy, Page, PageRequest, Participation, PastAccess, Permission,
    PolicyDiff, Presence, ProhibitionDiff, QueryAnswer, QueryRequest, Reconciliation, Renewal, Reopening,
    RestoreOptions, Revocation, RoleDiff, RouteRequest, RuleSummary, Scope, SigningAlgorithm, Source, StoredObject,
    Ticket, TicketChange, TicketDiff, TicketFilter, TicketSpec, TicketState, TokenRequest, Tuple, Vocabulary,
    Withdrawal,
};
pub use model::{
    AccessSpan, ActingParty, AuditExcerpt, AuditVerifier, ChannelAttempts, ChannelStatus, ErasedEvent, ErasedParts,
    Erasure, ErasureReport, FeedExcerpts, Filter, FilterKind, FilterOperand, GrantReport, GrantUsage, GroupMembers,
    HolderUsage, KeyLimit, KeyRequest, LiveSession, NewRequest, Notice, NoticeBatch, OwnChange, PastRoleAccess,
    Preview, QueuedNotice, Request, RequestChange, RequestItem, RequestState, RoleNeed, SendOutcome, Session,
    SourceEntry, SourceUpdate, TicketEdit, TicketOverview, TicketUsage, TokenSummary, Usage, UseCounts, Vote,
};
#[cfg(feature = "test-clock")]
#[doc(hidden)]
pub use service::ManualClock;
pub use service::{Backup, Broker, BrokerSettings, Fresh, SignIn};
pub use sql::query_rows;
pub use store::RedisSettings;
