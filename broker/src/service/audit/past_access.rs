//! Reading the events that say which tickets and roles gave access to an object during some time.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use foldhash::HashMap;
use hallpass_metadata::{ObjectRef, RelationName};
use jiff::{SignedDuration, Timestamp};

use super::events::{ItemFilter, visit_pruned};
use super::past_rules::{ALL_RULES, BEFORE_RETENTION, LOST_IN_RESTORE, Trail};
use crate::engine::audit::past_access::{GrantHistory, ParentHistory, Span, include, overlap};
use crate::engine::audit::role_access::{RoleTimeline, unknown_span};
use crate::model::{
    AccessSpan, AuditEntry, Error, ErrorKind, Index, Page, PageRequest, PastAccess, PastRoleAccess, RuleEvent, Tuple,
    time_key,
};
use crate::service::fresh::Fresh;

const MAX_EVENTS: usize = 200_000;
const STEP: usize = 256;

/// Reads a bounded number of events for one question about a time.
pub(super) struct EventReader<'a> {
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
        Ok(page.select(self.ticket_spans(object, asked).await?))
    }

    /// As [`Self::past_access`], and also the access that roles gave up to now.
    pub async fn past_access_with_roles(
        &self,
        object: &ObjectRef,
        asked: Span,
        page: &PageRequest,
    ) -> Result<Page<AccessSpan>, Error> {
        let of_tickets = self.ticket_spans(object, asked.clone()).await?.map(|(key, it)| (key, AccessSpan::Ticket(it)));
        let (object, page, of_tickets) = (object.clone(), page.clone(), Vec::from_iter(of_tickets));
        self.with_trail(async move |trail| {
            let of_roles = trail.role_spans(object, asked).await?.into_iter().map(|span| {
                let (subject, role) = (span.subject.as_ref().map(AsRef::as_ref), span.role.as_ref().map(AsRef::as_ref));
                let names = [subject, role, span.unknown.as_deref()].map(Option::unwrap_or_default).join("\t");
                (format!("{}\trole\t{names}", time_key(span.from)), AccessSpan::Role(span))
            });
            Ok(page.select(of_roles.chain(of_tickets)))
        })
        .await
    }

    /// Each with its key in a page.
    async fn ticket_spans(
        &self,
        object: &ObjectRef,
        asked: Span,
    ) -> Result<impl Iterator<Item = (String, PastAccess)> + use<>, Error> {
        self.shared.replica_with_whole_trail().await?;
        let found = EventReader::new(self, asked).access_to(object).await?.into_iter();
        Ok(found.map(|(anchor, it)| (format!("{}\t{:012x}\t{anchor}", time_key(it.from), it.event), it)))
    }
}

impl Trail {
    async fn role_spans(&self, object: ObjectRef, asked: Span) -> Result<Vec<PastRoleAccess>, Error> {
        let (start, end) = (asked.start.max(self.start().await?), asked.end.min(self.fresh.now));
        let first_time = asked.start.max(Timestamp::UNIX_EPOCH);
        let mut spans = Vec::from_iter(
            (first_time < start.min(end)).then(|| unknown_span(first_time, start.min(end), BEFORE_RETENTION)),
        );
        if start >= end {
            return Ok(spans);
        }
        let mut timeline = RoleTimeline::new(self.rules_at(start).await?, object, start);
        let numbers = self.first_after(start).await?..self.chain().last + 1;
        let replay = |event: RuleEvent| match event.effective_time() {
            time if time >= end => Ok(ControlFlow::Break(())),
            time if time > start => timeline.apply(&event).map(ControlFlow::Continue),
            _ => Ok(ControlFlow::Continue(())),
        };
        self.each_change(&ALL_RULES, numbers.clone(), false, replay).await?;
        spans.extend(timeline.finish(end)?);
        for number in self.fresh.event_numbers(&[Index::OF_RESTORES], numbers, MAX_EVENTS, false).await? {
            let lost = self.lost_before(number).await?.and_then(|lost| overlap(&lost, &(start..end)));
            spans.extend(lost.map(|lost| unknown_span(lost.start, lost.end, LOST_IN_RESTORE)));
        }
        Ok(spans)
    }
}

