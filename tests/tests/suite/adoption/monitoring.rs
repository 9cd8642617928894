//! Metrics and logs.

use hallpass_tests::{ADMIN_KEY, Broker, Deployment, Reply, StoreKind};
use serde_json::{Value, json};

use super::shell::assert_has;
use crate::core::sales::{DEAL, MAYA, assign};

fn scrape(broker: &Broker, key: &str) -> String {
    Reply::to(broker.anonymous("GET /metrics").bearer_auth(key)).ok().as_str().unwrap().to_owned()
}

#[test]
fn metrics_count_decisions_and_outlive_the_store() {
    let mut deployment = Deployment::start(StoreKind::Redis).with_example("sales");
    let broker = &deployment.brokers[0];
    let key = broker.call("POST /v1/keys", json!({"name": "prometheus", "scopes": ["metrics"]})).ok()["key"].take();
    let key = key.as_str().unwrap();
    assign(broker, "T", DEAL, MAYA);
    assert_eq!([MAYA, MAYA, "user:omar"].map(|user| broker.allows(user, "retrieve", DEAL)), [true, true, false]);
    assert_eq!(broker.gateway("no-token", "GET /deals/1001").status, 401);
    let text = scrape(broker, key);
    for line in [
        r#"hallpass_decisions_total{decision="allow",via="authzen"} 2"#,
        r#"hallpass_decisions_total{decision="deny",via="authzen"} 1"#,
        r#"hallpass_decisions_total{decision="deny",via="gateway"} 1"#,
        r#"hallpass_http_requests_total{route="/v1/tickets/{id}",status="200"} 1"#,
        r#"hallpass_http_request_duration_seconds_count{route="/access/v1/evaluation"} 3"#,
        "hallpass_live_tickets 1",
        "hallpass_store_up 1",
    ] {
        assert_has(&text, &format!("\n{line}\n"));
    }
    Reply::to(broker.anonymous("GET /metrics")).refused(401, "unauthorized");
    Reply::to(broker.anonymous("GET /v1/tickets").bearer_auth(key)).refused(403, "insufficient_scope");

    deployment.redis.as_mut().unwrap().process.kill();
    assert_has(&scrape(broker, key), "\nhallpass_store_up 0\n");
    Reply::to(broker.anonymous("GET /metrics").bearer_auth("another")).refused(503, "store_unavailable");
}

#[test]
fn no_request_adds_a_series() {
    let broker = Broker::start(&[]);
    let series_after = |numbers: std::ops::Range<u32>| {
        for n in numbers {
            for line in
                [format!("GET /page-{n}"), format!("GET /v1/tickets/{n}"), format!("M{n} /v1/gateway/envoy/{n}")]
            {
                Reply::to(broker.request(&line));
            }
            scrape(&broker, ADMIN_KEY);
        }
        scrape(&broker, ADMIN_KEY).lines().count()
    };
    assert_eq!(series_after(0..1), series_after(1..20));
}

#[test]
fn the_log_has_request_ids_and_no_secrets() {
    let verbose = |command: &mut std::process::Command| {
        _ = command.args(["--log-format", "json"]).env("HALLPASS_LOG", "hallpass=trace")
    };
    let deployment = Deployment::start_with(StoreKind::Embedded, verbose).with_example("sales");
    let broker = deployment.writer();
    let key = broker.call("POST /v1/keys", json!({"name": "app", "scopes": ["tickets"]})).ok()["key"].take();
    assign(broker, "T", DEAL, MAYA);
    let token = broker.token("T");
    broker.gateway(&token, "GET /deals/1001?password=hunter2").ok();
    Reply::to(broker.request("GET /v1/tickets/U?password=hunter2").header("X-Request-ID", "trace \"7\""));

    let log = broker.process.log();
    for secret in [ADMIN_KEY, key.as_str().unwrap(), &token, "hunter2"] {
        assert!(!log.contains(secret), "{log}");
    }
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let line = lines.iter().find(|line| line["request_id"] == "trace_\"7\"").unwrap();
    assert_eq!(
        json!([line["method"], line["route"], line["status"], line["code"]]),
        json!(["GET", "/v1/tickets/{id}", 400, "invalid_request"])
    );
    assert!(lines.iter().any(|line| line["route"] == "/v1/gateway/nginx" && line["level"] == "DEBUG"));
}
