//! What each known ticket system's payloads mean. Only the body is read, since no vendor signs its event header.

use super::Vendor;

pub(super) struct Preset {
    pub accounts: Option<&'static str>,
    pub expressions: &'static [(&'static str, &'static str)],
}

pub(super) fn of(vendor: Vendor) -> Preset {
    match vendor {
        Vendor::Github => Preset { accounts: Some("github_login"), expressions: GITHUB },
        Vendor::Jira => Preset { accounts: Some("jira_account"), expressions: JIRA },
        Vendor::Zendesk => Preset { accounts: Some("zendesk_user_id"), expressions: ZENDESK },
        Vendor::Standard => Preset { accounts: None, expressions: STANDARD },
    }
}

// Ticket ids use the vendors' numeric ids: after a rename or a move, a close under a new name would end nothing.

// For an assignee, an empty list means nobody, and null that the payload does not say.

// Both closed states end access, but only `completed` moves a case on. So a reason that is not known is `cancelled`.

const GITHUB: &[(&str, &str)] = &[
    (
        "when",
        "has(payload.issue) && has(payload.action) && !has(payload.comment) && !has(payload.issue.pull_request)
         && payload.action in ['opened', 'edited', 'assigned', 'unassigned', 'labeled', 'unlabeled', 'typed',
                               'untyped', 'milestoned', 'demilestoned', 'closed', 'reopened', 'deleted', 'transferred']",
    ),
    ("ticket", "hook + ':' + string(payload.issue.id)"),
    ("sequence", "payload.issue.updated_at"),
    (
        "state",
        "payload.action in ['deleted', 'transferred'] ? 'cancelled'
         : payload.action == 'reopened' || (payload.action != 'closed' && payload.issue.state == 'open') ? 'open'
         : has(payload.issue.state_reason) && !(payload.issue.state_reason in [null, 'completed']) ? 'cancelled'
         : 'completed'",
    ),
    // The issue in an event does not always reflect that event yet.
    (
        "assignee",
        "payload.issue.assignees.map(account, account.login) + (payload.action == 'assigned' ? [payload.assignee.login] : [])",
    ),
    ("unassigned", "payload.action == 'unassigned' ? payload.assignee.login : null"),
];

