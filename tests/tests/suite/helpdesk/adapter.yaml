# Each user of adapter.rs gets another kind of plan.
version: 1

types:
  user: {}
  customer: {}
  order: {operations: [read]}

databases:
  shop: {url: {env: SHOP_DATABASE_URL}}

object_views:
  order:
    database: shop
    query: SELECT id AS object_id, 'customer:' || customer_id AS parent, amount, paid, region FROM orders

roles:
  reader:
    held_by: [{when: "subject.id in ['everything', 'but_blocked', 'but_large']"}]
    grants: [{type: order, operations: [read], unless: [blocked]}]
  blocked:
    held_by: [{path: blocked_from/^parent}]
  owner:
    grants: [{type: order, operations: [read], path: below}]
  by_columns:
    held_by: [{when: "true"}]
    grants:
      - {type: order, operations: [read], when: "subject.id == 'listed' && resource.properties.region in ['north', 'east']"}
      - {type: order, operations: [read], when: "subject.id == 'unlisted' && !(resource.properties.region in ['north', 'east'])"}
      - {type: order, operations: [read], when: "subject.id == 'unequal' && resource.properties.region != 'north'"}
      - {type: order, operations: [read], when: "subject.id == 'is_null' && resource.properties.region == null"}
      - {type: order, operations: [read], when: "subject.id == 'present' && has(resource.properties.region)"}
      - {type: order, operations: [read], when: "subject.id == 'between' && resource.properties.amount > 50 && resource.properties.amount <= 500"}
      - {type: order, operations: [read], when: "subject.id == 'outside' && (resource.properties.amount < 100 || resource.properties.amount >= 900)"}
      - {type: order, operations: [read], when: "subject.id == 'unpaid' && resource.properties.paid < resource.properties.amount"}
      - {type: order, operations: [read], when: "subject.id == 'by_id' && resource.id in ['2', '03', '4.0']"}

relations: [blocked_from]

forbid:
  - {name: large, type: order, when: "subject.id == 'but_large' && resource.properties.amount > 100"}

actions:
  help_customer:
    object: customer
    grants: [{type: order, operations: [read], path: below, when: resource.properties.amount <= 100}]
  check_order:
    object: order
    grants: [{type: order, operations: [read]}]
