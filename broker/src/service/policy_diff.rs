//! Comparing a policy with the one in force, in steps between which writes go on.

use std::collections::BTreeSet;
use std::sync::Arc;

use hallpass_metadata::{ObjectRef, Policy, RoleName, TicketId, TypeName};

use super::fresh::Fresh;
use crate::engine::committed::TicketIndex;
use crate::engine::policy::diff::{
    compare_role, differing_actions, differing_keys, differing_prohibitions, holder_change, ticket_diff,
};
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::live::LiveTicket;
use crate::model::{Error, PolicyDiff, RoleDiff, TicketDiff, stopped};

/// Tickets or subjects that are compared at a time. Writes go on in between.
const CHUNK: usize = 2_000;

impl Fresh {
    /// Compares the policy in force with `next`.
    pub async fn policy_diff(&self, next: Policy) -> Result<PolicyDiff, Error> {
        let checked = tokio::task::spawn_blocking(|| next.without_violations()).await.map_err(|_| stopped())?;
        let (old, new) = (self.policy()?, Arc::new(checked?));
        self.cases_to_carry_over(&old, &new).await?;
        let sections = differing_keys(old.as_json(), new.as_json());
        let actions = differing_actions(&old, &new);
        let mut roles = Vec::new();
        for name in old.roles().chain(new.roles()).map(|(name, _)| name).collect::<BTreeSet<_>>() {
            roles.extend(self.role_diff(name, &old, &new).await?);
        }
        let forbid = differing_prohibitions(&old, &new);
        Ok(PolicyDiff { sections, actions, forbid, roles, tickets: self.ticket_diffs(&old, &new).await? })
    }

    async fn role_diff(&self, name: &RoleName, old: &Policy, new: &Arc<Policy>) -> Result<Option<RoleDiff>, Error> {
        let (mut diff, kinds) = compare_role(name, old, new);
        self.compare_holders(&mut diff, kinds, new).await?;
        let has_other_holders = !diff.gained_by.is_empty() || !diff.lost_by.is_empty();
        let has_other_grants = !diff.gained.is_empty() || !diff.lost.is_empty();
        Ok((diff.rules_changed || has_other_grants || has_other_holders).then_some(diff))
    }

    async fn compare_holders(
        &self,
        diff: &mut RoleDiff,
        kinds: BTreeSet<TypeName>,
        new: &Arc<Policy>,
    ) -> Result<(), Error> {
        let everyone = self.read_on_blocking_thread(move |_, Snapshot { view, .. }| {
            let nodes = kinds.iter().flat_map(|kind| view.of_type(kind.as_str()));
            Ok(nodes.filter_map(|node| view.name(node).cloned()).collect::<BTreeSet<_>>())
        });
        for subjects in Vec::from_iter(everyone.await?).chunks(CHUNK) {
            let (subjects, new, name) = (subjects.to_vec(), Arc::clone(new), diff.role.clone());
            let compare = move |_: &_, snapshot: Snapshot<'_>| {
                let change =
                    |subject: &ObjectRef| Ok((subject.clone(), holder_change(snapshot, &new, &name, subject)?));
                subjects.iter().map(change).collect::<Result<Vec<_>, Error>>()
            };
            for (subject, (gains, loses)) in self.read_on_blocking_thread(compare).await? {
                diff.gained_by.extend(gains.then(|| subject.clone()));
                diff.lost_by.extend(loses.then_some(subject));
            }
        }
        Ok(())
    }

    async fn ticket_diffs(&self, old: &Policy, new: &Arc<Policy>) -> Result<Vec<TicketDiff>, Error> {
        let changed = Arc::new(old.actions_changed_by(new));
        let (mut diffs, mut last) = (Vec::new(), None::<TicketId>);
        loop {
            let (new, changed) = (Arc::clone(new), Arc::clone(&changed));
            let chunk = self.read_on_blocking_thread(move |replica, snapshot| {
                let tickets: Vec<_> = replica.tickets.after(last.as_ref().map(TicketId::as_str)).take(CHUNK).collect();
                let snapshot = Snapshot { answers: None, ..snapshot };
                let is_affected = |live: &&&LiveTicket| {
                    live.record.ticket.action.as_ref().is_some_and(|action| changed.contains(action))
                };
                let each = tickets.iter().filter(is_affected).map(|live| ticket_diff(snapshot, &new, live));
                let found = each.filter_map(Result::transpose).collect::<Result<Vec<_>, _>>()?;
                Ok((found, tickets.last().map(|live| live.record.ticket.id.clone())))
            });
            let found;
            (found, last) = chunk.await?;
            diffs.extend(found);
            if last.is_none() {
                return Ok(diffs);
            }
        }
    }
}
