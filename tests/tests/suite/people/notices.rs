//! Notices, to a real SMTP server and to receivers on loopback.

use std::io::Write;
use std::net::TcpListener;
use std::process::Command;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use hallpass_tests::{Process, StoreKind, eventually, example, free_port};
use serde_json::{Map, Value, json};

use super::{Office, SITE, id_of};
use crate::enforce::tls::Certificates;
use crate::gateways::wire::Message;

const PASSWORD: &str = "the mail password";
const SECRETS: [&str; 2] = ["whsec_dGhlIG9sZCBzZWNyZXQ=", "whsec_dGhlIG5ldyBzZWNyZXQ="];
const MARKUP: &str = "<!channel> & <img src=x>\r\nBcc: eve@example.com";

fn python(script: &str) -> Command {
    let mut command = Command::new(std::env::var("HALLPASS_TEST_PYTHON").unwrap());
    command.arg(example("../tests/python").join(script));
    command
}

struct MailServer {
    process: Process,
    /// A policy's `email`.
    settings: Value,
    _certificates: Certificates,
}

impl MailServer {
    fn start(security: &str) -> Self {
        let (port, certificates) = (free_port(), Certificates::new());
        let (mut command, log) = (python("smtp_server.py"), certificates.path("smtp.log"));
        command.args([&port.to_string(), security, &certificates.path(""), PASSWORD]);
        let mut process = Process::spawn(&mut command, log.as_ref());
        process.wait_until(|| std::fs::read_to_string(&log).unwrap().contains("ready"));
        let mut settings =
            json!({"host": "127.0.0.1", "port": port, "security": security, "from": "Hallpass <hallpass@example.com>"});
        if security != "none" {
            (settings["username"], settings["password"]) = (json!("hallpass"), json!({"env": "SMTP_PASSWORD"}));
            settings["ca_file"] = json!(certificates.path("ca.pem"));
        }
        Self { process, settings, _certificates: certificates }
    }

    fn messages(&self) -> Vec<Value> {
        self.process.log().lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }
}

/// Answers with these heads in turn, and then with 200.
fn receiver(first_answers: &'static [&str]) -> (String, Receiver<Message>) {
    let (listener, (sender, received)) = (TcpListener::bind("127.0.0.1:0").unwrap(), channel());
    let url = format!("http://{}/hook/a-secret-path", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for (mut stream, head) in
            listener.incoming().flatten().zip(first_answers.iter().chain(std::iter::repeat(&"200 OK")))
        {
            Message::read(&stream).map(|request| sender.send(request));
            let _ = write!(stream, "HTTP/1.1 {head}\r\nContent-Length: 0\r\nConnection: close\r\n\r\n");
        }
    });
    (url, received)
}

fn next(received: &Receiver<Message>) -> (Message, Value) {
    let request = received.recv_timeout(Duration::from_secs(60)).unwrap();
    let body = serde_json::from_str(&request.body).unwrap();
    (request, body)
}

fn webhook(url: &str) -> Value {
    json!({"webhook": {"url": url, "secret": {"env": "NOTICE_SECRET"}}})
}

fn office(store: StoreKind, channels: Value, slack_url: &str) -> Office {
    let variables = [("SMTP_PASSWORD", PASSWORD), ("NOTICE_SECRET", &SECRETS.join("\n")), ("SLACK_URL", slack_url)];
    let mut office = Office::start_with(store, &variables);
    office.change_policy(|policy| policy["notices"] = json!({"site": SITE, "channels": channels}));
    office
}

fn status(office: &Office, channel: &str) -> Value {
    let all = office.deployment.reader().get("/v1/notices").ok()["channels"].take();
    all.as_array().unwrap().iter().find(|it| it["channel"] == channel).unwrap().clone()
}

#[test]
fn the_closing_notice_says_what_was_done() {
    let (url, received) = receiver(&[]);
    let office = office(StoreKind::Redis, json!({"audit": webhook(&url)}), "");
    office.put("T", "help", json!({"assignee": "user:ana"})).ok();
    assert_eq!(next(&received).1["type"], "ticket.assigned");
    assert!(office.may("ana", "read") && office.may("ana", "read"));
    let usage = || office.broker().list("/v1/tickets/T/usage");
    eventually("both uses are counted", || usage().iter().any(|row| row["allowed"] == 2));
    office.post("ana", "tickets/T/complete", json!({})).ok();
    let notice = next(&received).1;
    assert_eq!(notice["type"], "ticket.closed");
    assert_eq!(notice["data"]["usage"], json!({"allowed": 2, "denied": 0, "items": usage()}));
}

