//! Who would gain or lose access if another policy were in force. Nothing is changed, and no database is asked.

use std::collections::BTreeSet;
use std::sync::Arc;

use hallpass_metadata::{Grant, JsonMap, ObjectRef, Policy, Role, RoleName, TicketId};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::access::{Scene, Tuple};
use crate::barrier::{Fresh, stopped};
use crate::error::Error;
use crate::replica::LiveTicket;
use crate::ticket::{Ticket, TicketState};

/// Tickets or subjects that are compared at a time. Writes go on in between.
const STRIDE: usize = 2_000;

/// What a policy would change.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct PolicyDiff {
    /// The sections whose text differs.
    pub sections: BTreeSet<String>,
    /// The roles that would give something else, or to others.
    pub roles: Vec<RoleDiff>,
    /// The assigned tickets that would give something else.
    pub tickets: Vec<TicketDiff>,
}

/// How a role would change.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct RoleDiff {
    /// The role.
    pub role: RoleName,
    /// What its holders could newly do, implied operations included.
    pub gained: Vec<String>,
    /// What they could no longer do.
    pub lost: Vec<String>,
    /// Its `held_by` differs, or a role view that it uses. That can matter in contexts that the two lists do not cover.
    pub rules_changed: bool,
    /// Who would hold it on something new, in an empty context and role views aside.
    pub gained_by: Vec<ObjectRef>,
    /// Who would no longer hold it on something.
    pub lost_by: Vec<ObjectRef>,
}

/// How an assigned ticket would change.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct TicketDiff {
    /// The ticket.
    pub ticket: TicketId,
    /// Who holds it.
    pub assignee: Option<ObjectRef>,
    /// The state that it would be in.
    pub state: TicketState,
    /// It would run out earlier.
    pub shortened: bool,
    /// New tuples, implied operations included.
    pub gained: Vec<Tuple>,
    /// Tuples that it would no longer have.
    pub lost: Vec<Tuple>,
}

impl Fresh {
    /// Compares the policy in force with `next`.
    pub async fn policy_diff(&self, next: Policy) -> Result<PolicyDiff, Error> {
        let checked = tokio::task::spawn_blocking(|| next.without_violations()).await.map_err(|_| stopped())?;
        let (old, new) = (self.policy()?, Arc::new(checked?));
        let names = [&old, &new].into_iter().filter_map(|policy| policy.as_json().as_object()).flat_map(JsonMap::keys);
        // As text, since the order of entries can matter.
        let text = |policy: &Policy, name: &str| policy.as_json()[name].to_string();
        let sections = names.filter(|name| text(&old, name) != text(&new, name)).cloned().collect();
        let mut roles = Vec::new();
        for name in old.roles().chain(new.roles()).map(|(name, _)| name).collect::<BTreeSet<_>>() {
            roles.extend(self.role_diff(name, &old, &new).await?);
        }
        Ok(PolicyDiff { sections, roles, tickets: self.ticket_diffs(&new).await? })
    }

    async fn role_diff(&self, name: &RoleName, old: &Policy, new: &Arc<Policy>) -> Result<Option<RoleDiff>, Error> {
        let [before, after] = [old, new].map(|policy| {
            let grants = policy.role(name.as_str()).into_iter().flat_map(|role| &role.grants);
            grants.flat_map(|grant| spelled_out(policy, grant)).collect::<BTreeSet<_>>()
        });
        let rules = |policy: &Policy| {
            let (role, written) = (policy.role(name.as_str())?, policy.as_json());
            let views = role
                .rules()
                .iter()
                .any(|rule| rule.sql.is_some())
                .then(|| [&written["role_views"], &written["databases"]]);
            Some(serde_json::json!([written["roles"][name.as_str()]["held_by"], views]))
        };
        let mut diff = RoleDiff {
            role: name.clone(),
            gained: after.difference(&before).cloned().collect(),
            lost: before.difference(&after).cloned().collect(),
            rules_changed: rules(old) != rules(new),
            gained_by: Vec::new(),
            lost_by: Vec::new(),
        };
        if diff.rules_changed {
            self.compare_holders(&mut diff, new).await?;
        }
        Ok((diff.rules_changed || before != after).then_some(diff))
    }

