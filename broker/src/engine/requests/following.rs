//! What time, revocations and changes of the graph do to requests.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use hallpass_dependency_map::GraphChanges;
use hallpass_metadata::{NoticeKind, ObjectRef, RequestId};
use jiff::Timestamp;

use super::{Step, delete};
use crate::engine::committed::CommittedState;
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::engine::ticket::live::LiveTicket;
use crate::model::{Error, Event, EventKind, RequestRecord, RequestState, Revocation, TicketRecord};

impl Lifecycle<'_, '_, '_> {
    fn lapse(&mut self, record: &mut RequestRecord, cause: &str) -> Result<(), Error> {
        record.request.end(RequestState::Lapsed);
        self.save_request(record, Step::new(EventKind::Lapsed, cause));
        self.announce(NoticeKind::Decided, &record.request)
    }

    /// Writes down the lapses, and deletes the requests that have been kept long enough.
    pub(crate) fn review_due_requests(&mut self, limit: usize) -> Result<(), Error> {
        for record in self.transaction.committed.requests.due(self.snapshot.now).take(limit) {
            match record.request.state {
                RequestState::Pending => self.lapse(&mut record.clone(), "nobody decided in time")?,
                _ => delete(self.transaction, &record.request),
            }
        }
        Ok(())
    }

    /// Ends those of the requests that the revocation covers, and takes its subject's approvals out of the others.
    pub(crate) fn revoke_requests(&mut self, asked: &Revocation, ids: &[RequestId]) -> Result<Vec<RequestId>, Error> {
        let (committed, mut ended) = (self.transaction.committed, Vec::new());
        for stored in ids.iter().filter_map(|id| committed.requests.get(id)) {
            let mut record = stored.clone();
            if asked.covers_request(self.snapshot, stored, &stored.request.requester)? {
                record.request.end(RequestState::Withdrawn);
                let reason = asked.reason.as_ref().map_or(String::new(), |reason| format!(": {reason}"));
                self.save_request(&mut record, Step::new(EventKind::Withdrawn, format!("revoked{reason}")));
                self.announce(NoticeKind::Decided, &record.request)?;
                ended.push(stored.request.id.clone());
            } else if let Some(subject) = &asked.subject
                && asked.covers_request(self.snapshot, stored, subject)?
            {
                self.drop_approval(&mut record, subject, &format!("the access of {subject} was revoked"));
            }
        }
        Ok(ended)
    }
}

impl Revocation {
    /// Whether it would cover the request's ticket, if `person` held that. Like an open ticket, a request outlasts a
    /// revocation that neither names a subject nor cancels.
    pub(crate) fn covers_request(
        &self,
        snapshot: Snapshot<'_>,
        RequestRecord { request, .. }: &RequestRecord,
        person: &ObjectRef,
    ) -> Result<bool, Error> {
        if request.state != RequestState::Pending || (self.subject.is_none() && !self.cancel) {
            return Ok(false);
        }
        let mut record = TicketRecord::new((&request.id).into(), snapshot.now);
        record.ticket = request.as_ticket(snapshot.now);
        record.ticket.assignee = Some(person.clone());
        self.covers(snapshot, &LiveTicket { record: record.into(), derived: None, outdated_since: None })
    }

    /// The requests that it may change, each with whether it ends them.
    pub(crate) fn select_requests(
        &self,
        committed: CommittedState<'_>,
        snapshot: Snapshot<'_>,
    ) -> Result<Vec<(RequestId, bool)>, Error> {
        let candidates: Vec<_> = match self.subject.as_ref().or(self.object.as_ref()) {
            Some(name) => committed.requests.naming(name).collect(),
            None => committed.requests.waiting().collect(),
        };
        let mut selected = Vec::new();
        for record in candidates.into_iter().filter(|record| record.request.state == RequestState::Pending) {
            let ends_it = self.covers_request(snapshot, record, &record.request.requester)?;
            let has_approval = self.subject.iter().any(|it| record.request.approvals.iter().any(|vote| vote.is_of(it)));
            selected.extend((ends_it || has_approval).then(|| (record.request.id.clone(), ends_it)));
        }
        Ok(selected)
    }
}

/// Requests follow a new id. Nothing of them passes to a new object under the id of one that was removed.
pub(crate) fn follow_graph(lifecycle: &mut Lifecycle<'_, '_, '_>, changes: &GraphChanges) -> Result<(), Error> {
    let requests = lifecycle.transaction.committed.requests;
    if requests.len() == 0 {
        return Ok(());
    }
    let renamed: HashMap<_, _> = changes.renamed.iter().map(|rename| (&rename.from, &rename.to)).collect();
    let removed: HashSet<_> = changes.removed_objects.iter().filter(|name| !renamed.contains_key(name)).collect();
    let named = removed.iter().chain(renamed.keys()).flat_map(|name| requests.naming(name));
    for stored in named.map(|record| (&record.request.id, record)).collect::<BTreeMap<_, _>>().into_values() {
        let (mut record, request) = (stored.clone(), &stored.request);
        record.is_orphaned |= removed.contains(&request.requester);
        if request.state == RequestState::Pending {
            match [&request.requester, &request.object].into_iter().find(|name| removed.contains(name)) {
                Some(name) => lifecycle.lapse(&mut record, &format!("`{name}` was removed"))?,
                None => (request.approvals.iter().flat_map(|vote| vote.principals().chain([&vote.by])))
                    .filter(|name| removed.contains(name))
                    .for_each(|name| lifecycle.drop_approval(&mut record, name, &format!("`{name}` was removed"))),
            }
        }
        // Whoever gets a voter's id next must not read the request as one that they decided on.
        record.request.approvals.retain(|vote| !removed.contains(&vote.by));
        record.request.denial.take_if(|vote| removed.contains(&vote.by));
        // Last, since a removed object's id can go to a renamed one in the same write.
        for name in record.names_mut() {
            *name = renamed.get(&*name).map_or(&*name, |new| new).clone();
        }
        match record.is_orphaned && !record.request.needs_review {
            true => delete(lifecycle.transaction, request),
            false => lifecycle.store_request(&record),
        }
    }
    Ok(())
}

impl RequestRecord {
    /// Ends a pending request on its way out of a backup. It may have been denied since.
    pub(crate) fn end_for_restore(&mut self, now: Timestamp) -> Option<Event> {
        let request = Some(&mut self.request).filter(|request| request.state == RequestState::Pending)?;
        request.end(RequestState::Lapsed);
        request.updated_at = now;
        let event = Event::about(EventKind::Lapsed, "ended by a restore".into(), &request.as_ticket(now));
        Some(Event { subject: Some(request.requester.clone()), ..event })
    }
}
