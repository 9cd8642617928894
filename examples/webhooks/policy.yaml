# A software team whose access follows its ticket systems.
version: 1

types:
  user: {}
  repository:
    operations: [read, push]
    implies: {push: [read]}
  pipeline: {operations: [run]}
  customer: {operations: [contact, inspect]}

roles:
  developer:
    grants: [{type: repository, operations: [read]}]
  support_agent:
    grants: [{type: customer, operations: [contact]}]

actions:
  fix_issue:
    object: repository
    assignees: {roles: [developer]}
    grants:
      - {type: repository, operations: [push]}
      - {type: pipeline, operations: [run], path: below}
  help_customer:
    object: customer
    assignees: {roles: [support_agent]}
    grants: [{type: customer, operations: [inspect]}]

hooks:
  github:
    preset: github
    secret: {env: GITHUB_WEBHOOK_SECRET}
    # Only bugs give access, so taking the label off cancels the ticket.
    action: "payload.issue.labels.exists(label, label.name == 'bug') ? 'fix_issue' : ''"
    object: "'repository:' + payload.repository.name"
  jira:
    preset: jira
    secret: {env: JIRA_WEBHOOK_SECRET}
    action: "payload.issue.fields.issuetype.name == 'Bug' ? 'fix_issue' : ''"
    object: "'repository:' + {'SHOP': 'shop', 'BILL': 'billing'}[payload.issue.fields.project.key]"
  zendesk:
    preset: zendesk
    secret: {env: ZENDESK_WEBHOOK_SECRET}
    action: "'help_customer'"
    object: "'customer:' + payload.detail.organization_id"
  standard:
    preset: standard
    secret: {env: STANDARD_WEBHOOK_SECRET}
