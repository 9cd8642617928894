# Each test adds the body of the process `p`.
version: 1
types:
  user: {}
  order: {operations: [handle]}
relations: [deputy]
roles:
  clerk: {}
  manager: {authority: 1, precedence: 200}
  director: {authority: 2, precedence: 300}
actions:
  work: {object: order, only_in_process: true, grants: [{type: order, operations: [handle]}]}
hooks:
  standard: {preset: standard, secret: {env: STANDARD_WEBHOOK_SECRET}}
processes:
  p:
