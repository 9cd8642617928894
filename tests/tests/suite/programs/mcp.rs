//! An MCP server behind a gateway.

use hallpass_tests::{Broker, Deployment, Reply, StoreKind};
use jsonwebtoken::Algorithm;
use serde_json::{Value, json};

use super::token_of;
use crate::enforce::provider::{Provider, login};
use crate::enforce::sales::verdict;
use crate::evidence::{POLICY, assert_prints, assign, support_team, write};
use crate::gateways::gateway::{Gateway, Program};

const RESOURCE: &str = "https://app.example.com/mcp";
const CALL: [&str; 3] = ["MCP-Protocol-Version: 2026-07-28", "Mcp-Method: tools/call", "Mcp-Name: get"];

fn with_route(broker: &Broker, changes: Value) -> Reply {
    let headers = json!({"Mcp-Method": "tools/call", "Mcp-Name": "get", "Mcp-Param-Id": "{id}"});
    let usual = json!({
        "method": "POST", "path": "/mcp", "headers": headers, "audience": RESOURCE, "operation": "read", "object": "customer:{id}",
    });
    broker.put_policy(&format!("{POLICY}  - {}\n", crate::enforce::jwt::changed(&usual, changes)))
}

/// With a token for the agent.
fn start(provider: &Provider) -> (Deployment, String) {
    let team = support_team(StoreKind::Embedded, &provider.flags(&[]));
    with_route(team.writer(), json!({})).ok();
    let token = agent_token(team.writer());
    (team, token)
}

fn agent_token(broker: &Broker) -> String {
    token_of(broker.call("POST /v1/tickets/T/token", json!({"actor": "agent:bot", "audience": RESOURCE})))
}

fn judge(broker: &Broker, token: &str, headers: &[&str]) -> String {
    let request = broker.anonymous("GET /v1/gateway/nginx").bearer_auth(token).header("X-Original-Method", "POST");
    let headers = headers.iter().map(|line| line.split_once(": ").unwrap()).chain([("X-Original-URI", "/mcp")]);
    verdict(&Reply::to(headers.fold(request, |request, (name, value)| request.header(name, value))))
}

