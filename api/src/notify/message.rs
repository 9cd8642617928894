//! A notice in words, and as JSON.

use std::cmp::Reverse;

use hallpass_broker::{Notice, Page, RequestState, TicketUsage, Usage};
use hallpass_metadata::{NoticeKind, Policy};
use jiff::Timestamp;
use serde_json::{Value, json};

use crate::http::work;

const MAX_USAGE_ROWS: usize = 10;

/// All of its texts are plain. Each channel escapes them in its own way.
pub(super) struct Message {
    pub id: String,
    /// One line.
    pub subject: String,
    /// Each with its label.
    pub facts: Vec<(&'static str, String)>,
    /// It leads to a page behind the sign-in, and holds no credential.
    pub link: Option<String>,
    /// The body of a webhook.
    pub payload: Value,
}

/// The webhook's `type`, and the first words of the subject.
fn headline(notice: &Notice) -> (&'static str, &'static str) {
    match (notice.kind, notice.state) {
        (NoticeKind::Assigned, _) => ("ticket.assigned", "Assigned"),
        (NoticeKind::Claimable, _) => ("ticket.claimable", "Open to claim"),
        (NoticeKind::Expiring, _) => ("ticket.expiring", "About to expire"),
        (NoticeKind::Revoked, _) => ("ticket.revoked", "Access ended"),
        (NoticeKind::Closed, _) => ("ticket.closed", "Closed"),
        (NoticeKind::Waiting, _) => ("request.waiting", "Waiting for approval"),
        (NoticeKind::Emergency, _) => ("request.emergency", "Emergency access used"),
        (_, Some(RequestState::Approved)) => ("request.decided", "Approved"),
        (_, Some(RequestState::Denied)) => ("request.decided", "Denied"),
        (_, Some(RequestState::Withdrawn)) => ("request.decided", "Called off"),
        _ => ("request.decided", "Lapsed"),
    }
}

impl Message {
    pub(super) fn of(notice: &Notice, policy: &Policy) -> Self {
        let Notice { id, time, action, object, ticket, request, subject, state, reason, starts_at, expires_at, .. } =
            notice;
        let ((kind, words), is_about_request) = (headline(notice), state.is_some());
        let path = request.as_ref().map_or_else(|| work::HOME.into(), work::request_link);
        let link = policy.notice_site().map(|site| format!("{site}{path}"));
        let shown = |time: &Option<Timestamp>| time.as_ref().map(crate::http::display::short_time);
        let facts = [
            (if is_about_request { "Asked for by" } else { "Holder" }, subject.as_ref().map(ToString::to_string)),
            ("Ticket", ticket.as_ref().map(ToString::to_string)),
            ("From", shown(starts_at)),
            (
                if matches!(notice.kind, NoticeKind::Revoked | NoticeKind::Closed) { "Ended" } else { "Until" },
                shown(expires_at),
            ),
            // On one line, so that it cannot pass for further facts or for the link.
            ("Reason", reason.as_ref().map(|reason| reason.split_whitespace().collect::<Vec<_>>().join(" "))),
        ];
        let data = json!({
            "action": action, "object": object, "ticket": ticket, "request": request, "subject": subject,
            "state": state, "reason": reason, "starts_at": starts_at, "expires_at": expires_at, "link": link,
        });
        Self {
            id: id.clone(),
            subject: format!("{words}: {} ({object})", work::title(policy, action)),
            facts: facts.into_iter().filter_map(|(label, text)| Some((label, text?))).collect(),
            link,
            payload: json!({"type": kind, "timestamp": time, "data": data}),
        }
    }

    /// Adds what was done under the ticket. The rows are the holder's own, those with denials first.
    pub(super) fn add_usage(&mut self, notice: &Notice, usage: TicketUsage) {
        let TicketUsage { rows: Page { items: mut rows, .. }, total, .. } = usage;
        rows.retain(|row| Some(&row.subject) == notice.subject.as_ref());
        rows.sort_by_key(|row| Reverse((row.denied > 0, row.allowed + row.denied)));
        rows.truncate(MAX_USAGE_ROWS);
        let counts = |allowed, denied| format!("{allowed} allowed, {denied} denied");
        self.facts.push(("Uses", counts(total.allowed, total.denied)));
        for Usage { actor, operation, object, allowed, denied, .. } in &rows {
            let agent = actor.as_ref().map(|agent| format!(" by {agent}")).unwrap_or_default();
            self.facts.push(("Of those", format!("{operation} {object}{agent}: {}", counts(*allowed, *denied))));
        }
        self.payload["data"]["usage"] = json!({"allowed": total.allowed, "denied": total.denied, "items": rows});
    }

    pub(super) fn test(policy: &Policy, now: Timestamp) -> Self {
        let link = policy.notice_site().map(|site| format!("{site}{}", work::HOME));
        Self {
            id: format!("msg_test{:x}", now.as_microsecond()),
            subject: "A test from Hallpass".into(),
            facts: vec![("Result", "This channel works.".into())],
            payload: json!({"type": "channel.test", "timestamp": now, "data": {"link": link}}),
            link,
        }
    }

    pub(super) fn text(&self) -> String {
        let facts = self.facts.iter().map(|(label, text)| format!("{label}: {text}"));
        [self.subject.clone()].into_iter().chain(facts).chain(self.link.clone()).collect::<Vec<_>>().join("\n")
    }
}
