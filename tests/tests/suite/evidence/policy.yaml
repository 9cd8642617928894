version: 1
types:
  user: {}
  agent: {}
  customer: {operations: [read, refund, erase]}
  order: {operations: [read]}
roles:
  owner:
    grants: [{type: customer, operations: [read]}]
  finance:
    grants: [{type: customer, operations: [refund], when: context.method == 'POST'}]
  approved_agent:
    held_by: [{when: subject.properties.approved}]
actions:
  help:
    object: customer
    agents: {roles: [approved_agent]}
    grants:
      - {type: customer, operations: [read]}
      - {type: order, operations: [read], path: below}
      - {type: customer, operations: [erase], agents: false}
  refund:
    object: customer
    grants: [{type: customer, operations: [refund], when: ticket.context.amount < 100}]
routes:
  - {method: GET, path: "/customers/{id}", operation: read, object: "customer:{id}"}
  - {method: DELETE, path: "/customers/{id}", operation: erase, object: "customer:{id}"}
  - {method: GET, path: "/watched/{id}", operation: read, object: "customer:{id}", enforce: false}
  - {method: GET, path: /profile, allow: signed_in}
