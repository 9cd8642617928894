//! What single deliveries do.

use hallpass_tests::{Deployment, StoreKind, encoded, eventually, example, on_both_stores};
use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use super::senders::Change::{Assigned, Closed, Unassigned};
use super::senders::Sender::{self, Github, Jira, Standard, Zendesk};
use super::team::{self, assign, column, history, run, standing};

on_both_stores!(
    each_preset_goes_from_assignment_to_closure,
    a_bad_signature_changes_nothing,
    a_missing_secret_accepts_nothing,
    a_replay_changes_nothing_even_after_retention,
    a_live_ticket_is_followed_beyond_retention,
    a_refused_assignee_still_displaces_the_old_one,
    the_requester_cannot_get_the_ticket,
    the_first_of_several_assignees_holds_the_ticket,
    unrelated_events_are_ignored_with_a_reason,
    work_that_is_called_off_is_cancelled,
    changes_made_here_last_until_there_is_news,
    a_rehearsal_changes_nothing,
);

fn each_preset_goes_from_assignment_to_closure(store: StoreKind) {
    let team = team::start(store);
    for sender in Sender::ALL {
        let steps = [
            (Assigned("maya"), [true, false]),
            (Unassigned("maya"), [false, false]),
            (Assigned("omar"), [false, true]),
            (Closed("omar"), [false, false]),
        ];
        for (second, (change, access)) in (0..).zip(steps) {
            assert_eq!(sender.send(team.writer(), 1, second, change), "applied", "{sender:?} {change:?}");
            assert_eq!(["maya", "omar"].map(|who| sender.lets_work(team.reader(), who)), access, "{sender:?}");
        }
        let events = history(team.reader(), &sender.ticket(1));
        assert_eq!(column(&events, "kind"), ["assigned", "unassigned", "assigned", "completed"]);
        assert_eq!(column(&events, "actor"), [&format!("hook:{}", sender.name()); 4]);
    }
}

fn a_bad_signature_changes_nothing(store: StoreKind) {
    let (team, now) = (team::start(store), Timestamp::now());
    for sender in Sender::ALL {
        let body = sender.event(1, 0, Assigned("maya")).to_string();
        let good = sender.sign(&sender.key(), &body, now);
        let mut bad = vec![Vec::new(), sender.sign("another secret", &body, now)];
        bad.push(sender.sign(&sender.key(), &format!("{body} "), now));
        bad.push(good.iter().map(|(name, value)| (*name, value[..value.len() - 2].to_owned())).collect());
        if sender == Standard {
            bad.extend(
                [-60, 60].map(|minutes| sender.sign(&sender.key(), &body, now + SignedDuration::from_mins(minutes))),
            );
        }
        bad.iter().for_each(|headers| _ = sender.post(team.writer(), headers, &body).refused(401, "invalid_signature"));
        assert_eq!(standing(team.reader(), &sender.ticket(1)), "unknown");
        assert_eq!(sender.post(team.writer(), &good, &body).ok()["outcome"], "applied");
    }
}

fn a_missing_secret_accepts_nothing(store: StoreKind) {
    let team = Deployment::start_with(store, |command| _ = command.env(Github.secret().0, "")).with_example("webhooks");
    let body = Github.event(1, 0, Assigned("maya")).to_string();
    Github.post(team.writer(), &Github.sign("", &body, Timestamp::now()), &body).refused(503, "secret_unavailable");
}

fn a_replay_changes_nothing_even_after_retention(store: StoreKind) {
    let team = team::start_with(store, &["--ticket-retention", "1s"]);
    for sender in Sender::ALL {
        sender.send(team.writer(), 1, 0, Assigned("maya"));
        assert_eq!(sender.send(team.reader(), 1, 0, Assigned("maya")), "ignored");
        sender.send(team.writer(), 1, 1, Closed("maya"));
    }
    for sender in Sender::ALL {
        eventually("the ticket is forgotten", || standing(team.reader(), &sender.ticket(1)) == "unknown");
        assert_eq!(sender.send(team.writer(), 1, 0, Assigned("maya")), "ignored");
        assert!(!sender.lets_work(team.reader(), "maya"));
        assert_eq!(column(&history(team.reader(), &sender.ticket(1)), "kind"), ["assigned", "completed"]);
        assert_eq!(sender.send(team.writer(), 3, 2, Assigned("omar")), "applied");
    }
}

