mod naive;

use serde_json::json;

use super::*;

fn route(path: &str) -> Route {
    serde_json::from_value(json!({"method": ["GET", "HEAD"], "path": path, "operation": "read", "object": "doc:{id}"}))
        .unwrap()
}

fn id(path: &str, uri: &str) -> Result<String, RouteMiss> {
    let routes = [route(path)];
    let target = RouteIndex::new(&routes).resolve(&routes, &HttpRequest::new("HEAD", None, uri), &[]);
    target.map(|found| found.target.unwrap().object.id().to_owned())
}

#[test]
fn ids_are_decoded_exactly_once() {
    for (path, uri, expected) in [
        ("/docs/{id}", "/docs/%31%32?x=../;", "12"),
        ("/docs/{id}", "/docs/%2531", "%31"),
        ("/docs/{id}", "/docs/a+b%20%C3%A9", "a+b é"),
        ("/docs/{id}/", "/docs/7/", "7"),
        ("/docs/v{id}.pdf", "/docs/v7.1%2Epdf", "7.1"),
        ("/report?do=show&doc={id}", "/report?doc=7&do=sho%77", "7"),
        ("/docs/{id}/*", "/docs/7/a/b.txt", "7"),
        ("/files/{*id}", "/files/a/b.txt", "a/b.txt"),
        ("/report?doc={id}", "/report?page=2&doc=a%2Fb", "a/b"),
    ] {
        assert_eq!(id(path, uri).as_deref(), Ok(expected), "{uri}");
    }
}

#[test]
fn a_path_with_two_readings_is_refused() {
    for tail in [
        "..",
        ".",
        "../8",
        "%2e%2E/8",
        ".%2e",
        "/x",
        "a%2Fb",
        "a%5cb",
        "a\\b",
        "a;b",
        "..%3B/8",
        "%00",
        "%zz",
        "%c0%ae",
        "a#b",
        "a b",
        "é",
        "%252e%252e/8",
        "..%252f8",
        "..%20/8",
        "...",
    ] {
        let result = id("/docs/{id}/*", &format!("/docs/7/{tail}"));
        assert!(matches!(result, Err(RouteMiss::Ambiguous(_))), "{tail}: {result:?}");
    }
    assert!(id("/docs/{id}", "http://other/docs/7").is_err());
    assert!(id("/docs/{id}", "/docs/7?_method=DELETE").is_err());
}

#[test]
fn a_query_with_two_readings_is_refused() {
    for query in [
        "doc_id=1&doc_id=2",
        "doc_id=1&DOC_ID=2",
        "doc_id=1&doc%5Fid=2",
        "doc_id=1&doc_id[]=2",
        "doc_id=1&doc.id=2",
        "doc_id=1&x=;doc_id=2",
        "doc_id=a+b",
        "doc_id=1,2",
        "Doc_Id=1",
        "doc_id=",
        "other=1",
        "doc_id=1&[doc_id]=2",
    ] {
        assert!(id("/report?doc_id={id}", &format!("/report?{query}")).is_err(), "{query}");
    }
}

#[test]
fn near_misses_match_nothing() {
    for uri in ["/docs", "/docs/", "/docs/7/", "/Docs/7", "/docs/7/x"] {
        assert_eq!(id("/docs/{id}", uri), Err(RouteMiss::Unmatched), "{uri}");
    }
}

#[test]
fn routes_overlap_when_one_request_fits_both() {
    for (one, other, expected) in [
        ("/a/{id}", "/a/new", true),
        ("/a/{id}", "/{id}/b", true),
        ("/a/{id}/*", "/a/{id}/b/c", true),
        ("/a/*", "/a/b/*", true),
        ("/a?x={id}", "/a?y={id}", true),
        ("/a/{id}/*", "/a/{id}", false),
        ("/a/{id}", "/a/", false),
        ("/a/v{id}", "/a/{id}.pdf", true),
        ("/a/{id}.csv", "/a/{id}.pdf", false),
        ("/a/.pdf", "/a/{id}.pdf", false),
        ("/a/{id}", "/b/{id}", false),
    ] {
        assert_eq!(route(one).overlaps(&route(other)), expected, "{one} {other}");
        assert_eq!(route(other).overlaps(&route(one)), expected, "{other} {one}");
    }
}

