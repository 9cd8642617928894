objects:
  - {id: "user:ana"}
  - {id: "user:ben"}
  - {id: "user:cy"}
  - {id: "user:dee"}
  - {id: "customer:acme"}
  - {id: "order:1", attributes: {amount: 120}}
  - {id: "order:2", attributes: {amount: 9000}}
relations:
  - {from: "user:ana", relation: agent, to: "customer:acme"}
  - {from: "user:ben", relation: account_owner, to: "customer:acme"}
  - {from: "user:cy", relation: auditor, to: "customer:acme"}
  - {from: "order:1", relation: parent, to: "customer:acme"}
  - {from: "order:2", relation: parent, to: "customer:acme"}
