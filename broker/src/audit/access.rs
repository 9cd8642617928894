//! Which tickets gave access to an object during some time, to whom, and why.
//!
//! A scope tuple names an ancestor, not the object. So the object's past places in the hierarchy are worked out first,
//! by undoing the logged graph changes from today backwards.

use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::HashMap;
use hallpass_metadata::{ActionName, Direction, ObjectRef, RelationName, TicketId, TimeSchema};
use jiff::{SignedDuration, Timestamp};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::chain::{AuditEntry, Index, time_key};
use super::event::{Actor, EventKind};
use crate::access::Tuple;
use crate::barrier::Fresh;
use crate::error::{Error, ErrorKind};
use crate::page::{Page, PageRequest};
use crate::replica::records::relation_key;

const MAX_EVENTS: usize = 200_000;
const STEP: usize = 256;

type Span = Range<Timestamp>;

/// A time during which one ticket gave one subject access to the object.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct PastAccess {
    /// The ticket.
    pub ticket: TicketId,
    /// Who held it.
    pub subject: ObjectRef,
    /// Its action.
    pub action: Option<ActionName>,
    /// When the access began, or the start of the time asked about if that is later.
    #[schemars(with = "TimeSchema")]
    pub from: Timestamp,
    /// When it ended or will end, or the end of the time asked about if that is earlier.
    #[schemars(with = "TimeSchema")]
    pub until: Timestamp,
    /// The tuples that covered the object.
    pub tuples: Vec<Tuple>,
    /// Who made the change that gave them.
    pub actor: Actor,
    /// Why.
    pub reason: String,
    /// The number of that change's event.
    pub event: u64,
}

fn overlap(one: &Span, other: &Span) -> Option<Span> {
    Some(one.start.max(other.start)..one.end.min(other.end)).filter(|span| span.start < span.end)
}

/// Adds a span and joins those that touch. False if that added no time.
fn include(spans: &mut Vec<Span>, mut new: Span) -> bool {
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

struct Research<'a> {
    fresh: &'a Fresh,
    asked: Span,
    events_left: usize,
}

impl Fresh {
    /// The access that tickets gave to `object` within `asked`, in the order in which it began.
    pub async fn past_access(
        &self,
        object: &ObjectRef,
        asked: Span,
        page: &PageRequest,
    ) -> Result<Page<PastAccess>, Error> {
        let mut research = Research { fresh: self, asked: asked.clone(), events_left: MAX_EVENTS };
        let mut found = Vec::new();
        let named = |tuple: &Tuple| tuple.object.as_ref() == Some(object);
        found
            .extend(research.grants(object, &[asked], named).await?.into_iter().map(|access| (object.clone(), access)));
        for (ancestor, spans) in research.ancestors(object).await? {
            let scoped = |tuple: &Tuple| tuple.below.as_ref() == Some(&ancestor) && tuple.type_name() == object.kind();
            found.extend(
                research.grants(&ancestor, &spans, scoped).await?.into_iter().map(|access| (ancestor.clone(), access)),
            );
        }
        let key = |anchor: &ObjectRef, access: &PastAccess| {
            format!("{}\t{:012x}\t{anchor}", time_key(access.from), access.event)
        };
        Ok(page.select(found.into_iter().map(|(anchor, access)| (key(&anchor, &access), access))))
    }
}

