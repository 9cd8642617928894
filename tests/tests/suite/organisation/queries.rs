//! The query language, over HTTP and on the command line.

use hallpass_tests::StoreKind::{self, Embedded};
use hallpass_tests::{Reply, on_both_stores};
use serde_json::json;

use super::insurer::{CAR_MANAGER, Insurer};

fn queries_describe_people(store: StoreKind) {
    let insurer = Insurer::start(store);
    for (query, people) in [
        (CAR_MANAGER, "amara"),
        ("Manager(*)", "amara farid ines"),
        ("clerk(claims department).(Now() - clerk.HiringYear) > 10", "bruno greta"),
        ("Manager(*).(Now() - Manager.HiringYear) > 0.5 OR Manager(*).ReadFinancialReport==TRUE", "amara ines"),
        ("Manager(Controlling) OR Clerk(Controlling).WriteFinancialReport==TRUE", "ines jonas"),
        ("Manager(*).(Now() - HiringYear) > 0,25", "amara farid"),
        ("Manager(*).HiringYear >= '2026-04-01'", "ines"),
        ("mANAGER( CONTROLLING ) or \"lawyer\"('claims  department')", "esra hugo ines"),
        ("Clerk(*) AND *(Project Hail)", "chiara keiko"),
        ("Clerk(*) AND NOT *(Project Hail)", "bruno greta jonas"),
        ("Director(*) OR Clerk(*) AND Leader(*)", "keiko lars"),
        ("(Director(*) OR Clerk(*)) AND Leader(*)", "keiko"),
        ("NOT (*(Operations/*) OR Clerk(*))", "ines"),
        ("*(Operations)", "lars"),
        ("Manager(Operations)", ""),
        ("Manager(Operations/*) NOT user:amara", "farid"),
        ("supervisor(Clerk(Claims Department))", "amara farid"),
        ("supervisor(supervisor(user:greta))", "lars"),
        ("Lawyer(user:greta)", "hugo"),
        ("Clerk(*).Missing != 1", ""),
    ] {
        assert_eq!(insurer.who(query), people, "{query}");
    }
}

on_both_stores!(queries_describe_people);

#[test]
fn the_context_chooses_the_supervisor() {
    let insurer = Insurer::start(Embedded);
    let supervisor = |context| insurer.who_with("supervisor(initiator)", json!({"context": context}));
    assert_eq!(supervisor(json!({"initiator": "user:chiara"})), "amara");
    assert_eq!(supervisor(json!({"initiator": "chiara", "project": "hail"})), "keiko");
    assert_eq!(supervisor(json!({"initiator": "user:bruno", "project": "hail"})), "");
    let context = json!({"project": "hail", "initiator": "user:greta"});
    let visit = json!({"action": "approve_site_visit", "requester": "user:chiara", "context": context});
    assert_eq!(insurer.route(visit), "keiko");
}

#[test]
fn a_template_applies_unless_the_instance_says_otherwise() {
    let insurer = Insurer::start(Embedded);
    assert_eq!(insurer.who("Clerk(*).SettlementLimit == 5000"), "bruno chiara greta");
    insurer.set("position:motor.clerk", json!({"name": "Clerk", "SettlementLimit": 100}));
    insurer.set("user:chiara", json!({"SettlementLimit": 9000}));
    assert_eq!(insurer.who("Clerk(*).SettlementLimit >= 5000"), "chiara greta");

    insurer.link("position:home.clerk supervisor position:home.lawyer");
    assert_eq!(["greta", "bruno"].map(|name| insurer.who(&format!("supervisor(user:{name})"))), ["hugo", "amara"]);

    insurer.link("user:jonas occupies position:claims.lawyer");
    assert_eq!(insurer.who("Lawyer(*)"), "esra hugo");
    insurer.write(json!({"remove": {"objects": ["position:home.lawyer"]}}));
    assert_eq!(insurer.who("Lawyer(Claims Department House Damages)"), "jonas");
    assert_eq!(insurer.who("Lawyer(Claims Department Car Damages)"), "esra");
}

