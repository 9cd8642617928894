//! Attributes that bear on a request and that no object has.

use std::collections::BTreeSet;

use hallpass_dependency_map::Graph;
use hallpass_metadata::{ExpandedRule, Grant, Role};

use crate::engine::access::decide::Check;
use crate::engine::policy::vocabulary::AttributeReads;
use crate::engine::ticket::live::LiveTicket;
use crate::engine::warnings::attributes::missing_attributes;

pub(super) fn warnings(check: &Check<'_>, graph: &Graph, tickets: &[&LiveTicket]) -> Vec<String> {
    let (policy, kind) = (check.snapshot.policy, check.resource.name.kind());
    let bears = |grant: &Grant| grant.kind.as_str() == kind && check.is_about(grant);
    let (mut reads, mut roles) = (AttributeReads::default(), Vec::<&Role>::new());
    for (_, role, grant) in policy.role_grants(kind).filter(|(_, _, grant)| bears(grant)) {
        reads.add_condition(grant.when.as_ref());
        roles.push(role);
    }
    let actions: BTreeSet<_> = tickets.iter().filter_map(|live| live.record.ticket.action.as_ref()).collect();
    for action in actions.into_iter().filter_map(|name| policy.action(name.as_str())) {
        action.grants.iter().filter(|grant| bears(grant)).for_each(|grant| reads.add_condition(grant.when.as_ref()));
        if let Some(assignees) = action.assignees.as_ref().filter(|_| action.grants.iter().any(bears)) {
            reads.add_query(assignees.query.as_ref());
            roles.extend(assignees.roles.iter().filter_map(|name| policy.role(name.as_str())));
        }
    }
    let mut tested =
        Vec::from_iter(policy.grants().filter(|it| bears(it)).flat_map(|it| it.also.iter().chain(&it.unless)));
    for rule in check.prohibitions() {
        reads.add_condition(rule.when.as_ref());
        tested.extend(rule.roles.iter().flatten().chain(&rule.except));
    }
    roles.extend(tested.into_iter().filter_map(|name| policy.role(name.as_str())));
    for rule in roles.into_iter().flat_map(Role::expanded_rules).flat_map(ExpandedRule::parts) {
        reads.add_condition(rule.when.as_ref());
        reads.add_query(rule.query.as_ref());
    }
    let supplied = [check.subject, check.resource].into_iter().filter_map(|entity| entity.overlay).flatten();
    supplied.for_each(|(name, _)| reads.remove_supplied(name));
    missing_attributes(graph, policy, &reads)
}
