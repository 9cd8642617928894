objects:
  - {id: "user:maya", attributes: {email: maya@example.com}}
  - {id: "customer:harbour"}
  - {id: "customer:mill"}
relations:
  - {from: "user:maya", relation: account_owner, to: "customer:harbour"}
