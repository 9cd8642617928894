//! The OpenAPI document, held against the running server.

use std::process::Command;

use hallpass_tests::{ADMIN_KEY, Broker, Reply, StoreKind};

use super::shell::assert_has;
use crate::core::sales::{DEAL, MAYA, assign, start};

const CHECKS: &str =
    "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance,ignored_auth";

#[test]
fn schemathesis_finds_no_answer_that_breaks_the_description() {
    let (deployment, folder) = (start(StoreKind::Embedded), tempfile::tempdir().unwrap());
    let broker = deployment.writer();
    assign(broker, "T", DEAL, MAYA);
    // Some requests get real names, so that successes are checked too. The stream of events never ends, and the
    // other routes that are left out would take away the policy, the key or everything.
    let settings = r#"
        [parameters]
        "query.subject" = "user:maya"
        [[operations]]
        include-path-regex = "^/v1/tickets/"
        parameters = { "path.id" = "T" }
        [[operations]]
        include-path-regex = "^/v1/objects/"
        parameters = { "path.id" = "user:maya" }
        [[operations]]
        include-operation-id = ["get_events", "put_policy", "delete_keys_id", "post_restore"]
        enabled = false
    "#;
    std::fs::write(folder.path().join("schemathesis.toml"), settings).unwrap();
    let mut command = Command::new("schemathesis");
    command.args([
        "run",
        &format!("{}/openapi.json", broker.url()),
        "-H",
        &format!("Authorization: Bearer {ADMIN_KEY}"),
    ]);
    command.args([
        "--checks",
        CHECKS,
        "--phases",
        "fuzzing",
        "--max-examples",
        "15",
        "--seed",
        "1",
        "--request-timeout",
        "120",
    ]);
    command.args(["--suppress-health-check", "all", "--no-color"]).env("no_proxy", "127.0.0.1");
    let output = command.current_dir(&folder).output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{printed}{}", String::from_utf8_lossy(&output.stderr));
    let operations = broker.get("/openapi.json").ok()["paths"]
        .as_object()
        .unwrap()
        .values()
        .map(|path| path.as_object().unwrap().len())
        .sum::<usize>();
    // Schemathesis also leaves out the description itself.
    assert_has(&printed, &format!("Tested: {}", operations - 5));
}

#[test]
fn the_browser_comes_from_the_binary() {
    let broker = Broker::start(&[]);
    let page = |path: &str| Reply::to(broker.anonymous(&format!("GET {path}")));
    assert_has(page("/docs").header("content-security-policy").unwrap(), "default-src 'self'");
    assert_has(page("/docs/swagger-initializer.js").ok().as_str().unwrap(), "../openapi.json");
    page("/docs/..%2F..%2FCargo.toml").refused(404, "not_found");

    let (profile, mut chromium) = (tempfile::tempdir().unwrap(), Command::new("chromium"));
    chromium.args([
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        "--no-proxy-server",
        "--virtual-time-budget=60000",
    ]);
    chromium
        .arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        .arg(format!("--user-data-dir={}", profile.path().display()));
    let rendered = chromium.args(["--dump-dom", &format!("{}/docs", broker.url())]).output().unwrap().stdout;
    assert_has(&String::from_utf8_lossy(&rendered), "State what a ticket should be");
}