#[test]
fn each_person_gets_their_mail_once_from_two_brokers() {
    let server = MailServer::start("starttls");
    let mut office = office(StoreKind::Redis, json!({"mail": {"email": server.settings}}), "");
    let mut seen = 0;
    let mut new_mail = |office: &Office| {
        eventually("all is sent", || status(office, "mail")["queued"] == 0);
        let line =
            |it: &Value| format!("{} {}", it["to"][0].as_str().unwrap(), it["headers"]["subject"].as_str().unwrap());
        let lines = Vec::from_iter(
            server.messages()[seen..]
                .iter()
                .map(|it| line(it).replace("@example.com", "").replace(" (customer:1)", "")),
        );
        seen += lines.len();
        lines
    };
    office.put("T", "help", json!({"requester": "user:lea"})).ok();
    assert_eq!(new_mail(&office), ["ana Open to claim: Help a customer", "ben Open to claim: Help a customer"]);
    office.post("ana", "tickets/T/claim", json!({})).ok();
    office.post("ana", "tickets/T/delegate", json!({"to": "user:ben"})).ok();
    assert_eq!(new_mail(&office), ["ben Assigned: Help a customer"]);
    office
        .broker()
        .call("POST /v1/revoke", json!({"subject": "user:ben", "reason": "suspected fraud", "cancel": true}))
        .ok();
    assert_eq!(new_mail(&office), ["ben Access ended: Help a customer", "ben Closed: Help a customer"]);
    assert!(server.messages().pop().unwrap()["plain"].as_str().unwrap().contains("Uses: 0 allowed, 0 denied"));

    let id = id_of(office.ask_with("lea", "refund", json!({"reason": MARKUP})));
    assert_eq!(new_mail(&office), ["lou Waiting for approval: Refund"]);
    let mail = server.messages().pop().unwrap();
    let (plain, html) = (mail["plain"].as_str().unwrap(), mail["html"].as_str().unwrap());
    assert_eq!((mail["to"].clone(), mail["headers"].get("bcc")), (json!(["lou@example.com"]), None));
    assert!(
        plain.contains("Reason: <!channel> & <img src=x> Bcc")
            && plain.contains(&format!("{SITE}/_hallpass/request?id={id}"))
    );
    assert!(html.contains("img src=x") && !html.contains("<img"), "{html}");
    office.decide("lou", "deny", &id).ok();
    assert_eq!(new_mail(&office), ["lea Denied: Refund"]);
    let (approved, _revoked) = (office.ask("ana", "refund"), office.ask("lea", "erase"));
    new_mail(&office);
    office.decide("lou", "approve", &approved).ok();
    office.broker().call("POST /v1/revoke", json!({"subject": "user:lea"})).ok();
    office.put("NOT-FOR-CLAIMING", "chore", json!({})).ok();
    assert_eq!(new_mail(&office), ["ana Approved: Refund", "lea Called off: Erase"]);
    office.ask_with("ana", "refund", json!({"emergency": true, "ttl": "5s"})).ok();
    assert_eq!(new_mail(&office), ["lea Emergency access used: Refund", "lou Emergency access used: Refund"]);

    eventually("the emergency's end is announced", || server.messages().len() == 15);
    assert_eq!(new_mail(&office), ["ana Closed: Refund"]);

    office.change_policy(|policy| policy["notices"]["expiring"] = json!("3598s"));
    office.put("SOON", "help", json!({"assignee": "user:ben"})).ok();
    eventually("its end is announced", || server.messages().len() == 17);
    office.deployment.crash();
    office.put("LAST", "help", json!({"assignee": "user:ana", "ttl": "1m"})).ok();
    let expected =
        ["ben Assigned", "ben About to expire", "ana Assigned"].map(|start| format!("{start}: Help a customer"));
    assert_eq!(new_mail(&office), expected);
    office.change_policy(|policy| policy["notices"]["expiring"] = json!("598s"));
    office.put("SHORTER", "help", json!({"assignee": "user:lea", "ttl": "10m"})).ok();
    eventually("a shorter lead is used at once", || server.messages().len() == 20);
    assert!(!server.process.log().contains("fraud"));
}

#[test]
fn one_bad_address_costs_nobody_else_their_mail() {
    let server = MailServer::start("tls");
    let office = office(StoreKind::Embedded, json!({"mail": {"email": server.settings}}), "");
    let addresses =
        [("dan", "unknown@example.com"), ("dee", "busy@example.com"), ("out", "x@example.com, eve@example.com")];
    office.set("ben", json!({"jobs": ["lead"], "email": "barred@example.com"}));
    addresses.iter().for_each(|(who, email)| office.set(who, json!({"jobs": ["lead"], "email": email})));
    office.ask("ana", "refund");
    eventually("it is settled", || status(&office, "mail")["dropped"] == 1);
    let recipients = Vec::from_iter(server.messages().iter().map(|it| it["to"][0].clone()));
    assert_eq!(recipients, ["lea@example.com", "lou@example.com", "barred@example.com", "busy@example.com"]);
}

