//! Who may decide on a request. They are found as a ticket's candidates are, and each has one say.

use hallpass_dependency_map::{Agent, NodeId, Reached, Walker};
use hallpass_metadata::ObjectRef;

use super::requirements::HolderRequirements;
use super::restriction::Restriction;
use crate::engine::snapshot::Snapshot;
use crate::model::{Error, Request, Ticket, Vote};

/// Everyone for whom someone would stand in, from the approver down a chain of deputies. Nobody, in their own right.
pub(crate) type Ground = Vec<ObjectRef>;

pub(crate) struct Approvers<'a> {
    request: &'a Request,
    requirements: HolderRequirements<'a>,
    restriction: Restriction<'a>,
    /// The requester, and those in whose place they ask.
    askers: Vec<ObjectRef>,
}

impl<'a> HolderRequirements<'a> {
    fn ground_of(&self, agent: &Agent) -> Ground {
        let principals = agent.deputy_for.iter().chain(&agent.by_way_of);
        principals.filter_map(|node| self.snapshot.view.name(*node)).cloned().collect()
    }

    /// The grounds on which the person passes the restriction. The search for deputies stops at those who are there.
    fn grounds_at(
        &self,
        restriction: &Restriction<'a>,
        person: &ObjectRef,
        is_there: impl Fn(&mut Walker<'_>, NodeId) -> bool,
    ) -> Result<Vec<Ground>, Error> {
        let (entity, mut evaluator) = (self.snapshot.resolve(person), self.evaluator());
        let Some(node) = entity.node.filter(|_| self.snapshot.is_active(entity)) else { return Ok(Vec::new()) };
        let ways = match self.passes(&mut evaluator, restriction, entity, |_| true)? {
            Some(role) => match self.ways_as_deputy(&mut evaluator, restriction, (node, role.as_ref()), is_there)? {
                Some(ways) => ways,
                None => return Ok(vec![Ground::new()]),
            },
            None if evaluator.walker.may_deputise(node)? => {
                let found = self.search(&mut evaluator, restriction, |walker, other, _| Ok(is_there(walker, other)))?;
                let agents = found.into_iter().map(|found| found.agent);
                agents.filter(|agent| agent.person == node && agent.reached != Reached::Holder).collect()
            }
            None => Vec::new(),
        };
        let mut grounds: Vec<_> = ways.iter().map(|way| self.ground_of(way)).filter(|it| !it.is_empty()).collect();
        // The order of edges differs from broker to broker.
        grounds.sort();
        Ok(grounds)
    }

    /// As [`Self::grounds_at`], as if everyone else were away.
    fn possible_grounds_at(&self, restriction: &Restriction<'a>, person: &ObjectRef) -> Result<Vec<Ground>, Error> {
        let node = self.snapshot.view.find(person);
        self.grounds_at(restriction, person, |_, other| Some(other) == node)
    }
}

impl<'a> Approvers<'a> {
    /// Nothing if the policy names none any more. `ticket` is what the request asks for.
    pub(crate) fn of(snapshot: Snapshot<'a>, request: &'a Request, ticket: &'a Ticket) -> Result<Option<Self>, Error> {
        let people = ticket.action_in(snapshot.policy).and_then(|action| action.request.as_ref()?.approvers.as_ref());
        let Some((people, requirements)) = people.zip(snapshot.holder_requirements(ticket).ok()) else {
            return Ok(None);
        };
        let mut askers = vec![request.requester.clone()];
        if let Some(node) = snapshot.view.find(&request.requester)
            && requirements.evaluator().walker.may_deputise(node)?
        {
            for restriction in &requirements.restrictions {
                askers.extend(requirements.possible_grounds_at(restriction, &request.requester)?.concat());
            }
        }
        let restriction = Restriction::of(snapshot.policy, people, |_| false);
        Ok(Some(Self { request, requirements, restriction, askers }))
    }

    pub(crate) fn has_asked(&self, person: &ObjectRef) -> bool {
        self.askers.contains(person)
    }

    /// Whether the person has asked or approved, themself or through a deputy.
    pub(crate) fn has_had_say(&self, person: &ObjectRef) -> bool {
        self.has_asked(person) || self.request.approvals.iter().any(|vote| vote.is_of(person))
    }

    /// A deputy's vote counts as that of all for whom they stand in, so each of them must still have their say.
    pub(crate) fn is_free(&self, person: &ObjectRef, ground: &Ground) -> bool {
        ground.iter().chain([person]).all(|one| !self.has_had_say(one))
    }

    /// Whether the person is there and still has their say, or is `exempt`.
    fn could_decide(&self, walker: &mut Walker<'_>, person: NodeId, exempt: Option<&ObjectRef>) -> bool {
        let entity = self.requirements.available_person(walker, person);
        entity.is_some_and(|entity| Some(entity.name) == exempt || !self.has_had_say(entity.name))
    }

    /// The grounds on which the person is among the approvers, whether or not they have had their say.
    pub(crate) fn grounds(&self, person: &ObjectRef) -> Result<Vec<Ground>, Error> {
        let is_there = |walker: &mut Walker<'_>, other| self.could_decide(walker, other, Some(person));
        self.requirements.grounds_at(&self.restriction, person, is_there)
    }

    /// Whether the request waits for this person.
    pub(crate) fn waits_for(&self, person: &ObjectRef) -> Result<bool, Error> {
        Ok(!self.has_had_say(person) && self.grounds(person)?.iter().any(|ground| self.is_free(person, ground)))
    }

    /// Those to whom the request is routed now.
    pub(crate) fn routed_to(&self) -> Result<Vec<ObjectRef>, Error> {
        let requirements = &self.requirements;
        let found = requirements.search(&mut requirements.evaluator(), &self.restriction, |walker, person, _| {
            Ok(self.could_decide(walker, person, None))
        })?;
        let free = found.iter().filter_map(|found| {
            let person = requirements.snapshot.view.name(found.agent.person)?;
            self.is_free(person, &requirements.ground_of(&found.agent)).then(|| person.clone())
        });
        Ok(free.collect())
    }

    /// As with an assignment, neither going away nor the return of the person stood in for undoes a vote.
    pub(crate) fn still_counts(&self, vote: &Vote) -> Result<bool, Error> {
        let grounds = self.requirements.possible_grounds_at(&self.restriction, &vote.by)?;
        let is_as_given = |ground: &Ground| ground.is_empty() || ground.iter().eq(vote.principals());
        Ok(grounds.iter().any(is_as_given) && !self.askers.iter().any(|asker| vote.is_of(asker)))
    }
}
