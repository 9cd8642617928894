//! Bad input gets a problem document that names the cause, and changes nothing.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::Duration;

use hallpass_tests::{ADMIN_KEY, Broker, Reply, StoreKind, on_both_stores};
use serde_json::{Value, json};

use super::sales::{self, DEAL, MAYA, OMAR, act, assign, put, relation};

on_both_stores!(bad_tickets, bad_graph_writes, bad_policies);

const MIB: usize = 1 << 20;

fn changes_nothing(store: StoreKind, attempts: impl FnOnce(&Broker)) {
    let deployment = sales::start(store);
    let reader = deployment.reader();
    assign(deployment.writer(), "T", DEAL, MAYA);
    let lists = ["/v1/tickets", "/v1/objects", "/v1/objects/sales_deal:1001/relations", "/v1/keys", "/v1/audit"];
    let unused = |item| crate::enforce::jwt::changed(&item, json!({"last_used_at": null}));
    // An assignment that the rules forbid is itself worth an audit event.
    let list =
        |path| Vec::from_iter(reader.list(path).into_iter().filter(|item| item["kind"] != "refused").map(unused));
    let everything = || (reader.get("/v1/policy").ok(), lists.map(list));
    let before = everything();
    attempts(deployment.writer());
    assert_eq!(everything(), before);
}

#[track_caller]
fn assert_names(reply: Reply, status: u16, code: &str, cause: &str) {
    let detail = reply.refused(status, code);
    assert!(detail.contains(cause), "`{detail}` does not name `{cause}`");
}

fn bad_tickets(store: StoreKind) {
    changes_nothing(store, |broker| {
        let cases = [
            (json!({"asignee": OMAR}), 400, "invalid_request", "assignee"),
            (json!({"assignee": "omar"}), 400, "invalid_request", "assignee"),
            (json!({"ttl": "soon"}), 400, "invalid_request", "ttl"),
            (json!({"ttl": "0s"}), 400, "invalid_request", "ttl"),
            (json!({"sequence": "one"}), 400, "invalid_request", "sequence"),
            (json!({"action": "evaluate_dael"}), 422, "unknown_action", "evaluate_deal"),
            (json!({"object": "sales_deal:9"}), 422, "unknown_object", "sales_deal:9"),
            (json!({"object": "product:crane"}), 422, "wrong_object_type", "not `product`"),
            (json!({"assignee": "user:Omar"}), 422, "unknown_subject", "user:Omar"),
            (json!({"assignee": OMAR, "requester": OMAR}), 403, "duty_conflict", OMAR),
            (json!({"ttl": "15d"}), 422, "ttl_too_long", "15d"),
            (json!({"context": {"note": "x".repeat(70_000)}}), 422, "limit_exceeded", "context"),
        ];
        for (fields, status, code, cause) in cases {
            ["T", "new"].iter().for_each(|id| assert_names(put(broker, id, fields.clone()), status, code, cause));
        }
        assert_names(act(broker, "T", "complete", json!({"bye": OMAR})), 400, "invalid_request", "bye");
        assert_names(act(broker, "new", "complete", json!({})), 404, "unknown_ticket", "new");
    });
}

fn bad_graph_writes(store: StoreKind) {
    changes_nothing(store, |broker| {
        let dated = |from, until| json!({"from": DEAL, "relation": "buyer", "to": MAYA, "valid_from": from, "valid_until": until});
        let cases = [
            (relation("org_unit:sales", "parent", "product:crane"), 422, "cycle", "org_unit:sales"),
            (relation(DEAL, "parent", DEAL), 422, "cycle", DEAL),
            (relation(DEAL, "byer", MAYA), 422, "unknown_relation", "buyer"),
            (relation(DEAL, "buyer", "customer:nobody"), 422, "unknown_object", "customer:nobody"),
            (dated("2031-01-01T00:00:00Z", "2030-01-01T00:00:00Z"), 422, "invalid_relation", "valid_until"),
            (dated("tomorrow", "2030-01-01T00:00:00Z"), 400, "invalid_request", "valid_from"),
            (json!({"from": DEAL, "relation": "buyer", "to": MAYA, "untill": 1}), 400, "invalid_request", "untill"),
        ];
        let remove = json!({"objects": ["product:winch"], "relations": [relation(DEAL, "line_item", "product:crane")]});
        let write = |object: &str, relations: &[Value]| {
            broker
                .call("POST /v1/graph", json!({"remove": remove, "objects": [{"id": object}], "relations": relations}))
        };
        for (bad, status, code, cause) in cases {
            assert_names(write("user:new", &[bad]), status, code, cause);
        }
        assert_names(write("prodcut:new", &[]), 422, "unknown_type", "product");
    });
}

