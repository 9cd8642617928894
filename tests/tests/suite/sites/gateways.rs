//! What each example gateway shows Hallpass and the back end of a site's requests.

use hallpass_tests::Reply;
use hallpass_tests::StoreKind::Embedded;
use serde_json::json;

use super::{Site, provider, request};
use crate::gateways::gateway::{Gateway, Program};

fn check(program: Program) {
    let address = if program == Program::Traefik { "X-Forwarded-For" } else { "X-Real-IP" };
    let mut site = Site::start(Embedded, &["--client-ip-header", address]);
    let gateway = Gateway::start(program, site.deployment.reader());
    let (url, host) = (format!("http://127.0.0.1:{}", gateway.port), format!("Host: 127.0.0.1:{}", gateway.port));
    site.change_policy(|policy| {
        policy["logins"]["staff"]["client"]["sites"] = json!([url]);
        policy["actions"]["handle_case"]["grants"][0]["when"] = "context.ip == '127.0.0.1'".into();
    });
    let headers = json!({"Mcp-Method": "tools/call", "Mcp-Name": "get_customer", "Mcp-Param-Id": "{id}"});
    site.add_routes(
        json!([{"method": "POST", "path": "/mcp", "headers": headers, "operation": "read", "object": "customer:{id}"}]),
    );
    let session = provider::sign_in(&site.provider, json!({}), |line, headers| Reply::to(request(&url, line, headers)));

    for (cookies, expected) in [(session.clone(), ""), (format!("a=1; {session}; {session}; b=2"), "a=1; b=2")] {
        let received = gateway.passes(
            "",
            "GET /customers/1/",
            &[&host, &format!("Cookie: {cookies}"), &format!("{address}: 10.0.0.1")],
        );
        assert_eq!(["cookie", "x-hallpass-subject"].map(|name| received.header(name)), [expected, "user:ana"]);
    }
    let received = gateway.passes(
        "",
        "GET /static/a.css",
        &[&host, "X-Hallpass-Subject: user:ben", "Cookie: hallpass_session=ended"],
    );
    assert_eq!(["cookie", "x-hallpass-subject"].map(|name| received.header(name)), ["", ""]);
    for cookies in [&["Cookie: a=1", "Cookie: hallpass_session=ended"][..], &["Cookie: hallpass_session=ended; a=1"]] {
        assert_eq!(
            gateway
                .passes("", "GET /static/a.css", &[&[&*host], cookies].concat())
                .header("cookie")
                .trim_end_matches([',', ';', ' ']),
            "a=1"
        );
    }
    let odd = "last=/hallpass_session; b=1,2";
    assert_eq!(gateway.passes("", "GET /static/a.css", &[&host, &format!("Cookie: {odd}")]).header("cookie"), odd);
    assert_ne!(gateway.stops("", "GET /console/../_hallpass/x", &[&host]).status(), 303);
    let api = gateway.stops("", "GET /customers/1/", &[&host, "Accept: application/json"]);
    assert_eq!((api.status(), &*api.header("www-authenticate")), (401, r#"Bearer realm="hallpass""#));
    for line in [
        "GET /_hallpass/../admin/",
        "GET /_hallpass/../readyz",
        "GET /readyz/../_hallpass/x",
        "GET /v1/gateway/nginx/denied",
    ] {
        gateway.stops("", line, &[&host]);
    }

    let (cookie, own) = (format!("Cookie: {session}"), format!("Origin: {url}"));
    let socket = [
        "Connection: Upgrade",
        "Upgrade: websocket",
        "Sec-WebSocket-Version: 13",
        "Sec-WebSocket-Key: c2l4dGVlbiBieXRlcyBvaw==",
    ];
    for (line, more) in [("POST /customers/1/edit/", &[][..]), ("GET /customers/1/", &socket)] {
        let received = gateway.passes("", line, &[&[&*host, &cookie, &own], more].concat());
        assert_eq!(received.header("upgrade"), if more.is_empty() { "" } else { "websocket" });
        assert_eq!(
            gateway.stops("", line, &[&[&*host, &cookie, "Origin: http://127.0.0.1:1"], more].concat()).status(),
            403
        );
    }

    site.add_routes(json!([{"method": "OPTIONS", "path": "/*", "allow": "anyone"}]));
    let preflight = Reply::to(request(&url, "OPTIONS /customers/2/", &[]));
    assert!([200, 204].contains(&preflight.status) && gateway.received.try_recv().is_err(), "{}", preflight.status);

    // Someone in many groups.
    let login = site.bearer(json!({"groups": "g".repeat(11_500)})).replace("Bearer ", "");
    let call = ["Mcp-Name: get_customer", "Mcp-Param-Id: 1"];
    let method = ["MCP-Protocol-Version: 2026-07-28", "Mcp-Method: tools/call"];
    gateway.passes(&login, "POST /mcp", &[method, call].concat());
    for headers in [&[call[0], "Mcp-Param-Id: 2"][..], &[call[0], call[1], "Mcp-Param-Id: 2"], &[call[0]]] {
        assert_eq!(gateway.stops(&login, "POST /mcp", &[&method, headers].concat()).status(), 403, "{headers:?}");
    }
}

#[test]
fn nginx() {
    check(Program::Nginx);
}

#[test]
fn envoy() {
    check(Program::Envoy);
}

#[test]
fn traefik() {
    check(Program::Traefik);
}

#[test]
fn caddy() {
    check(Program::Caddy);
}
