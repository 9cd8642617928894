version: 1
types:
  user: {}
  supplier: {operations: [read]}
  invoice: {operations: [approve]}
relations: [deputy, buys_from]
roles:
  buyer:
    held_by: [{path: buys_from/^parent*}]
    grants: [{type: supplier, operations: [read]}]
actions:
  approve_invoice:
    object: invoice
    assignees: {roles: [buyer]}
    grants: [{type: invoice, operations: [approve]}]