const JIRA: &[(&str, &str)] = &[
    (
        "when",
        "has(payload.webhookEvent) && payload.webhookEvent in ['jira:issue_created', 'jira:issue_updated', 'jira:issue_deleted']",
    ),
    ("ticket", "hook + ':' + string(payload.issue.id)"),
    (
        "sequence",
        "timestamp('1970-01-01T00:00:00Z') + duration(string(int(payload.timestamp) / 1000) + 's') + duration(string(payload.timestamp % 1000) + 'ms')",
    ),
    // The status counts too: a workflow may set no resolution, or `Done` for every status that ends an issue.
    (
        "state",
        concat!(
            "payload.webhookEvent == 'jira:issue_deleted' ? 'cancelled'
             : payload.issue.fields.status.statusCategory.key != 'done' ? 'open'
             : has(payload.issue.fields.status.name) && payload.issue.fields.status.name.matches('(?i)",
            "declin|reject|denied|refus|cancel|abandon|abort|withdr|discard|dismiss|dropped|duplicat|obsolete|invalid|",
            "incomplete|unresolved|unapproved|disapproved|unsuccessful|expired|deferred|superseded|rolled back|",
            "out.of.scope|skipped|(^|[^a-z])(won.?t|can.?t|cannot|(not|no|nicht|non|void|voided|fail|failed|failure)($|[^a-z]))|",
            "abgelehnt|abgebrochen|storniert|verworfen|duplikat|annul|rejet|rechaz|rejeit|recus|rifiut|afgewezen",
            "') ? 'cancelled'
             : !has(payload.issue.fields.resolution) || payload.issue.fields.resolution == null ? 'completed'
             : has(payload.issue.fields.resolution.name) && payload.issue.fields.resolution.name.matches('(?i)^ *(",
            "done|fixed|resolved|solved|complete|completed|finished|approved|accepted|implemented|delivered|deployed|",
            "released|fulfilled|answered|success|successful|fertig|erledigt|behoben|genehmigt|terminé|résolu|corrigé|",
            "hecho|listo|resuelto|concluído|resolvido|fatto|risolto|gereed|opgelost|готово|完了|完成",
            ") *$') ? 'completed' : 'cancelled'",
        ),
    ),
    // Jira Cloud has account ids, and Data Center has keys. A field that the project hides is left out.
    (
        "assignee",
        "!has(payload.issue.fields.assignee) ? null : payload.issue.fields.assignee == null ? []
         : has(payload.issue.fields.assignee.accountId) ? payload.issue.fields.assignee.accountId
         : payload.issue.fields.assignee.key",
    ),
    (
        "unassigned",
        "has(payload.changelog) && has(payload.changelog.items)
         ? payload.changelog.items.map(item,
             item.field == 'assignee' && has(item.from) && (!has(item.to) || item.from != item.to), item.from)
         : []",
    ),
];

const ZENDESK: &[(&str, &str)] = &[
    (
        "when",
        "has(payload.type) && ['created', 'agent_assignment_changed', 'group_assignment_changed', 'status_changed',
           'custom_status_changed', 'requester_changed', 'type_changed', 'priority_changed', 'form_changed', 'brand_changed',
           'custom_field_changed', 'tags_changed', 'organization_changed', 'merged', 'marked_as_spam', 'soft_deleted',
           'permanently_deleted', 'undeleted'].exists(name, payload.type == 'zen:event-type:ticket.' + name)",
    ),
    ("ticket", "hook + ':' + string(payload.detail.id)"),
    (
        "sequence",
        "has(payload.detail.updated_at) && payload.detail.updated_at != null ? payload.detail.updated_at : payload.time",
    ),
    // A merge also closes the ticket, in an event of its own that only the tag tells from a solution.
    (
        "state",
        "payload.type.matches('[.](merged|marked_as_spam|soft_deleted|permanently_deleted)$') ? 'cancelled'
         : [payload.type.endsWith('.status_changed') ? payload.event.current : payload.detail.status].map(status,
             status.matches('^(?i:solved|closed|archived)$')
             ? (has(payload.detail.tags) && type(payload.detail.tags) == list && 'closed_by_merge' in payload.detail.tags
                ? 'cancelled' : 'completed')
             : status.matches('^(?i:deleted|scrubbed)$') ? 'cancelled' : 'open')[0]",
    ),
    (
        "assignee",
        "[payload.type.endsWith('.agent_assignment_changed') ? payload.event.current : payload.detail.assignee_id]",
    ),
    ("unassigned", "payload.type.endsWith('.agent_assignment_changed') ? payload.event.previous : null"),
];

const STANDARD: &[(&str, &str)] = &[
    ("when", "has(payload.data) && has(payload.data.ticket)"),
    ("ticket", "payload.data.ticket"),
    ("sequence", "has(payload.data.sequence) ? payload.data.sequence : payload.timestamp"),
    ("state", "has(payload.data.state) ? payload.data.state : 'open'"),
    ("action", "payload.data.action"),
    ("object", "payload.data.object"),
    ("assignee", "!has(payload.data.assignee) ? null : payload.data.assignee == null ? [] : payload.data.assignee"),
    (
        "unassigned",
        "has(payload.data.unassigned) ? payload.data.unassigned : has(payload.data.assignee) && payload.data.assignee != null ? null : '*'",
    ),
    ("requester", "has(payload.data.requester) ? payload.data.requester : null"),
    ("context", "has(payload.data.context) ? payload.data.context : null"),
    ("ttl", "has(payload.data.ttl) ? payload.data.ttl : null"),
    ("process", "has(payload.data.process) ? payload.data.process : null"),
    ("task", "has(payload.data.task) ? payload.data.task : null"),
    ("case", "has(payload.data.case) ? payload.data.case : null"),
    ("outcome", "has(payload.data.outcome) ? payload.data.outcome : null"),
];

#[cfg(test)]
mod tests {
    use crate::Expression;

    #[test]
    fn every_preset_expression_is_sound() {
        for (key, source) in [super::GITHUB, super::JIRA, super::ZENDESK, super::STANDARD].concat() {
            let expression: Expression = source.parse().unwrap_or_else(|error| panic!("{key}: {error}"));
            assert_eq!(expression.check_variables(&["payload", "hook"]), Ok(()));
        }
    }
}
