version: 1
types:
  user: {}
  customer: {operations: [read]}
roles:
  support:
    held_by: [{when: "subject.properties.team == 'support'"}]
actions:
  help_customer:
    object: customer
    assignees: {roles: [support]}
    grants: [{type: customer, operations: [read]}]
