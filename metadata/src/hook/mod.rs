//! Webhooks as a policy configures them: how a delivery is signed, and what its payload says about a ticket.

mod presets;

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::expression::Expression;
use crate::expression::selection::Selection;
use crate::ids::{RelationName, TypeName};

/// A ticket system whose signatures and payloads are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Vendor {
    /// GitHub's `issues` events.
    Github,
    /// Issue events of Jira Cloud and Jira Data Center.
    Jira,
    /// Zendesk ticket events.
    Zendesk,
    /// Anything that signs as Standard Webhooks specifies.
    Standard,
}

/// Where each broker finds a secret. The policy never holds one.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Secret {
    /// In this environment variable.
    Env(String),
    /// In this file.
    File(PathBuf),
}

/// Turns deliveries into changes of tickets. The expressions are CEL over `payload` and `hook`, the hook's name.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Hook {
    /// Supplies the signature scheme and every key that is not given here.
    pub preset: Option<Vendor>,
    /// How deliveries are signed. The default is the preset's scheme, or `standard`.
    pub(crate) signature: Option<Vendor>,
    /// The signing secret, or several on lines of their own while it is being changed.
    pub secret: Secret,
    /// The attribute in which subjects have their account. Without it, payloads name subjects as `type:id`.
    pub accounts: Option<String>,
    /// Deliveries for which this is false are ignored.
    pub when: Option<Expression>,
    /// The ticket's id.
    pub ticket: Option<Expression>,
    /// Orders a ticket's events: a whole number or an RFC 3339 time.
    pub sequence: Option<Expression>,
    /// `open`, `completed` or `cancelled`.
    pub state: Option<Expression>,
    /// The action type. Empty text means that this is no work for Hallpass, or no longer.
    pub action: Option<Expression>,
    /// The ticket's object, as `type:id`.
    pub object: Option<Expression>,
    /// An account, a list of accounts, or null. Without `each_assignee`, the first counts.
    pub assignee: Option<Expression>,
    /// Gives each assignee a ticket of their own.
    #[serde(default)]
    pub each_assignee: bool,
    /// Lets a ticket be assigned to a group, whose members are then its candidates.
    pub groups: Option<Groups>,
    /// With `groups`: the group as `type:id`, or null, for a system that names it apart from the assignee.
    pub group: Option<Expression>,
    /// The accounts that this event takes the ticket from.
    pub unassigned: Option<Expression>,
    /// The account that asked for the work.
    pub requester: Option<Expression>,
    /// A map, for the ticket's context.
    pub context: Option<Expression>,
    /// How long an assignment lasts.
    pub ttl: Option<Expression>,
    /// When access begins, as an RFC 3339 time, or null.
    pub starts_at: Option<Expression>,
    /// The process that the ticket is part of.
    pub process: Option<Expression>,
    /// Its task in that process.
    pub task: Option<Expression>,
    /// The instance of that process.
    pub case: Option<Expression>,
    /// How a closed ticket ended.
    pub outcome: Option<Expression>,
}

/// What a hook takes for a group.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Groups {
    /// The type of the objects that are groups.
    #[serde(rename = "type")]
    pub kind: TypeName,
    /// Leads from a member to the group, also through other groups. The default is `member`.
    #[serde(default = "default_membership")]
    pub relation: RelationName,
}

fn default_membership() -> RelationName {
    RelationName::MEMBER
}

impl Hook {
    /// How deliveries are signed.
    pub fn signature(&self) -> Vendor {
        self.signature.or(self.preset).unwrap_or(Vendor::Standard)
    }

    /// The parts of a payload that the hook's expressions read.
    pub fn selection(&self) -> Selection {
        let mut selection = Selection::default();
        for (_, _, expression) in self.clone().expressions() {
            expression.iter().for_each(|expression| selection.add_reads(expression, "payload"));
        }
        selection
    }

    /// Each expression under its key, and whether the hook needs it.
    pub(crate) fn expressions(&mut self) -> Vec<(&'static str, bool, &mut Option<Expression>)> {
        vec![
            ("when", false, &mut self.when),
            ("ticket", true, &mut self.ticket),
            ("sequence", true, &mut self.sequence),
            ("state", true, &mut self.state),
            ("action", true, &mut self.action),
            ("object", true, &mut self.object),
            ("assignee", true, &mut self.assignee),
            ("unassigned", false, &mut self.unassigned),
            ("requester", false, &mut self.requester),
            ("context", false, &mut self.context),
            ("ttl", false, &mut self.ttl),
            ("group", false, &mut self.group),
            ("starts_at", false, &mut self.starts_at),
            ("process", false, &mut self.process),
            ("task", false, &mut self.task),
            ("case", false, &mut self.case),
            ("outcome", false, &mut self.outcome),
        ]
    }

    pub(crate) fn apply_preset(&mut self) {
        let Some(preset) = self.preset.map(presets::of) else { return };
        self.accounts = self.accounts.take().or(preset.accounts.map(str::to_owned));
        for (key, _, expression) in self.expressions() {
            let Some((_, source)) = preset.expressions.iter().find(|(name, _)| *name == key) else { continue };
            // A hook's own `when` narrows the preset's, which keeps out the events that the preset cannot read.
            let source = match expression.take() {
                // The line break keeps a trailing comment in the hook's own text from swallowing the `)`.
                Some(own) if key == "when" => format!("({source}) && ({own}\n)"),
                Some(own) => own.to_string(),
                None => (*source).to_owned(),
            };
            // Each part parses alone, but a joined `when` can be over a limit. The hook then ignores every delivery.
            *expression = source.parse().or_else(|_| "false".parse()).ok();
        }
    }
}
