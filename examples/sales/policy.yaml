# A sales team: people evaluate deals that their roles alone would not let them open.
version: 1

types:
  user: {}
  org_unit: {}
  sales_deal: {operations: [retrieve]}
  evaluation: {operations: [create]}
  customer:
    operations: [access, edit]
    implies: {edit: [access]}
  product:
    operations: [display, access, edit]
    implies: {edit: [access], access: [display]}

relations: [buyer, line_item]

roles:
  account_owner:
    grants: [{type: customer, operations: [edit]}]
  product_manager:
    grants: [{type: product, operations: [edit]}]

actions:
  evaluate_deal:
    object: sales_deal
    ttl: 4h
    grants:
      - {type: sales_deal, operations: [retrieve]}
      - {type: evaluation, operations: [create], path: below}
      - {type: customer, operations: [access], path: buyer}
      - {type: product, operations: [access], path: line_item}
      # Everything that the deal's own region sells, for comparison.
      - {type: product, operations: [display], path: up(org_unit)/below}

routes:
  - {method: [GET, HEAD], path: "/deals/{id}", operation: retrieve, object: "sales_deal:{id}"}
  - {method: POST, path: "/deals/{id}/evaluations", operation: create, object: "evaluation:new", parent: "sales_deal:{id}"}
  - {method: GET, path: "/customers/{id}", operation: access, object: "customer:{id}"}
  - {method: PUT, path: "/customers/{id}", operation: edit, object: "customer:{id}"}
  - {method: GET, path: "/products/{id}", operation: display, object: "product:{id}"}
