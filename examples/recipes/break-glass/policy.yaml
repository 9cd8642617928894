version: 1
types:
  user: {}
  database: {operations: [restart, drop]}
roles:
  on_call: {}
  owner: {}
actions:
  repair:
    object: database
    request:
      by: {roles: [on_call]}
      approvers: {roles: [owner]}
      emergency: {ttl: 30m}
    grants: [{type: database, operations: [restart]}]
logins:
  staff:                             # examples/recipes/login stands in for this provider
    issuer: https://login.example.com
    audiences: [recipes]
    jwks: login.jwks
