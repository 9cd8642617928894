graph: graph.yaml

tests:
  - name: members, leads and admins work on their tenant's projects
    steps:
      - allow: user:ben write project:shop
      - allow: user:cleo write project:shop
      - allow: user:ada write project:shop
      - deny: user:ada read project:ledger

  - name: a reseller runs only the tenants that it sells to
    steps:
      - allow: user:rita manage tenant:south
      - allow: user:rita write project:ledger
      - deny: user:rita view tenant:north

  - name: a link across tenants gives nothing
    steps:
      - graph: {relations: [{from: "team:north-web", relation: works_on, to: "project:ledger"}]}
      - deny: user:ben read project:ledger

  - name: an overdue invoice leaves the tenant's projects read-only
    steps:
      - graph: {relations: [{from: "invoice:7", relation: overdue_for, to: "tenant:north"}]}
      - deny: user:ben write project:shop
      - deny: user:ada write project:shop
      - allow: user:ben read project:shop
      - allow: user:ben export project:shop
      - allow: user:rita write project:ledger

  - name: support needs a ticket, and the office's network
    steps:
      - deny: {subject: "user:sol", operation: read, object: "project:shop", context: {ip: 192.0.2.10}}
      - candidates: {action: investigate, object: "tenant:north", are: ["user:sol"]}
      - ticket: {id: S-1, action: investigate, object: "tenant:north", assignee: "user:sol"}
      - allow: {subject: "user:sol", operation: read, object: "project:shop", context: {ip: 192.0.2.10}}
      - deny: {subject: "user:sol", operation: read, object: "project:ledger", context: {ip: 192.0.2.10}}
      - deny: {subject: "user:sol", operation: read, object: "project:shop", context: {ip: 198.51.100.7}}
      - deny: user:sol read project:shop

  - name: a refund stays within the invoice, with tax
    steps:
      - ticket: {id: S-2, action: refund, object: "invoice:7", assignee: "user:sol"}
      - allow: {subject: "user:sol", operation: refund, object: "invoice:7", context: {ip: 192.0.2.10, amount: 100}}
      - deny: {subject: "user:sol", operation: refund, object: "invoice:7", context: {ip: 192.0.2.10, amount: 100.5}}
