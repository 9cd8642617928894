//! The requests that a person may see: their own, and those that wait for them.

use hallpass_metadata::{ObjectRef, RequestId};

use crate::engine::committed::CommittedState;
use crate::engine::database_error::DeferredDatabaseError;
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::approvers::Approvers;
use crate::engine::ticket::mint::mint;
use crate::model::{Error, Page, PageRequest, Preview, Request, RequestItem, RequestRecord, unknown_request};

const PREVIEWED_TUPLES: usize = 100;

impl Snapshot<'_> {
    fn waits_for(self, request: &Request, person: &ObjectRef) -> Result<bool, Error> {
        if !request.is_waiting() || request.lapses_at.is_some_and(|end| end <= self.now) {
            return Ok(false);
        }
        let ticket = request.as_ticket(self.now);
        Approvers::of(self, request, &ticket)?.map_or(Ok(false), |approvers| approvers.waits_for(person))
    }

    /// The tuples name objects that the requester may not know of yet, so only approvers are shown them.
    pub(crate) fn request_item(self, record: &RequestRecord, person: &ObjectRef, may_decide: bool) -> RequestItem {
        // A ticket that cannot be minted cannot be granted either, and its request can still be denied.
        let tuples = may_decide.then(|| mint(self, &record.request.as_ticket(self.now)).ok()).flatten();
        let preview = tuples.map(|mut tuples| {
            let tuple_count = tuples.len();
            tuples.truncate(PREVIEWED_TUPLES);
            Preview { tuples, tuple_count }
        });
        let return_to = record.return_to.clone().filter(|_| record.is_of(person));
        RequestItem { may_decide, preview, request: record.request.clone().seen_at(self.now), return_to }
    }
}

/// Those that wait for the person, oldest first, and then their own, newest first.
pub(crate) fn requests_of(
    committed: CommittedState<'_>,
    snapshot: Snapshot<'_>,
    person: &ObjectRef,
    page: &PageRequest,
) -> Result<Page<RequestItem>, Error> {
    snapshot.check_active(person)?;
    let (mut found, mut database_error) = (Vec::new(), DeferredDatabaseError::default());
    for record in committed.requests.waiting() {
        let key = format!("a{}", record.request.id);
        if found.len() <= page.limit
            && page.wants(&key)
            && database_error.defer(snapshot.waits_for(&record.request, person))?
        {
            found.push((key, (record, true)));
        }
    }
    database_error.into_result()?;
    for record in committed.requests.naming(person).filter(|record| record.is_of(person)) {
        let Request { id, created_at, .. } = &record.request;
        found.push((format!("b{:016x}{id}", i64::MAX - created_at.as_microsecond()), (record, false)));
    }
    Ok(page.select(found).map(|(record, may_decide)| snapshot.request_item(record, person, may_decide)))
}

/// One of those, or one that the person has decided on.
pub(crate) fn request_for(
    committed: CommittedState<'_>,
    snapshot: Snapshot<'_>,
    person: &ObjectRef,
    id: &RequestId,
) -> Result<RequestItem, Error> {
    snapshot.check_active(person)?;
    let record = committed.requests.get(id).ok_or_else(|| unknown_request(id))?;
    let may_decide = snapshot.waits_for(&record.request, person)?;
    match may_decide || record.is_of(person) || record.request.votes().any(|vote| vote.by == *person) {
        true => Ok(snapshot.request_item(record, person, may_decide)),
        false => Err(unknown_request(id)),
    }
}
