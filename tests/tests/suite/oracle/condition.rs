//! A few conditions, each as CEL and as Rust.

use serde_json::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Condition {
    Urgent,
    NotUrgent,
    LongAgo,
    Senior,
    Cleared,
    UrgentTicket,
}

/// What a condition can read. Whatever is absent is null.
#[derive(Default)]
pub(crate) struct Facts {
    pub(crate) context: Value,
    pub(crate) subject: Value,
    pub(crate) resource: Value,
    pub(crate) ticket_context: Value,
}

impl Condition {
    /// Each place offers the variables of the one before it, and more.
    pub(crate) const ON_ACTION_GRANTS: &[Self] =
        &[Self::Urgent, Self::NotUrgent, Self::LongAgo, Self::Senior, Self::Cleared, Self::UrgentTicket];
    pub(crate) const ON_ROLE_GRANTS: &[Self] = Self::ON_ACTION_GRANTS.split_at(5).0;
    pub(crate) const ON_HOLDERS: &[Self] = Self::ON_ACTION_GRANTS.split_at(4).0;
    pub(crate) const ON_RELATIONS: &[Self] = Self::ON_ACTION_GRANTS.split_at(3).0;

    pub(crate) fn cel(self) -> &'static str {
        match self {
            Self::Urgent => "context.urgent",
            Self::NotUrgent => "!context.urgent",
            Self::LongAgo => "now < timestamp('2001-01-01T00:00:00Z')",
            Self::Senior => "subject.properties.level >= 2",
            Self::Cleared => "resource.properties.level <= subject.properties.level",
            Self::UrgentTicket => "ticket.context.urgent == true",
        }
    }

    pub(crate) fn holds(self, facts: &Facts) -> bool {
        self.result(facts) == Some(true)
    }

    /// Nothing, if it reads something that is missing.
    pub(crate) fn result(self, facts: &Facts) -> Option<bool> {
        let levels = (facts.resource["level"].as_i64(), facts.subject["level"].as_i64());
        match self {
            Self::Urgent => facts.context["urgent"].as_bool(),
            Self::NotUrgent => facts.context["urgent"].as_bool().map(|urgent| !urgent),
            Self::LongAgo => Some(false),
            Self::Senior => Some(levels.1? >= 2),
            Self::Cleared => Some(levels.0? <= levels.1?),
            Self::UrgentTicket => facts.ticket_context["urgent"].as_bool(),
        }
    }
}