#[test]
fn a_test_says_why_a_channel_does_not_work() {
    let (plain, secure) = (MailServer::start("none"), MailServer::start("starttls"));
    let with = |server: &MailServer, change| json!({"email": crate::enforce::jwt::changed(&server.settings, change)});
    let channels = json!({
        "relay": with(&plain, json!({})),
        "downgraded": with(&plain, json!({"security": "starttls"})),
        "untrusted": with(&secure, json!({"ca_file": null})),
        "wrong-password": with(&secure, json!({"password": {"env": "NOTICE_SECRET"}})),
        "no-secret": with(&secure, json!({"password": {"env": "NOT_SET"}})),
    });
    let office = office(StoreKind::Embedded, channels, "");
    for (channel, code, words) in [
        ("relay", 0, "took the message"),
        ("downgraded", 1, "STARTTLS"),
        ("untrusted", 1, "not sent"),
        ("wrong-password", 1, "535"),
        ("no-secret", 1, "NOT_SET"),
        ("realy", 2, "did you mean `relay`"),
    ] {
        let output = office.broker().cli(&["notify", "test", channel, "--to", "me@example.com"]).output().unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(output.status.code() == Some(code) && text.contains(words), "{channel}: {text}");
    }
    assert_eq!((plain.messages().len(), secure.messages().len()), (1, 0));
}

#[test]
fn a_webhook_is_signed_and_tried_again_while_a_dead_one_holds_up_nothing() {
    let ((url, received), silent) =
        (receiver(&["500 Oops", "307 Moved\r\nLocation: /elsewhere"]), TcpListener::bind("127.0.0.1:0").unwrap());
    let (gone_url, _gone) = receiver(&["410 Gone"]);
    let channels = json!({"silent": webhook(&format!("http://{}/", silent.local_addr().unwrap())), "gone": webhook(&gone_url), "app": webhook(&url)});
    let office = office(StoreKind::Redis, channels, "");
    office.put("T", "help", json!({"assignee": "user:ana"})).ok();
    let attempts = [(); 3].map(|()| next(&received));
    for (request, body) in &attempts {
        assert_eq!(
            (&*request.first_line, request.header("webhook-id")),
            ("POST /hook/a-secret-path HTTP/1.1", attempts[0].0.header("webhook-id"))
        );
        assert_eq!(
            [&body["type"], &body["data"]["subject"], &body["data"]["link"]],
            ["ticket.assigned", "user:ana", &format!("{SITE}/_hallpass/work")]
        );
    }
    let request = &attempts[2].0;
    let headers =
        json!(Map::from_iter(request.headers.iter().map(|(name, value)| (name.clone(), json!(value))))).to_string();
    let verifies = |secret: &str| {
        python("verify_webhook.py").args([secret, &headers, &request.body]).output().unwrap().status.success()
    };
    assert_eq!([SECRETS[0], SECRETS[1], "whsec_b3RoZXI="].map(verifies), [true, true, false]);

    eventually("the outcomes are written down", || {
        status(&office, "app")["sent"] == 1 && status(&office, "gone")["failures"] == 1
    });
    assert_eq!(
        [status(&office, "gone")["last_error"].take(), status(&office, "silent")["queued"].take()],
        [json!("it answered 410 Gone"), json!(1)]
    );
    let metrics = office.broker().get("/metrics").ok();
    for line in
        [r#"hallpass_notice_failures{channel="gone"} 1"#, r#"hallpass_notices_total{channel="app",outcome="sent"} 1"#]
    {
        assert!(metrics.as_str().unwrap().contains(line), "{metrics}");
    }
    assert_eq!(office.broker().cli(&["notify", "status"]).output().unwrap().status.code(), Some(1));
    assert_eq!(office.broker().call("POST /v1/notices/gone/test", json!({})).ok()["sent"], true);
    eventually("the pause is over", || status(&office, "gone")["sent"] == 1);
}

#[test]
fn a_notice_outlasts_a_restart_and_stays_text_in_slack() {
    let (url, received) = receiver(&["429 Slow down\r\nRetry-After: 3"]);
    let channel = json!({"kinds": ["waiting"], "actions": ["refund"], "slack": {"url": {"env": "SLACK_URL"}}});
    let mut office = office(StoreKind::Embedded, json!({"chat": channel}), &url);
    office.put("T", "help", json!({})).ok();
    office.ask("ana", "erase");
    office.ask_with("ana", "refund", json!({"reason": MARKUP})).ok();
    next(&received);
    eventually("the refusal is written down", || status(&office, "chat")["paused_until"].is_string());
    let failing = status(&office, "chat");
    office.deployment.crash();
    let (_, body) = next(&received);
    assert!(jiff::Timestamp::now() >= failing["paused_until"].as_str().unwrap().parse().unwrap());
    let lines = Vec::from_iter(body["text"].as_str().unwrap().lines());
    let expected = [
        "Waiting for approval: Refund (customer:1)",
        "Asked for by: user:ana",
        "Reason: &lt;!channel&gt; &amp; &lt;img src=x&gt; Bcc: eve@example.com",
    ];
    assert_eq!((&lines[..3], &body["mrkdwn"]), (&expected[..], &json!(false)));
    eventually("it is sent", || status(&office, "chat")["queued"] == 0);
    assert_eq!(status(&office, "chat")["sent"], 1);
    assert!(!format!("{failing}{}", office.broker().process.log()).contains("a-secret-path"));
}
