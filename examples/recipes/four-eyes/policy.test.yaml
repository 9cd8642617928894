graph: graph.yaml

tests:
  - name: a ticket without approval pays up to 500
    steps:
      - ticket: {id: PAY-1, action: small_refund, object: "refund:1", assignee: "user:ana"}
      - allow: {subject: "user:ana", operation: pay, object: "refund:1", properties: {amount: 500}}
      - deny: {subject: "user:ana", operation: pay, object: "refund:1", properties: {amount: 500.01}}

  - name: a refund without an amount is not paid
    steps:
      - graph: {objects: [{id: "refund:3"}]}
      - ticket: {id: PAY-3, action: small_refund, object: "refund:3", assignee: "user:ana"}
      - deny: user:ana pay refund:3
