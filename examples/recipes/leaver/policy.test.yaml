graph: graph.yaml

tests:
  - name: deactivation stops roles and tickets, and reactivation brings both back
    steps:
      - ticket: {id: HELP-1, action: help_customer, object: "customer:mill", assignee: "user:maya"}
      - graph: {patch: [{id: "user:maya", attributes: {active: false}}]}
      - deny: user:maya edit customer:harbour
      - deny: user:maya read customer:mill
      - graph: {patch: [{id: "user:maya", attributes: {active: true}}]}
      - allow: user:maya edit customer:harbour
      - allow: user:maya read customer:mill
