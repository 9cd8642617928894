//! The stream of ticket changes.

use std::io::{BufRead, BufReader, Lines};

use hallpass_tests::{ADMIN_KEY, Broker, Reply, StoreKind, eventually, on_both_stores};
use reqwest::blocking::Response;
use serde_json::{Value, json};

use super::team::{self, assign, history};

on_both_stores!(a_stream_resumes_on_any_broker, a_gap_is_announced, a_stream_ends_with_its_key_or_its_broker);

/// Reads as a browser's `EventSource` does.
struct Listener {
    lines: Lines<BufReader<Response>>,
    last_id: String,
}

impl Listener {
    fn open(broker: &Broker, key: &str, query: &str, last_id: &str) -> Self {
        let request = broker.anonymous(&format!("GET /v1/events{query}")).bearer_auth(key);
        let response = request.header("Last-Event-ID", last_id).send().unwrap();
        assert_eq!(response.headers()["content-type"], "text/event-stream");
        Self { lines: BufReader::new(response).lines(), last_id: last_id.to_owned() }
    }

    /// `assigned A` or `gap REASON`; nothing once the stream has ended in good order.
    fn next(&mut self) -> Option<String> {
        let mut name = String::new();
        loop {
            match self.lines.next()?.unwrap().split_once(": ") {
                Some(("id", id)) => id.clone_into(&mut self.last_id),
                Some(("event", event)) => event.clone_into(&mut name),
                Some(("data", data)) => {
                    let data: Value = serde_json::from_str(data).unwrap();
                    let text = |field: &str| data[field].as_str().unwrap();
                    return Some(match &*name {
                        "ticket" => format!("{} {}", text("kind"), text("ticket")),
                        other => format!("{other} {}", text("reason")),
                    });
                }
                _ => {}
            }
        }
    }

    fn take<const N: usize>(&mut self) -> [String; N] {
        std::array::from_fn(|_| self.next().unwrap())
    }
}

fn a_stream_resumes_on_any_broker(store: StoreKind) {
    let team = team::start(store);
    let (writer, reader) = (team.writer(), team.reader());
    assign(writer, "earlier", "maya", json!({}));
    let mut first = Listener::open(writer, ADMIN_KEY, "", "");
    let mut omars = Listener::open(reader, ADMIN_KEY, "?subject=user:omar", "");
    assign(writer, "A", "maya", json!({}));
    assert_eq!(first.take(), ["assigned A"]);
    assign(writer, "B", "omar", json!({}));
    assign(writer, "B", "maya", json!({}));
    writer.call("POST /v1/tickets/A/complete", json!({})).ok();
    assert_eq!(
        Listener::open(reader, ADMIN_KEY, "", &first.last_id).take(),
        ["assigned B", "reassigned B", "completed A"]
    );
    assert_eq!(omars.take(), ["assigned B", "reassigned B"]);
    assert_eq!(Listener::open(reader, ADMIN_KEY, "?ticket=A", "0").take(), ["assigned A", "completed A"]);
    Reply::to(reader.request("GET /v1/events").header("Last-Event-ID", "soon")).refused(400, "invalid_request");

    for foreign in ["2-0123456789ab", "9999-0123456789ab"] {
        let gap = Listener::open(reader, ADMIN_KEY, "", foreign).take();
        assert_eq!(gap, ["gap the store's history is no longer the one that was followed"]);
    }
}

fn a_gap_is_announced(store: StoreKind) {
    let team = team::start_with(store, &["--audit-retention", "2s"]);
    assign(team.writer(), "A", "maya", json!({}));
    eventually("the event is removed", || history(team.reader(), "A").is_empty());
    let mut listener = Listener::open(team.reader(), ADMIN_KEY, "", "0");
    assert_eq!(listener.take(), ["gap events were removed by retention"]);
    assign(team.writer(), "B", "maya", json!({}));
    assert_eq!(listener.take(), ["assigned B"]);
}

fn a_stream_ends_with_its_key_or_its_broker(store: StoreKind) {
    let mut team = team::start(store);
    let create = |scope: &str| team.writer().call("POST /v1/keys", json!({"name": scope, "scopes": [scope]})).ok();
    let (auditor, decider) = (create("audit"), create("decide"));
    let unfit = team.reader().anonymous("GET /v1/events").bearer_auth(decider["key"].as_str().unwrap());
    assert_eq!(Reply::to(unfit).status, 403);
    let mut listener = Listener::open(team.reader(), auditor["key"].as_str().unwrap(), "", "");
    team.writer().call(&format!("DELETE /v1/keys/{}", auditor["id"].as_str().unwrap()), json!({})).ok();
    assign(team.writer(), "A", "maya", json!({}));
    assert_eq!(listener.next(), None);

    let mut listener = Listener::open(team.writer(), ADMIN_KEY, "", "");
    team.writer().process.signal("TERM");
    assert_eq!(listener.next(), None);
    assert!(team.brokers[0].process.wait_for_exit().success());
}