    async fn compare_holders(&self, diff: &mut RoleDiff, new: &Arc<Policy>) -> Result<(), Error> {
        let everyone = self.study(|_, Scene { policy, view, .. }| {
            let nodes = policy.types().flat_map(|kind| view.of_type(kind.as_str()));
            Ok(nodes.filter_map(|node| view.name(node).cloned()).collect::<BTreeSet<_>>())
        });
        for subjects in Vec::from_iter(everyone.await?).chunks(STRIDE) {
            let (subjects, new, name) = (subjects.to_vec(), Arc::clone(new), diff.role.clone());
            let compare = move |_: &_, scene: Scene<'_>| {
                let mut changes = Vec::new();
                for subject in &subjects {
                    let held = |policy| held_on(Scene { policy, role_views: None, ..scene }, &name, subject);
                    let (before, after) = (held(scene.policy)?, held(&new)?);
                    changes.push((subject.clone(), exceeds(&after, &before), exceeds(&before, &after)));
                }
                Ok(changes)
            };
            for (subject, gains, loses) in self.study(compare).await? {
                diff.gained_by.extend(gains.then(|| subject.clone()));
                diff.lost_by.extend(loses.then_some(subject));
            }
        }
        Ok(())
    }

    async fn ticket_diffs(&self, new: &Arc<Policy>) -> Result<Vec<TicketDiff>, Error> {
        let (mut diffs, mut last) = (Vec::new(), None::<TicketId>);
        loop {
            let new = Arc::clone(new);
            let stride = self.study(move |replica, scene| {
                let tickets: Vec<_> = replica.tickets.after(last.as_ref().map(TicketId::as_str)).take(STRIDE).collect();
                let scene = Scene { role_views: None, ..scene };
                let found: Vec<_> = tickets.iter().filter_map(|live| ticket_diff(scene, &new, live)).collect();
                Ok((found, tickets.last().map(|live| live.record.ticket.id.clone())))
            });
            let found;
            (found, last) = stride.await?;
            diffs.extend(found);
            if last.is_none() {
                return Ok(diffs);
            }
        }
    }
}

/// One line for each operation that the grant gives.
fn spelled_out<'a>(policy: &'a Policy, grant: &'a Grant) -> impl Iterator<Item = String> {
    let (kind, when) = (grant.kind.as_str(), grant.when.iter().map(|when| format!(" when {when}")).collect::<String>());
    let given = policy.operations(kind).iter().filter(move |operation| grant.gives(kind, operation.as_str()));
    given.map(move |operation| format!("{operation} {kind} at {}{when}", grant.path))
}

/// The objects on which the subject holds the role, or nothing for all of them.
type HeldOn = Option<BTreeSet<hallpass_dependency_map::NodeId>>;

fn held_on(scene: Scene<'_>, name: &RoleName, subject: &ObjectRef) -> Result<HeldOn, Error> {
    let (subject, context) = (scene.party(subject), JsonMap::new());
    let rules = scene.policy.role(name.as_str()).filter(|_| scene.is_active(subject)).map_or(&[][..], Role::rules);
    let holdings = scene.inquire(&context).holdings_by(rules.iter().filter(|rule| rule.sql.is_none()), subject)?;
    Ok((!holdings.everything).then(|| holdings.nodes.iter().collect()))
}

fn exceeds(these: &HeldOn, those: &HeldOn) -> bool {
    those.as_ref().is_some_and(|those| these.as_ref().is_none_or(|these| !these.is_subset(those)))
}

fn ticket_diff(scene: Scene<'_>, new: &Policy, live: &LiveTicket) -> Option<TicketDiff> {
    let pending = live.pending(scene);
    let record = pending.as_ref().unwrap_or(&live.record);
    let reviewed = record.reviewed(Scene { policy: new, ..scene }, None);
    let (before, after) = (&record.ticket, &reviewed.as_ref().unwrap_or(record).ticket);
    let (had, has) = (with_implied(scene.policy, before), with_implied(new, after));
    let shortened = after.state == TicketState::Assigned && after.expires_at < before.expires_at;
    (had != has || shortened || before.state != after.state).then(|| TicketDiff {
        ticket: before.id.clone(),
        assignee: before.assignee.clone(),
        state: after.state,
        shortened,
        gained: has.difference(&had).cloned().collect(),
        lost: had.difference(&has).cloned().collect(),
    })
}

fn with_implied(policy: &Policy, ticket: &Ticket) -> BTreeSet<Tuple> {
    let mut tuples = BTreeSet::new();
    for tuple in &ticket.tuples {
        let kind = tuple.type_name();
        let weaker = policy.operations(kind).iter().filter(|weaker| policy.implies(kind, &tuple.operation, weaker));
        tuples.extend(weaker.map(|operation| Tuple { operation: operation.clone(), ..tuple.clone() }));
    }
    tuples
}
