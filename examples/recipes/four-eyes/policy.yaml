version: 1
types:
  user: {}
  refund: {operations: [pay]}
roles:
  agent:
    held_by: [{when: "'agent' in subject.properties.jobs"}]
  lead:
    held_by: [{when: "'lead' in subject.properties.jobs"}]
actions:
  small_refund:
    object: refund
    assignees: {roles: [agent]}
    grants: [{type: refund, operations: [pay], when: resource.properties.amount <= 500}]
  large_refund:
    object: refund
    ttl: 1h
    request: {by: {roles: [agent]}, approvers: {roles: [lead]}}
    grants: [{type: refund, operations: [pay]}]
logins:
  staff:                             # examples/recipes/login stands in for this provider
    issuer: https://login.example.com
    audiences: [recipes]
    jwks: login.jwks
