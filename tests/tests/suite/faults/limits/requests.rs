//! Bodies, ids, attributes, batches, pages and keys.

use hallpass_tests::{Broker, Reply, StoreKind};
use serde_json::{Value, json};

use super::nested;
use crate::faults::rig::backup_file::{BackupFile, upload};
use crate::faults::rig::socket::{Socket, head};
use crate::faults::rig::{heavy, sales};

#[test]
fn bodies() {
    let deployment = sales::deployment(StoreKind::Embedded);
    let broker = deployment.writer();
    let announce =
        |line, bytes: u64| Socket::open(broker).send(head(line, &format!("Content-Length: {bytes}\r\n"))).status();
    assert_eq!(announce("PUT /v1/tickets/t", (1 << 20) + 1), Some(413));
    assert_eq!(announce("POST /v1/graph", (64 << 20) + 1), Some(413));
    assert_eq!(announce("POST /v1/restore", (64 << 30) + 1), Some(413));
    let padded = |bytes: usize| {
        let ticket = sales::ticket().to_string();
        std::io::Cursor::new(" ".repeat(bytes - ticket.len()) + &ticket)
    };
    let chunked =
        |bytes| Reply::to(broker.request("PUT /v1/tickets/t").body(reqwest::blocking::Body::new(padded(bytes))));
    chunked(1 << 20).ok();
    chunked((1 << 20) + 1).refused(413, "body_too_large");
    let introspect =
        |bytes: usize| Reply::to(broker.request("POST /oauth/introspect").form(&[("token", "x".repeat(bytes - 6))]));
    assert_eq!(introspect(64 << 10).ok()["active"], false);
    assert_eq!(introspect((64 << 10) + 1).body["code"], "body_too_large");

    for depth in [129, 100_000] {
        let deep = format!(r#"{{"context":{{"a":{}{}}}}}"#, "[".repeat(depth), "]".repeat(depth));
        Reply::to(broker.request("PUT /v1/tickets/t").body(deep)).refused(400, "invalid_request");
    }
}

#[test]
fn ids_batches_and_uris() {
    let deployment = sales::deployment(StoreKind::Embedded);
    let broker = deployment.writer();
    let store = |id: String| broker.call("POST /v1/graph", json!({"objects": [{"id": id}]}));
    store(format!("user:{}", "é".repeat(256))).ok();
    store(format!("user:{}x", "é".repeat(256))).refused(400, "invalid_request");
    store(format!("{}:x", "t".repeat(128))).refused(422, "unknown_type");
    store(format!("{}:x", "t".repeat(129))).refused(400, "invalid_request");
    sales::grant(broker, &"t".repeat(512));
    broker.call(&format!("PUT /v1/tickets/{}", "t".repeat(513)), sales::ticket()).refused(400, "invalid_request");

    let batch =
        |size| broker.call("POST /access/v1/evaluations", json!({"evaluations": vec![sales::about_the_grant(); size]}));
    assert_eq!(batch(1_000).ok()["evaluations"], json!(vec![json!({"decision": true}); 1_000]));
    batch(1_001).refused(400, "invalid_request");

    let token = broker.token(&"t".repeat(512));
    let through_gateway =
        |bytes: usize| broker.gateway(&token, &format!("GET /deals/1001?{}", "q".repeat(bytes - 12))).status;
    assert_eq!([16 << 10, (16 << 10) + 1].map(through_gateway), [200, 403]);
}

#[test]
fn attributes_properties_and_contexts() {
    let deployment = sales::deployment(StoreKind::Embedded);
    type Place = fn(&mut Value) -> &mut Value;
    let places: [(&str, Value, Place); 4] = [
        ("POST /v1/graph", json!({"objects": [{"id": "user:new"}]}), |body| &mut body["objects"][0]["attributes"]),
        ("PUT /v1/tickets/t", sales::ticket(), |body| &mut body["context"]),
        ("POST /access/v1/evaluation", sales::about_the_grant(), |body| &mut body["context"]),
        ("POST /access/v1/evaluation", sales::about_the_grant(), |body| &mut body["subject"]["properties"]),
    ];
    for (line, mut body, place) in places {
        let mut send = |value| {
            *place(&mut body) = value;
            deployment.writer().call(line, body.clone())
        };
        send(nested(32)).ok();
        send(json!({"a": "x".repeat(63 << 10)})).ok();
        send(nested(33)).refused(422, "limit_exceeded");
        send(json!({"a": "x".repeat(64 << 10)})).refused(422, "limit_exceeded");
    }
}

#[test]
fn api_keys_and_pages() {
    let (_turn, broker) = (heavy(), Broker::start(&[]));
    let create = || broker.call("POST /v1/keys", json!({"name": "k", "scopes": ["decide"]}));
    let id = create().ok()["id"].as_str().unwrap().to_owned();
    let mut backup = BackupFile::export(&broker);
    let (key, record) = backup.records("settings").into_iter().find(|(key, _)| key.ends_with(&id)).unwrap();
    backup.multiply(&format!(r#"["settings","{key}""#), 9_998, |line, n| {
        line.replace(&id, &n.to_string()).replace(record["sha256"].as_str().unwrap(), &format!("{n:064x}"))
    });
    upload(&broker, backup.text()).ok();
    create().ok();
    create().refused(422, "limit_exceeded");
    broker.call("DELETE /v1/keys/0", json!({})).ok();
    create().ok();

    let page = broker.get("/v1/keys?limit=20000").ok();
    assert_eq!((page["items"].as_array().unwrap().len(), page["next"].is_string()), (10_000, true));
}
