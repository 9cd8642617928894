version: 1
types:
  user: {}
  customer: {operations: [read]}
roles:
  support:
    held_by: [{when: "subject.properties.team == 'support'"}]
    grants: [{type: customer, operations: [read]}]   # the standing access, which is to go
actions:
  help_customer:
    object: customer
    assignees: {roles: [support]}
    grants: [{type: customer, operations: [read]}]
