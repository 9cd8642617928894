# An agent sees a customer's orders only while they hold one of that customer's tickets.
version: 1

types:
  user: {}
  desk: {operations: [manage]}
  customer: {}
  order:
    operations: [read, refund]
    implies: {refund: [read]}

databases:
  helpdesk: {url: {env: HELPDESK_DATABASE_URL}}

object_views:
  order:
    database: helpdesk
    query: SELECT id AS object_id, 'customer:' || customer_id AS parent, cents FROM orders

roles:
  supervisor:
    grants:
      - {type: desk, operations: [manage]}
      - {type: order, operations: [refund], path: below}

actions:
  help_customer:
    object: customer
    grants:
      - {type: order, operations: [read], path: below}
      - {type: order, operations: [refund], path: below, when: resource.properties.cents <= 10000}

logins:
  staff:
    issuer: http://127.0.0.1:8082
    client: {id: hallpass, sites: ["http://127.0.0.1:8080"]}

routes:
  - {method: GET, path: "/static/*", allow: anyone}
  # The URL names the order, so the gateway judges this page alone.
  - {method: GET, path: "/orders/{id}", operation: read, object: "order:{id}"}
  # For these, the app asks Hallpass itself.
  - {method: GET, path: /, allow: signed_in}
  - {method: POST, path: /refunds, allow: signed_in}
  - {method: [GET, POST], path: /tickets, allow: signed_in}
  - {method: POST, path: "/tickets/{id}/assign", allow: signed_in}
  - {method: POST, path: "/tickets/{id}/close", allow: signed_in}