#[test]
fn each_gateway_serves_the_metadata_and_names_the_agent() {
    let (team, token) = start(&Provider::in_file(Algorithm::ES256));
    let broker = team.writer();
    for program in [Program::Nginx, Program::Envoy, Program::Traefik, Program::Caddy] {
        let gateway = Gateway::start(program, broker);
        let call = [&CALL[..], &["Mcp-Param-Id: 1", "X-Hallpass-Actor: agent:forged"]].concat();
        assert_eq!(gateway.passes(&token, "POST /mcp", &call).header("x-hallpass-actor"), "agent:bot", "{program:?}");
        assert_eq!(gateway.passes(&broker.token("T"), "GET /customers/1", &call).header("x-hallpass-actor"), "");

        let path = "/.well-known/oauth-protected-resource/mcp";
        for (token, error) in [("", ""), (&*broker.token("T"), r#", error="invalid_token""#)] {
            let expected =
                format!(r#"Bearer realm="hallpass"{error}, resource_metadata="https://app.example.com{path}""#);
            assert_eq!(gateway.stops(token, "POST /mcp", &call).header("www-authenticate"), expected, "{program:?}");
        }
        let found = Reply::to(crate::sites::request(
            &format!("http://127.0.0.1:{}", gateway.port),
            &format!("GET {path}"),
            &[],
        ));
        let found = found.ok();
        assert_eq!(json!([found["resource"], found["authorization_servers"]]), json!([RESOURCE, [broker.url()]]));
        gateway.stops("", &format!("GET {path}/../../../readyz"), &[]);
    }
    broker.get("/.well-known/oauth-protected-resource").refused(404, "not_found");
}

#[test]
fn a_call_passes_only_if_its_version_its_id_and_its_audience_are_beyond_doubt() {
    let provider = Provider::in_file(Algorithm::ES256);
    let (team, token) = start(&provider);
    let broker = team.writer();
    for version in ["MCP-Protocol-Version: 2025-11-25", "MCP-Protocol-Version: 2099-01-01", "Other: header"] {
        assert_eq!(judge(broker, &token, &[version, CALL[1], CALL[2], "Mcp-Param-Id: 1"]), "403 ambiguous_request");
    }
    let with_id =
        |token: &str, id: &str| judge(broker, token, &[&CALL[..], &[&format!("Mcp-Param-Id: {id}")]].concat());
    assert_eq!(with_id(&token, "=?base64?MQ==?="), "allowed");
    assert_eq!(broker.gateway(&token, "GET /customers/1").status, 401);
    assert_eq!(with_id(&provider.login("ana"), "1"), "401 invalid_token");
    assert_eq!(with_id(&login(&provider.key, json!({"sub": "ana", "aud": ["crm", RESOURCE]})), "1"), "allowed");

    // A server whose tool takes a number would act on customer 2.
    for (id, expected) in [("007", "allowed"), ("02", "403 ambiguous_request"), ("2.0", "403 ambiguous_request")] {
        write(broker, json!({"objects": [{"id": format!("customer:{id}")}]}));
        assign(broker, "T", json!({"object": format!("customer:{id}")}));
        assert_eq!(with_id(&agent_token(broker), id), expected, "{id}");
    }
    assert_eq!(with_id(&agent_token(broker), "09"), "403 ambiguous_request");

    for headers in [
        json!({"Mcp-Name": "get", "Mcp-Param-Id": "{id}"}),
        json!({"Mcp-Method": "tools/call", "Mcp-Param-Id": "{id}"}),
        json!({"MCP-Protocol-Version": "2025-11-25", "X-Id": "{id}"}),
        json!({"Mcp-Method": "tools/call", "Mcp-Name": "{id}", "MCP-Protocol-Version": "2025-11-25"}),
    ] {
        with_route(broker, json!({"headers": headers})).refused(422, "invalid_policy");
    }
}

#[test]
fn the_routes_are_held_against_the_tool_list() {
    let (team, _) = start(&Provider::in_file(Algorithm::ES256));
    let (broker, file) = (team.writer(), team.writer().folder.path().join("tools.json"));
    let check = |properties: Value, flags: &str, code, part| {
        let tools = json!([{"name": "get", "inputSchema": {"type": "object", "properties": properties}}]);
        std::fs::write(&file, json!({"jsonrpc": "2.0", "id": 1, "result": {"tools": tools}}).to_string()).unwrap();
        assert_prints(broker, &format!("route mcp {}{flags}", file.display()), code, &[part]);
    };
    let marked = |kind: &str| json!({"type": kind, "x-mcp-header": "ID"});
    let (not_bound, free) =
        ("reads `mcp-param-id`, which is not bound", json!({"id": marked("string"), "as": {"type": "string"}}));
    check(json!({"id": marked("string")}), " --strict", 0, "bound get: `id` by `mcp-param-id` in routes[4]");
    check(json!({"id": {"type": "string"}}), "", 1, not_bound);
    check(json!({"id": marked("number")}), "", 1, not_bound);
    check(json!({"id": marked("string"), "ids": {"type": "array", "items": marked("string")}}), "", 1, not_bound);
    check(free.clone(), "", 0, "`as` is not bound by routes[4]");
    check(free, " --strict", 1, "`as` is not bound by routes[4]");
    let nested = json!({"id": marked("string"), "as": {"properties": {"a": {}}, "allOf": [{"properties": {"b": {}}}]}});
    check(nested, "", 0, "`as.(whatever allOf adds)` is not bound");
    check(json!({}), " --path /other", 2, "has no such route");

    let policy = broker.get("/v1/policy").ok();
    for (wider, fault) in [
        (json!({"host": "app.example.com", "path": "/mcp"}), "without MCP's headers"),
        (json!({"host": "app.example.com", "path": "/mcp", "headers": {"X-Debug": "1"}}), "names no `Mcp-Method`"),
    ] {
        let (mut policy, usual) = (policy.clone(), json!({"method": "POST", "allow": "signed_in"}));
        policy["routes"].as_array_mut().unwrap().push(crate::enforce::jwt::changed(&usual, wider));
        broker.call("PUT /v1/policy", policy).ok();
        check(json!({"id": marked("string")}), "", 1, fault);
    }
}

#[test]
fn the_example_agent_reads_its_tickets_customer_and_nothing_else() {
    crate::manual::run_script("agent_story.py", &[]);
}
