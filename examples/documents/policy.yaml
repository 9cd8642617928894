# Shared folders and documents. Rights come down from a folder, and reach people through nested groups.
version: 1

types:
  user: {}
  group: {}
  folder:
    operations: [list, add]
    implies: {add: [list]}
  document:
    operations: [read, comment, edit, share, delete]
    implies: {edit: [comment], comment: [read], share: [read], delete: [read]}

relations: [member, owns, edits, views, barred_from]

roles:
  owner:
    held_by: [{path: owns/^parent*}]
    grants:
      - {type: document, operations: [share], also: [employee]}
      - {type: document, operations: [delete]}
  editor:
    held_by:
      - role: owner
      - path: member*/edits/^parent*
    grants:
      - {type: document, operations: [edit]}
      - {type: folder, operations: [add]}
  viewer:
    held_by:
      - role: editor
      - path: member*/views/^parent*
    grants:
      - {type: document, operations: [read]}
      - {type: document, operations: [comment], unless: [guest]}
      - {type: folder, operations: [list]}
  employee:
    held_by: [{when: "subject.properties.email.lowerAscii().endsWith('@example.com')"}]
  guest:
    held_by: [{when: "!subject.properties.email.lowerAscii().endsWith('@example.com')"}]
  barred:
    held_by: [{path: (barred_from|member+/barred_from)/^parent*}]
  counsel:
    held_by: [{when: "sets.intersects(subject.properties.teams, ['legal', 'compliance'])"}]

actions:
  repair_document:
    object: document
    ttl: 2h
    grants: [{type: document, operations: [edit], also: [employee]}]

forbid:
  # Someone with a conflict of interest stays out, whatever is shared with them.
  - {name: conflict_of_interest, roles: [barred]}
  - name: legal_hold
    type: document
    operations: [edit, delete]
    when: resource.properties.?hold.orValue(false)
    except: [counsel]
