objects:
  - {id: "user:ana", attributes: {team: support}}
  - {id: "user:sam", attributes: {team: sales}}
  - {id: "customer:harbour"}
  - {id: "customer:mill"}
  - {id: "order:1"}
  - {id: "order:2"}
relations:
  - {from: "order:1", relation: parent, to: "customer:harbour"}
  - {from: "order:2", relation: parent, to: "customer:mill"}
