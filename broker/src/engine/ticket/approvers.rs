//! Who may decide on a request. They are found as a ticket's candidates are, and each has one say.

use hallpass_dependency_map::{NodeId, Reached, Walker};
use hallpass_metadata::{ObjectRef, RoleName};

use super::requirements::HolderRequirements;
use super::restriction::{AgentInRole, Restriction};
use crate::engine::snapshot::Snapshot;
use crate::model::{Error, Request, Ticket, Vote};

/// Whom someone would stand in for, or nothing if they decide in their own right.
pub(crate) type Ground = Option<ObjectRef>;

pub(crate) struct Approvers<'a> {
    request: &'a Request,
    requirements: HolderRequirements<'a>,
    restriction: Restriction<'a>,
}

impl<'a> Approvers<'a> {
    /// Nothing if the policy names none any more. `ticket` is what the request asks for.
    pub(crate) fn of(snapshot: Snapshot<'a>, request: &'a Request, ticket: &'a Ticket) -> Option<Self> {
        let people = ticket.action_in(snapshot.policy)?.request.as_ref()?.approvers.as_ref()?;
        let restriction = Restriction::of(snapshot.policy, people, |_| false);
        Some(Self { request, requirements: snapshot.holder_requirements(ticket).ok()?, restriction })
    }

    fn name(&self, node: Option<NodeId>) -> Ground {
        self.requirements.snapshot.view.name(node?).cloned()
    }

    /// Whether the person is the requester or has approved, themself or through a deputy.
    fn has_had_say(&self, person: &ObjectRef) -> bool {
        *person == self.request.requester || self.request.approvals.iter().any(|vote| vote.is_of(person))
    }

    /// A deputy's vote counts as that of the person whom they stand in for, so both must still have their say.
    pub(crate) fn is_free(&self, person: &ObjectRef, ground: &Ground) -> bool {
        !self.has_had_say(person) && !ground.as_ref().is_some_and(|principal| self.has_had_say(principal))
    }

    /// Those who are there and still have their say, and `exempt`.
    fn search(&self, exempt: Option<NodeId>) -> Result<Vec<AgentInRole<'a>>, Error> {
        let requirements = &self.requirements;
        requirements.search(&mut requirements.evaluator(), &self.restriction, |walker, person, _| {
            let entity = requirements.available_person(walker, person);
            Ok(entity.is_some_and(|entity| Some(person) == exempt || !self.has_had_say(entity.name)))
        })
    }

    /// The grounds on which the person is among the approvers, whether or not they have had their say.
    pub(crate) fn grounds(&self, person: &ObjectRef) -> Result<Vec<Ground>, Error> {
        let (requirements, mut evaluator) = (&self.requirements, self.requirements.evaluator());
        let entity = requirements.snapshot.resolve(person);
        let Some(node) = entity.node.filter(|_| requirements.snapshot.is_active(entity)) else { return Ok(Vec::new()) };
        if let Some(role) = requirements.passes(&mut evaluator, &self.restriction, entity, |_| true)? {
            let principal = requirements.represented_holder(&mut evaluator, &self.restriction, node, role.as_ref())?;
            return Ok(vec![self.name(principal)]);
        }
        if !evaluator.walker.may_deputise(node)? {
            return Ok(Vec::new());
        }
        let own = self.search(Some(node))?.into_iter().map(|found| found.agent);
        let own = own.filter(|agent| agent.person == node && agent.reached != Reached::Holder);
        let mut grounds: Vec<_> = own.filter_map(|agent| self.name(agent.deputy_for)).map(Some).collect();
        // The order of edges differs from broker to broker.
        grounds.sort();
        Ok(grounds)
    }

    /// Whether the request waits for this person.
    pub(crate) fn awaits(&self, person: &ObjectRef) -> Result<bool, Error> {
        Ok(!self.has_had_say(person) && self.grounds(person)?.iter().any(|ground| self.is_free(person, ground)))
    }

    /// Those to whom the request is routed now.
    pub(crate) fn awaited(&self) -> Result<Vec<ObjectRef>, Error> {
        let agents = self.search(None)?.into_iter().map(|found| found.agent);
        let named = agents.filter_map(|agent| Some((self.name(Some(agent.person))?, self.name(agent.deputy_for))));
        Ok(named.filter(|(person, ground)| self.is_free(person, ground)).map(|(person, _)| person).collect())
    }

    /// As with an assignment, neither going away nor the return of the person stood in for undoes a vote.
    pub(crate) fn still_counts(&self, vote: &Vote) -> Result<bool, Error> {
        let (requirements, mut evaluator) = (&self.requirements, self.requirements.evaluator());
        let entity = requirements.snapshot.resolve(&vote.by);
        let is_voter = |_: &mut Walker<'_>, person, _: Option<&RoleName>| Ok(Some(person) == entity.node);
        Ok(requirements.snapshot.is_active(entity)
            && (requirements.passes(&mut evaluator, &self.restriction, entity, |_| true)?.is_some()
                || (vote.deputy_for.is_some()
                    && !requirements.search(&mut evaluator, &self.restriction, is_voter)?.is_empty())))
    }
}
