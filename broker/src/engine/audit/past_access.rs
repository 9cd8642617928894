//! Which tickets gave access to an object during some time, worked out from events.
//!
//! A scope tuple names an ancestor, not the object. So the object's past places in the hierarchy are worked out first,
//! by undoing the logged graph changes from today backwards.

use std::ops::Range;

use foldhash::HashMap;
use hallpass_dependency_map::{Relation, View};
use hallpass_metadata::{Direction, ObjectRef, RelationName, TicketId};
use jiff::Timestamp;

use crate::model::{AuditEntry, PastAccess, Tuple, relation_key};

pub(crate) type Span = Range<Timestamp>;

pub(crate) fn overlap(one: &Span, other: &Span) -> Option<Span> {
    Some(one.start.max(other.start)..one.end.min(other.end)).filter(|span| span.start < span.end)
}

/// Adds a span and joins those that touch. False if that added no time.
pub(crate) fn include(spans: &mut Vec<Span>, mut new: Span) -> bool {
    if spans.iter().any(|span| span.start <= new.start && new.end <= span.end) {
        return false;
    }
    spans.retain(|span| {
        let touches = span.start <= new.end && new.start <= span.end;
        if touches {
            new = span.start.min(new.start)..span.end.max(new.end);
        }
        !touches
    });
    spans.push(new);
    true
}

/// One object's `parent` relations, followed back in time.
pub(crate) struct ParentHistory<'a> {
    child: &'a ObjectRef,
    /// Those that were stored at the time reached so far, each with when it was removed.
    stored: HashMap<String, (Relation, Timestamp)>,
    /// Those that were added later, each with the time during which it was stored.
    later: Vec<(Relation, Span)>,
}

impl<'a> ParentHistory<'a> {
    pub(crate) fn new(today: View<'_>, child: &'a ObjectRef) -> Self {
        let parent = RelationName::PARENT;
        let relations =
            today.find(child).into_iter().flat_map(|node| today.relations(node, &parent, Direction::Forward));
        let stored = relations.map(|relation| (relation_key(&relation), (relation, Timestamp::MAX))).collect();
        Self { child, stored, later: Vec::new() }
    }

    /// Events must come newest first.
    pub(crate) fn undo(&mut self, AuditEntry { event, time, .. }: AuditEntry) {
        let (time, graph) = (event.effective_at.unwrap_or(time), event.graph.unwrap_or_default());
        let places_it = |relation: &Relation| relation.from == *self.child && relation.relation == RelationName::PARENT;
        for added in graph.relations.into_iter().filter(places_it) {
            self.later
                .extend(self.stored.remove(&relation_key(&added)).map(|(relation, until)| (relation, time..until)));
        }
        let removed = graph.removed_relations.into_iter().filter(places_it);
        self.stored.extend(removed.map(|removed| (relation_key(&removed), (removed, time))));
    }

    /// Each parent, with the time during which its relation was both stored and valid.
    pub(crate) fn into_parents(self) -> Vec<(ObjectRef, Span)> {
        let earliest = self.stored.into_values().map(|(relation, until)| (relation, Timestamp::MIN..until));
        let valid = self.later.into_iter().chain(earliest).filter_map(|(relation, stored)| {
            let validity =
                relation.valid_from.unwrap_or(Timestamp::MIN)..relation.valid_until.unwrap_or(Timestamp::MAX);
            Some((relation.to, overlap(&stored, &validity)?))
        });
        valid.collect()
    }
}

/// The times during which tickets had certain tuples, gathered from their events in order.
#[derive(Default)]
pub(crate) struct GrantHistory {
    running: HashMap<TicketId, PastAccess>,
    finished: Vec<PastAccess>,
}

impl GrantHistory {
    pub(crate) fn add(&mut self, entry: AuditEntry, is_wanted: impl Fn(&Tuple) -> bool) {
        let (AuditEntry { event, time, actor, number, .. }, Self { running, finished }) = (entry, self);
        let Some(ticket) = event.ticket.clone().filter(|_| event.changes_ticket()) else { return };
        let tuples = event.tuples_after(running.get(&ticket).map_or(&[], |earlier| &earlier.tuples), is_wanted);
        let time = event.effective_at.unwrap_or(time);
        let mut next = event.subject.zip(event.expires_at).filter(|_| !tuples.is_empty()).map(|(subject, until)| {
            let (action, reason) = (event.action, event.reason);
            PastAccess {
                ticket: ticket.clone(),
                subject,
                action,
                from: time.max(event.starts_at.unwrap_or(time)),
                until,
                tuples,
                actor,
                reason,
                event: number,
            }
        });
        if let Some(earlier) = running.remove(&ticket) {
            let goes_on = |next: &&mut PastAccess| {
                earlier.until >= time
                    && next.from == time.max(earlier.from)
                    && (&next.subject, &next.tuples, &next.action)
                        == (&earlier.subject, &earlier.tuples, &earlier.action)
            };
            match next.as_mut().filter(goes_on) {
                Some(next) => *next = PastAccess { until: next.until, ..earlier },
                None => finished.push(PastAccess { until: earlier.until.min(time), ..earlier }),
            }
        }
        running.extend(next.map(|next| (ticket, next)));
    }

    pub(crate) fn within(self, spans: &[Span]) -> Vec<PastAccess> {
        let cut = |access: PastAccess| {
            let shared = spans.iter().filter_map(|span| overlap(span, &(access.from..access.until)));
            shared.map(|span| PastAccess { from: span.start, until: span.end, ..access.clone() }).collect::<Vec<_>>()
        };
        self.finished.into_iter().chain(self.running.into_values()).flat_map(cut).collect()
    }
}