fn a_live_ticket_is_followed_beyond_retention(store: StoreKind) {
    let team = team::start_with(store, &["--ticket-retention", "1s"]);
    Github.send(team.writer(), 1, 0, Assigned("maya"));
    Github.send(team.writer(), 2, 0, Assigned("omar"));
    team.writer().call("POST /v1/revoke", json!({"subject": "user:maya"})).ok();
    Github.send(team.writer(), 3, 0, Closed("omar"));
    eventually("retention has passed", || standing(team.reader(), "github:3") == "unknown");
    Github.send(team.writer(), 1, 1, Assigned("maya"));
    // A deletion does not move the issue's time.
    let mut deletion = Github.event(2, 0, Assigned("omar"));
    deletion["action"] = json!("deleted");
    Github.deliver(team.writer(), &deletion);
    assert_eq!(["maya", "omar"].map(|who| Github.lets_work(team.reader(), who)), [false, false]);
}

fn a_refused_assignee_still_displaces_the_old_one(store: StoreKind) {
    let team = team::start(store);
    for sender in Sender::ALL {
        for (number, who) in [(1, "stranger"), (2, "ines")] {
            sender.send(team.writer(), number, 0, Assigned("maya"));
            let answer = sender.post_signed(team.writer(), &sender.event(number, 1, Assigned(who)).to_string()).ok();
            assert_eq!(answer["outcome"], "refused");
            assert!(!sender.lets_work(team.reader(), "maya") && !sender.lets_work(team.reader(), who));
            let ticket = team.reader().get(&format!("/v1/tickets/{}", encoded(&sender.ticket(number)))).ok();
            assert_eq!((&ticket["state"], &ticket["reason"]), (&json!("open"), &answer["reason"]));
            let events = history(team.reader(), &sender.ticket(number));
            assert_eq!(column(&events, "kind"), ["assigned", "refused", "unassigned"]);
            assert_eq!((&events[1]["reason"], &events[1]["object"]), (&answer["reason"], &ticket["object"]));
        }
    }
    let twin = json!({"objects": [{"id": "user:twin", "attributes": {"github_login": ["OMAR-dev"]}}]});
    team.writer().call("POST /v1/graph", twin).ok();
    let answer = Github.post_signed(team.writer(), &Github.event(3, 0, Assigned("omar")).to_string()).ok();
    assert_eq!(answer, json!({"outcome": "refused", "reason": "several subjects have the account `omar-dev`"}));
    // A mapping that fails is no reason to keep access.
    Jira.send(team.writer(), 3, 0, Assigned("maya"));
    let mut moved = Jira.event(3, 1, Assigned("maya"));
    moved["issue"]["fields"]["project"]["key"] = json!("ELSEWHERE");
    assert_eq!(Jira.deliver(team.writer(), &moved), "refused");
    assert_eq!(standing(team.reader(), "jira:3"), "open");
}

fn the_requester_cannot_get_the_ticket(store: StoreKind) {
    let team = team::start(store);
    let request = |number, requester: &str, assignee: &str| {
        let mut event = Standard.event(number, 0, Assigned("maya"));
        (event["data"]["requester"], event["data"]["assignee"]) = (json!(requester), json!(assignee));
        Standard.deliver(team.writer(), &event)
    };
    assert_eq!(request(1, "user:maya", "user:maya"), "refused");
    assert_eq!(request(2, "maya", "user:maya"), "refused");
    assert_eq!(request(3, "user:maya", "nobody"), "refused");
    team.writer().call("POST /v1/tickets/standard:3/claim", json!({"by": "user:maya"})).refused(403, "duty_conflict");
    assert!(!Standard.lets_work(team.reader(), "maya"));
}

fn the_first_of_several_assignees_holds_the_ticket(store: StoreKind) {
    let team = team::start(store);
    let both = json!([{"login": "Maya-Dev"}, {"login": "omar-dev"}]);
    let mut event = Github.event(1, 0, Assigned("omar"));
    event["issue"]["assignees"] = both.clone();
    Github.deliver(team.writer(), &event);
    assert_eq!(standing(team.reader(), "github:1"), "user:maya");
    // The issue in this event still lists her.
    let mut event = Github.event(1, 1, Unassigned("maya"));
    (event["issue"]["assignees"], event["assignee"]["login"]) = (both, json!("Maya-Dev"));
    Github.deliver(team.writer(), &event);
    assert_eq!(standing(team.reader(), "github:1"), "user:omar");
}

