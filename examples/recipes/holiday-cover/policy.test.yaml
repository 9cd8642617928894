graph: graph.yaml

tests:
  - name: the deputy gets work only while the buyer is away
    steps:
      - candidates: {action: approve_invoice, object: "invoice:1", are: ["user:lea"]}
      - graph: {patch: [{id: "user:lea", attributes: {available: false}}]}
      - candidates: {action: approve_invoice, object: "invoice:1", are: ["user:dan"]}

  - name: the deputy keeps a ticket after the return, until he is no deputy
    steps:
      - graph: {patch: [{id: "user:lea", attributes: {available: false}}]}
      - ticket: {id: INV-1, action: approve_invoice, object: "invoice:1", assignee: auto}
      - allow: user:lea read supplier:mill
      - deny: user:dan read supplier:mill
      - graph: {patch: [{id: "user:lea", attributes: {available: true}}]}
      - allow: user:dan approve invoice:1
      - graph: {remove: {relations: [{from: "user:lea", relation: deputy, to: "user:dan"}]}}
      - deny: user:dan approve invoice:1
