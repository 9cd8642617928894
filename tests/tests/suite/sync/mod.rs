//! Several sources feed one graph: named imports, SQL, LDAP and SCIM.

mod absences;
mod ldap;
mod leavers;
mod scim;
mod scim_groups;
mod sources;
mod sql;
mod tables;
mod writes;

use std::process::Command;

use hallpass_tests::{Broker, Deployment, StoreKind, encoded};
use serde_json::{Value, json};

use crate::rules::asking::Asking;

fn policy() -> Value {
    let on_orders = |operation: &str| json!([{"type": "order", "operations": [operation]}]);
    let mut refund = on_orders("refund");
    refund[0]["when"] = json!("resource.properties.amount <= 500");
    json!({
        "version": 1,
        "types": {"user": {}, "group": {}, "org_unit": {}, "order": {"operations": ["read", "refund", "edit"]}},
        "relations": ["member", "reports_to", "reads", "deputy"],
        "self_service": {"absence": true},
        "roles": {
            "reader": {"held_by": [{"path": "member*/reads"}], "grants": on_orders("read")},
            "staff": {"held_by": [{"when": "true"}], "grants": refund},
        },
        "actions": {"work": {"object": "order", "grants": on_orders("edit")}},
    })
}

/// With the policy and `order:1`, which every active user may refund.
fn start(store: StoreKind) -> Deployment {
    filled(Deployment::start(store))
}

fn filled(deployment: Deployment) -> Deployment {
    deployment.writer().call("PUT /v1/policy", policy()).ok();
    deployment.writer().write_graph(json!({"objects": [{"id": "order:1", "attributes": {"amount": 5}}]}));
    deployment
}

fn is_let_in(broker: &Broker, user: &str) -> bool {
    broker.allows(&format!("user:{user}"), "refund", "order:1")
}

/// Null if the object is not stored.
fn attributes(broker: &Broker, id: &str) -> Value {
    broker.get(&format!("/v1/objects/{}", encoded(id))).body["attributes"].take()
}

/// Each as `from to`, in order.
fn relations(broker: &Broker, name: &str) -> Vec<String> {
    let all = broker.list(&format!("/v1/relations?relation={name}")).into_iter();
    let mut all =
        Vec::from_iter(all.map(|it| format!("{} {}", it["from"].as_str().unwrap(), it["to"].as_str().unwrap())));
    all.sort();
    all
}

/// All that it printed. It must exit with `code`.
#[track_caller]
fn exits(code: i32, command: &mut Command) -> String {
    let output = command.output().unwrap();
    let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert_eq!(output.status.code(), Some(code), "{printed}");
    printed
}

/// `hallpass import` with a file for each text.
fn import(broker: &Broker, flags: &str, files: &[&str]) -> Command {
    let mut command = broker.cli(&["import"]);
    for (number, text) in files.iter().enumerate() {
        let path = broker.folder.path().join(number.to_string());
        std::fs::write(&path, text).unwrap();
        command.arg(path);
    }
    command.args(flags.split_whitespace());
    command
}

/// The store's records, apart from what reading them adds: the export's own event, and the counts of uses.
fn whole_store(broker: &Broker) -> Vec<String> {
    let mut lines = crate::faults::rig::backup_file::BackupFile::export(broker).0;
    let is_of_reading = |line: &str| {
        [r#"["settings","audit"#, r#"["settings","usage"#, r#"["settings","key_use"#, r#"["archive","usage/"#]
            .iter()
            .any(|start| line.starts_with(start))
            || line.contains("the store was exported")
    };
    lines.retain(|line| line.starts_with('[') && !is_of_reading(line));
    lines.sort();
    lines
}
