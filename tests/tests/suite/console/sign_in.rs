//! Who gets in, what they may do there, and what keeps other sites out.

use hallpass_tests::{ADMIN_KEY, Broker, Redis, Reply, StoreKind, on_both_stores};
use serde_json::json;

use super::visitor::{Visitor, html};
use super::{new_key, sales};

on_both_stores!(signing_out_and_revoking_the_key_end_a_sign_in_everywhere);

/// Each with the scopes that open it, besides `admin`.
const PAGES: [(&str, &[&str]); 11] = [
    ("tickets", &["tickets", "audit"]),
    ("ticket?id=DEAL-1", &["tickets", "audit"]),
    ("permissions?subject=user:maya", &["tickets", "decide", "audit"]),
    ("why?subject=user:maya&operation=access&resource=product:crane", &["decide", "audit"]),
    ("organisation", &["graph"]),
    ("search?pattern=*", &["graph"]),
    ("object?id=user:maya", &["graph"]),
    ("query?query=user:maya", &["graph", "tickets", "decide"]),
    ("processes", &["audit"]),
    ("draft", &[]),
    ("audit", &["audit"]),
];
const FORMS: [(&str, &str); 6] = [
    ("revoke", "tickets"),
    ("new-object", "graph"),
    ("attribute", "graph"),
    ("absence", "graph"),
    ("relation", "graph"),
    ("draft", "admin"),
];

fn signing_out_and_revoking_the_key_end_a_sign_in_everywhere(store: StoreKind) {
    let mut deployment = sales(store);
    let (id, key) = new_key(deployment.writer(), "tickets");
    let [leaver, stayer] = [(); 2].map(|()| Visitor::signed_in(&deployment.brokers, &key));
    assert!(leaver.is_signed_in() && !leaver.cookie.contains(&key));
    let secret = leaver.cookie.split_once('=').unwrap().1;
    Reply::to(deployment.reader().anonymous("GET /v1/tickets").bearer_auth(secret)).refused(401, "unauthorized");

    assert!(leaver.post("sign-out", &[]).header("set-cookie").unwrap().ends_with("Max-Age=0"));
    assert_eq!((leaver.is_signed_in(), stayer.is_signed_in()), (false, true));

    let cookie = stayer.cookie;
    deployment.crash();
    let mut stayer = Visitor::guest(&deployment.brokers);
    stayer.cookie = cookie;
    assert!(stayer.is_signed_in());
    deployment.writer().call(&format!("DELETE /v1/keys/{id}"), json!({})).ok();
    assert!(!stayer.is_signed_in());
    assert_eq!(Visitor::guest(&deployment.brokers).post("sign-in", &[("key", &key)]).status, 401);
}

#[test]
fn a_replaced_first_key_takes_its_sign_ins_along() {
    let redis = Redis::start(&[]);
    let start = |key| Broker::start_with(|it| _ = it.env("HALLPASS_REDIS", redis.url()).env("HALLPASS_ADMIN_KEY", key));
    let brokers = [start(ADMIN_KEY)];
    let visitor = Visitor::signed_in(&brokers, ADMIN_KEY);
    assert!(visitor.is_signed_in());
    let _successor = start("another-admin-key-for-tests");
    assert!(!visitor.is_signed_in());
}

#[test]
fn a_restore_revives_no_sign_in() {
    let deployment = sales(StoreKind::Embedded);
    let (broker, visitor) = (deployment.writer(), Visitor::signed_in(&deployment.brokers, ADMIN_KEY));
    let backup = broker.request("GET /v1/export").send().unwrap().bytes().unwrap();
    visitor.post("sign-out", &[]);
    Reply::to(broker.request("POST /v1/restore?replace=true&tickets=keep").body(backup)).ok();
    assert!(!visitor.is_signed_in());
}

#[test]
fn a_sign_in_ends_after_eight_hours_by_the_stores_clock() {
    let deployment = sales(StoreKind::Redis);
    let visitor = Visitor::signed_in(&deployment.brokers, ADMIN_KEY);
    let mut store = redis::Client::open(deployment.redis.as_ref().unwrap().url()).unwrap();
    let tables: Vec<String> = redis::cmd("KEYS").arg("*archive*").query(&mut store).unwrap();
    let place = (&tables[0], "sign_in\tfirst");
    let stored: String = redis::cmd("HGET").arg(place).query(&mut store).unwrap();
    let mut record: serde_json::Value = serde_json::from_str(&stored).unwrap();
    let end: jiff::Timestamp = record["sign_ins"][0][1].as_str().unwrap().parse().unwrap();
    assert_eq!(end.duration_since(jiff::Timestamp::now()).as_hours(), 7);

    record["sign_ins"][0][1] = json!(end - jiff::SignedDuration::from_hours(8));
    redis::cmd("HSET").arg(place).arg(record.to_string()).exec(&mut store).unwrap();
    assert!(!visitor.is_signed_in());
}

#[test]
fn strangers_are_sent_to_sign_in_and_then_only_to_the_console() {
    let deployment = sales(StoreKind::Embedded);
    let mut guest = Visitor::guest(&deployment.brokers);
    for (next, wanted) in [
        ("/console/ticket?id=DEAL-1", "/console/ticket?id=DEAL-1"),
        ("//elsewhere.example/console/", "/console"),
        ("/console/../v1/keys", "/console"),
        ("/console/audit?\r\nx: y", "/console"),
    ] {
        assert_eq!(guest.post("sign-in", &[("key", ADMIN_KEY), ("next", next)]).header("location"), Some(wanted));
    }
    let refused = guest.post("sign-in", &[("key", "a-mistyped-key")]);
    assert_eq!((refused.status, refused.header("set-cookie")), (401, None));
    assert!(!html(&refused).contains("a-mistyped-key"));

    for cookie in ["", "hallpass_sign_in=first.guess", &format!("hallpass_sign_in={ADMIN_KEY}")] {
        guest.cookie = cookie.into();
        let replies = PAGES.iter().map(|(page, _)| guest.get(page)).chain(FORMS.map(|(form, _)| guest.post(form, &[])));
        replies.for_each(|reply| assert!(reply.header("location").unwrap().starts_with("/console/sign-in")));
    }
}

