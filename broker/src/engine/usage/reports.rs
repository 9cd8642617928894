//! What the counts say of a ticket, of the policy's grants and of a role's holders.

use std::collections::BTreeMap;

use foldhash::HashMap;
use hallpass_dependency_map::NodeSet;
use hallpass_metadata::{Grant, JsonMap, ObjectRef, Policy, Role, RoleName};
use jiff::Timestamp;

use super::counts::{COVERED, OF_ACTION, OF_ROLE};
use crate::engine::access::roles::present_legs;
use crate::engine::snapshot::Snapshot;
use crate::model::{
    Error, GrantUsage, HolderUsage, Page, PageRequest, RoleNeed, Tally, TicketUsage, Usage, UsageRecord, UseCounts,
};

impl UseCounts {
    fn add(&mut self, tally: Tally) {
        (self.allowed, self.denied) =
            (self.allowed.saturating_add(tally.allowed), self.denied.saturating_add(tally.denied));
    }
}

/// `created_at` tells the ticket from an earlier one with its id.
pub(crate) fn of_ticket(record: &UsageRecord, created_at: Option<Timestamp>, page: &PageRequest) -> TicketUsage {
    let (mut rows, mut total, mut dropped) = (Vec::new(), UseCounts::default(), UseCounts::default());
    let own = created_at.map(|time| time.as_microsecond().to_string());
    for (row, tally) in record.rows.iter().filter(|(row, _)| own.is_none() || row.split('\t').next() == own.as_deref())
    {
        total.add(*tally);
        let read = || {
            let ([first, last], mut fields) = (tally.times(), row.split('\t').skip(1));
            let (subject, actor) = (fields.next()?.parse().ok()?, fields.next()?.parse().ok());
            let (operation, object) = (fields.next()?.parse().ok()?, fields.next()?.parse().ok()?);
            Some(Usage { subject, actor, operation, object, allowed: tally.allowed, denied: tally.denied, first, last })
        };
        match read() {
            Some(usage) => rows.push((row, usage)),
            None => dropped.add(*tally),
        }
    }
    TicketUsage { rows: page.select(rows), total, dropped }
}

pub(crate) fn of_grants<'r>(policy: &Policy, days: impl Iterator<Item = &'r UsageRecord>) -> Vec<GrantUsage> {
    let mut uses = HashMap::<&str, u64>::default();
    days.flat_map(|day| &day.rows).for_each(|(row, tally)| *uses.entry(row).or_default() += tally.allowed);
    let of_grant = |kind: &str, owner: &str, index: usize, grant: &Grant| {
        let count = |operation, covered: &str| {
            let row = format!("{kind}\t{owner}\t{:x}\t{operation}\t{covered}", grant.fingerprint());
            uses.get(row.as_str()).copied().unwrap_or(0)
        };
        let given =
            policy.operations(grant.kind.as_str()).iter().filter(|it| grant.gives(grant.kind.as_str(), it.as_str()));
        let counts = Vec::from_iter(given.map(|it| (it, count(it, ""), count(it, COVERED))));
        let used = counts.iter().map(|(operation, alone, covered)| ((*operation).clone(), alone + covered));
        let used = BTreeMap::from_iter(used.filter(|(_, count)| *count > 0));
        let gives_all = |grants: &[Grant]| {
            used.keys().all(|operation| grants.iter().any(|it| it.gives(grant.kind.as_str(), operation.as_str())))
        };
        let actions = policy.actions().filter(|(_, it)| kind == OF_ROLE && !used.is_empty() && gives_all(&it.grants));
        GrantUsage {
            action: owner.parse().ok().filter(|_| kind == OF_ACTION),
            role: owner.parse().ok().filter(|_| kind == OF_ROLE),
            index,
            grant: grant.into(),
            unused: grant.operations.iter().filter(|operation| !used.contains_key(*operation)).cloned().collect(),
            covered: counts.iter().filter(|_| kind == OF_ROLE).map(|(.., covered)| covered).sum(),
            actions: actions.map(|(name, _)| name.clone()).collect(),
            used,
        }
    };
    let actions = policy.actions().map(|(name, action)| (OF_ACTION, name.as_str(), &action.grants));
    let owners = actions.chain(policy.roles().map(|(name, role)| (OF_ROLE, name.as_str(), &role.grants)));
    let all = owners.flat_map(|(kind, owner, grants)| grants.iter().enumerate().map(move |grant| (kind, owner, grant)));
    all.map(|(kind, owner, (index, grant))| of_grant(kind, owner, index, grant)).collect()
}

/// The active subjects that hold the role on anything, in an empty context and by a rule that needs no database.
pub(crate) fn holders(snapshot: Snapshot<'_>, role: &Role, page: &PageRequest) -> Result<Page<ObjectRef>, Error> {
    let (context, mut found) = (JsonMap::new(), Vec::new());
    for (name, _) in snapshot.view.objects().filter(|(name, _)| page.wants(name.as_str())) {
        let subject = snapshot.resolve(name);
        let Some(node) = subject.node.filter(|_| snapshot.is_active(subject)) else { continue };
        for rule in role.expanded_rules().iter().filter(|rule| rule.base.sql.is_none()) {
            let mut evaluator = snapshot.evaluator(&context);
            let is_linked = match (&rule.base.path, evaluator.legs(rule, &[])) {
                (None, _) => evaluator.is_described(&rule.base, node)?,
                (Some(_), legs) => {
                    let legs = legs.map_or_else(|| present_legs(rule, &[]), |legs| legs.all.to_vec());
                    !legs
                        .iter()
                        .try_fold(NodeSet::of(node), |at, leg| evaluator.walker.path_forward(*leg, at))?
                        .is_empty()
                }
            };
            if is_linked && evaluator.conditions_hold(rule, subject) {
                found.push((name, name.clone()));
                break;
            }
        }
    }
    Ok(page.select(found))
}

/// `records` are the subject's, under all the ids that they have had.
pub(crate) fn of_holder(
    subject: ObjectRef,
    role: &RoleName,
    records: &[&UsageRecord],
    since: Timestamp,
) -> HolderUsage {
    let last_use = |covered: &str| {
        let row = format!("{role}\t{covered}");
        records.iter().filter_map(|record| record.rows.get(&row)).map(|tally| tally.times()[1]).max()
    };
    let (alone, covered) = (last_use(""), last_use(COVERED));
    let need = match () {
        () if alone >= Some(since) => RoleNeed::Needed,
        () if covered >= Some(since) => RoleNeed::Covered,
        () => RoleNeed::Unused,
    };
    HolderUsage { subject, need, last: alone.max(covered) }
}
