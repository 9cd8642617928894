version: 1
types:
  user: {}
  customer: {operations: [read, edit]}
roles:
  account_owner:
    grants: [{type: customer, operations: [read, edit]}]
actions:
  help_customer:
    object: customer
    grants: [{type: customer, operations: [read]}]