#[test]
fn pages_and_forms_need_the_scopes_of_the_api() {
    let deployment = sales(StoreKind::Embedded);
    for scope in ["admin", "graph", "tickets", "decide", "audit"] {
        let visitor = Visitor::signed_in(&deployment.brokers, &new_key(deployment.writer(), scope).1);
        for (page, scopes) in PAGES {
            let wanted = if scope == "admin" || scopes.contains(&scope) { 200 } else { 403 };
            assert_eq!(visitor.get(page).status, wanted, "{scope} on {page}");
        }
        for (form, needed) in FORMS {
            assert_eq!(visitor.post(form, &[]).status == 403, scope != "admin" && scope != needed, "{scope} on {form}");
        }
        visitor.read("");
        if ["tickets", "audit"].contains(&scope) {
            let ticket = visitor.read("ticket?id=DEAL-1");
            let shown = ["key:admin#first", ">parent</text>", "/console/revoke"].map(|part| ticket.contains(part));
            assert_eq!(shown, [scope == "audit", scope == "audit", scope == "tickets"]);
        }
    }
}

#[test]
fn a_form_needs_its_own_token_and_this_site() {
    let deployment = sales(StoreKind::Embedded);
    let [mut visitor, other] = [(); 2].map(|()| Visitor::signed_in(&deployment.brokers, ADMIN_KEY));
    let fields = [("id", "DEAL-1"), ("holder", "user:maya"), ("key", ADMIN_KEY)];
    for site in ["cross-site", "same-site"] {
        assert_eq!(Reply::to(visitor.form("revoke", &fields).header("sec-fetch-site", site)).status, 403);
    }
    for origin in ["http://other.example", "null"] {
        assert_eq!(Reply::to(visitor.form("revoke", &fields).header("origin", origin)).status, 403);
    }
    let mut guest = Visitor::guest(&deployment.brokers);
    assert_eq!(guest.post("sign-in", &[("key", &new_key(deployment.writer(), "metrics").1)]).status, 403);
    for token in ["", &other.token, &Visitor::guest(&deployment.brokers).token] {
        (visitor.token, guest.token) = (token.into(), token.into());
        for form in FORMS.map(|(form, _)| form).into_iter().chain(["sign-out"]) {
            assert_eq!(visitor.post(form, &fields).status, 403, "{form}");
        }
        assert_eq!(guest.post("sign-in", &fields).status, 403);
    }
    assert!(visitor.read("revoke?id=DEAL-1&holder=user:maya").contains(r#"method="post""#));
    assert!(visitor.is_signed_in() && deployment.reader().allows("user:maya", "retrieve", "sales_deal:1001"));
}

#[test]
fn cookies_and_pages_carry_their_guards() {
    for (public_url, secure) in [("http://hallpass.example", ""), ("https://hallpass.example", " Secure;")] {
        let brokers = [Broker::start(&["--public-url", public_url])];
        let signed_in = Visitor::guest(&brokers).post("sign-in", &[("key", ADMIN_KEY)]);
        let (_, attributes) = signed_in.header("set-cookie").unwrap().split_once("; ").unwrap();
        assert_eq!(attributes, format!("HttpOnly; SameSite=Strict;{secure} Path=/console; Max-Age=28800"));

        let visitor = Visitor::signed_in(&brokers, ADMIN_KEY);
        for page in PAGES.map(|(page, _)| page).into_iter().chain(["sign-in", "", "no-such-page"]) {
            let reply = visitor.get(page);
            let policy = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; \
                          frame-ancestors 'none'; base-uri 'none'";
            let headers = ["content-security-policy", "cache-control", "x-content-type-options"];
            assert_eq!(headers.map(|name| reply.header(name)), [policy, "no-store", "nosniff"].map(Some), "{page}");
        }
    }
}

#[test]
fn without_the_store_no_page_is_shown() {
    let mut deployment = sales(StoreKind::Redis);
    let visitor = Visitor::signed_in(&deployment.brokers, ADMIN_KEY);
    deployment.redis = None;
    let reply = visitor.get("tickets");
    assert_eq!((reply.status, html(&reply).contains("DEAL-1")), (503, false));
}

#[test]
fn sign_ins_are_in_the_trail_and_failures_are_throttled_by_address() {
    let brokers = [Broker::start(&["--client-ip-header", "X-Real-IP"])];
    let guest = Visitor::guest(&brokers);
    let attempt = |key, address| Reply::to(guest.form("sign-in", &[("key", key)]).header("X-Real-IP", address));
    assert_eq!([(); 12].map(|()| attempt(ADMIN_KEY, "192.0.2.1").status), [303; 12]);
    assert_eq!([(); 10].map(|()| attempt("wrong", "192.0.2.1").status), [401; 10]);
    let refused = attempt(ADMIN_KEY, "192.0.2.1");
    assert_eq!((refused.status, refused.header("retry-after")), (429, Some("60")));
    assert_eq!(attempt(ADMIN_KEY, "192.0.2.2").status, 303);
    let events = brokers[0].list("/v1/audit");
    assert_eq!(events.iter().filter(|it| it["kind"] == "signed_in" && it["actor"] == "key:admin#first").count(), 13);
}
