# An agent may call some tools, on one ticket's customer, until the ticket closes.
version: 1

types:
  user: {}
  agent: {}
  customer: {operations: [read, refund, delete]}

roles:
  # Ana has this role. Her agent gets none of it.
  account_manager:
    grants:
      - {type: customer, operations: [read, delete]}
  # It grants nothing. It marks the agents that may work on support tickets.
  support_agent: {}

actions:
  help_customer:
    object: customer
    agents: {roles: [support_agent]}
    grants:
      - {type: customer, operations: [read]}
      - {type: customer, operations: [read], path: below}
      - {type: customer, operations: [refund], agents: false}

routes:
  - method: POST
    path: /mcp
    audience: &server http://127.0.0.1:8080/mcp
    headers: {Mcp-Method: server/discover}
    allow: signed_in
  - method: POST
    path: /mcp
    audience: *server
    headers: {Mcp-Method: tools/list}
    allow: signed_in
  - method: POST
    path: /mcp
    audience: *server
    headers: {Mcp-Method: tools/call, Mcp-Name: get_customer, Mcp-Param-Id: "{id}"}
    operation: read
    object: "customer:{id}"
  - method: POST
    path: /mcp
    audience: *server
    headers: {Mcp-Method: tools/call, Mcp-Name: refund_last_order, Mcp-Param-Id: "{id}"}
    operation: refund
    object: "customer:{id}"
  - method: POST
    path: /mcp
    audience: *server
    headers: {Mcp-Method: tools/call, Mcp-Name: delete_customer, Mcp-Param-Id: "{id}"}
    operation: delete
    object: "customer:{id}"
