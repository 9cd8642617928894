//! Reading the events that an explanation needs.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use jiff::{SignedDuration, Timestamp};

use super::events::{ItemFilter, visit_pruned};
use super::past_access::EventReader;
use crate::model::{AccessRequest, AuditEntry, Error, Index};
use crate::service::fresh::Fresh;

/// How many of the subject's latest ticket events are searched.
const HISTORY_DEPTH: usize = 500;

impl Fresh {
    /// The latest events in which the request's subject gained or lost a ticket, newest first, up to `at` if that is
    /// past. They have only the tuples that cover its resource, as that is placed `at` a time or now.
    pub(crate) async fn ticket_history(
        &self,
        request: &AccessRequest,
        at: Option<Timestamp>,
    ) -> Result<Vec<AuditEntry>, Error> {
        let past = at.filter(|at| *at < self.now);
        let instant = past.and_then(|at| Some(at..at.checked_add(SignedDuration::from_micros(1)).ok()?));
        let (mut span, mut later) = (self.audit_span()?, 0..0);
        if let Some(instant) = &instant {
            self.shared.replica_with_whole_trail().await?;
            span.end = self.first_event_from(instant.end).await?.unwrap_or(self.audit_span()?.end);
            later = span.end..self.end_of_events_before(instant.end).await?;
        }
        let index = (Index::Subject, request.subject.id.as_str());
        let numbers = self.event_numbers(&[index], span, HISTORY_DEPTH, true).await?;
        if numbers.is_empty() {
            return Ok(Vec::new());
        }
        let (resource, ancestors) = (request.resource.id.clone(), self.ancestor_names(request.clone(), at).await?);
        let covers: ItemFilter = Arc::new(move |item| {
            item.names.object == resource.as_str()
                || (item.names.kind == resource.kind() && ancestors.contains(&*item.names.below))
        });
        let mut history = Vec::new();
        visit_pruned(&*self.shared.store, &numbers, &covers, |pruned| history.push(pruned.entry)).await?;
        let Some(instant) = instant else { return Ok(history) };

        let (mut reader, mut late) = (EventReader::new(self, instant.clone()), Vec::new());
        let is_late = |entry: &AuditEntry| entry.event.effective_at.is_some_and(|time| time < instant.end);
        reader.each(index, later, true, covers, |entry| late.extend(Some(entry).filter(is_late))).await?;
        history.splice(0..0, late);
        restate_tuples(&mut history, reader, request).await?;
        Ok(history)
    }

    /// None if the walk fails. An explanation that needs them makes the same walk, and reports that.
    async fn ancestor_names(&self, request: AccessRequest, at: Option<Timestamp>) -> Result<HashSet<String>, Error> {
        self.read_on_blocking_thread(move |_, snapshot| {
            let snapshot = snapshot.at(at);
            let (mut evaluator, resource) =
                (snapshot.evaluator(&request.context), snapshot.resolve_entity(&request.resource));
            let names = evaluator.with_placed(resource, |evaluator, resource| {
                let (ancestors, view) = (evaluator.ancestors(resource)?, evaluator.snapshot.view);
                Ok(ancestors.iter().filter_map(|node| view.name(node)).map(ToString::to_string).collect())
            });
            snapshot.answers()?.require_answers();
            Ok(names.unwrap_or_default())
        })
        .await
    }
}

/// Where a ticket's events here have only the tuples that came and went, its latest gets those that it then gave.
async fn restate_tuples(
    history: &mut [AuditEntry],
    reader: EventReader<'_>,
    request: &AccessRequest,
) -> Result<(), Error> {
    let (mut latest, mut stated) = (HashMap::default(), HashSet::default());
    for AuditEntry { event, .. } in history.iter_mut().filter(|entry| entry.event.changes_ticket()) {
        stated.extend(event.tuple_count.is_none().then(|| event.ticket.clone()));
        latest.entry(event.ticket.clone()).or_insert(event);
    }
    latest.retain(|ticket, _| !stated.contains(ticket));
    if !latest.is_empty() {
        latest.values_mut().for_each(|event| (event.tuple_count, event.granted) = (None, Vec::new()));
        for (_, access) in reader.access_to(&request.resource.id).await? {
            latest
                .get_mut(&Some(access.ticket))
                .into_iter()
                .for_each(|event| event.tuples.extend_from_slice(&access.tuples));
        }
    }
    Ok(())
}
