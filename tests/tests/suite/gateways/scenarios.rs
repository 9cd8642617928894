//! What every gateway configuration must do.

use hallpass_tests::{Reply, StoreKind, encoded};
use serde_json::{Value, json};

use super::site::{Gateway, Site};
use crate::core::sales::{DEAL, MAYA, act, assign, policy, write_graph};

/// Maya holds `T`; this is her token for it.
fn assigned(gateway: &Gateway, store: StoreKind) -> (Site, String) {
    let site = Site::start(gateway, store);
    assign(site.deployment.writer(), "T", DEAL, MAYA);
    let token = site.deployment.writer().token("T");
    (site, token)
}

/// The subject, ticket and roles that the back end saw. Gateways differ in whether they drop an empty header.
fn identity(echo: &Value) -> [&str; 3] {
    ["subject", "ticket", "roles"].map(|name| echo["headers"][format!("x-hallpass-{name}")].as_str().unwrap_or(""))
}

pub(super) fn passes_requests_only_while_the_ticket_is_assigned(gateway: &Gateway) {
    for store in [StoreKind::Embedded, StoreKind::Redis] {
        let (site, token) = assigned(gateway, store);
        assert_eq!(site.status(&token, "GET /deals/1001"), 200);
        act(site.deployment.writer(), "T", "complete", json!({})).ok();
        assert_eq!(site.status(&token, "GET /deals/1001"), 401);
        assert_eq!(site.back_end.served(), ["GET /deals/1001"]);
    }
}

pub(super) fn refuses_what_the_ticket_does_not_give(gateway: &Gateway) {
    let (site, token) = assigned(gateway, StoreKind::Embedded);
    let anonymous = Reply::to(site.request("GET /deals/1001"));
    assert_eq!((anonymous.status, anonymous.header("www-authenticate")), (401, Some(r#"Bearer realm="hallpass""#)));
    for line in ["GET /deals/1002", "DELETE /deals/1001", "GET /unrouted", "GET //deals/1001", "GET /deals%2F1001"] {
        assert_eq!(site.status(&token, line), 403, "{line}");
    }
    let with = |line, name, value| Reply::to(site.request(line).bearer_auth(&token).header(name, value)).status;
    assert_eq!(with("GET /deals/1002", "X-Original-URI", "/deals/1001"), 403);
    assert_eq!(with("GET /deals/1002", "X-Forwarded-Uri", "/deals/1001"), 403);
    assert_eq!(with("DELETE /deals/1001", "X-Original-Method", "GET"), 403);
    assert_eq!(with("DELETE /deals/1001", "X-Forwarded-Method", "GET"), 403);
    assert_eq!(with("GET /deals/1001", "X-HTTP-Method-Override", "DELETE"), 403);
    assert_eq!(site.back_end.served(), [""; 0]);
}

pub(super) fn replaces_the_clients_identity_headers(gateway: &Gateway) {
    let (site, token) = assigned(gateway, StoreKind::Embedded);
    for (line, roles) in [("GET /deals/1001", ""), ("PUT /customers/harbour", "account_owner")] {
        let request = site.request(line).bearer_auth(&token).header("X-Hallpass-Subject", "user:omar");
        let echo = Reply::to(request.header("X-Hallpass-Ticket", "other").header("X-Hallpass-Roles", "admin")).ok();
        assert_eq!(identity(&echo), [MAYA, "T", roles]);
    }
}

pub(super) fn passes_the_body_and_the_uri_unchanged(gateway: &Gateway) {
    let (site, token) = assigned(gateway, StoreKind::Embedded);
    let (line, body) = ("POST /deals/1001/evaluations?note=a%20b", "x".repeat(100_000));
    assert_eq!(Reply::to(site.request(line).bearer_auth(&token).body(body.clone())).ok()["body"], body);
    assert_eq!(site.back_end.served(), [line]);
}

pub(super) fn routes_by_host(gateway: &Gateway) {
    let (site, token) = assigned(gateway, StoreKind::Embedded);
    let route =
        r#"{method: GET, host: reports.test, path: "/sums/{id}", operation: retrieve, object: "sales_deal:{id}"}"#;
    site.deployment.writer().put_policy(&format!("{}  - {route}\n", policy())).ok();
    let ask = |host| Reply::to(site.request("GET /sums/1001").bearer_auth(&token).header("Host", host));
    assert_eq!(ask("reports.test").ok()["headers"]["host"], "reports.test");
    assert_eq!(ask("other.test").status, 403);
}

pub(super) fn carries_the_longest_ids(gateway: &Gateway) {
    let site = Site::start(gateway, StoreKind::Embedded);
    let (broker, id) = (site.deployment.writer(), "é".repeat(256));
    write_graph(broker, json!({"objects": [{"id": format!("user:{id}")}]}));
    assign(broker, &id, DEAL, &format!("user:{id}"));
    let echo = Reply::to(site.request("GET /deals/1001").bearer_auth(broker.token(&id))).ok();
    assert_eq!(identity(&echo), [&format!("user:{}", encoded(&id)), &encoded(&id), ""]);
}

pub(super) fn refuses_while_the_broker_is_down(gateway: &Gateway) {
    let (mut site, token) = assigned(gateway, StoreKind::Embedded);
    assert_eq!(site.status(&token, "GET /deals/1001"), 200);
    site.deployment.brokers[0].process.kill();
    assert_eq!(site.status(&token, "GET /products/crane"), gateway.status_without_broker);
    site.deployment.brokers[0].restart();
    assert_eq!(site.status(&token, "GET /products/winch"), 200);
    assert_eq!(site.back_end.served(), ["GET /deals/1001", "GET /products/winch"]);
}
