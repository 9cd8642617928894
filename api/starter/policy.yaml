# yaml-language-server: $schema=policy.schema.json
# A starter: support agents see a customer's orders only while they hold a ticket about that customer.
version: 1

types:
  user: {}
  team: {}
  customer: {operations: [read]}
  order:
    operations: [read, refund]
    implies: {refund: [read]}

# `parent` and the roles' names need no declaring.
relations: [member, serves]

roles:
  # Held through the relation of the same name. Its grants last as long as that does.
  account_owner:
    grants: [{type: customer, operations: [read]}]
  # Grants nothing itself. It only says who may get a ticket.
  agent:
    held_by:
      - {path: member/serves/^parent*, help: Is in the team that serves the customer}

actions:
  refund_order:
    object: order
    ttl: 4h
    assignees: {roles: [agent]}
    grants:
      - {type: order, operations: [refund], when: resource.properties.amount <= 500}
      - {type: customer, operations: [read], path: up(customer)}
      - {type: order, operations: [read], path: up(customer)/below}

# What a gateway's requests mean.
routes:
  - {method: GET, path: "/customers/{id}", operation: read, object: "customer:{id}"}
  - {method: GET, path: "/orders/{id}", operation: read, object: "order:{id}"}
  - {method: POST, path: "/orders/{id}/refund", operation: refund, object: "order:{id}"}
