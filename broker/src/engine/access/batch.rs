//! Many decisions whose rows are looked up together.

use hallpass_metadata::ObjectRef;

use super::decide::{Check, Credential};
use crate::engine::committed::TicketIndex;
use crate::engine::database_error::DeferredDatabaseError;
use crate::engine::snapshot::{ResolvedEntity, Snapshot};
use crate::model::{AccessRequest, Answers, Error, KnownRows};

/// The rows that decisions on the requests need. It fails only while some have yet to be looked up.
pub(crate) fn rows_needed(
    snapshot: Snapshot<'_>,
    tickets: &dyn TicketIndex,
    requests: impl Iterator<Item = AccessRequest>,
) -> Result<KnownRows, Error> {
    let (answers, mut database_error) = (snapshot.answers()?, DeferredDatabaseError::default());
    for request in requests.filter(|request| request.check_limits().is_ok()) {
        // Any other error is for that request's own decision to report.
        let _ = database_error.defer(Check::of(snapshot, &request).decide(Credential::Identity(tickets)));
    }
    if answers.keep_only_wanted_rows() {
        database_error.into_result()?;
    }
    Ok(answers.known_rows())
}

/// Those of the resources on which the request would be allowed. One whose row cannot be read is denied.
pub(crate) fn allowed_among<'r>(
    snapshot: Snapshot<'_>,
    tickets: &dyn TicketIndex,
    request: &AccessRequest,
    resources: &'r [ObjectRef],
) -> Result<Vec<&'r ObjectRef>, Error> {
    let (mut allowed, mut database_error) = (Vec::new(), DeferredDatabaseError::default());
    for name in resources {
        let mut check = Check::of(snapshot, request);
        check.resource = ResolvedEntity { overlay: Some(&request.resource.properties), ..snapshot.resolve(name) };
        allowed.extend(database_error.defer(check.decide(Credential::Identity(tickets)))?.is_allowed().then_some(name));
    }
    if snapshot.answers.is_some_and(Answers::is_complete) {
        Ok(allowed)
    } else {
        database_error.into_result().map(|()| allowed)
    }
}
