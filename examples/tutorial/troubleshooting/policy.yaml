# The policy behind the output in docs/troubleshooting.md. Some of it is wrong on purpose, so do not start from it.
version: 1

types:
  user: {}
  customer: {operations: [read]}
  order:
    operations: [read, refund]
    implies: {refund: [read]}

roles:
  agent:
    held_by: [{path: agent/^parent*}]
  account_owner:
    grants: [{type: order, operations: [refund], path: below}]
  auditor:
    grants: [{type: order, operations: [read], path: below, when: "context.ip == '10.1.2.3'"}]

actions:
  refund_order:
    object: order
    assignees: {roles: [agent]}
    grants: [{type: order, operations: [refund], when: resource.properties.amount <= 500}]

routes:
  - {method: GET, path: "/orders/{id}", operation: read, object: "order:{id}"}
  - {method: POST, path: "/orders/{id}/refund", operation: refund, object: "order:{id}"}
  - method: POST
    path: /mcp
    headers: {MCP-Protocol-Version: "2026-07-28", Mcp-Method: tools/call, Mcp-Name: get_order, Mcp-Param-Id: "{id}"}
    operation: read
    object: "order:{id}"

# Nothing listens on port 8089.
logins:
  staff:
    issuer: http://127.0.0.1:8089
    client: {id: hallpass, sites: ["http://127.0.0.1:8080"]}

# The broker is started without these variables.
hooks:
  desk: {preset: standard, secret: {env: DESK_SECRET}}

notices:
  channels:
    chat:
      kinds: [emergency]
      slack: {url: {env: CHAT_URL}}
