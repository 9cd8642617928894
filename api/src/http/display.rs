//! Values as people read them.

use std::fmt::Display;

use hallpass_broker::{AuditExcerpt, GrantSummary, Relation, Ticket, TicketState};
use hallpass_metadata::Period;
use jiff::Timestamp;
use serde::Serialize;
use serde_json::Value;

pub(super) fn time(time: &Timestamp) -> String {
    time.strftime("%Y-%m-%d %H:%M:%S").to_string()
}

/// As a form reads it back without loss.
pub(super) fn exact_time(time: &Timestamp) -> String {
    time.to_string().trim_end_matches("T00:00:00Z").to_owned()
}

/// To the minute, with its zone.
pub(crate) fn short_time(time: &Timestamp) -> String {
    time.strftime("%a %-d %b %Y, %H:%M UTC").to_string()
}

/// In its two largest units.
pub(super) fn duration(seconds: i64) -> String {
    let (large, small) = match seconds.max(0) {
        seconds @ ..60 => return format!("{seconds} s"),
        seconds @ ..3_600 => return format!("{} min", seconds / 60),
        seconds @ ..86_400 => ((seconds / 3_600, "h"), (seconds % 3_600 / 60, "min")),
        seconds => ((seconds / 86_400, "d"), (seconds % 86_400 / 3_600, "h")),
    };
    if small.0 == 0 {
        format!("{} {}", large.0, large.1)
    } else {
        format!("{} {} {} {}", large.0, large.1, small.0, small.1)
    }
}

pub(super) fn period(period: &Period) -> String {
    duration(period.after(Timestamp::UNIX_EPOCH).as_second())
}

/// Empty unless the ticket is assigned.
pub(super) fn time_left(ticket: &Ticket, now: Timestamp) -> String {
    let until = |time: Timestamp| duration(time.duration_since(now).as_secs());
    match (ticket.state, ticket.starts_at.filter(|start| now < *start), ticket.expires_at) {
        (TicketState::Assigned, Some(start), _) => format!("starts in {}", until(start)),
        (TicketState::Assigned, None, Some(end)) => until(end),
        _ => String::new(),
    }
}

pub(super) fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// The API's name for a variant, with spaces.
pub(super) fn variant(value: impl Serialize) -> String {
    serde_json::to_value(value).ok().as_ref().and_then(Value::as_str).unwrap_or_default().replace('_', " ")
}

pub(super) fn json(value: impl Serialize) -> String {
    serde_json::to_string(&value).unwrap_or_default()
}

pub(super) fn list(items: impl IntoIterator<Item: Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// A message in pieces, each marked true if it stood between backticks.
pub(super) fn split_at_backticks(message: &str) -> impl Iterator<Item = (bool, &str)> {
    message.split('`').enumerate().map(|(index, piece)| (index % 2 == 1, piece))
}

pub(super) fn shortened(text: &str, max_chars: usize) -> String {
    match text.chars().nth(max_chars) {
        Some(_) => text.chars().take(max_chars - 1).chain(['…']).collect(),
        None => text.to_owned(),
    }
}

pub(crate) fn grant(GrantSummary { kind, operations, path, when, .. }: &GrantSummary) -> String {
    let condition = when.as_ref().map(|when| format!(" when {when}")).unwrap_or_default();
    format!("{} on {kind} at {path}{condition}", list(operations))
}

fn relation(Relation { from, relation, to, valid_from, valid_until, when, .. }: &Relation) -> String {
    let terms = [
        valid_from.as_ref().map(|start| format!(" from {}", exact_time(start))),
        valid_until.as_ref().map(|end| format!(" until {}", exact_time(end))),
        when.as_ref().map(|condition| format!(" when {condition}")),
    ];
    format!("{from} {relation} {to}{}", terms.into_iter().flatten().collect::<String>())
}

pub(super) const MAX_CHANGES: usize = 20;

/// The first of the things that an event changed, and how many there are.
pub(super) fn changes(excerpt: &AuditExcerpt) -> (Vec<String>, usize) {
    fn lines<'a, T>(items: &'a [T], line: fn(&T) -> String) -> Box<dyn ExactSizeIterator<Item = String> + 'a> {
        Box::new(items.iter().map(line))
    }
    let event = &excerpt.entry.event;
    let mut groups = vec![lines(&event.revoked, |tuple| format!("− {tuple}"))];
    groups.extend([&event.tuples, &event.granted].map(|tuples| lines(tuples, |tuple| format!("+ {tuple}"))));
    if let Some(graph) = &event.graph {
        groups.extend([
            lines(&graph.removed_relations, |one| format!("− {}", relation(one))),
            lines(&graph.removed_objects, |id| format!("− {id}")),
            lines(&graph.objects, |one| format!("+ {} {}", one.id, shortened(&json(&one.attributes), 200))),
            lines(&graph.relations, |one| format!("+ {}", relation(one))),
        ]);
    }
    let count = groups.iter().map(ExactSizeIterator::len).sum::<usize>() + excerpt.omitted;
    (groups.into_iter().flatten().take(MAX_CHANGES).collect(), count)
}
