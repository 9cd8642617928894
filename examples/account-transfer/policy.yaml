# A bank moves money for a client. This policy breaks one of its own patterns on purpose: see README.md.
version: 1

types:
  user: {}
  transfer: {operations: [handle]}

roles:
  system: {}
  customer_representative: {}
  financial_clerk: {}
  financial_accountant: {authority: 1}
  banking_specialist: {authority: 1}
  risk_analyst: {authority: 1}
  financial_manager: {authority: 2}
  risk_manager: {authority: 2}
  senior_financial_manager: {authority: 3}

actions:
  work:
    object: transfer
    only_in_process: true
    grants: [{type: transfer, operations: [handle]}]

processes:
  account_transfer:
    tasks:
      t1:
        name: Receive the instruction
        action: work
        category: acquire
        roles: [customer_representative]
        next: [t2]
      t2:
        name: Record the instruction
        action: work
        category: record
        roles: [customer_representative]
        next: [t3]
      t3:
        name: Check that it is complete
        action: work
        category: inspect
        roles: [financial_clerk]
        next: {complete: [t4], incomplete: [t5]}
      t4:
        name: Check the limit
        action: work
        category: inspect
        roles: [financial_accountant]
        next: {within: [t6], exceeded: [t7]}
      t5:
        name: Note what to tell the client about the gaps
        action: work
        category: prepare
        roles: [financial_clerk]
        next: [t15]
      t6:
        name: Check the funds
        action: work
        category: inspect
        roles: [banking_specialist]
        next: {available: [t10a, t10b], short: [t9]}
      t7:
        name: Ask for authorisation
        action: work
        category: requisition
        roles: [financial_accountant]
        next: [t8]
      t8:
        name: Authorise the transfer
        action: work
        category: approve
        roles: [financial_manager]
        next: {granted: [t6], refused: [t9]}
      t9:
        name: Assess the risk
        action: work
        category: inspect
        roles: [risk_analyst]
        next: [t13]
      t10a:
        name: Make the business entry
        action: work
        category: record
        roles: [financial_accountant]
        next: [t11]
      t10b:
        name: Make the fee entry
        action: work
        category: record
        roles: [financial_clerk]
        next: [t11]
      t11:
        name: Post the entries
        action: work
        category: administer
        roles: [system]
        next: [t12]
      t12:
        name: Note what to tell the client about the entries
        action: work
        category: prepare
        roles: [financial_clerk]
        next: [t15]
      t13:
        name: Decide on the risk
        action: work
        category: approve
        roles: [risk_manager]
        next: {small: [t10a, t10b], large: [t14]}
      t14:
        name: Write the risk report
        action: work
        category: report
        roles: [risk_analyst]
        next: [t15]
      t15:
        name: Summarise the transfer
        action: work
        category: report
        roles: [system]
        next: [t16]
      t16:
        name: Sign off
        action: work
        category: approve
        roles: [senior_financial_manager]
        next: [t17]
      t17:
        name: Tell the client
        action: work
        category: transmit
        roles: [customer_representative]
    subprocesses:
      authorisation: {tasks: [t7, t8], patterns: [no_role_twice]}
      accounting_entry: {tasks: [t10a, t10b, t11]}
      risk_evaluation: {tasks: [t9, t13, t14]}
    patterns:
      - tasks_have_role_and_category
      - no_role_twice_when: consecutive
      - no_role_in_both: [authorisation, risk_evaluation]
      - no_role_twice_in_category: approve
      - no_role_twice_in_category: inspect
      - min_tasks: {category: approve, count: 1}
      - rising_authority: approve
      - rising_authority: inspect
      - min_authority: {category: approve, role: senior_financial_manager}
