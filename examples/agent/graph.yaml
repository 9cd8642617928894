objects:
  - {id: "user:ana"}
  - {id: "agent:helper"}
  - {id: "customer:acme"}
  - {id: "customer:acme-köln"}
  - {id: "customer:globex"}
relations:
  - {from: "customer:acme-köln", relation: parent, to: "customer:acme"}
  - {from: "user:ana", relation: account_manager, to: "customer:acme"}
  - {from: "user:ana", relation: account_manager, to: "customer:globex"}
  - {from: "agent:helper", relation: support_agent, to: "customer:acme"}
