# All of it is made up. It is added to the sales example. SITE stands for the address of the demo's web site.
policy:
  types:
    position: {}
    unit_type: {}
    sales_deal: {operations: [discount, approve, invoice]}
  relations: [occupies, instance_of, deputy, manages]
  roles:
    seller:
      authority: 1
      held_by: [{query: Seller(*)}]
    manager:
      authority: 2
      held_by: [{path: occupies/manages/^parent, help: Manages the region that the deal belongs to}]
      grants: [{type: sales_deal, operations: [retrieve]}]
    controller:
      authority: 2
      held_by: [{query: Controller(Finance)}]
    accountant:
      authority: 1
      held_by: [{query: Accountant(Finance)}]
  self_service: {absence: true, deputies: true}
  console:
    roles: {controller: [tickets, audit, decide]}
  routes:
    - {method: GET, path: /, allow: signed_in}
  actions:
    evaluate_deal:
      link: SITE/deals/{id}
      self_service: [claim, complete, release, renew, delegate]
    review_deal:
      title: Look at a deal
      object: sales_deal
      ttl: 1h
      max_ttl: 8h
      link: SITE/deals/{id}
      self_service: [complete]
      request: {by: {roles: [seller]}, approvers: {roles: [manager]}, emergency: {ttl: 15m}}
      grants:
        - {type: sales_deal, operations: [retrieve]}
        - {type: product, operations: [display], path: line_item}
    propose_discount:
      object: sales_deal
      ttl: 8h
      grants:
        - {type: sales_deal, operations: [retrieve, discount]}
        - {type: product, operations: [access], path: line_item}
    approve_discount:
      object: sales_deal
      ttl: 24h
      link: SITE/deals/{id}
      self_service: [complete, delegate]
      grants:
        - {type: sales_deal, operations: [retrieve, approve]}
        - {type: customer, operations: [access], path: buyer}
    invoice_deal:
      object: sales_deal
      ttl: 48h
      grants:
        - {type: sales_deal, operations: [retrieve, invoice]}
        - {type: customer, operations: [access], path: buyer}
  processes:
    discount:
      advance: auto
      start: [propose]
      tasks:
        propose: {action: propose_discount, category: prepare, roles: [seller], next: [approve]}
        approve:
          action: approve_discount
          category: approve
          roles: [manager]
          next: {accepted: [inspect, invoice], rework: [propose], rejected: []}
        inspect: {action: evaluate_deal, category: inspect, roles: [controller]}
        invoice: {action: invoice_deal, category: transmit, roles: [accountant]}
      patterns: [no_role_twice, {min_tasks: {category: approve, count: 1}}]
      constraints: [{distinct_users: [propose, approve]}, in_order]

objects:
  org_unit:company: {name: Liftwell}
  org_unit:finance: {name: Finance}
  unit_type:region: {name: Region}
  position:region-manager: {name: Manager}
  position:region-seller: {name: Seller}
  position:north-manager: {name: Manager}
  position:north-seller: {name: Seller}
  position:south-manager: {name: Manager}
  position:south-seller: {name: Seller}
  position:controller: {name: Controller}
  position:accountant: {name: Accountant}
  user:ines: {name: Inês, HiringYear: 2014}
  user:jonas: {name: Jonas, HiringYear: 2021}
  user:priya: {name: Priya, HiringYear: 2018}
  user:tomasz: {name: Tomasz, HiringYear: 2023}
  user:wen: {name: Wen, HiringYear: 2019}
  product:hoist: {}
  sales_deal:1003: {}

away: user:ines

relations:
  - [org_unit:sales, parent, org_unit:company]
  - [org_unit:finance, parent, org_unit:company]
  - [org_unit:north, instance_of, unit_type:region]
  - [org_unit:south, instance_of, unit_type:region]
  - [position:region-manager, parent, unit_type:region]
  - [position:region-seller, parent, unit_type:region]
  - [position:north-manager, parent, org_unit:north]
  - [position:north-seller, parent, org_unit:north]
  - [position:south-manager, parent, org_unit:south]
  - [position:south-seller, parent, org_unit:south]
  - [position:controller, parent, org_unit:finance]
  - [position:accountant, parent, org_unit:finance]
  - [position:north-manager, manages, org_unit:north]
  - [position:south-manager, manages, org_unit:south]
  - [user:ines, occupies, position:north-manager]
  - [user:maya, occupies, position:north-seller]
  - [user:jonas, occupies, position:south-manager]
  - [user:omar, occupies, position:south-seller]
  - [user:wen, occupies, position:south-seller]
  - [user:priya, occupies, position:controller]
  - [user:tomasz, occupies, position:accountant]
  - [user:ines, deputy, user:jonas]
  - [position:accountant, deputy, position:controller]
  - [product:hoist, parent, org_unit:north]
  - [sales_deal:1003, parent, org_unit:north]
  - [sales_deal:1003, buyer, customer:orchard]
  - [sales_deal:1003, line_item, product:hoist]

limited_relations:
  - {from: "user:jonas", relation: deputy, to: "user:wen", when: context.amount < 5000}
  - {from: "user:ines", relation: occupies, to: "position:south-seller", valid_from: "2014-04-01T00:00:00Z", valid_until: "2020-01-01T00:00:00Z"}

requests:
  - [PUT, /v1/tickets/DEAL-1, {action: evaluate_deal, object: "sales_deal:1001", assignee: "user:omar", requester: "user:ines"}]
  - [POST, /v1/tickets/DEAL-1/delegate, {by: "user:omar", to: "user:maya"}]
  - [PUT, /v1/tickets/DEAL-2, {action: evaluate_deal, object: "sales_deal:1002", assignee: "user:wen", ttl: 45m}]
  - [PUT, /v1/tickets/DEAL-3, {action: evaluate_deal, object: "sales_deal:1003"}]
  - [PUT, /v1/tickets/INVOICE-7, {action: invoice_deal, object: "sales_deal:1002", assignee: "user:tomasz"}]
  - [PUT, /v1/tickets/OFFER-12, {action: propose_discount, object: "sales_deal:1003", assignee: "user:maya", process: discount, task: propose, case: "1003"}]
  - [POST, /v1/tickets/OFFER-12/complete, {by: "user:maya"}]
