//! Every page, as a person uses it.

use hallpass_tests::{ADMIN_KEY, StoreKind};
use serde_json::json;

use super::browser::Browser;
use super::demo::Demo;
use super::{assign, sales};

#[test]
fn a_tour_of_the_demo() {
    let demo = Demo::start();
    let browser = Browser::signed_in(&demo.url(), &demo.word("hp_"));
    for visit in [tickets, access, query_examples, organisation, absences_and_deputies, processes, audit] {
        visit(&browser);
    }
    browser.click("header button");
    browser.open("tickets");
    assert_eq!(browser.texts("h1"), ["Sign in"]);

    browser.visit(&format!("{}/_hallpass/", demo.url()));
    browser.follow("Sign in");
    browser.picture("demo-people");
    browser.follow("Jonas");
    assert_eq!(browser.texts("dd")[0], "user:jonas");
    browser.picture("signed-in");

    drop(browser);
    demo.stop();
}

fn tickets(browser: &Browser) {
    assert_eq!([browser.texts("h1"), browser.texts("#expiring td:first-child")], [["Overview"], ["DEAL-2"]]);
    browser.picture("overview");
    browser.follow("Tickets");
    browser.picture("tickets");
    assert_eq!(browser.texts("td:first-child"), ["DEAL-1", "DEAL-2", "INVOICE-7", "discount:1003:approve:1"]);
    assert!(browser.texts("td.time")[0].starts_with("3 h 5") || browser.texts("td.time")[0] == "4 h");
    browser.submit("form[action$=tickets]", &[("assignee", "user:wen")]);
    browser.click("[aria-label='Revoke DEAL-2']");
    browser.picture("confirm");
    browser.submit("main form", &[]);
    assert_eq!(browser.texts("dd .badge"), ["open"]);
    assert_eq!(browser.texts(".banner"), ["The ticket is revoked, and its tuples are gone."]);

    browser.open("new-ticket");
    browser.picture("new-ticket");
    browser.submit("main form", &[("id", "DEAL-9"), ("object", "sales_deal:1002")]);
    browser.submit("#assign", &[("assignee", "user:omar")]);
    browser.submit("#renew", &[("ttl", "2d")]);
    assert_eq!(browser.texts("#history .badge"), ["renewed", "assigned", "opened"]);

    browser.open("ticket?id=DEAL-1");
    browser.picture("ticket");
    let reached = ["sales_deal:1001", "customer:harbour", "product:crane", "product:hoist", "product:winch"];
    assert_eq!(browser.texts(".node title"), [&reached[..], &["org_unit:north"]].concat());
    assert_eq!(browser.texts(".node .note"), ["retrieve", "access", "access, display", "display", "display", ""]);
    assert_eq!(browser.texts("#tuples td:first-child").len(), 5);
    assert_eq!(browser.texts("#history .badge"), ["delegated", "assigned"]);
}

fn access(browser: &Browser) {
    browser.follow("user:maya");
    browser.picture("permissions");
    assert_eq!(browser.texts("td:nth-child(3)")[..2], ["role account_owner", "ticket DEAL-1"]);
    browser.click("td.end a");
    assert_eq!(browser.texts("#verdict b"), ["Allowed."]);
    assert_eq!(browser.texts(".arrow text"), ["account_owner"]);
    browser.submit("main form", &[("operation", "display"), ("resource", "product:winch")]);
    browser.picture("why");
    assert_eq!(browser.texts(".arrow text"), ["holds", "on", "parent", "parent"]);
    browser.submit("main form", &[("subject", "user:ines"), ("operation", "approve"), ("resource", "sales_deal:1001")]);
    browser.picture("why-not");
    assert_eq!(browser.texts("#verdict b"), ["Denied."]);
}

fn query_examples(browser: &Browser) {
    for row in 1..=3 {
        browser.follow("Query");
        browser.click(&format!("tbody tr:nth-child({row}) a"));
        assert!(browser.texts("td:first-child").iter().any(|found| found.starts_with("user:")), "example {row}");
    }
    browser.follow("Query");
    browser.picture("query-examples");
}

fn organisation(browser: &Browser) {
    browser.follow("Organisation");
    browser.picture("tree");
    assert_eq!(browser.texts(".tree > ul > li > details > summary .name"), ["Liftwell", "Region"]);
    assert_eq!(browser.texts(".leaf:has(.badge)"), ["user:ines Inês away"]);
    browser.submit("[role=search]", &[("pattern", "INÊ?")]);
    browser.picture("search");
    browser.follow("user:ines");
    browser.picture("object");
    assert_eq!(browser.texts(".dormant text"), ["occupies (ended)"]);
    browser.click("#graph a[href*=north-manager]");
    browser.follow("2");
    assert_eq!(browser.texts(".focus title"), ["position:north-manager"]);
    browser.devtools(
        "Emulation.setEmulatedMedia",
        json!({"features": [{"name": "prefers-color-scheme", "value": "dark"}]}),
    );
    browser.picture("graph-dark");
    browser.devtools("Emulation.setEmulatedMedia", json!({"features": []}));
}

