# Leave and pay. Nobody is given a role: each follows from who occupies which position.
version: 1

types:
  user: {operations: [read_record, read_history, preview_record]}
  position: {}
  org_unit: {}
  leave_request: {operations: [create, decide]}
  pay_change: {operations: [create, decide, read]}

relations: [occupies, manages, serves, proposed_for, deputy]

databases:
  hr: {url: {env: HR_DATABASE_URL}, timeout: 10s}

role_views:
  hr_roles:
    database: hr
    subject: user
    object: user
    query: |
      SELECT id AS user_id, id AS object_id, 'own_record' AS role
      FROM person WHERE status IN ('active', 'on_leave')
      UNION ALL
      SELECT above.person_id, below.person_id, 'direct_manager'
      FROM occupancy AS above
      JOIN reporting_line AS line ON line.manager_position = above.position_id
      JOIN occupancy AS below ON below.position_id = line.managed_position
      WHERE above.since <= :as_of AND :as_of < above.until
        AND below.since <= :as_of AND :as_of < below.until

roles:
  own_record:
    precedence: 30
    held_by:
      - path: self
        when: subject.properties.status in ['active', 'on_leave']
        help: {en: It is their own record, de: Es ist die eigene Akte}
    grants: [{type: user, operations: [read_record]}]
  direct_manager:
    precedence: 10
    held_by:
      - path: occupies/manages/^occupies
        help: {en: Occupies the position that manages theirs, de: Hat die vorgesetzte Stelle inne}
    grants: [{type: user, operations: [read_record]}]

  # The same two rules, read from the database.
  own_record_by_sql:
    held_by: [{sql: hr_roles, sql_role: own_record}]
  direct_manager_by_sql:
    held_by: [{sql: hr_roles, sql_role: direct_manager}]

  hr_officer:
    precedence: 20
    held_by: [{path: occupies/serves/^parent/^occupies, help: Looks after their unit}]
    grants: [{type: user, operations: [read_record]}]
  incoming_manager:
    held_by: [{path: occupies/manages/^occupies, at: future}]
    grants: [{type: user, operations: [preview_record]}]
  proposed_manager:
    held_by: [{path: proposed_for/manages/^occupies}]
    grants: [{type: user, operations: [preview_record]}]
  former_manager:
    held_by: [{path: occupies/manages/^occupies, at: as_of}]
    grants: [{type: user, operations: [read_history]}]

actions:
  request_leave:
    object: user
    assignees: {roles: [own_record, direct_manager]}
    allow_requester: true
    grants: [{type: leave_request, operations: [create], path: below}]
  approve_leave:
    object: user
    assignees: {roles: [direct_manager, hr_officer]}
    allow_requester: true # a manager who enters a request may approve it
    grants: [{type: leave_request, operations: [decide], path: below}]
  view_pay:
    object: user
    views:
      planned_pay: {roles: [direct_manager, hr_officer]}
      current_pay: {roles: [own_record, direct_manager, hr_officer]}
    next: [change_pay]
  change_pay:
    object: user
    assignees: {roles: [direct_manager, hr_officer]}
    allow_requester: true
    grants: [{type: pay_change, operations: [create], path: below}]
  approve_pay:
    object: user
    assignees: {roles: [direct_manager, hr_officer]}
    grants: [{type: pay_change, operations: [decide], path: below}]
  read_pay_notice:
    object: user
    assignees: {roles: [own_record]}
    grants: [{type: pay_change, operations: [read], path: below}]

processes:
  leave:
    advance: auto
    tasks:
      request: {action: request_leave, next: [approve]}
      approve: {action: approve_leave, roles: [direct_manager], next: {approved: [], rejected: []}}
  pay_change:
    advance: auto
    tasks:
      propose:
        action: change_pay
        next: {ask_manager: [manager_approval], ask_hr: [hr_approval], notify: [notice]}
      manager_approval: {action: approve_pay, roles: [direct_manager]}
      hr_approval: {action: approve_pay, roles: [hr_officer]}
      notice: {action: read_pay_notice}
