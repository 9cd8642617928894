graph: graph.yaml

tests:
  - name: a ticket opens one customer, for reading, until it is closed
    steps:
      - deny: user:ana read customer:harbour
      - ticket: {id: HELP-1, action: help_customer, object: "customer:harbour", assignee: "user:ana"}
      - allow: user:ana read customer:harbour
      - allow: user:ana read order:1
      - deny: user:ana refund order:1
      - deny: user:ana read order:2
      - complete: HELP-1
      - deny: user:ana read order:1

  - name: leaving the support team ends the access
    steps:
      - ticket: {id: HELP-1, action: help_customer, object: "customer:harbour", assignee: "user:ana"}
      - graph: {patch: [{id: "user:ana", attributes: {team: sales}}]}
      - deny: user:ana read customer:harbour
