//! The policy as it is written. The doc comments here become the descriptions in its JSON Schema.

use std::collections::BTreeSet;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::inheritance::ExpandedRule;
use super::object_view::ObjectView;
use super::prohibition::Prohibition;
use super::role_view::{Database, RoleView};
use crate::expression::Expression;
use crate::hook::Hook;
use crate::ids::{ActionName, Label, Operation, RelationName, RoleName, TypeName};
use crate::link::LinkTemplate;
use crate::login::LoginProvider;
use crate::notice::Notices;
use crate::path::{Path, Segment};
use crate::period::Period;
use crate::process::Process;
use crate::query::Query;
use crate::request::{ConsoleAccess, RequestRules, Verb};
use crate::route::Route;

const DEFAULT_TTL: Period = Period::hours(8);
const DEFAULT_MAX_TTL: Period = Period::hours(14 * 24);
const DEFAULT_PRECEDENCE: i64 = 100;

/// A Hallpass policy.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Document {
    /// The version of the policy format.
    #[schemars(extend("const" = 1))]
    #[expect(dead_code, reason = "checked before the rest is read")]
    pub version: u32,
    /// The kinds of object, subjects included.
    #[serde(default)]
    #[schemars(with = "IndexMap<TypeName, Option<ObjectType>>")]
    pub types: IndexMap<TypeName, ObjectType>,
    /// The relations of the graph. `parent` and each role's name need no declaring.
    #[serde(default)]
    pub relations: Vec<RelationName>,
    /// Standing access: for each role, who holds it and what it grants.
    #[serde(default)]
    #[schemars(with = "IndexMap<RoleName, Option<Role>>")]
    pub roles: IndexMap<RoleName, Role>,
    /// The kinds of ticket.
    #[serde(default)]
    pub actions: IndexMap<ActionName, Action>,
    /// What is denied, whatever roles and tickets give.
    #[serde(default)]
    pub forbid: Vec<Prohibition>,
    /// What requests through a gateway amount to.
    #[serde(default)]
    pub routes: Vec<Route>,
    /// The identity providers whose logins are accepted.
    #[serde(default)]
    pub logins: IndexMap<Label, LoginProvider>,
    /// Sequences of tasks, with controls on who does which.
    #[serde(default)]
    pub processes: IndexMap<Label, Process>,
    /// The databases that role views and object views ask.
    #[serde(default)]
    pub databases: IndexMap<Label, Database>,
    /// SQL queries that say who holds roles.
    #[serde(default)]
    pub role_views: IndexMap<Label, RoleView>,
    /// For a type, the SQL query that gives its objects.
    #[serde(default)]
    pub object_views: IndexMap<TypeName, ObjectView>,
    /// What people may change about themselves with their own login.
    #[serde(default)]
    pub self_service: SelfService,
    /// Webhooks, each at `/v1/hooks/NAME`.
    #[serde(default)]
    pub hooks: IndexMap<Label, Hook>,
    /// Who is told what.
    #[serde(default)]
    pub notices: Notices,
    /// Who may use the console with their own login.
    #[serde(default)]
    pub console: ConsoleAccess,
    /// What SCIM's Users and Groups are in the graph.
    #[serde(default)]
    pub scim: crate::scim::Mapping,
}

/// A kind of object.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ObjectType {
    /// What can be done to such an object.
    #[serde(default)]
    pub operations: Vec<Operation>,
    /// For an operation, the weaker ones that come with it. Transitive.
    #[serde(default)]
    pub implies: IndexMap<Operation, Vec<Operation>>,
}

/// Standing access, held on objects.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Role {
    /// Lower comes first when work is routed.
    #[serde(default = "default_precedence")]
    pub precedence: i64,
    /// Its rank in role patterns; higher is more senior.
    #[serde(default)]
    pub authority: i64,
    /// Who holds the role on what; any one rule is enough. The default follows the relation of the role's name.
    pub(crate) held_by: Option<Vec<HoldingRule>>,
    /// What holders may do. Paths start at the object that the role is held on.
    #[serde(default)]
    pub grants: Vec<Grant>,
    /// Routing sends the work of a vacant position to that position's deputies.
    #[serde(default)]
    pub(crate) route_vacancies: bool,
    #[serde(skip)]
    pub(crate) expanded: Vec<ExpandedRule>,
}

