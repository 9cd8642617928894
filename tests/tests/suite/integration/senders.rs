//! Ticket systems as the broker sees them: the example payloads, varied and signed.

use aws_lc_rs::hmac;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hallpass_tests::{Broker, Reply, example};
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Sender {
    Github,
    Jira,
    Zendesk,
    Standard,
}

/// What happened to a ticket, and to whom.
#[derive(Clone, Copy, Debug)]
pub(super) enum Change {
    Assigned(&'static str),
    Unassigned(&'static str),
    Closed(&'static str),
    Reopened(&'static str),
}

impl Sender {
    pub(super) const ALL: [Self; 4] = [Self::Github, Self::Jira, Self::Zendesk, Self::Standard];

    pub(super) fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    pub(super) fn key(self) -> String {
        format!("the secret of {self:?}")
    }

    /// The variable that the example's policy reads, and its value.
    pub(crate) fn secret(self) -> (String, String) {
        let encoded = format!("whsec_{}", BASE64_STANDARD.encode(self.key()));
        let value = if self == Self::Standard { encoded } else { self.key() };
        (format!("{}_WEBHOOK_SECRET", self.name().to_uppercase()), value)
    }

    pub(super) fn ticket(self, number: u32) -> String {
        format!("{}:{number}", self.name())
    }

    /// Whether someone has what this sender's tickets give.
    pub(super) fn lets_work(self, broker: &Broker, who: &str) -> bool {
        let (operation, object) =
            if self == Self::Zendesk { ("inspect", "customer:5001") } else { ("run", "pipeline:deploy") };
        broker.allows(&format!("user:{who}"), operation, object)
    }

    fn account(self, who: &str) -> String {
        match self {
            Self::Github => format!("{who}-dev"),
            Self::Jira => format!("712020:{who}"),
            Self::Zendesk => {
                (9_001 + ["maya", "omar", "ines"].iter().take_while(|one| **one != who).count()).to_string()
            }
            Self::Standard => format!("user:{who}"),
        }
    }

    /// An event so many seconds after the example's.
    pub(super) fn event(self, number: u32, second: i64, change: Change) -> Value {
        let text = std::fs::read_to_string(example(&format!("webhooks/{}.json", self.name()))).unwrap();
        let mut payload: Value = serde_json::from_str(&text).unwrap();
        let time = "2026-03-02T09:00:00Z".parse::<Timestamp>().unwrap() + SignedDuration::from_secs(second);
        let (verb, who) = match change {
            Change::Assigned(who) => ("assigned", who),
            Change::Unassigned(who) => ("unassigned", who),
            Change::Closed(who) => ("closed", who),
            Change::Reopened(who) => ("reopened", who),
        };
        let account = self.account(who);
        let (holder, loser) = if verb == "unassigned" { (None, Some(&account)) } else { (Some(&account), None) };
        let by_state = |open: &str, closed: &str| json!(if verb == "closed" { closed } else { open });
        let is_about_assignee = verb.ends_with("assigned");
        let mut set = |path: &str, value: Value| *path.split('.').fold(&mut payload, |at, key| &mut at[key]) = value;
        match self {
            Self::Github => {
                set("action", json!(verb));
                set("assignee.login", json!(account));
                set("issue.id", json!(number));
                set("issue.updated_at", json!(time));
                set("issue.state", by_state("open", "closed"));
                set("issue.assignee", json!(holder.map(|login| json!({"login": login}))));
                set("issue.assignees", holder.iter().map(|login| json!({"login": login})).collect());
            }
            Self::Jira => {
                set("timestamp", json!(time.as_millisecond()));
                set("issue.id", json!(number.to_string()));
                set("issue.fields.status.statusCategory.key", by_state("indeterminate", "done"));
                set("issue.fields.assignee", json!(holder.map(|id| json!({"accountId": id}))));
                let item = match is_about_assignee {
                    true => json!({"field": "assignee", "from": loser, "to": holder}),
                    false => json!({"field": "status", "from": by_state("6", "3"), "to": by_state("3", "6")}),
                };
                set("changelog.items", json!([item]));
            }
            Self::Zendesk => {
                let (kind, previous, current) = match is_about_assignee {
                    true => ("agent_assignment_changed", json!(loser), json!(holder)),
                    false => ("status_changed", by_state("SOLVED", "OPEN"), by_state("OPEN", "SOLVED")),
                };
                set("type", json!(format!("zen:event-type:ticket.{kind}")));
                set("event.previous", previous);
                set("event.current", current);
                set("detail.id", json!(number.to_string()));
                set("detail.updated_at", json!(time));
                set("detail.status", by_state("OPEN", "SOLVED"));
                set("detail.assignee_id", json!(holder));
            }
            Self::Standard => {
                set("timestamp", json!(time));
                set("data.ticket", json!(self.ticket(number)));
                set("data.state", by_state("open", "completed"));
                set("data.assignee", json!(holder));
                set("data.unassigned", json!(loser));
            }
        }
        payload
    }

    pub(super) fn sign(self, key: &str, body: &str, sent: Timestamp) -> Vec<(&'static str, String)> {
        let mac = |prefix: &str| {
            hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()), format!("{prefix}{body}").as_bytes())
        };
        let hex = format!("sha256={}", hex::encode(mac("")));
        match self {
            Self::Github => vec![("X-Hub-Signature-256", hex)],
            Self::Jira => vec![("X-Hub-Signature", hex)],
            Self::Zendesk => vec![
                ("X-Zendesk-Webhook-Signature-Timestamp", format!("{sent:.0}")),
                ("X-Zendesk-Webhook-Signature", BASE64_STANDARD.encode(mac(&format!("{sent:.0}")))),
            ],
            Self::Standard => vec![
                ("webhook-id", "msg_1".into()),
                ("webhook-timestamp", sent.as_second().to_string()),
                (
                    "webhook-signature",
                    format!("v1,{}", BASE64_STANDARD.encode(mac(&format!("msg_1.{}.", sent.as_second())))),
                ),
            ],
        }
    }

    pub(super) fn post(self, broker: &Broker, headers: &[(&str, String)], body: &str) -> Reply {
        let request = broker.anonymous(&format!("POST /v1/hooks/{}", self.name())).body(body.to_owned());
        Reply::to(headers.iter().fold(request, |request, (name, value)| request.header(*name, value)))
    }

    pub(crate) fn post_signed(self, broker: &Broker, body: &str) -> Reply {
        self.post(broker, &self.sign(&self.key(), body, Timestamp::now()), body)
    }

    /// The outcome.
    #[track_caller]
    pub(crate) fn deliver(self, broker: &Broker, payload: &Value) -> String {
        self.post_signed(broker, &payload.to_string()).ok()["outcome"].as_str().unwrap().to_owned()
    }

    #[track_caller]
    pub(super) fn send(self, broker: &Broker, number: u32, second: i64, change: Change) -> String {
        self.deliver(broker, &self.event(number, second, change))
    }
}
