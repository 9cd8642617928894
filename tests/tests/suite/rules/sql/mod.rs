//! Role views over real PostgreSQL, MariaDB and SQLite databases.

mod aliases;
mod keys;
mod loading;
mod outage;
mod pooler;
mod rows;
mod tickets;

use hallpass_tests::{Deployment, StoreKind};
use serde_json::{Value, json};

use super::asking::Asking;
use super::database::Database;

const OWNERS: &str = "SELECT person AS user_id, file AS object_id FROM duty";
const DUTIES: &str = "CREATE TABLE duty (person text, file text); INSERT INTO duty VALUES ('ann', '1'), ('bob', '2');";

/// An `owner` comes from the query, and a `keeper` from the graph.
fn policy(query: &str) -> String {
    format!(
        "version: 1
databases:
  hr: {{url: {{env: HR_DATABASE_URL}}, timeout: 30s}}
role_views:
  duties:
    database: hr
    subject: user
    object: file
    query: {}
types:
  user: {{}}
  file: {{operations: [read, sign, seal]}}
  shelf: {{}}
roles:
  owner: {{precedence: 1, held_by: [{{sql: duties}}], grants: [{{type: file, operations: [read]}}]}}
  keeper: {{grants: [{{type: file, operations: [read]}}]}}
actions:
  sign: {{object: file, assignees: {{roles: [owner]}}, grants: [{{type: file, operations: [sign]}}]}}
  dust: {{object: shelf, assignees: {{roles: [owner]}}}}
  finish:
    object: file
    assignees: {{roles: [owner, keeper]}}
    grants:
      - {{type: file, operations: [sign]}}
      - {{type: file, operations: [seal], when: ticket.role == 'keeper'}}
routes:
  - {{method: POST, path: '/files/{{id}}', operation: sign, object: 'file:{{id}}'}}
",
        json!(query)
    )
}

/// Only the users are stored.
fn deploy(database: &Database, store: StoreKind, query: &str, users: &[&str]) -> Deployment {
    let deployment = database.deploy(store);
    deployment.writer().put_policy(&policy(query)).ok();
    let objects: Vec<_> = users.iter().map(|user| json!({"id": format!("user:{user}")})).collect();
    deployment.writer().write_graph(json!({"objects": objects}));
    deployment
}

/// Ann owns file 1 and Bob file 2.
fn ann_and_bob(database: &Database, store: StoreKind) -> Deployment {
    database.run(DUTIES);
    deploy(database, store, OWNERS, &["ann", "bob"])
}

fn keeps(user: &str, file: &str) -> Value {
    json!({"objects": [{"id": file}], "relations": [{"from": user, "relation": "keeper", "to": file}]})
}
