//! The demo's story, as its people live it.

use crate::console::browser::Browser;
use crate::console::demo::Demo;
use crate::faults::rig::heavy;

const REASON: &str = "My customer wants the same crane <img src=x>";

fn sign_in(browser: &Browser, url: &str, name: &str) {
    browser.visit(url);
    browser.choose_by_keyboard(name);
}

#[track_caller]
fn assert_denied(browser: &Browser) {
    assert_eq!(browser.texts("h1"), ["Not allowed"]);
    browser.clear_log();
}

#[test]
fn denied_asks_is_approved_gets_in_completes_and_is_denied_by_keyboard_alone() {
    let (_turn, demo) = (heavy(), Demo::start());
    let (browser, deal, approvers_page) =
        (Browser::start(&demo.url()), demo.word("/deals/"), demo.word("/_hallpass/work"));
    sign_in(&browser, &format!("{deal}?tab=items"), "Omar");
    assert_denied(&browser);
    browser.picture("denied");
    browser.choose_by_keyboard("Ask for access: Look at a deal, sales deal 1001");
    browser.picture("ask");
    browser.type_keys(REASON);
    browser.choose_by_keyboard("Send the request");
    assert_eq!(browser.texts(".badge"), ["pending"]);
    browser.picture("request-pending");
    let request = browser.run("return location.href", "");

    sign_in(&browser, &approvers_page, "Jonas");
    assert_eq!(browser.texts("#waiting .permissions li"), ["Display product crane", "Retrieve sales deal 1001"]);
    assert_eq!(
        browser.texts("#waiting dd")[1..]
            .iter()
            .filter(|it| [REASON, "1 h, from its approval"].contains(&it.as_str()))
            .count(),
        2
    );
    browser.picture("approver");
    browser.choose_by_keyboard("Approve");
    assert_eq!([browser.texts(".banner"), browser.texts("#waiting")], [vec!["Your approval is recorded."], vec![]]);

    browser.visit(request.as_str().unwrap());
    browser.picture("request-approved");
    browser.choose_by_keyboard("Continue to the page");
    assert_eq!(
        (browser.texts("h1"), browser.run("return location.search", "")),
        (vec!["You are in".into()], "?tab=items".into())
    );
    browser.picture("site");
    browser.choose_by_keyboard("My work");
    assert_eq!(browser.texts("#held h3"), ["Look at a deal: sales deal 1001"]);
    browser.picture("my-work");
    browser.choose_by_keyboard("Complete");
    browser.visit(&deal);
    assert_denied(&browser);

    sign_out_and_use_the_console(&browser, &demo);
    drop(browser);
    demo.stop();
}

fn sign_out_and_use_the_console(browser: &Browser, demo: &Demo) {
    browser.choose_by_keyboard("Ask for access");
    browser.run("document.querySelector('[name=emergency]').checked = true", "");
    browser.submit("main form", &[("reason", "The crane is leaving today")]);
    assert_eq!(browser.texts("h1"), ["You are in"]);
    browser.visit(&demo.word("/_hallpass/work"));
    browser.picture("emergency");
    browser.click("header button");
    browser.open("");
    browser.picture("console-own-login");
    browser.follow("Sign in with your own login");
    browser.follow("Priya");
    assert_eq!([browser.texts(".who"), browser.texts("#waiting .badge")], [["user:priya"], ["emergency"]]);
    browser.picture("overview-waiting");
    browser.follow("Requests");
    browser.picture("console-requests");
    browser.click("td a");
    browser.picture("console-request");
}

#[test]
fn every_form_of_my_work() {
    let (_turn, demo) = (heavy(), Demo::start());
    let (browser, work) = (Browser::start(&demo.url()), demo.word("/_hallpass/work"));
    sign_in(&browser, &work, "Jonas");
    browser.click("[aria-label='Claim DEAL-3']");
    browser.click("[aria-label='Renew DEAL-3']");
    assert_eq!(browser.texts(".banner"), ["The ticket is renewed."]);
    browser.run("document.querySelectorAll('details').forEach(it => it.open = true)", "");
    browser.picture("my-work-forms");
    browser.submit("#held details form", &[("to", "nobody")]);
    assert_eq!(browser.texts(".banner"), ["user:nobody cannot be given this ticket."]);
    browser.clear_log();
    browser.picture("my-work-refusal");
    browser.follow("Back to my work");
    browser.click("[aria-label='Give back DEAL-3']");
    browser.run("document.querySelector('[name=outcome]').value = 'rejected'", "");
    browser.click("[aria-label='Complete discount:1003:approve:1']");
    assert_eq!([browser.texts("#held p"), browser.texts("#open .id")], [["You hold no ticket."], ["DEAL-3"]]);

    browser.follow("Absence");
    browser.run(
        "[...document.querySelectorAll('#new-absence [type=date]')].forEach((it, n) => it.value = `210${n}-01-04`)",
        "",
    );
    browser.submit("#new-absence", &[]);
    browser.submit("#new-deputy", &[("deputy", "priya")]);
    browser.submit("#available", &[]);
    let absence = "From Mon 4 Jan 2100, 00:00 UTC until Tue 4 Jan 2101, 00:00 UTC";
    assert_eq!([browser.texts("#absences .title span"), browser.texts("#deputies .id")], [[absence], ["user:priya"]]);
    browser.picture("away");
    ["#absences [name=remove]", "#deputies [name=remove]", "#available button"].iter().for_each(|it| browser.click(it));
    assert_eq!(browser.texts(".title, .badge"), [""; 0]);
    browser.follow("Ask for access");
    browser.picture("ask-choices");
}