impl<'a> EventReader<'a> {
    pub(super) fn new(fresh: &'a Fresh, asked: Span) -> Self {
        Self { fresh, asked, events_left: MAX_EVENTS }
    }

    /// Each access with the object that its tuples name.
    async fn access_to(mut self, object: &ObjectRef) -> Result<Vec<(ObjectRef, PastAccess)>, Error> {
        let (named, asked) = (|tuple: &Tuple| tuple.object.as_ref() == Some(object), [self.asked.clone()]);
        let mut found: Vec<_> =
            self.grants(object, &asked, named).await?.into_iter().map(|it| (object.clone(), it)).collect();
        for (ancestor, spans) in self.ancestors(object).await? {
            let scoped = |tuple: &Tuple| tuple.below.as_ref() == Some(&ancestor) && tuple.type_name() == object.kind();
            found.extend(self.grants(&ancestor, &spans, scoped).await?.into_iter().map(|it| (ancestor.clone(), it)));
        }
        Ok(found)
    }

    /// Visits the indexed events among `numbers`, each with only the items that `keep` wants.
    pub(super) async fn each(
        &mut self,
        index: (Index, &str),
        mut numbers: Range<u64>,
        newest_first: bool,
        keep: ItemFilter,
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
            visit_pruned(&*self.fresh.shared.store, &step, &keep, |pruned| visit(pruned.entry)).await?;
            numbers = if newest_first { numbers.start..last } else { last + 1..numbers.end };
        }
    }

    /// The object's parents since the start of the time asked about, each with a span. Conditions count as true.
    async fn parents(&mut self, child: &ObjectRef) -> Result<Vec<(ObjectRef, Span)>, Error> {
        let (mut history, end) = {
            let replica = self.fresh.shared.replica_with_whole_trail().await?;
            (ParentHistory::new(replica.graph.view(), child), replica.audit.last + 1)
        };
        let start = self.fresh.first_event_from(self.asked.start).await?.unwrap_or(end);
        let name = child.clone();
        let places_it: ItemFilter = Arc::new(move |item| {
            item.names.from == name.as_str() && item.names.relation == RelationName::PARENT.as_str()
        });
        self.each((Index::Graph, child.as_str()), start..end, true, places_it, |entry| history.undo(entry)).await?;
        Ok(history.into_parents())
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

    /// The events that can tell of an assignment within the time asked about.
    pub(super) async fn span_of_grants(&self) -> Result<Range<u64>, Error> {
        let longest = SignedDuration::from_secs(self.fresh.shared.follower.read()?.audit.longest_grant_seconds);
        let end = self.fresh.audit_span()?.end;
        let first =
            self.fresh.first_event_from(self.asked.start.checked_sub(longest).unwrap_or(Timestamp::MIN)).await?;
        Ok(first.unwrap_or(end)..self.fresh.end_of_events_before(self.asked.end).await?)
    }

    /// The access from tuples that name `anchor`, cut to `spans`. Every event that keeps or drops such a tuple is
    /// indexed under the anchor, so one pass sees each grant begin and end.
    async fn grants(
        &mut self,
        anchor: &ObjectRef,
        spans: &[Span],
        is_wanted: impl Fn(&Tuple) -> bool,
    ) -> Result<Vec<PastAccess>, Error> {
        let numbers = self.span_of_grants().await?;
        let mut history = GrantHistory::default();
        let name = anchor.clone();
        let names_it: ItemFilter =
            Arc::new(move |item| item.names.object == name.as_str() || item.names.below == name.as_str());
        self.each((Index::Object, anchor.as_str()), numbers, false, names_it, |entry| history.add(entry, &is_wanted))
            .await?;
        Ok(history.within(spans))
    }
}
