//! Who would gain or lose access if another policy were in force. Nothing is changed, and no database is asked.

use std::collections::{BTreeMap, BTreeSet};

use hallpass_metadata::{ActionName, Grant, JsonMap, ObjectRef, Policy, Role, RoleName, TypeName};
use serde_json::Value;

use crate::engine::access::listed::{Reader, TupleFilter};
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::live::LiveTicket;
use crate::model::{Answers, Error, ProhibitionDiff, RoleDiff, Ticket, TicketDiff, TicketState, Tuple, to_json};

/// Each action that differs, with the keys in which it does.
pub(crate) fn differing_actions(old: &Policy, new: &Policy) -> BTreeMap<ActionName, BTreeSet<String>> {
    let keys_of = |name: &ActionName| {
        let [before, after] = [old, new].map(|policy| &policy.as_json()["actions"][name.as_str()]);
        let keys: BTreeSet<_> =
            differing_keys(before, after).into_iter().filter(|key| before[key] != after[key]).collect();
        Some((name.clone(), keys)).filter(|(_, keys)| !keys.is_empty())
    };
    old.actions().chain(new.actions()).filter_map(|(name, _)| keys_of(name)).collect()
}

/// The rules of `forbid` that only one of the policies has. A changed rule is in both lists.
pub(crate) fn differing_prohibitions(old: &Policy, new: &Policy) -> ProhibitionDiff {
    let [before, after] =
        [old, new].map(|policy| BTreeSet::from_iter(policy.prohibitions().iter().map(ToString::to_string)));
    ProhibitionDiff {
        added: after.difference(&before).cloned().collect(),
        removed: before.difference(&after).cloned().collect(),
    }
}

/// The role, and all that it inherits from.
fn with_sources<'a>(policy: &'a Policy, name: &'a RoleName) -> BTreeSet<&'a RoleName> {
    let (mut all, mut queue) = (BTreeSet::from([name]), vec![name]);
    while let Some(name) = queue.pop() {
        let rules = policy.role(name.as_str()).into_iter().flat_map(Role::rules);
        queue.extend(rules.filter_map(|rule| rule.role.as_ref()).filter(|source| all.insert(source)));
    }
    all
}

/// How the role itself differs, and the types of the subjects who may gain or lose it.
pub(crate) fn compare_role(name: &RoleName, old: &Policy, new: &Policy) -> (RoleDiff, BTreeSet<TypeName>) {
    let [before, after] = [old, new].map(|policy| {
        let grants = policy.role(name.as_str()).into_iter().flat_map(|role| &role.grants);
        grants.flat_map(|grant| describe_grant(policy, grant)).collect::<BTreeSet<_>>()
    });
    let rules = |policy: &Policy| {
        let written = policy.as_json();
        let has_view = policy.role(name.as_str())?.expanded_rules().iter().any(|rule| rule.base.sql.is_some());
        let views = has_view.then(|| [&written["role_views"], &written["databases"]]);
        let held_by = |name: &RoleName| {
            let mut held_by = written["roles"][name.as_str()]["held_by"].clone();
            let rules = held_by.as_array_mut().into_iter().flatten().filter_map(Value::as_object_mut);
            rules.for_each(|rule| _ = rule.remove("help"));
            held_by
        };
        Some(serde_json::json!([Vec::from_iter(with_sources(policy, name).into_iter().map(held_by)), views]))
    };
    let diff = RoleDiff {
        role: name.clone(),
        gained: after.difference(&before).cloned().collect(),
        lost: before.difference(&after).cloned().collect(),
        rules_changed: rules(old) != rules(new),
        gained_by: Vec::new(),
        lost_by: Vec::new(),
    };
    // Subjects of an undeclared type hold nothing, and a query with an undeclared name describes nobody.
    let [old_types, new_types] = [old, new].map(|policy| policy.types().cloned().collect::<BTreeSet<_>>());
    let has_query =
        new.role(name.as_str()).is_some_and(|role| role.expanded_rules().iter().any(|rule| rule.base.query.is_some()));
    let names_differ = old_types != new_types || !old.relations().eq(new.relations());
    let kinds = if diff.rules_changed || (has_query && names_differ) {
        &old_types | &new_types
    } else {
        &old_types ^ &new_types
    };
    (diff, kinds)
}

/// Whether the subject would hold the role on something new, and whether no longer on something.
pub(crate) fn holder_change(
    snapshot: Snapshot<'_>,
    new: &Policy,
    role: &RoleName,
    subject: &ObjectRef,
) -> Result<(bool, bool), Error> {
    let held = |policy| held_on(Snapshot { policy, answers: None, ..snapshot }, role, subject);
    let (before, after) = (held(snapshot.policy)?, held(new)?);
    Ok((exceeds(&after, &before), exceeds(&before, &after)))
}

