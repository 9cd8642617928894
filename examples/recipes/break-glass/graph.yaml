objects:
  - {id: "user:omar"}
  - {id: "user:lea"}
  - {id: "user:sam"}
  - {id: "database:orders"}
relations:
  - {from: "user:omar", relation: on_call, to: "database:orders"}
  - {from: "user:lea", relation: owner, to: "database:orders"}