#[test]
fn a_vacancy_passes_no_test() {
    let insurer = Insurer::start(Embedded);
    insurer.unlink("user:greta occupies position:home.clerk");
    assert_eq!(insurer.who("supervisor(Clerk(Claims Department).HiringYear == 2008)"), "amara");
    assert_eq!(insurer.who("Manager(Clerk(*) AND user:jonas)"), "ines");
    insurer.unlink("user:farid occupies position:home.manager");
    assert_eq!(insurer.who("Manager(*) NOT user:ines"), "amara hugo");
    assert_eq!(insurer.who("Manager(*) NOT Manager(Claims Department House Damages)"), "amara ines");
}

#[test]
fn numbers_sent_as_text_rank_as_numbers() {
    let insurer = Insurer::start(Embedded);
    insurer.set("user:jonas", json!({"Limit": "900", "Exposure": "1000", "Desk": "007"}));
    for (test, people) in [("Limit > Exposure", ""), ("Limit < '1000'", "jonas"), ("Desk == '7'", "")] {
        assert_eq!(insurer.who(&format!("Clerk(Controlling).{test}")), people, "{test}");
    }
}

#[test]
fn a_role_does_not_hide_a_position_of_its_name() {
    let insurer = Insurer::start(Embedded);
    insurer.amend_policy(&[("report_writer:", "manager:")]);
    assert_eq!(insurer.who("Manager(user:greta)"), "farid");
}

#[test]
fn errors_give_the_place_and_a_suggestion() {
    let insurer = Insurer::start(Embedded);
    for (query, detail) in [
        ("Manger(*)", "unknown position `Manger`; did you mean `Manager`? (in the query at character 1: `Manger(*)`)"),
        (
            "NOT Clerk(Controling)",
            "unknown unit `Controling`; did you mean `Controlling`? (in the query at character 11: `Controling)`)",
        ),
        (
            "supervsor(*(*))",
            "unknown relation or position `supervsor`; did you mean `supervisor`? \
             (in the query at character 1: `supervsor(*(*))`)",
        ),
        ("Clerk(Büro", "expected `)` (in the query at character 11: the end)"),
        ("NOT user:zoe", "the query names `user:zoe`, which is not stored"),
        ("NOT initiator", "the query needs an initiator: the ticket's requester, or `context.initiator`"),
    ] {
        assert_eq!(insurer.ask(query, json!({})).refused(422, "invalid_query"), detail);
    }
}

#[test]
fn answers_come_in_pages_with_the_selected_attributes() {
    let insurer = Insurer::start(Embedded);
    let first = insurer.ask("Clerk(*) OR *(Project Hail)", json!({"limit": 3, "select": ["email", "phone"]})).ok();
    assert_eq!(first["agents"][2]["attributes"], json!({"email": "greta@example.com", "phone": null}));
    assert_eq!(insurer.who_with("Clerk(*) OR *(Project Hail)", json!({"cursor": first["next"]})), "jonas keiko");

    let broker = insurer.0.reader();
    let key = broker.call("POST /v1/keys", json!({"name": "mailer", "scopes": ["decide"]})).ok();
    let ask =
        |body| Reply::to(broker.anonymous("POST /v1/query").bearer_auth(key["key"].as_str().unwrap()).json(&body));
    assert_eq!(ask(json!({"query": "Clerk(*)"})).status, 200);
    assert_eq!(ask(json!({"query": "Clerk(*)", "select": ["email"]})).status, 403);
}

#[test]
fn the_command_line_prints_a_table_or_the_error() {
    let insurer = Insurer::start(Embedded);
    insurer.send_away("amara");
    let run = |arguments: &[&str]| {
        let output = insurer.0.reader().cli(&[&["query"], arguments].concat()).output().unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        (output.status.success(), text.split_whitespace().collect::<Vec<_>>().join(" "))
    };
    let (_, table) = run(&[CAR_MANAGER, "--select", "subject,email"]);
    let row = "user:bruno personal_deputy user:amara bruno@example.com";
    assert_eq!(table, format!("SUBJECT VIA DEPUTY FOR SUBJECT EMAIL {row}"));
    assert!(run(&[CAR_MANAGER, "--context", r#"{"damage": 900}"#, "--json"]).1.contains("user:chiara"));
    assert!(run(&[CAR_MANAGER, "--no-deputies"]).1.contains("user:amara holder"));
    let (succeeded, message) = run(&["Manger(*)"]);
    assert!(!succeeded && message.contains("did you mean `Manager`?"), "{message}");
}