fn bad_policies(store: StoreKind) {
    changes_nothing(store, |broker| {
        let policy = sales::policy();
        for (right, wrong, suggestion) in [("path: buyer", "path: byer", "buyer"), ("ttl: 4h", "ttll: 4h", "ttl")] {
            let reply = broker.put_policy(&policy.replace(right, wrong));
            let line = policy.lines().position(|line| line.contains(right)).unwrap() + 1;
            let error = &reply.body["errors"][0];
            assert_eq!((&error["line"], &error["suggestion"]), (&json!(line), &json!(suggestion)), "{error}");
            reply.refused(422, "invalid_policy");
        }
        for text in ["", "{", "version: 2", "- a list"] {
            broker.put_policy(text).refused(422, "invalid_policy");
        }
    });
}

#[test]
fn malformed_requests() {
    changes_nothing(StoreKind::Embedded, |broker| {
        let deep = format!(r#"{{"context": {{"a": {}"#, "[".repeat(100_000));
        let bodies: [&[u8]; 6] = [b"{", b"[]", b"null", b"{} {}", b"{\"\xff\": 1}", deep.as_bytes()];
        for line in [
            "PUT /v1/tickets/T",
            "POST /v1/tickets/T/complete",
            "POST /v1/graph",
            "POST /v1/keys",
            "POST /access/v1/evaluation",
        ] {
            for body in bodies {
                let request = broker.request(line).header("Content-Type", "application/json");
                Reply::to(request.body(body.to_vec())).refused(400, "invalid_request");
            }
        }
        let body = json!({"action": "evaluate_deal", "object": DEAL});
        for id in ["x".repeat(513).as_str(), "a%00b", "a%0Ab", "%FF"] {
            broker.call(&format!("PUT /v1/tickets/{id}"), body.clone()).refused(400, "invalid_request");
        }
        for query in ["asignee=user:maya", "state=done", "limit=0", "limit=many", "cursor=%21"] {
            broker.get(&format!("/v1/tickets?{query}")).refused(400, "invalid_request");
        }
        broker.get("/v1/nothing").refused(404, "not_found");
        broker.call("DELETE /v1/tickets/T", json!({})).refused(405, "method_not_allowed");
    });
}

/// The client takes `seconds` to send the body, and reads only then.
fn assert_receives_413(method: &str, path: &str, size: usize, seconds: u32) {
    changes_nothing(StoreKind::Embedded, |broker| {
        const PIECES: u32 = 16;
        let (mut client, mut answer) = (TcpStream::connect(("127.0.0.1", broker.port)).unwrap(), String::new());
        let headers = format!("Host: localhost\r\nAuthorization: Bearer {ADMIN_KEY}\r\nContent-Length: {size}");
        write!(client, "{method} {path} HTTP/1.1\r\n{headers}\r\n\r\n").unwrap();
        for piece in vec![b' '; size].chunks(size.div_ceil(PIECES as usize)) {
            client.write_all(piece).unwrap();
            std::thread::sleep(Duration::from_secs(seconds.into()) / PIECES);
        }
        client.shutdown(Shutdown::Write).unwrap();
        client.read_to_string(&mut answer).unwrap();
        assert!(
            answer.starts_with("HTTP/1.1 413") && answer.contains(r#""code":"body_too_large""#),
            "{path}: {answer}"
        );
    });
}

#[test]
fn a_client_that_sends_a_whole_oversized_body_receives_the_refusal() {
    assert_receives_413("PUT", "/v1/tickets/T", MIB + 1, 0);
    assert_receives_413("PUT", "/v1/policy", 32 * MIB, 0);
}

#[test]
fn a_client_whose_oversized_upload_takes_seconds_receives_the_refusal() {
    assert_receives_413("POST", "/v1/graph", 64 * MIB + 1, 3);
}

#[test]
fn an_oversized_body_without_a_declared_length_is_refused() {
    changes_nothing(StoreKind::Embedded, |broker| {
        let body = reqwest::blocking::Body::new(std::io::Cursor::new(vec![b' '; MIB + 1]));
        Reply::to(broker.request("POST /v1/tickets/T/complete").body(body)).refused(413, "body_too_large");
    });
}
