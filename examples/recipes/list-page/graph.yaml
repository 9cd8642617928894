objects:
  - {id: "user:ana"}
  - {id: "customer:harbour"}
  - {id: "customer:mill"}