impl Research<'_> {
    /// Visits the indexed events among `numbers`.
    async fn each(
        &mut self,
        index: (Index, &str),
        mut numbers: Range<u64>,
        newest_first: bool,
        mut visit: impl FnMut(AuditEntry),
    ) -> Result<(), Error> {
        loop {
            let step = self.fresh.event_numbers(&[index], numbers.clone(), STEP, newest_first).await?;
            let Some(&last) = step.last() else { return Ok(()) };
            let too_many = || {
                ErrorKind::LimitExceeded
                    .because(format!("this would read over {MAX_EVENTS} events; ask about a shorter time"))
            };
            self.events_left = self.events_left.checked_sub(step.len()).ok_or_else(too_many)?;
            self.fresh.events(&step).await?.into_iter().for_each(|line| visit(line.entry));
            numbers = if newest_first { numbers.start..last } else { last + 1..numbers.end };
        }
    }

    /// The object's parents since the start of the time asked about, each with a span. Conditions count as true.
    async fn parents(&mut self, child: &ObjectRef) -> Result<Vec<(ObjectRef, Span)>, Error> {
        let (mut standing, end) = {
            let replica = self.fresh.shared.follower.read()?;
            let view = replica.graph.view();
            let parent = RelationName::PARENT;
            let today = view.find(child).into_iter().flat_map(|node| view.relations(node, &parent, Direction::Forward));
            (
                today.map(|relation| (relation_key(&relation), (relation, Timestamp::MAX))).collect::<HashMap<_, _>>(),
                replica.audit.last + 1,
            )
        };
        let (start, mut stored) = (self.fresh.first_event_from(self.asked.start).await?.unwrap_or(end), Vec::new());
        self.each((Index::Graph, child.as_str()), start..end, true, |AuditEntry { event, time, .. }| {
            let graph = event.graph.unwrap_or_default();
            let places_it = |relation: &hallpass_dependency_map::Relation| {
                relation.from == *child && relation.relation == RelationName::PARENT
            };
            for added in graph.relations.into_iter().filter(places_it) {
                stored.extend(standing.remove(&relation_key(&added)).map(|(relation, until)| (relation, time..until)));
            }
            standing.extend(
                graph
                    .removed_relations
                    .into_iter()
                    .filter(places_it)
                    .map(|removed| (relation_key(&removed), (removed, time))),
            );
        })
        .await?;
        stored.extend(standing.into_values().map(|(relation, until)| (relation, Timestamp::MIN..until)));
        let valid = stored.into_iter().filter_map(|(relation, stored)| {
            let validity =
                relation.valid_from.unwrap_or(Timestamp::MIN)..relation.valid_until.unwrap_or(Timestamp::MAX);
            Some((relation.to, overlap(&stored, &validity)?))
        });
        Ok(valid.collect())
    }

    /// Each object that was above this one, and when.
    async fn ancestors(&mut self, object: &ObjectRef) -> Result<BTreeMap<ObjectRef, Vec<Span>>, Error> {
        let (mut above, mut known) = (BTreeMap::<_, Vec<_>>::new(), HashMap::default());
        let mut queue = vec![(object.clone(), self.asked.clone())];
        while let Some((child, span)) = queue.pop() {
            if !known.contains_key(&child) {
                known.insert(child.clone(), self.parents(&child).await?);
            }
            for (parent, shared) in
                known[&child].iter().filter_map(|(parent, during)| Some((parent, overlap(&span, during)?)))
            {
                if include(above.entry(parent.clone()).or_default(), shared.clone()) {
                    queue.push((parent.clone(), shared));
                }
            }
        }
        Ok(above)
    }

    /// The access from tuples that name `anchor`, cut to `spans`. Every event that keeps or drops such a tuple is
    /// indexed under the anchor, so one pass sees each grant begin and end.
    async fn grants(
        &mut self,
        anchor: &ObjectRef,
        spans: &[Span],
        is_wanted: impl Fn(&Tuple) -> bool,
    ) -> Result<Vec<PastAccess>, Error> {
        let longest = SignedDuration::from_secs(self.fresh.shared.follower.read()?.audit.longest_grant_seconds);
        let end = self.fresh.audit_span()?.end;
        let first =
            self.fresh.first_event_from(self.asked.start.checked_sub(longest).unwrap_or(Timestamp::MIN)).await?;
        let numbers = first.unwrap_or(end)..self.fresh.first_event_from(self.asked.end).await?.unwrap_or(end);
        let (mut running, mut finished) = (HashMap::<TicketId, PastAccess>::default(), Vec::new());
        self.each(
            (Index::Object, anchor.as_str()),
            numbers,
            false,
            |AuditEntry { event, time, actor, number, .. }| {
                let Some(ticket) = event.ticket.filter(|_| event.kind != EventKind::Refused) else { return };
                let tuples: Vec<_> = event.tuples.into_iter().filter(&is_wanted).collect();
                let mut next =
                    event.subject.zip(event.expires_at).filter(|_| !tuples.is_empty()).map(|(subject, until)| {
                        let (action, reason) = (event.action, event.reason);
                        PastAccess {
                            ticket: ticket.clone(),
                            subject,
                            action,
                            from: time,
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
                            && (&next.subject, &next.tuples, &next.action)
                                == (&earlier.subject, &earlier.tuples, &earlier.action)
                    };
                    match next.as_mut().filter(goes_on) {
                        Some(next) => *next = PastAccess { until: next.until, ..earlier },
                        None => finished.push(PastAccess { until: earlier.until.min(time), ..earlier }),
                    }
                }
                running.extend(next.map(|next| (ticket, next)));
            },
        )
        .await?;
        let cut = |access: PastAccess| {
            let shared = spans.iter().filter_map(|span| overlap(span, &(access.from..access.until)));
            shared.map(|span| PastAccess { from: span.start, until: span.end, ..access.clone() }).collect::<Vec<_>>()
        };
        Ok(finished.into_iter().chain(running.into_values()).flat_map(cut).collect())
    }
}
