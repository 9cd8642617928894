//! Reading the events that tell an explanation which tickets have ended.

use std::ops::Range;
use std::sync::Arc;

use foldhash::HashSet;
use hallpass_metadata::JsonMap;
use jiff::Timestamp;

use super::events::{ItemFilter, visit_pruned};
use crate::engine::snapshot::{Evaluator, Snapshot};
use crate::model::{AccessRequest, AuditEntry, Error, Index};
use crate::service::fresh::Fresh;

/// How many of the subject's latest ticket events are searched.
const HISTORY_DEPTH: usize = 500;

/// None if the walk fails. An explanation that needs them makes the same walk, and reports that.
pub(super) fn ancestor_names(snapshot: Snapshot<'_>, request: &AccessRequest) -> HashSet<String> {
    names_above(&mut snapshot.evaluator(&request.context), request)
}

/// Those that the resource may have had in any ticket's context.
pub(super) fn possible_ancestor_names(snapshot: Snapshot<'_>, request: &AccessRequest) -> HashSet<String> {
    let context = JsonMap::new();
    let mut evaluator = snapshot.evaluator(&context);
    let names = names_above(&mut evaluator, request);
    match evaluator.walker.trace().read_context {
        true => names_above(&mut snapshot.evaluator(&context).lenient(), request),
        false => names,
    }
}

fn names_above(evaluator: &mut Evaluator<'_>, request: &AccessRequest) -> HashSet<String> {
    let resource = evaluator.snapshot.resolve_entity(&request.resource);
    let names = evaluator.with_placed(resource, |evaluator, resource| {
        let (ancestors, view) = (evaluator.ancestors(resource)?, evaluator.snapshot.view);
        Ok(ancestors.iter().filter_map(|node| view.name(node)).map(ToString::to_string).collect())
    });
    names.unwrap_or_default()
}

/// Keeps the tuples that cover the request's resource.
pub(super) fn covering(request: &AccessRequest, ancestors: HashSet<String>) -> ItemFilter {
    let resource = request.resource.id.clone();
    Arc::new(move |item| {
        item.names.object == resource.as_str()
            || (item.names.kind == resource.kind() && ancestors.contains(&*item.names.below))
    })
}

impl Fresh {
    /// The latest events in which the request's subject gained or lost a ticket, newest first. They have only the tuples
    /// that cover its resource, as that is placed `at` a time to come or now.
    pub(crate) async fn ticket_history(
        &self,
        request: &AccessRequest,
        at: Option<Timestamp>,
    ) -> Result<Vec<AuditEntry>, Error> {
        let own = request.clone();
        let ancestors = self.read_on_blocking_thread(move |_, snapshot| {
            let names = ancestor_names(snapshot.at(at), &own);
            snapshot.answers()?.require_answers();
            Ok(names)
        });
        self.latest_ticket_events(request, self.audit_span()?, &covering(request, ancestors.await?)).await
    }

    pub(super) async fn latest_ticket_events(
        &self,
        request: &AccessRequest,
        span: Range<u64>,
        keep: &ItemFilter,
    ) -> Result<Vec<AuditEntry>, Error> {
        let numbers =
            self.event_numbers(&[(Index::Subject, request.subject.id.as_str())], span, HISTORY_DEPTH, true).await?;
        let mut history = Vec::new();
        visit_pruned(&*self.shared.store, &numbers, keep, |pruned| history.push(pruned.entry)).await?;
        Ok(history)
    }
}
