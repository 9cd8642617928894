objects:
  - {id: "user:ana", attributes: {jobs: [agent, lead]}}
  - {id: "user:lea", attributes: {jobs: [lead]}}
  - {id: "refund:1", attributes: {amount: 80}}
  - {id: "refund:2", attributes: {amount: 4000}}
