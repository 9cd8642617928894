# Made-up objects for the tests and for a first try.
objects:
  - {id: "user:ana"}
  - {id: "user:ben"}
  - {id: "team:support"}
  - {id: "customer:acme"}
  - {id: "customer:globex"}
  - {id: "order:1", attributes: {amount: 120}}
  - {id: "order:2", attributes: {amount: 9000}}
  - {id: "order:3", attributes: {amount: 40}}
relations:
  - {from: "user:ana", relation: member, to: "team:support"}
  - {from: "user:ben", relation: account_owner, to: "customer:acme"}
  - {from: "team:support", relation: serves, to: "customer:acme"}
  - {from: "order:1", relation: parent, to: "customer:acme"}
  - {from: "order:2", relation: parent, to: "customer:acme"}
  - {from: "order:3", relation: parent, to: "customer:globex"}
