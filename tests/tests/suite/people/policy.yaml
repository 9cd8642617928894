version: 1
types:
  user: {}
  team: {}
  customer: {operations: [read, refund, erase]}
  order: {operations: [read]}
relations: [deputy, member]
self_service: {absence: true, deputies: true}
roles:
  agent: {held_by: [{when: "'agent' in subject.properties.jobs"}]}
  lead: {held_by: [{when: "'lead' in subject.properties.jobs"}]}
  owner: {}
actions:
  help:
    title: Help a customer
    object: customer
    ttl: 1h
    link: /customers/{id}/
    assignees: {roles: [agent]}
    self_service: [claim, complete, release, renew, delegate]
    grants: [{type: customer, operations: [read]}]
  chore:
    object: customer
    grants: [{type: customer, operations: [read]}]
  look_after:
    object: customer
    assignees: {roles: [owner]}
    self_service: [claim]
    reroute: true
    grants: [{type: customer, operations: [read]}]
  refund:
    object: customer
    ttl: 2h
    self_service: [complete, delegate, release, renew]
    request: {by: {roles: [agent]}, approvers: {roles: [lead]}, emergency: {ttl: 10m}}
    grants: [{type: customer, operations: [refund]}, {type: order, operations: [read], path: below}]
  erase:
    object: customer
    request: {by: {roles: [agent]}, approvers: {roles: [lead]}, count: 2}
    grants: [{type: customer, operations: [erase]}]
  peek:
    object: customer
    request: {by: {roles: [lead]}}
    grants: [{type: customer, operations: [read]}]
routes:
  - {method: GET, path: "/customers/{id}/", operation: read, object: "customer:{id}"}
  - {method: [GET, POST], path: "/customers/{id}/refund", operation: refund, object: "customer:{id}"}
  - {method: GET, path: "/orders/{id}", operation: read, object: "order:{id}"}
