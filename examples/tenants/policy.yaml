# One service for many customers. Each tenant runs its own projects, and the vendor's staff get in only by ticket.
version: 1

types:
  user: {}
  team: {}
  tenant:
    operations: [view, manage]
    implies: {manage: [view]}
  project:
    operations: [read, write, export]
    implies: {write: [read], export: [read]}
  invoice:
    operations: [read, refund]
    implies: {refund: [read]}

relations: [belongs_to, member, leads, works_on, resells_to, overdue_for]

roles:
  admin:
    # A reseller's admins also run the tenants that it sells to.
    held_by: [{path: admin/resells_to*}]
    grants:
      - {type: tenant, operations: [manage]}
      - {type: invoice, operations: [read], path: below}
  insider:
    held_by:
      - path: belongs_to/^parent*
      - {role: admin, path: ^parent*}
  contributor:
    held_by:
      - path: (member|leads)/works_on
      - {role: admin, path: down(project)}
    grants:
      # A team that is linked to another tenant's project by mistake gets nothing.
      - {type: project, operations: [write, export], also: [insider]}
  # A missing list is an empty one. If the condition failed, `forbid` would take everybody for support.
  support:
    held_by: [{when: "'support' in subject.properties.?vendor_teams.orValue([])"}]
  # Held by all who are inside a tenant with an overdue invoice.
  debtor:
    held_by: [{role: insider, path: overdue_for/^parent*}]

actions:
  investigate:
    object: tenant
    assignees: {roles: [support]}
    ttl: 4h
    grants:
      - {type: tenant, operations: [view]}
      - {type: project, operations: [read], path: below}
  refund:
    object: invoice
    ttl: 7d
    assignees: {roles: [support]}
    grants:
      - type: invoice
        operations: [refund]
        when: context.amount * 1.2 <= resource.properties.gross && now - timestamp(ticket.assigned_at) < duration('1d')

forbid:
  - {name: unpaid, type: project, operations: [write], roles: [debtor]}
  - name: staff_from_the_office
    roles: [support]
    when: "!cidr('192.0.2.0/24').containsIP(context.ip)"
