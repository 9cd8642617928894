objects:
  - {id: "user:ana", attributes: {team: support}}
  - {id: "user:ben", attributes: {team: support}}
  - {id: "user:cem", attributes: {team: support}}
  - {id: "customer:harbour"}
  - {id: "customer:mill"}
