# Run with `hallpass policy test`. Each test starts afresh from this policy and graph.
policy: policy.yaml
graph: graph.yaml

tests:
  - name: a ticket gives what it needs, until it is completed
    steps:
      - deny: user:ana read order:1
      - ticket: {id: T-1, action: refund_order, object: "order:1", assignee: "user:ana"}
      - allow: user:ana refund order:1
      - allow: user:ana read order:2
      - deny: user:ana refund order:2
      - deny: user:ana read order:3
      - complete: T-1
      - deny: user:ana read order:1

  - name: a large order cannot be refunded
    steps:
      - ticket: {id: T-2, action: refund_order, object: "order:2", assignee: "user:ana"}
      - deny: user:ana refund order:2

  - name: only the customer's team gets its tickets
    steps:
      - candidates: {action: refund_order, object: "order:1", are: ["user:ana"]}
      - ticket: {id: T-3, action: refund_order, object: "order:1", assignee: "user:ben"}
        refused: not_eligible
      - allow: user:ben read customer:acme
