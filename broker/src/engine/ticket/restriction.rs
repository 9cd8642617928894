//! One restriction on who may hold a ticket or approve it: whether someone passes, and who does.

use hallpass_dependency_map::{Agent, Group, Moment, NodeId, NodeSet, Reached, Walker};
use hallpass_metadata::{Assignees, Direction, Policy, Query, Repeat, Role, RoleName, Segment, Step};

use super::requirements::HolderRequirements;
use crate::engine::database_error::DeferredDatabaseError;
use crate::engine::snapshot::{Evaluator, ResolvedEntity};
use crate::model::{Error, GroupMembers};

/// Someone whom a restriction's search found.
pub(crate) struct AgentInRole<'a> {
    pub role: Option<(&'a RoleName, &'a Role)>,
    pub agent: Agent,
}

/// One restriction on who may hold a ticket.
pub(super) enum Restriction<'a> {
    /// Any one of these, ordered by precedence.
    Roles(Vec<(&'a RoleName, &'a Role)>),
    Query(&'a Query),
    Members(&'a GroupMembers),
}

impl<'a> Restriction<'a> {
    /// Among roles of equal precedence, those that are `needed` elsewhere come last.
    pub(super) fn of_roles(policy: &'a Policy, names: &'a [RoleName], is_needed: impl Fn(&RoleName) -> bool) -> Self {
        let mut roles: Vec<_> = names.iter().filter_map(|name| Some((name, policy.role(name.as_str())?))).collect();
        roles.sort_by_key(|(name, role)| (role.precedence, is_needed(name)));
        Self::Roles(roles)
    }

    pub(super) fn of(policy: &'a Policy, people: &'a Assignees, is_needed: impl Fn(&RoleName) -> bool) -> Self {
        people.query.as_ref().map_or_else(|| Self::of_roles(policy, &people.roles, is_needed), Self::Query)
    }

    /// Without the roles that are only conditions which none of the deputy's principals meets, since searching one
    /// tries every user. Nothing, if that cannot be told or there is no such role.
    pub(super) fn for_deputy(&self, evaluator: &mut Evaluator<'_>, deputy: NodeId) -> Option<Self> {
        let is_only_conditions = |role: &Role| {
            role.expanded_rules()
                .iter()
                .all(|rule| rule.base.path.is_none() && rule.base.sql.is_none() && rule.base.query.is_none())
        };
        self.roles().iter().find(|(_, role)| is_only_conditions(role))?;
        let (snapshot, principals) = (evaluator.snapshot, evaluator.walker.possible_principals(deputy).ok()??);
        let mut is_met = |role: &Role| {
            let mut people = principals.iter().filter_map(|node| snapshot.resolve_node(node));
            people.any(|person| role.expanded_rules().iter().any(|rule| evaluator.conditions_hold(rule, person)))
        };
        Some(Self::Roles(
            self.roles().iter().copied().filter(|(_, role)| !is_only_conditions(role) || is_met(role)).collect(),
        ))
    }

    pub(super) fn roles(&self) -> &[(&'a RoleName, &'a Role)] {
        match self {
            Self::Roles(roles) => roles,
            Self::Query(_) | Self::Members(_) => &[],
        }
    }
}

impl GroupMembers {
    fn path(&self) -> [Segment; 1] {
        [Segment::Step(Step::Follow(self.relation.clone(), Direction::Forward, Repeat::OneOrMore))]
    }

    pub(crate) fn contains(&self, walker: &mut Walker<'_>, person: NodeId) -> Result<bool, Error> {
        let group = self.group.iter().filter_map(|group| walker.find(group)).collect();
        Ok(walker.path_connects(&[(&self.path(), Moment::Present)], NodeSet::of(person), group)?)
    }

    /// Without the groups among them, who do no work.
    fn people(&self, walker: &mut Walker<'_>) -> Result<NodeSet, Error> {
        let Some(name) = &self.group else { return Ok(NodeSet::default()) };
        let (view, group) = (walker.view(), walker.find(name).into_iter().collect());
        let members = walker.path_backward((&self.path(), Moment::Present), group)?;
        Ok(members.iter().filter(|member| !view.is_a(*member, name.kind())).collect())
    }
}

impl<'a> HolderRequirements<'a> {
    /// The first role in which the subject passes the restriction in their own right and is `accepted`. A query has no
    /// role.
    pub(super) fn passes(
        &self,
        evaluator: &mut Evaluator<'_>,
        restriction: &Restriction<'a>,
        subject: ResolvedEntity<'_>,
        mut is_accepted: impl FnMut(Option<&RoleName>) -> bool,
    ) -> Result<Option<Option<RoleName>>, Error> {
        match (restriction, subject.node) {
            (Restriction::Query(query), Some(node)) => {
                let asking = self.snapshot.asking(&mut evaluator.walker, query, self.ticket.requester.as_ref())?;
                Ok((asking.describes(&mut evaluator.walker, node)? && is_accepted(None)).then_some(None))
            }
            (Restriction::Members(members), Some(node)) => {
                Ok((members.contains(&mut evaluator.walker, node)? && is_accepted(None)).then_some(None))
            }
            (Restriction::Roles(roles), _) => {
                let mut database_error = DeferredDatabaseError::default();
                for (name, role) in roles {
                    if database_error.defer(evaluator.holds_on(role, subject, self.object))? && is_accepted(Some(name))
                    {
                        return Ok(Some(Some((*name).clone())));
                    }
                }
                database_error.into_result().map(|()| None)
            }
            _ => Ok(None),
        }
    }

    /// The restriction's holders who are `accepted` and, where a position has none, their deputies.
    pub(super) fn search(
        &self,
        evaluator: &mut Evaluator<'_>,
        restriction: &Restriction<'a>,
        mut is_accepted: impl FnMut(&mut Walker<'_>, NodeId, Option<&RoleName>) -> Result<bool, Error>,
    ) -> Result<Vec<AgentInRole<'a>>, Error> {
        let mut matches = Vec::new();
        match restriction {
            Restriction::Query(query) => {
                let asking = self.snapshot.asking(&mut evaluator.walker, query, self.ticket.requester.as_ref())?;
                let agents =
                    asking.agents(&mut evaluator.walker, |walker, person| is_accepted(walker, person, None))?;
                matches.extend(agents.into_iter().map(|agent| AgentInRole { role: None, agent }));
            }
            // A member's deputy is no member.
            Restriction::Members(members) => {
                let group = Group::new(members.people(&mut evaluator.walker)?, Vec::new());
                let agents = evaluator.walker.stand_ins(&group, |walker, person| {
                    Ok::<_, Error>(group.holders.contains(person) && is_accepted(walker, person, None)?)
                })?;
                matches.extend(agents.into_iter().map(|agent| AgentInRole { role: None, agent }));
            }
            Restriction::Roles(roles) => {
                for &(name, role) in roles {
                    let agents = evaluator
                        .role_agents(role, self.object, |walker, person| is_accepted(walker, person, Some(name)))?;
                    matches.extend(agents.into_iter().map(|agent| AgentInRole { role: Some((name, role)), agent }));
                }
            }
        }
        Ok(matches)
    }

    /// The ways by which the person stands in for others, if they hold the role only because one of its rules counts
    /// deputies. The search stops at those for whom `is_there`.
    pub(super) fn ways_as_deputy(
        &self,
        evaluator: &mut Evaluator<'_>,
        restriction: &Restriction<'a>,
        (person, role): (NodeId, Option<&RoleName>),
        mut is_there: impl FnMut(&mut Walker<'_>, NodeId) -> bool,
    ) -> Result<Option<Vec<Agent>>, Error> {
        let held = restriction.roles().iter().find(|(name, _)| Some(*name) == role);
        let Some((_, role)) = held.filter(|(_, role)| role.expanded_rules().iter().any(|rule| rule.base.deputies))
        else {
            return Ok(None);
        };
        let all = evaluator.role_agents(role, self.object, |_, other| Ok(other == person))?;
        if all.is_empty() || all.iter().any(|agent| agent.reached == Reached::Holder) {
            return Ok(None);
        }
        let mut ways =
            evaluator.role_agents(role, self.object, |walker, other| Ok(other == person || is_there(walker, other)))?;
        ways.retain(|agent| agent.person == person);
        // The order of edges differs from broker to broker.
        ways.sort_by_key(|agent| (agent.reached, agent.deputy_for.and_then(|node| self.snapshot.view.name(node))));
        Ok(Some(ways))
    }
}
