//! A role's holders, with deputies in place of those who are away.

use hallpass_dependency_map::{Agent, Group, NodeId, NodeSet, Reached, Walker};
use hallpass_metadata::{Direction, ExpandedRule, RelationName, Repeat, Role, Segment, Step};

use crate::engine::access::roles::Target;
use crate::engine::snapshot::{Evaluator, ResolvedEntity};
use crate::model::Error;

const OCCUPIES: Step = Step::Follow(RelationName::OCCUPIES, Direction::Forward, Repeat::Once);

/// The rest of the rule's first path, if that leads through the subject's position.
pub(super) fn from_position(rule: &ExpandedRule) -> Option<&[Segment]> {
    rule.base.path.as_ref()?.segments().strip_prefix(&[Segment::Step(OCCUPIES)])
}

impl Evaluator<'_> {
    /// Those who hold the role through one position stand for one another, and so do all who hold it in other ways.
    /// Only where none of them is accepted does the search go on to deputies. A vacant position drops out, unless
    /// the role routes vacancies.
    pub(crate) fn role_agents(
        &mut self,
        role: &Role,
        object: ResolvedEntity<'_>,
        is_accepted: impl FnMut(&mut Walker<'_>, NodeId) -> Result<bool, Error>,
    ) -> Result<Vec<Agent>, Error> {
        self.with_placed_for(role, object, |evaluator, object| evaluator.agents_in_place(role, object, is_accepted))
    }

    fn agents_in_place(
        &mut self,
        role: &Role,
        object: ResolvedEntity<'_>,
        mut is_accepted: impl FnMut(&mut Walker<'_>, NodeId) -> Result<bool, Error>,
    ) -> Result<Vec<Agent>, Error> {
        let (target, snapshot, policy) = (Target::object(object), self.snapshot, self.snapshot.policy);
        // A rule that is only a condition may be true of anything, and work should go to people.
        let kinds: Vec<_> = policy
            .types()
            .map(|kind| kind.as_str())
            .filter(|kind| *kind == "user" || !policy.has_type("user"))
            .collect();
        let (mut agents, mut without_position) = (Vec::new(), NodeSet::default());
        for rule in role.expanded_rules() {
            let Some(mut legs) = self.legs(rule, &[]) else { continue };
            let holders = self.holders(rule, &target, &kinds)?;
            // A vacancy has no holder to ask the rule's conditions of, so its deputies must meet them.
            let qualifies = |walker: &mut Walker<'_>, person| {
                snapshot.resolve_node(person).is_some_and(|person| snapshot.conditions_hold(walker, rule, person))
            };
            if let Some(asking) = self.asking(&rule.base)? {
                // Only the positions that the query names lead to deputies, not the holders' other ones.
                if !holders.is_empty() {
                    agents.extend(asking.agents_for(&mut self.walker, Some(&holders), &mut is_accepted)?);
                }
                // With `deputies: true` the deputies of a vacant position hold the role too.
                if rule.base.deputies && !holders.is_empty() {
                    let found = asking.agents(&mut self.walker, |walker, person| {
                        Ok::<_, Error>(holders.contains(person) && is_accepted(walker, person)?)
                    });
                    agents.extend(found?);
                }
                if rule.routes_vacancies && self.is_reachable(rule, &legs, &target)? {
                    agents.extend(asking.agents_for_vacancies(&mut self.walker, |walker, person| {
                        Ok::<_, Error>(qualifies(walker, person) && is_accepted(walker, person)?)
                    })?);
                }
                continue;
            }
            let Some(rest) = from_position(rule) else {
                match without_position.is_empty() {
                    true => without_position = holders,
                    false => without_position.extend(holders.iter()),
                }
                continue;
            };
            legs.all[0].0 = rest;
            for position in self.origins(&legs.all, &target.nodes)?.iter() {
                let occupants = self.walker.backward((&[OCCUPIES], legs.moment), NodeSet::of(position))?;
                let group = Group::new(
                    occupants.iter().filter(|person| holders.contains(*person)).collect(),
                    self.walker.seats_at(position)?,
                );
                if !group.holders.is_empty() {
                    agents.extend(self.walker.stand_ins(&group, &mut is_accepted)?);
                } else if rule.routes_vacancies && occupants.is_empty() && snapshot.view.is_a(position, "position") {
                    agents.extend(self.walker.stand_ins(&group, |walker, person| {
                        Ok::<_, Error>(qualifies(walker, person) && is_accepted(walker, person)?)
                    })?);
                }
            }
        }
        let others = Group::new(without_position, Vec::new());
        let mut present = self.walker.stand_ins(&others, &mut is_accepted)?;
        if present.iter().all(|agent| agent.reached != Reached::Holder) {
            present.clear();
            for holder in others.holders.iter() {
                let group = Group::new(NodeSet::of(holder), self.walker.seats_of(holder)?);
                present.extend(self.walker.stand_ins(&group, &mut is_accepted)?);
            }
        }
        agents.append(&mut present);
        Ok(agents)
    }
}