#[test]
fn a_header_counts_only_if_it_comes_once() {
    let written = json!({
        "method": "POST", "path": "/mcp", "headers": {"Mcp-Name": "get", "Mcp-Param-Id": "{id}"},
        "operation": "read", "object": "doc:{id}",
    });
    let routes: [Route; 1] = [serde_json::from_value(written).unwrap()];
    let id = |headers: &[(&str, &str)]| {
        let all = headers.iter().chain(&[("mcp-protocol-version", "2026-07-28")]);
        let headers: Vec<_> = all.map(|(name, value)| (*name, value.as_bytes())).collect();
        match RouteIndex::new(&routes).resolve(&routes, &HttpRequest::new("POST", None, "/mcp"), &headers) {
            Ok(found) => found.target.unwrap().object.id().to_owned(),
            Err(RouteMiss::Ambiguous(_)) => "ambiguous".into(),
            Err(_) => "unmatched".into(),
        }
    };
    let (name, seven) = (("mcp-name", "get"), ("mcp-param-id", "7"));
    for (headers, expected) in [
        (&[name, seven][..], "7"),
        (&[("Mcp-Name", "=?base64?Z2V0?="), ("mcp-param-id", "=?base64?w6ksMQ==?=")], "é,1"),
        (&[name], "unmatched"),
        (&[("mcp-name", "Get"), seven], "unmatched"),
        (&[name, ("mcp-param-id", "")], "unmatched"),
        (&[name, name, seven], "ambiguous"),
        (&[name, seven, ("mcp_param.id", "8")], "ambiguous"),
        (&[name, ("mcp-param-id", "7,8")], "ambiguous"),
        (&[name, ("mcp-param-id", "é")], "ambiguous"),
        (&[name, ("mcp-param-id", "=?BASE64?Nw==?=")], "ambiguous"),
        (&[name, ("mcp-param-id", "=?base64?/w==?=")], "ambiguous"),
    ] {
        assert_eq!(id(headers), expected, "{headers:?}");
    }
}

#[test]
fn no_spelling_of_a_path_or_a_host_reaches_the_wider_route() {
    let routes: Vec<Route> = serde_json::from_value(json!([
        {"method": "*", "path": "/*", "allow": "anyone"},
        {"method": "GET", "path": "/tasks/{id}.pdf", "operation": "read", "object": "doc:{id}"},
        {"method": "GET", "host": "admin.example", "path": "/*", "operation": "read", "object": "doc:all"},
    ]))
    .unwrap();
    let position = |host, uri| {
        let found = RouteIndex::new(&routes).resolve(&routes, &HttpRequest::new("GET", host, uri), &[]);
        found.ok().map(|found| found.position)
    };
    for uri in [
        "/Tasks/1.pdf",
        "/tasks/1.PDF",
        "/tasks/1.pdf/",
        "/ta%C5%BF%E2%84%AAs/1.pdf",
        "/%2574asks/1.pdf",
        "/tasks./1.pdf%20",
    ] {
        assert_eq!(position(Some("www.example"), uri), None, "{uri}");
    }
    for host in ["admin.example", "ADMIN.example.", "admin.example.:443", "admin.example:"] {
        assert_eq!(position(Some(host), "/"), Some(2), "{host}");
    }
    for host in ["admin.example..", "admin.example:x", "admin%2eexample", "a@admin.example", "admin.example, b", ""] {
        assert_eq!(position(Some(host), "/"), None, "{host}");
    }
    assert_eq!([position(None, "/"), position(Some("[::1]:80"), "/")], [None, Some(0)]);
}
