//! The example's deployment, and short ways to look at it.

use hallpass_tests::{Broker, Deployment, StoreKind, encoded};
use serde_json::{Value, json};

use super::senders::Sender;

pub(super) fn start(store: StoreKind) -> Deployment {
    start_with(store, &[])
}

pub(super) fn start_with(store: StoreKind, flags: &[&str]) -> Deployment {
    Deployment::start_with(store, |command| _ = command.args(flags).envs(Sender::ALL.map(Sender::secret)))
        .with_example("webhooks")
}

/// Gives `user:WHO` a ticket on `repository:shop`, with further fields.
#[track_caller]
pub(super) fn assign(broker: &Broker, id: &str, who: &str, more: Value) -> Value {
    let mut spec = json!({"action": "fix_issue", "object": "repository:shop", "assignee": format!("user:{who}")});
    spec.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    broker.call(&format!("PUT /v1/tickets/{}", encoded(id)), spec).ok()
}

/// `user:maya` for a ticket that she holds, otherwise its state, or `unknown`.
pub(super) fn standing(broker: &Broker, id: &str) -> String {
    let reply = broker.get(&format!("/v1/tickets/{}", encoded(id)));
    if reply.status == 404 {
        return "unknown".into();
    }
    let ticket = reply.ok();
    let is_held = ticket["state"] == "assigned";
    assert_eq!(ticket["tuples"] != json!([]), is_held, "{ticket}");
    ticket[if is_held { "assignee" } else { "state" }].as_str().unwrap().to_owned()
}

pub(super) fn history(broker: &Broker, id: &str) -> Vec<Value> {
    broker.list(&format!("/v1/audit?ticket={}", encoded(id)))
}

/// One text field of each item.
pub(super) fn column<'a>(items: &'a [Value], field: &str) -> Vec<&'a str> {
    items.iter().map(|item| item[field].as_str().unwrap_or_default()).collect()
}

/// The exit code, standard output and standard error.
pub(super) fn run(broker: &Broker, arguments: &[&str]) -> (i32, String, String) {
    let output = broker.cli(arguments).current_dir(&broker.folder).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

/// Writes a file where [`run`] finds it.
pub(super) fn save(broker: &Broker, name: &str, content: impl AsRef<[u8]>) {
    std::fs::write(broker.folder.path().join(name), content).unwrap();
}

/// As Windows PowerShell saves a command's output.
pub(super) fn as_utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{}\r\n", text.replace('\n', "\r\n")).encode_utf16().flat_map(u16::to_le_bytes).collect()
}
