version: 1
types:
  user: {}
  customer: {}
  order: {operations: [read]}
databases:
  shop: {url: {file: shop.url}}
object_views:
  order:
    database: shop
    query: SELECT id AS object_id, 'customer:' || customer_id AS parent, amount FROM orders
actions:
  help_customer:
    object: customer
    grants: [{type: order, operations: [read], path: below, when: resource.properties.amount <= 500}]
