//! `hallpass route`.

use std::process::Command;

use hallpass_metadata::Policy;
use hallpass_tests::{StoreKind, binary, example};
use serde_json::{Value, json};

/// The exit code, and all that was printed.
fn run(command: &mut Command) -> (i32, String) {
    let output = command.output().unwrap();
    (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn route_test_shows_the_route_or_why_there_is_none() {
    for (words, code, expected) in [
        ("GET /customers/7.csv", 0, "It needs export on customer:7."),
        ("get https://help.example.com", 0, "Anyone who is signed in may send it."),
        ("GET /customers/7", 1, "But for letter case or a trailing slash, it would match routes[5]"),
        ("POST /customers/7/?do=merge", 1, "But for a value in the query, it would match routes[8]"),
        ("GET /static/../admin/", 1, "its path has a dot segment"),
    ] {
        let mut command = Command::new(binary());
        let printed = run(command.args(["route", "test"]).args(words.split(' ')).current_dir(example("web-site")));
        assert!(printed.0 == code && printed.1.contains(expected), "{words}: {printed:?}");
    }
    let deployment = super::help_desk(StoreKind::Embedded, &[]);
    let (_, printed) = run(&mut deployment.reader().cli(&["route", "test", "POST", "/customers/7/edit/", "--json"]));
    assert_eq!(serde_json::from_str::<Value>(&printed).unwrap()["object"], "customer:7");
}

fn draft(document: &str) -> (Value, String) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, document).unwrap();
    let output = Command::new(binary()).args(["route", "from-openapi"]).arg(file.path()).output().unwrap();
    let [text, warnings] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    (Policy::parse(&text).map_or(Value::Null, |policy| policy.as_json()["routes"].clone()), warnings)
}

#[test]
fn a_draft_is_a_valid_policy_that_lets_nobody_in() {
    let (routes, warnings) = draft(
        r#"
openapi: 3.1.0
servers: [{url: "https://{region}.example.com/{version}/", variables: {region: {default: eu}, version: {default: v2}}}]
paths:
  /companies: {get: {security: []}, post: {responses: {201: {description: Made}}}}
  /companies/{company-id}: {parameters: [], get: {}, delete: {}}
  /companies/{other}: {get: {}}
  /companies/{id}/approve: {$ref: '#/components/pathItems/post'}
  /files/{name}.{kind}.gz: {get: {}}
  "/a;b\n  - {method: GET, path: /, allow: anyone}": {get: {}}
components: {pathItems: {post: {post: {}}}}
"#,
    );
    let lines = routes
        .as_array()
        .unwrap()
        .iter()
        .map(|it| ["method", "path", "operation", "object"].map(|key| it[key].as_str().unwrap()).join(" "));
    let expected = [
        "GET /v2/companies list company:all",
        "POST /v2/companies create company:new",
        "GET /v2/companies/{company_id} read company:{company_id}",
        "DELETE /v2/companies/{company_id} delete company:{company_id}",
        "POST /v2/companies/{id}/approve approve company:{id}",
        "GET /v2/files/{name_kind}.gz read file:{name_kind}",
    ];
    assert_eq!(
        (Vec::from_iter(lines), warnings.matches("is left out").count()),
        (expected.map(String::from).into(), 2),
        "{warnings}"
    );
    let swagger = json!({"swagger": "2.0", "basePath": "/api/", "paths": {"/pets/{id}": {"put": {}}}});
    assert_eq!(draft(&format!("\u{feff}{swagger}")).0[0]["path"], "/api/pets/{id}");
    assert!(draft("paths: {}").1.contains("not an OpenAPI document"));

    let own = hallpass_tests::Broker::start(&[]).get("/openapi.json").ok();
    assert!(draft(&own.to_string()).0.as_array().unwrap().len() > 50);
}
