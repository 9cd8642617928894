//! A ticket's whole life, as a supervisor and an agent see it.

use super::desk::Desk;
use crate::console::browser::Browser;

const ORDER_IDS: &str = "tbody td:first-child";

fn sign_in(site: &str, name: &str) -> Browser {
    let browser = Browser::start(site);
    browser.visit(site);
    browser.picture("helpdesk-sign-in");
    browser.follow(name);
    assert_eq!([browser.texts("h1"), browser.texts("#user")], [["Orders"], [name]]);
    browser
}

fn assign(supervisor: &Browser, ticket: &str, assignee: &str) {
    supervisor.run(&format!("document.querySelector('{ticket} select').value = arguments[0]"), assignee);
    supervisor.click(&format!("{ticket} .assign button"));
}

fn listed_orders(browser: &Browser, site: &str) -> Vec<String> {
    browser.visit(site);
    assert_eq!(browser.texts("h1"), ["Orders"]);
    browser.texts(ORDER_IDS)
}

#[track_caller]
fn assert_denied(browser: &Browser, site: &str, order: &str) {
    browser.visit(&format!("{site}/orders/{order}"));
    assert_eq!(browser.texts("dd")[..2], [format!("GET /orders/{order}"), "read on this order".into()]);
    browser.clear_log();
}

#[test]
fn an_agent_has_a_customers_orders_while_she_holds_the_ticket() {
    let desk = Desk::start();
    let site = &desk.printed("Help desk:");
    let (ana, sam) = (sign_in(site, "Ana"), sign_in(site, "Sam"));
    assert!(listed_orders(&ana, site).is_empty());
    ana.picture("helpdesk-no-orders");
    assert_denied(&ana, site, "1001");
    assert_eq!(listed_orders(&sam, site), ["1001", "1002", "1003", "1004", "1005"]);

    let title = "<img src=x onerror=alert(1)> & \"rope\"";
    sam.follow("Tickets");
    sam.submit("#new", &[("title", title)]);
    assign(&sam, "#ticket-3", "ana");
    assert_eq!([sam.texts("#ticket-3 h2"), sam.texts("#ticket-3 b")], [[title], ["With Ana"]]);
    sam.picture("helpdesk-tickets");

    assert_eq!(listed_orders(&ana, site), ["1001", "1002", "1004"]);
    ana.picture("helpdesk-orders");
    ana.follow("1002");
    assert_eq!(ana.texts("dd"), ["Harbour Supplies", "Anchor winch", "€890.00", "Paid"]);
    ana.picture("helpdesk-order");
    assert_denied(&ana, site, "1003");

    // The winch costs too much. She also edits the form to name another customer's order.
    ana.visit(site);
    ana.run("document.querySelectorAll('[name=order]').forEach(box => box.checked = true)", "");
    ana.run("document.forms[0].insertAdjacentHTML('beforeend', arguments[0])", "<input name=order value=1003>");
    ana.click("main button");
    assert_eq!(
        ana.texts("li"),
        [
            "Order 1001 is refunded.",
            "You may not refund order 1002.",
            "You may not refund order 1003.",
            "Order 1004 is refunded."
        ]
    );
    ana.picture("helpdesk-refunds");
    assert_eq!(desk.sql("SELECT id FROM orders WHERE is_refunded ORDER BY id"), "1001\n1004");

    assign(&sam, "#ticket-3", "ben");
    assert!(listed_orders(&ana, site).is_empty());
    assign(&sam, "#ticket-3", "ana");
    assert_eq!(listed_orders(&ana, site), ["1001", "1002", "1004"]);

    ana.follow("Tickets");
    assert_eq!(ana.texts("h2"), [title]);
    ana.click("#ticket-3 .close button");
    assert_eq!(ana.texts("#ticket-3 b"), ["Closed"]);
    assert!(listed_orders(&ana, site).is_empty());
    assert_denied(&ana, site, "1001");

    // The app has no CSRF token, so Hallpass must refuse a form on another origin. The provider's is one.
    sam.visit(&format!("http://127.0.0.1:{}/", desk.ports.provider));
    let form = "document.body.innerHTML = `<form method=post action='${arguments[0]}'><button>Go</button></form>`";
    sam.run(form, &format!("{site}/tickets/1/close"));
    sam.click("button");
    assert!(sam.texts("p")[0].contains("did not come from this site"));
    assert_eq!(desk.first_ticket(), "");
}