fn default_precedence() -> i64 {
    DEFAULT_PRECEDENCE
}

impl Role {
    /// Who holds the role on what, as it is written. Any one rule is enough.
    pub fn rules(&self) -> &[HoldingRule] {
        self.held_by.as_deref().unwrap_or_default()
    }

    /// The same, with the rules of the roles that it inherits from in place of their names.
    pub fn expanded_rules(&self) -> &[ExpandedRule] {
        &self.expanded
    }

    /// Whether holding it on an object can hang on where that object is.
    pub fn uses_hierarchy(&self) -> bool {
        let paths = self.expanded.iter().flat_map(ExpandedRule::parts).filter_map(|part| part.path.as_ref());
        paths.flat_map(Path::segments).any(Segment::uses_hierarchy)
    }
}

/// One way of holding a role.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct HoldingRule {
    /// Leads from the subject to the objects that the role is held on. Without it the role is held on everything.
    pub path: Option<Path>,
    /// Whoever holds this other role on an object holds the role there too or, with `path`, where that leads from there.
    pub role: Option<RoleName>,
    /// In place of a path: the people that this describes hold the role on everything.
    pub query: Option<Query>,
    /// With `query`: while they are away, their deputies hold it too.
    #[serde(default)]
    pub deputies: bool,
    /// In place of a path: one of `role_views`.
    pub sql: Option<Label>,
    /// With `sql`: the value in the view's `role` column, if that is not the role's name.
    pub sql_role: Option<String>,
    /// A condition over `subject`, `context` and `now`.
    pub when: Option<Expression>,
    /// The time at which the path is walked.
    #[serde(default)]
    pub at: RuleTime,
    /// What the rule means, for explanations.
    pub help: Option<Help>,
}

/// The time at which a rule's path is walked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RuleTime {
    /// Relations count while they are valid.
    #[default]
    Now,
    /// Relations that have yet to begin count too.
    Future,
    /// At the past time or day in `context.as_of`. Without one the rule does not hold.
    AsOf,
}

/// A sentence for people, or one for each language.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected text, or a map from language to text")]
pub enum Help {
    /// The same for everyone.
    Text(String),
    /// By language tag. The first is the fallback.
    Translated(IndexMap<String, String>),
}

impl Help {
    /// The text in the first of `languages` that it has, where `de-CH` falls back to `de`.
    pub fn text(&self, languages: &[String]) -> Option<&str> {
        let texts = match self {
            Self::Text(text) => return Some(text),
            Self::Translated(texts) => texts,
        };
        let written_in = |wanted: &str| texts.iter().find(|(tag, _)| tag.eq_ignore_ascii_case(wanted));
        let best = languages.iter().find_map(|tag| written_in(tag).or_else(|| written_in(tag.split('-').next()?)));
        best.or(texts.first()).map(|(_, text)| text.as_str())
    }
}

/// Operations on the objects that a path reaches.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Grant {
    /// Only objects of this type are kept.
    #[serde(rename = "type")]
    pub kind: TypeName,
    /// What may be done to them.
    pub operations: Vec<Operation>,
    /// Leads to the objects.
    #[serde(default)]
    pub path: Path,
    /// A condition over `subject`, `resource`, `action`, `context`, `now` and, in an action, `ticket`.
    pub when: Option<Expression>,
    /// The subject must hold all of these roles on the resource.
    #[serde(default)]
    pub also: Vec<RoleName>,
    /// The subject must hold none of these roles on the resource.
    #[serde(default)]
    pub unless: Vec<RoleName>,
    /// In an action: `false` keeps the grant from agents that work for the holder.
    pub(crate) agents: Option<bool>,
    /// `operations` and all that they imply.
    #[serde(skip)]
    pub(crate) implied: Vec<Operation>,
    #[serde(skip)]
    pub(crate) fingerprint: u64,
}

impl Grant {
    /// Whether an agent that works for the ticket's holder gets it.
    pub fn is_for_agents(&self) -> bool {
        self.agents != Some(false)
    }

    /// Stays the same while only its operations or its place in the policy change. Stores have it.
    #[doc(hidden)]
    pub fn fingerprint(&self) -> u64 {
        self.fingerprint
    }

