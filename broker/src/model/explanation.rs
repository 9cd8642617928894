//! The form of an explanation.

use std::collections::BTreeSet;

use hallpass_dependency_map::Relation;
use hallpass_metadata::{
    ActionName, Expression, Grant, HoldingRule, Label, Operation, Path, Query, RoleName, RuleTime, TicketId, TypeName,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const MAX_FINDINGS: usize = 20;

/// A decision with its grounds.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Explanation {
    /// Whether the request is allowed.
    pub decision: bool,
    /// True if the answer for a past time cannot be known. `decision` is then false, and `closest` starts with why.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub unknown: bool,
    /// If it is allowed, the roles and then the tickets that allow it.
    pub allowed_by: Vec<Finding>,
    /// If it is not, what came closest, nearest first.
    pub closest: Vec<Finding>,
    /// How many further findings there were beyond the first 20.
    pub omitted: usize,
    /// That a denied resource is not stored, and the attributes that the rules for this request read and no object has.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

impl Explanation {
    /// The decision stays, so a ticket that bears on it is still there, without anything that names it.
    pub(crate) fn hide_tickets_but(&mut self, visible: &BTreeSet<TicketId>) {
        let is_hidden = |finding: &Finding| finding.ticket.as_ref().is_some_and(|id| !visible.contains(id));
        self.closest.retain(|finding| !is_hidden(finding) || finding.kind == FindingKind::Unknown);
        for finding in self.allowed_by.iter_mut().chain(&mut self.closest).filter(|finding| is_hidden(finding)) {
            let what = if finding.kind == FindingKind::Allowed { "allows it" } else { "may have allowed it" };
            *finding = Finding::new(finding.kind, format!("a ticket beyond this key's limit {what}"));
        }
        if !self.decision && self.closest.is_empty() {
            self.closest = Self::of(Vec::new(), Vec::new()).closest;
        }
    }

    pub(crate) fn unknown(cause: impl Into<String>) -> Self {
        Self::of(vec![Finding::new(FindingKind::Unknown, cause.into())], Vec::new())
    }

    pub(crate) fn of(mut findings: Vec<Finding>, warnings: Vec<String>) -> Self {
        findings.sort_by_key(|finding| finding.kind != FindingKind::Unknown);
        findings.sort_by_key(|finding| match finding.kind {
            FindingKind::TicketNotStarted => FindingKind::TicketEnded,
            FindingKind::Forbidden | FindingKind::Unknown => FindingKind::UnknownSubject,
            FindingKind::RoleTestFailed => FindingKind::ConditionFalse,
            kind => kind,
        });
        let decision = findings.first().is_some_and(|finding| finding.kind == FindingKind::Allowed);
        findings.retain(|finding| (finding.kind == FindingKind::Allowed) == decision);
        if findings.is_empty() {
            findings.push(Finding::new(
                FindingKind::NoGrant,
                "no role or ticket of the subject reaches the resource".into(),
            ));
        }
        let unknown = findings.iter().any(|finding| finding.kind == FindingKind::Unknown);
        let omitted = findings.len().saturating_sub(MAX_FINDINGS);
        findings.truncate(MAX_FINDINGS);
        let (allowed_by, closest) = if decision { (findings, Vec::new()) } else { (Vec::new(), findings) };
        Self { decision, unknown, allowed_by, closest, omitted, warnings }
    }
}

/// What a finding amounts to, from nearest to farthest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FindingKind {
    /// It allows the request.
    Allowed,
    /// The subject is not stored.
    UnknownSubject,
    /// The subject is switched off.
    InactiveSubject,
    /// The policy has no such type or operation.
    UnknownOperation,
    /// A role view's database gave no answer.
    DatabaseUnavailable,
    /// A condition could not be evaluated.
    ConditionFailed,
    /// A condition is false.
    ConditionFalse,
    /// A ticket gave this, and no longer does.
    TicketEnded,
    /// A relation that is needed is not valid.
    RelationNotValid,
    /// It gives other operations on the resource.
    WeakerOperation,
    /// A ticket gives the operation, but on other objects.
    OutOfReach,
    /// Nothing came close.
    NoGrant,
    /// A ticket will give this, from its `starts_at`. It is as near as one that has ended.
    TicketNotStarted,
    /// A rule of `forbid` applies. Nothing is nearer.
    Forbidden,
    /// The subject lacks a role of `also`, or has one of `unless`. It is as near as a false condition.
    RoleTestFailed,
    /// Something that the answer for a past time depends on is not known. It comes first.
    Unknown,
}

