//! A notice in words, and as JSON.

use hallpass_broker::{Notice, RequestState};
use hallpass_metadata::{NoticeKind, Policy};
use jiff::Timestamp;
use serde_json::{Value, json};

use crate::http::work;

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
            (if notice.kind == NoticeKind::Revoked { "Ended" } else { "Until" }, shown(expires_at)),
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
