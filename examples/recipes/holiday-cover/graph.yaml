objects:
  - {id: "user:lea"}
  - {id: "user:dan"}
  - {id: "supplier:mill"}
  - {id: "invoice:1"}
  - {id: "invoice:2"}
relations:
  - {from: "invoice:1", relation: parent, to: "supplier:mill"}
  - {from: "invoice:2", relation: parent, to: "supplier:mill"}
  - {from: "user:lea", relation: buys_from, to: "supplier:mill"}
  - {from: "user:lea", relation: deputy, to: "user:dan"}
