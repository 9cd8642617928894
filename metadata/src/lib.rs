//! Hallpass's vocabulary: typed ids, the policy, and the small languages that a policy is written in.
//!
//! Two types are meant for embedding: [`Policy`] reads and validates a policy, and [`ObjectRef`] names an object. The
//! rest is what a policy is made of, or serves the broker.
//!
//! Everything here is checked once, when it is parsed, and does no I/O.

#[macro_use]
mod text_type;

mod absence;
mod bpmn;
mod compat;
mod expression;
mod hook;
mod ids;
mod json;
mod link;
mod login;
mod notice;
mod path;
mod period;
mod policy;
mod process;
mod query;
mod request;
mod route;
mod row_condition;
#[doc(hidden)]
pub mod scim;
mod suggest;
mod time;

pub use absence::{is_valid_absence, misspelled_absence_end};
pub use bpmn::{Approximation, BpmnImport, BpmnProcess, BpmnTask};
pub use expression::partial::{AnyRow, ColumnKind, Residual};
pub use expression::selection::Selection;
pub use expression::{EvaluationError, Expression, Input, Variables, mark_null_column};
pub use hook::{Groups, Hook, Secret, Vendor};
pub use ids::{
    ActionName, Audience, CaseId, Label, ObjectRef, Operation, RelationName, RequestId, RoleName, TicketId, TypeName,
};
pub use json::{JsonMap, TimeSchema, check_json_limits};
pub use link::LinkTemplate;
pub use login::{LoginClient, LoginProvider, LoginSubject, Site};
pub use notice::{Channel, EmailChannel, NoticeKind, Notices, SlackChannel, SmtpSecurity, WebhookChannel};
pub use path::{Direction, MAX_HIERARCHY_DEPTH, Path, PathGroup, Repeat, Segment, Step};
pub use period::Period;
pub use policy::{
    Action, ActionView, Assignees, Database, ExpandedRule, Grant, Help, HoldingRule, ObjectView, Policy, PolicyError,
    PolicyProblem, Prohibition, RelationBesideHierarchy, Role, RoleView, RuleTime, SelfService, read_yaml,
};
pub use process::{
    Advance, Approvers, Category, Constraint, Flow, Gateway, Next, Part, Pattern, PatternBreach, Process, Requirement,
    Subprocess, Task, TaskRelation, Violation,
};
pub use query::{Comparison, People, Query, QueryName, Term};
pub use request::{ConsoleAccess, ConsoleScope, Emergency, RequestRules, Verb};
pub use route::{Allow, HttpRequest, ProtectedResource, RouteMatch, RouteMiss, RouteTarget};
pub use row_condition::{RowCondition, RowField, RowOperator};
pub use suggest::UnknownName;
pub use text_type::SyntaxError;
pub use time::{parse_day, parse_time};
