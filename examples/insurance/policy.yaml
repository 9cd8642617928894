version: 1
types:
  user: {}
  position: {}
  org_unit: {}
  unit_type: {}
  claim: {operations: [inspect, settle]}
  report: {operations: [read, write]}
relations: [occupies, instance_of, deputy, supervisor]
roles:
  report_reader:
    held_by:
      - query: Manager(*).(Now() - Manager.HiringYear) > 0.5 OR Manager(*).ReadFinancialReport==TRUE
    grants: [{type: report, operations: [read]}]
  report_writer:
    held_by:
      - query: Manager(Controlling) OR Clerk(Controlling).WriteFinancialReport==TRUE
    grants: [{type: report, operations: [write]}]
actions:
  inspect_claim:
    object: claim
    assignees: {query: "*(Claims Department Car Damages)"}
    grants: [{type: claim, operations: [inspect]}]
  settle_claim:
    object: claim
    assignees: {query: Manager(Claims Department Car Damages)}
    grants: [{type: claim, operations: [settle]}]
  approve_site_visit:
    object: claim
    assignees: {query: supervisor(initiator)}
    grants: [{type: claim, operations: [inspect]}]
processes:
  claim:
    tasks:
      inspect: {action: inspect_claim, next: [settle]}
      settle: {action: settle_claim}
    constraints:
      - distinct_users: [inspect, settle]
self_service:
  absence: true
  deputies: true
  deputies_among: Clerk(initiator) OR Manager(*)
