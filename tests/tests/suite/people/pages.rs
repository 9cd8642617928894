//! People's own pages and the denial page, over plain HTTP.

use hallpass_tests::{Reply, StoreKind};
use serde_json::json;

use super::{OWN_SITE, Office, SITE};
use crate::console::visitor::{between, html};

fn form(office: &Office, cookie: &str, page: &str, fields: &[(&str, &str)]) -> Reply {
    Reply::to(
        office.browse(SITE, &format!("POST /_hallpass/{page}"), &[("Cookie", cookie), ("Origin", SITE)]).form(fields),
    )
}

fn read(office: &Office, cookie: &str, path: &str) -> Reply {
    Reply::to(office.browse(SITE, &format!("GET {path}"), &[("Cookie", cookie)]))
}

/// The links of the offers, as each kind of gateway gets them.
fn offers(office: &Office, cookie: &str, line: &str) -> Vec<String> {
    let (method, uri) = line.split_once(' ').unwrap();
    let common = [("Cookie", cookie), ("Accept", "text/html"), ("Origin", SITE)];
    let forwarded =
        [("X-Forwarded-Method", method), ("X-Forwarded-Uri", uri), ("X-Forwarded-Host", "help.example.com")];
    let nginx = [("X-Original-Method", method), ("X-Original-URI", uri), ("X-Hallpass-Denial", "not_allowed")];
    let [relayed, fetched] = [("forwarded", forwarded), ("nginx/denied", nginx)].map(|(route, headers)| {
        let page = Reply::to(office.browse(SITE, &format!("GET /v1/gateway/{route}"), &[common, headers].concat()));
        assert_eq!(page.status, 403);
        Vec::from_iter(
            between(html(&page), r#"class="offer" href="/_hallpass/ask?"#, "\"")
                .iter()
                .map(|it| it.replace("&#38;", "&")),
        )
    });
    assert_eq!(relayed, fetched);
    relayed
}

#[test]
fn a_denial_offers_what_would_allow_it_to_those_who_may_ask() {
    let mut office = Office::start(StoreKind::Embedded);
    let [ana, out] = ["ana", "out"].map(|who| office.sign_in(who, SITE));
    assert_eq!(offers(&office, &ana, "GET /orders/7?tab=a"), ["action=refund&object=1&next=%2Forders%2F7%3Ftab%3Da"]);
    assert_eq!(offers(&office, &ana, "POST /customers/2/refund"), ["action=refund&object=2"]);
    for (cookie, line) in [(&out, "GET /orders/7"), (&ana, "GET /customers/9/refund"), (&ana, "GET /customers/1/")] {
        assert_eq!(offers(&office, cookie, line), [""; 0], "{line}");
    }
    office.change_policy(|policy| policy["actions"]["refund"]["grants"][0]["when"] = json!("context.method == 'GET'"));
    assert_eq!(
        [
            offers(&office, &ana, "GET /customers/2/refund").len(),
            offers(&office, &ana, "POST /customers/2/refund").len()
        ],
        [1, 0]
    );
}

#[test]
fn the_way_back_stays_on_the_site() {
    let office = Office::start(StoreKind::Embedded);
    let lou = office.sign_in("lou", SITE);
    for (next, path) in
        [("/customers/1/?a=b", "/customers/1/?a=b"), ("//evil.example/", "/"), ("https://evil.example/", "/")]
    {
        let sent = form(&office, &lou, "ask", &[("action", "peek"), ("object", "1"), ("reason", "x"), ("next", next)]);
        assert_eq!(sent.header("location"), Some(&*format!("{SITE}{path}")));
    }
    let refused =
        form(&office, &lou, "ask", &[("action", "peek"), ("object", "1"), ("reason", "Kept <b>"), ("ttl", "soon")]);
    assert!(refused.status == 400 && html(&refused).contains("Kept &#60;b&#62;"), "{}", refused.body);
}

#[test]
fn a_session_changes_nothing_from_another_site() {
    let office = Office::start(StoreKind::Embedded);
    let (id, lou) = (office.ask("ana", "refund"), office.sign_in("lou", SITE));
    let by_page = |origin| {
        office
            .browse(SITE, "POST /_hallpass/request", &[("Cookie", &lou), ("Origin", origin)])
            .form(&[("id", &*id), ("verb", "approve")])
    };
    let by_api = |site, origin| {
        office.browse(site, &format!("POST /v1/me/requests/{id}/approve"), &[("Cookie", &lou), ("Origin", origin)])
    };
    assert_eq!(Reply::to(by_page("https://evil.example.com")).status, 403);
    Reply::to(by_api(SITE, "https://evil.example.com")).refused(403, "foreign_origin");
    Reply::to(by_api(OWN_SITE, OWN_SITE)).refused(401, "unauthorized");
    assert_eq!(read(&office, &lou, &format!("/_hallpass/request?id={id}&verb=approve")).status, 200);
    assert!(!office.may("ana", "refund"));
    let approved = Reply::to(by_api(SITE, SITE));
    assert_eq!((approved.header("cache-control"), &approved.body["state"]), (Some("no-store"), &json!("approved")));
}

#[test]
fn a_stranger_signs_in_first_and_a_colleague_sees_nothing() {
    let office = Office::start(StoreKind::Embedded);
    let (id, ben) = (office.ask("ana", "refund"), office.sign_in("ben", SITE));
    office.put("ANAS", "help", json!({"assignee": "user:ana"})).ok();
    let page = format!("/_hallpass/request?id={id}");
    assert_eq!(read(&office, "", &page).header("location"), Some(&*format!("{SITE}/_hallpass/sign-in?next={page}")));
    assert_eq!(form(&office, "", "ticket", &[("id", "ANAS"), ("verb", "release")]).status, 403);
    assert_eq!(
        [
            read(&office, &ben, &page).status,
            form(&office, &ben, "ticket", &[("id", "ANAS"), ("verb", "release")]).status
        ],
        [404; 2]
    );
    let work = read(&office, &ben, "/_hallpass/work");
    assert!(html(&work).contains("You hold no ticket") && !html(&work).contains("ANAS") && !html(&work).contains(&id));
}

#[test]
fn long_lists_go_on_page_by_page() {
    let office = Office::start(StoreKind::Embedded);
    (10..40).for_each(|number| _ = office.put(&format!("T{number}"), "help", json!({})).ok());
    let ana = office.sign_in("ana", SITE);
    let first = read(&office, &ana, "/_hallpass/work");
    let next = between(html(&first), r#"rel="next" href=""#, "#open")[0];
    let claims = |page: &Reply| between(html(page), r#"aria-label="Claim "#, "\"").len();
    assert_eq!([claims(&first), claims(&read(&office, &ana, next))], [25, 5]);
}