/// One role or ticket, and how it bears on the request.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Finding {
    /// What it amounts to.
    pub kind: FindingKind,
    /// The same for people.
    pub message: String,
    /// Present if the finding is about a role.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub role: Option<RoleName>,
    /// The rule by which the role is held.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rule: Option<RuleSummary>,
    /// Present if the finding is about a ticket.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ticket: Option<TicketId>,
    /// The ticket's action.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub action: Option<ActionName>,
    /// The grant of that role or action that was examined.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub grant: Option<GrantSummary>,
    /// Present if the finding is about a rule of `forbid`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prohibition: Option<Label>,
    /// The relations that lead from the subject, or from the ticket's object, to the resource.
    pub chain: Vec<Relation>,
}

impl Finding {
    pub(crate) fn new(kind: FindingKind, message: String) -> Self {
        Self {
            kind,
            message,
            role: None,
            rule: None,
            ticket: None,
            action: None,
            grant: None,
            prohibition: None,
            chain: Vec::new(),
        }
    }

    /// An allow if nothing is in the way, a near miss if one thing is, and otherwise not worth telling.
    pub(crate) fn given(source: &str, obstacles: [Option<(FindingKind, String)>; 5]) -> Option<Self> {
        let mut obstacles = obstacles.into_iter().flatten();
        match (obstacles.next(), obstacles.next()) {
            (None, _) => Some(Self::new(FindingKind::Allowed, format!("{source} allows it"))),
            (Some((kind, cause)), None) => Some(Self::new(kind, format!("{source} does not allow it: {cause}"))),
            _ => None,
        }
    }
}

/// A `held_by` rule.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct RuleSummary {
    /// To the object that the role is held on, from the subject or from the object that `role` is held on.
    pub path: Option<Path>,
    /// The role that it is inherited from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub role: Option<RoleName>,
    /// The description of the people who hold the role.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub query: Option<Query>,
    /// Its role view.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sql: Option<Label>,
    /// What must also be true of the subject and the context.
    pub when: Option<Expression>,
    /// When its path is walked.
    pub at: RuleTime,
    /// What it means, in the caller's language if the policy has that.
    pub help: Option<String>,
}

impl RuleSummary {
    pub(crate) fn of(rule: &HoldingRule, languages: &[String]) -> Self {
        let help = rule.help.as_ref().and_then(|help| help.text(languages)).map(str::to_owned);
        Self {
            path: rule.path.clone(),
            role: rule.role.clone(),
            query: rule.query.clone(),
            sql: rule.sql.clone(),
            when: rule.when.clone(),
            at: rule.at,
            help,
        }
    }
}

/// A grant of a role or an action, as the policy has it.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct GrantSummary {
    /// The type of its objects.
    #[serde(rename = "type")]
    pub kind: TypeName,
    /// As written, without those that they imply.
    pub operations: Vec<Operation>,
    /// From the ticket's object, or the one that the role is held on, to those that it covers.
    pub path: Path,
    /// What each request must also meet.
    pub when: Option<Expression>,
    /// The roles that the subject must also hold on the resource.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub also: Vec<RoleName>,
    /// The roles that they must not hold there.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unless: Vec<RoleName>,
}

impl From<&Grant> for GrantSummary {
    fn from(grant: &Grant) -> Self {
        Self {
            kind: grant.kind.clone(),
            operations: grant.operations.clone(),
            path: grant.path.clone(),
            when: grant.when.clone(),
            also: grant.also.clone(),
            unless: grant.unless.clone(),
        }
    }
}
