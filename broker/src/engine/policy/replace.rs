//! Replacing the policy. The tickets that it affects follow.

use hallpass_metadata::Policy;

use crate::engine::case::renaming::retires_task_names;
use crate::engine::credentials::sessions;
use crate::engine::graph::stored_copies;
use crate::engine::growth;
use crate::engine::notices::outbox;
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::engine::transaction::Transaction;
use crate::model::{Error, ErrorKind, Event, EventKind, Table, format, setting, to_json};

/// `renamed_cases` were found under the policy `examined`.
pub(crate) fn stage_policy(
    transaction: &mut Transaction<'_>,
    examined: &Policy,
    policy: &Policy,
    renamed_cases: &[String],
) -> Result<(), Error> {
    let committed = transaction.committed;
    // Compared as text, since the order of a policy's entries can matter.
    if to_json(committed.policy.as_json()) == to_json(policy.as_json()) {
        return Ok(());
    }
    if examined.as_json()["processes"] != committed.policy.as_json()["processes"]
        && retires_task_names(committed.policy, policy)
    {
        return Err(ErrorKind::ChangedMeanwhile.because("another policy came in between; send this one again"));
    }
    stored_copies::check_policy(committed.graph.view(), committed.policy, policy)?;
    let mut lifecycle = Lifecycle::new(transaction);
    lifecycle.end_lapsed_assignments()?;
    renamed_cases.iter().try_for_each(|key| lifecycle.store_task_names(key))?;
    if growth::policy_only_adds(committed.policy, policy) {
        transaction.mark_only_adds();
    }
    sessions::end_with_logins(transaction, policy);
    outbox::follow_policy(transaction, policy);
    transaction.require_format(format::of_policy(policy));
    transaction.put(Table::Settings, setting::POLICY, policy.as_json());
    let event = Event::new(EventKind::PolicyChanged, "the policy was replaced");
    transaction.log(Event { policy: Some(policy.as_json().clone()), ..event });
    let mut lifecycle = Lifecycle::within(Snapshot { policy, ..transaction.snapshot() }, transaction);
    lifecycle.follow_task_names(committed.policy)?;
    let affected = committed.tickets.affected_by(committed.policy, policy);
    lifecycle.review_affected(affected.iter().filter_map(|id| committed.tickets.get(id)), "the policy changed")
}
