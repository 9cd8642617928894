graph: graph.yaml

tests:
  - name: an owner is an editor and a viewer, all the way down
    steps:
      - allow: user:olga edit document:offer
      - allow: user:olga share document:offer
      - allow: user:olga list folder:merger

  - name: a group's groups share its rights
    steps:
      - allow: user:eli comment document:offer
      - deny: user:eli edit document:offer
      - deny: user:sam read document:handbook

  - name: a guest reads, and can neither comment nor share
    steps:
      - allow: user:gus read document:offer
      - deny: user:gus comment document:offer
      - graph: {relations: [{from: "user:gus", relation: owns, to: "document:handbook"}]}
      - allow: user:gus edit document:handbook
      - deny: user:gus share document:handbook

  - name: someone without an address counts as a guest
    steps:
      - graph: {objects: [{id: "user:eli"}]}
      - allow: user:eli read document:offer
      - deny: user:eli comment document:offer

  - name: a bar beats a share and a ticket
    steps:
      - ticket: {id: T-1, action: repair_document, object: "document:offer", assignee: "user:eli"}
      - allow: user:eli edit document:offer
      - graph: {relations: [{from: "group:design", relation: barred_from, to: "folder:merger"}]}
      - deny: user:eli edit document:offer
      - deny: user:eli read document:offer
      - allow: user:eli read document:handbook

  - name: only counsel changes a document on hold
    steps:
      - allow: user:olga read document:minutes
      - deny: user:olga edit document:minutes
      - deny: user:olga delete document:minutes
      - deny: {subject: "user:olga", operation: edit, object: "document:minutes", properties: {hold: false}}
      - allow: user:lena edit document:minutes
