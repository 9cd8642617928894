# A made-up help desk with the URLs of an ordinary web site. Agents see a customer only while they work on a case.
version: 1

types:
  user: {}
  desk: {operations: [administer]}
  customer:
    operations: [read, export, edit, delete]
    implies: {edit: [read], export: [read]}

roles:
  supervisor:
    grants:
      - {type: desk, operations: [administer]}
      - {type: customer, operations: [edit, export, delete], path: below}

actions:
  handle_case:
    object: customer
    grants: [{type: customer, operations: [edit]}]

logins:
  staff:
    issuer: https://login.example.com
    subject: {claim: sub, accounts: login}
    client:
      id: hallpass
      secret: {env: OIDC_SECRET}
      sites: ["http://127.0.0.1:8080"]

routes:
  - {method: [GET, HEAD], path: "/static/*", allow: anyone}
  - {method: [GET, HEAD], path: /favicon.ico, allow: anyone}
  - {method: [GET, HEAD], path: /, allow: signed_in}
  # A gateway cannot leave rows out of a list. The back end must ask about them itself.
  - {method: GET, path: /customers/, allow: signed_in}
  - {method: GET, path: /customers/search/, allow: signed_in}
  - {method: GET, path: "/customers/{id}/", operation: read, object: "customer:{id}"}
  - {method: GET, path: "/customers/{id}.csv", operation: export, object: "customer:{id}"}
  - {method: [GET, POST], path: "/customers/{id}/edit/", operation: edit, object: "customer:{id}"}
  - {method: POST, path: "/customers/{id}/?do=delete", operation: delete, object: "customer:{id}"}
  - {method: "*", path: "/admin/*", operation: administer, object: "desk:main"}