    /// FNV-1a, since the standard hashers may change between releases.
    pub(super) fn compute_fingerprint(&self) -> u64 {
        let names = |roles: &[RoleName]| Vec::from_iter(roles.iter().map(RoleName::as_str)).join(",");
        let when = self.when.as_ref().map_or("", Expression::source);
        let text = format!("{}\t{}\t{}\t{}\t{when}", self.kind, self.path, names(&self.also), names(&self.unless));
        text.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
    }

    /// Whether the grant, starting at `object`, is about that very object. Then it need not be stored.
    pub fn is_on_itself(&self, object: &crate::ObjectRef) -> bool {
        self.path.segments().is_empty() && self.kind.as_str() == object.kind()
    }

    /// Whether it has `also` or `unless`.
    pub fn tests_roles(&self) -> bool {
        !self.also.is_empty() || !self.unless.is_empty()
    }

    /// Whether the grant gives `operation` on objects of type `kind`, directly or by implication.
    pub fn gives(&self, kind: &str, operation: &str) -> bool {
        self.kind.as_str() == kind && self.implied.iter().any(|given| given.as_str() == operation)
    }
}

/// A kind of ticket.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Action {
    /// The type of the ticket's object.
    pub object: TypeName,
    /// How long an assignment lasts unless the ticket says otherwise. The default is 8h.
    pub(crate) ttl: Option<Period>,
    /// Caps one assignment, renewals included.
    #[serde(default = "default_max_ttl")]
    pub max_ttl: Period,
    /// What the assignee may do. Paths start at the ticket's object.
    #[serde(default)]
    pub grants: Vec<Grant>,
    /// Who may hold such a ticket. Without it, any subject may.
    pub assignees: Option<Assignees>,
    /// Which agents may work for its holder. Without it any subject may, and with an empty `roles` none.
    pub agents: Option<Assignees>,
    /// Lets the ticket's requester hold it.
    #[serde(default)]
    pub allow_requester: bool,
    /// Refuses tickets that are not part of a process, and so outside its controls.
    #[serde(default)]
    pub only_in_process: bool,
    /// The forms in which the action shows its object, each open to some roles.
    #[serde(default)]
    pub views: IndexMap<Label, ActionView>,
    /// In place of `assignees`: the holders of the roles that its views name.
    #[serde(default)]
    pub(crate) route_by_views: bool,
    /// The actions that a user can go on to from this one.
    #[serde(default)]
    pub next: Vec<ActionName>,
    /// What people see in place of the action's name.
    pub title: Option<String>,
    /// Where the work is done. `{id}` stands for the id of the ticket's object, and `{ticket}` for the ticket's.
    pub link: Option<LinkTemplate>,
    /// What people may do to such tickets with their own login. By default, nothing.
    #[serde(default)]
    pub self_service: BTreeSet<Verb>,
    /// Lets people ask for such a ticket.
    pub request: Option<RequestRules>,
    /// Routes an `auto` ticket again when its holder is no longer eligible or is removed.
    #[serde(default)]
    pub reroute: bool,
}

fn default_max_ttl() -> Period {
    DEFAULT_MAX_TTL
}

impl Action {
    /// How long an assignment lasts unless the ticket says otherwise.
    pub fn ttl(&self) -> Period {
        // A short `max_ttl` lowers the default, so that a policy is not refused for a `ttl` that it never wrote.
        self.ttl.unwrap_or(DEFAULT_TTL.min(self.max_ttl))
    }
}

/// Who may hold an action's tickets, ask for them, approve them or work on them as an agent.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Assignees {
    /// Holders of any of these roles on the ticket's object.
    #[serde(default)]
    pub roles: Vec<RoleName>,
    /// In place of roles: the people that this describes.
    pub query: Option<Query>,
}

/// One form in which an action shows its object.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ActionView {
    /// Holders of any of these roles on the object may see it.
    pub roles: Vec<RoleName>,
}

/// What people may change about themselves. By default, nothing.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SelfService {
    /// Whether they are available, and their planned absences.
    pub absence: bool,
    /// Their personal deputies.
    pub deputies: bool,
    /// Limits whom they may choose. `initiator` is the person who chooses.
    pub deputies_among: Option<Query>,
}