/// Compared as text, since the order of entries can matter.
pub(crate) fn differing_keys(old: &Value, new: &Value) -> BTreeSet<String> {
    let keys = [old, new].into_iter().filter_map(Value::as_object).flat_map(JsonMap::keys);
    keys.filter(|key| to_json(&old[key]) != to_json(&new[key])).cloned().collect()
}

/// One line for each operation that the grant gives.
fn describe_grant<'a>(policy: &'a Policy, grant: &'a Grant) -> impl Iterator<Item = String> {
    let (kind, when) =
        (grant.kind.as_str(), Tuple::condition_of(grant).map(|when| format!(" when {when}")).unwrap_or_default());
    let given = policy.operations(kind).iter().filter(move |operation| grant.gives(kind, operation.as_str()));
    given.map(move |operation| {
        let rules = Vec::from_iter(policy.prohibitions_of(kind, operation.as_str()).map(|rule| rule.name.as_str()));
        let unless =
            if rules.is_empty() { String::new() } else { format!(", unless forbidden by {}", rules.join(" or ")) };
        format!("{operation} {kind} at {}{when}{unless}", grant.path)
    })
}

/// The objects on which the subject holds the role, or nothing for all of them.
type HeldOn = Option<BTreeSet<hallpass_dependency_map::NodeId>>;

fn held_on(snapshot: Snapshot<'_>, name: &RoleName, subject: &ObjectRef) -> Result<HeldOn, Error> {
    let (subject, context) = (snapshot.resolve(subject), JsonMap::new());
    let rules = snapshot
        .policy
        .role(name.as_str())
        .filter(|_| snapshot.is_active(subject))
        .map_or(&[][..], Role::expanded_rules);
    let holdings =
        snapshot.evaluator(&context).holdings_by(rules.iter().filter(|rule| rule.base.sql.is_none()), subject)?;
    Ok((!holdings.everything).then(|| holdings.nodes.iter().collect()))
}

fn exceeds(these: &HeldOn, those: &HeldOn) -> bool {
    those.as_ref().is_some_and(|those| these.as_ref().is_none_or(|these| !these.is_subset(those)))
}

pub(crate) fn ticket_diff(
    snapshot: Snapshot<'_>,
    new: &Policy,
    live: &LiveTicket,
) -> Result<Option<TicketDiff>, Error> {
    let pending = live.pending(snapshot);
    let record = pending.as_ref().unwrap_or(&live.record);
    // Questions are noted and never put: whoever may compare policies may not run SQL of their own.
    let (next, questions) = (Snapshot { policy: new, ..snapshot }, Answers::default());
    let reviewed = record.reviewed(next.with(&questions), None);
    let (before, after) = (&record.ticket, &reviewed.as_ref().unwrap_or(record).ticket);
    let (had, has) = (permitted(snapshot, before)?, permitted(next, after)?);
    let stays = after.state == TicketState::Assigned;
    let shortened = stays && after.expires_at < before.expires_at;
    let (role_changed, depends_on_database) = (stays && before.role != after.role, stays && questions.has_pending());
    Ok((had != has || shortened || role_changed || depends_on_database || before.state != after.state).then(|| {
        TicketDiff {
            ticket: before.id.clone(),
            assignee: before.assignee.clone(),
            state: after.state,
            shortened,
            role_changed,
            depends_on_database,
            gained: has.difference(&had).cloned().collect(),
            lost: had.difference(&has).cloned().collect(),
        }
    }))
}

/// With implied operations, and after all restrictions. A ticket gives nothing to a holder whose type is not declared.
fn permitted(snapshot: Snapshot<'_>, ticket: &Ticket) -> Result<BTreeSet<Tuple>, Error> {
    let mut tuples = BTreeSet::new();
    let Some(holder) = ticket.assignee.as_ref().filter(|holder| snapshot.policy.has_type(holder.kind())) else {
        return Ok(tuples);
    };
    let mut filter = TupleFilter::new(snapshot, snapshot.resolve(holder), Reader::Online);
    for tuple in filter.of_ticket(ticket)? {
        for operation in snapshot.policy.implied_by(tuple.type_name(), &tuple.operation) {
            tuples.extend(filter.unless_forbidden(Tuple { operation, ..tuple.clone() })?);
        }
    }
    Ok(tuples)
}