fn absences_and_deputies(browser: &Browser) {
    let ask = |context| {
        browser.follow("Query");
        browser.submit("main form", &[("query", "Controller(Finance)"), ("context", context)]);
        browser.texts("td:first-child")
    };
    browser.open("object?id=user:priya");
    browser.submit("#new-absence", &[("from", "2020-01-01"), ("until", "2120-01-01")]);
    browser.submit("#new-relation", &[("to", "user:wen"), ("when", "context.amount < 100")]);
    assert_eq!(ask(r#"{"amount": 500}"#), [""; 0]);
    assert_eq!(ask(r#"{"amount": 50}"#), ["user:wen"]);
    browser.picture("query");
    browser.open("object?id=user:priya");
    browser.click("#absences [name=remove]");
    assert_eq!(ask(""), ["user:priya"]);
}

fn processes(browser: &Browser) {
    browser.open("ticket?id=discount:1003:approve:1");
    browser.follow("discount, case 1003");
    browser.picture("process");
    assert_eq!(
        (browser.texts(".granted title"), browser.texts(".focus title")),
        (vec!["propose".into()], vec!["approve".into()])
    );
    browser.follow("Check a draft for violations");
    browser.run(
        "const it = document.querySelector('[name=source]'); it.value = it.value.replace('- accountant', '- seller')",
        "",
    );
    browser.submit("main form", &[]);
    browser.picture("violations");
    assert_eq!(browser.texts(".faulty title"), ["propose", "invoice"]);
    assert_eq!(browser.texts(".violations td:nth-child(2)"), ["seller does both propose and invoice"]);
}

fn audit(browser: &Browser) {
    browser.follow("Audit");
    browser.picture("audit");
    browser.submit("main form", &[("ticket", "DEAL-2")]);
    assert_eq!(browser.texts(".badge"), ["unassigned", "assigned"]);
}

#[test]
fn markup_in_ids_and_values_stays_text() {
    const MARKUP: &str = r#"'"></title></textarea><img src=x onerror=alert(1)>&amp; #?%2F/../+ü"#;
    let deployment = sales(StoreKind::Embedded);
    let (broker, user) = (deployment.writer(), format!("user:{MARKUP}"));
    let attributes =
        json!({"name": MARKUP, MARKUP: [MARKUP], "badge": "007", "level": 3, "note": "a\r\nb", "empty": ""});
    let relation = json!({"from": user, "relation": "parent", "to": "org_unit:north",
        "valid_from": "2020-01-01T00:00:00.5Z", "when": "'</textarea><img>' != ''\n  && true"});
    broker
        .call("POST /v1/graph", json!({"objects": [{"id": user, "attributes": attributes}], "relations": [relation]}))
        .ok();
    assign(broker, MARKUP, &user);
    let browser = Browser::signed_in(&broker.url(), ADMIN_KEY);

    browser.picture("markup-overview");
    browser.follow("Tickets");
    browser.picture("markup-tickets");
    browser.follow(&user);
    browser.picture("markup-permissions");
    browser.click("td.end a");
    browser.picture("markup-why");
    assert_eq!(browser.texts(".focus title"), [&*user]);
    browser.follow("Organisation");
    browser.picture("markup-tree");
    browser.submit("[role=search]", &[("pattern", MARKUP)]);
    browser.follow(&user);
    browser.picture("markup-object");

    // Saving what is shown must change nothing, whatever its type.
    let events = broker.list("/v1/audit").len();
    for form in (1..=6).map(|row| format!("#attributes form:nth-of-type({row})")).chain(["#relation-1".into()]) {
        browser.submit(&form, &[]);
        assert_eq!(browser.texts(".banner"), ["Saved."], "{form}");
    }
    assert_eq!(broker.list("/v1/audit").len(), events);

    browser.follow("Tickets it holds");
    browser.click("td.end a");
    browser.picture("markup-confirm");
    browser.submit("main form", &[]);
    browser.picture("markup-ticket");
    assert_eq!(browser.texts("h1"), [format!("Ticket {MARKUP}")]);
    assert!(!broker.allows(&user, "retrieve", "sales_deal:1001"));
    browser.follow("Audit");
    browser.picture("markup-audit");
}
