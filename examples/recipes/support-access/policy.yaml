version: 1
types:
  user: {}
  customer: {operations: [read, edit]}
  order: {operations: [read, refund]}
roles:
  support:
    held_by: [{when: "subject.properties.team == 'support'"}]
actions:
  help_customer:
    object: customer
    ttl: 2h
    assignees: {roles: [support]}
    grants:
      - {type: customer, operations: [read]}
      - {type: order, operations: [read], path: below}