fn unrelated_events_are_ignored_with_a_reason(store: StoreKind) {
    let team = team::start(store);
    let mut comment = Github.event(1, 0, Assigned("maya"));
    (comment["action"], comment["comment"]) = (json!("deleted"), json!({"id": 4}));
    let unrelated = [
        (Github, json!({"zen": "Measure twice.", "hook_id": 12})),
        (Github, comment),
        (Jira, json!({"timestamp": 1, "webhookEvent": "sprint_started"})),
        (Zendesk, json!({"type": "zen:event-type:user.created", "detail": {"id": "1"}})),
        (Standard, json!({"type": "ping", "data": {}})),
    ];
    for (sender, payload) in unrelated {
        let reason = "it is a ping or another event that this hook does not follow";
        let answer = sender.post_signed(team.writer(), &payload.to_string()).ok();
        assert_eq!(answer, json!({"outcome": "ignored", "reason": reason}));
    }
    assign(team.writer(), "github:1", "maya", json!({}));
    assert_eq!(Github.send(team.writer(), 1, 0, Assigned("omar")), "ignored");
    assert_eq!(standing(team.reader(), "github:1"), "user:maya");
    Standard.post_signed(team.writer(), r#"{"data": {"ticket": "no time"}}"#).refused(422, "invalid_payload");
    Standard.post_signed(team.writer(), "<xml/>").refused(400, "invalid_request");
}

fn work_that_is_called_off_is_cancelled(store: StoreKind) {
    let team = team::start(store);
    let endings = [
        (Github, Assigned("maya"), "/issue/labels", json!([])),
        (Github, Assigned("maya"), "/action", json!("transferred")),
        (Github, Closed("maya"), "/issue/state_reason", json!("not_planned")),
        (Jira, Assigned("maya"), "/webhookEvent", json!("jira:issue_deleted")),
        (Zendesk, Assigned("maya"), "/type", json!("zen:event-type:ticket.soft_deleted")),
        (Standard, Closed("maya"), "/data/state", json!("cancelled")),
    ];
    for (number, (sender, change, place, value)) in (1..).zip(endings) {
        sender.send(team.writer(), number, 0, Assigned("maya"));
        let mut event = sender.event(number, 1, change);
        *event.pointer_mut(place).unwrap() = value;
        // GitHub's default is a form, and some programs write a byte-order mark.
        let body = match sender {
            Github => format!("payload={}", encoded(&event.to_string())),
            _ => format!("\u{feff}{event}"),
        };
        assert_eq!(sender.post_signed(team.writer(), &body).ok()["outcome"], "applied");
        assert_eq!(standing(team.reader(), &sender.ticket(number)), "cancelled", "{sender:?} {place}");
    }
}

fn changes_made_here_last_until_there_is_news(store: StoreKind) {
    let team = team::start(store);
    let (writer, stands) = (team.writer(), || standing(team.reader(), "github:1"));
    Github.send(writer, 1, 0, Assigned("maya"));
    writer.call("POST /v1/revoke", json!({"subject": "user:maya"})).ok();
    assert_eq!((Github.send(writer, 1, 1, Assigned("maya")), stands()), ("ignored".into(), "open".into()));
    Github.send(writer, 1, 2, Closed("maya"));
    writer.call("POST /v1/tickets/github:1/reopen", json!({})).ok();
    writer.call("POST /v1/tickets/github:1/claim", json!({"by": "user:omar"})).ok();
    assert_eq!((Github.send(writer, 1, 3, Closed("maya")), stands()), ("applied".into(), "completed".into()));
}

fn a_rehearsal_changes_nothing(store: StoreKind) {
    let team = team::start(store);
    let (writer, tickets) = (team.writer(), || {
        team.reader().list("/v1/audit").into_iter().filter_map(|event| event.get("ticket").cloned())
    });
    for sender in Sender::ALL {
        let file = example(&format!("webhooks/{}.json", sender.name()));
        let (code, out, _) = run(writer, &["hook", "test", &sender.name(), file.to_str().unwrap()]);
        assert!(code == 0 && out.starts_with("It would be applied: ") && out.contains("user:maya"), "{out}");
        team::save(writer, "refused.json", sender.event(1, 0, Assigned("ines")).to_string());
        assert_eq!(run(writer, &["hook", "test", &sender.name(), "refused.json"]).0, 1);
        assert!(!sender.lets_work(team.reader(), "maya"));
    }
    assert_eq!(tickets().count(), 0);
    let rehearsed = std::fs::read_to_string(example("webhooks/github.json")).unwrap();
    assert_eq!(Github.post_signed(writer, &rehearsed).ok()["outcome"], "applied");
    assert_eq!(tickets().collect::<Vec<_>>(), ["github:3100000007"]);
}
