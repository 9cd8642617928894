//! A query whose names are resolved, and the questions that it answers.

use hallpass_metadata::{ObjectRef, People, Policy, Query, QueryName};

use super::QueryError;
use super::deputies::Agent;
use super::evaluator::{Evaluator, MatchedGroup};
use super::seats::Group;
use crate::model::{NodeId, NodeSet, PERSON, POSITION, UNIT, UNIT_TYPE};
use crate::walk::{WalkError, Walker};

/// A query whose names have all been found. An unknown one under `NOT` would otherwise mean everybody.
#[derive(Clone, Copy, Debug)]
pub struct Asking<'q> {
    people: &'q People,
    policy: &'q Policy,
    initiator: Option<NodeId>,
}

impl<'q> Asking<'q> {
    /// The initiator is `requester` or, without one, `context.initiator`.
    pub fn new(
        walker: &mut Walker<'_>,
        query: &'q Query,
        policy: &'q Policy,
        requester: Option<&ObjectRef>,
    ) -> Result<Self, QueryError> {
        let mut asking = Self { people: query.people(), policy, initiator: None };
        if !query.context_reads().is_empty() {
            walker.note_context();
        }
        asking.resolve(walker, query.people(), requester)?;
        Ok(asking)
    }

    fn resolve(
        &mut self,
        walker: &mut Walker<'_>,
        people: &People,
        requester: Option<&ObjectRef>,
    ) -> Result<(), QueryError> {
        let is_known = |walker: &mut Walker<'_>, name: &QueryName, kinds: &[&'static str]| {
            kinds.iter().any(|kind| walker.with_folded_name(&name.folded, kind).next().is_some())
        };
        match people {
            People::Holders { position: Some(name), .. } if !is_known(walker, name, &[POSITION]) => {
                Err(QueryError::UnknownPosition(name.clone()))
            }
            People::Holders { unit: Some(name), .. } if !is_known(walker, name, &[UNIT, UNIT_TYPE]) => {
                Err(QueryError::UnknownUnit(name.clone()))
            }
            People::Holders { .. } => Ok(()),
            People::Related(name, _)
                if !is_known(walker, name, &[POSITION])
                    && self.evaluator().resolve_relation(walker, name).is_none() =>
            {
                Err(QueryError::UnknownRelation(name.clone()))
            }
            People::Related(_, inner) | People::Filtered(inner, _) | People::Not(inner) => {
                self.resolve(walker, inner, requester)
            }
            People::All(parts) | People::Any(parts) => {
                parts.iter().try_for_each(|part| self.resolve(walker, part, requester))
            }
            People::One(name) => walker.find(name).map(drop).ok_or_else(|| QueryError::UnknownSubject(name.clone())),
            People::Initiator => {
                if requester.is_none() {
                    // The initiator then comes from the context, so the result holds for that context only.
                    walker.note_context();
                }
                let named = walker.context().get("initiator").and_then(|value| value.as_str());
                let named = named.and_then(|text| text.parse().or_else(|_| ObjectRef::new(PERSON, text)).ok());
                let name = requester.cloned().or(named).ok_or(QueryError::NoInitiator)?;
                self.initiator = Some(walker.find(&name).ok_or(QueryError::UnknownSubject(name))?);
                Ok(())
            }
        }
    }

    fn evaluator(&self) -> Evaluator<'q> {
        Evaluator::new(self.policy, self.initiator)
    }

    /// Whether the query describes this person, whether they are away or not.
    pub fn describes(&self, walker: &mut Walker<'_>, person: NodeId) -> Result<bool, WalkError> {
        self.evaluator().includes(walker, self.people, person)
    }

    /// Everyone whom it describes, whether they are away or not.
    pub fn members(&self, walker: &mut Walker<'_>) -> Result<NodeSet, WalkError> {
        Ok(self.evaluator().find(walker, self.people)?.iter().flat_map(|found| found.group.holders.iter()).collect())
    }

    /// For each position, the first level of holders and deputies that has someone who is `accepted`.
    pub fn agents<'w, E: From<WalkError>>(
        &self,
        walker: &mut Walker<'w>,
        is_accepted: impl FnMut(&mut Walker<'w>, NodeId) -> Result<bool, E>,
    ) -> Result<Vec<Agent>, E> {
        self.agents_for(walker, None, is_accepted)
    }

    /// The same, for the vacant positions alone.
    pub fn agents_for_vacancies<'w, E: From<WalkError>>(
        &self,
        walker: &mut Walker<'w>,
        is_accepted: impl FnMut(&mut Walker<'w>, NodeId) -> Result<bool, E>,
    ) -> Result<Vec<Agent>, E> {
        self.agents_among(walker, |group| group.holders.is_empty(), is_accepted)
    }

    /// The same, but given `holders` only they count as holders, and a position without one of them drops out.
    pub fn agents_for<'w, E: From<WalkError>>(
        &self,
        walker: &mut Walker<'w>,
        holders: Option<&NodeSet>,
        is_accepted: impl FnMut(&mut Walker<'w>, NodeId) -> Result<bool, E>,
    ) -> Result<Vec<Agent>, E> {
        let narrow = |group: &mut Group| {
            let Some(holders) = holders else { return true };
            group.holders = group.holders.iter().filter(|person| holders.contains(*person)).collect();
            !group.holders.is_empty()
        };
        self.agents_among(walker, narrow, is_accepted)
    }

    fn agents_among<'w, E: From<WalkError>>(
        &self,
        walker: &mut Walker<'w>,
        keep: impl Fn(&mut Group) -> bool,
        mut is_accepted: impl FnMut(&mut Walker<'w>, NodeId) -> Result<bool, E>,
    ) -> Result<Vec<Agent>, E> {
        let (mut evaluator, mut agents) = (self.evaluator(), Vec::new());
        for MatchedGroup { mut group, filters } in evaluator.find(walker, self.people)? {
            if !keep(&mut group) {
                continue;
            }
            agents.extend(walker.stand_ins(&group, |walker, person| {
                // Holders have passed the filters already. A deputy must too, or an absence would get around them.
                for filter in filters.iter().filter(|_| !group.holders.contains(person)) {
                    if !evaluator.passes_filter(walker, filter, person, None)? {
                        return Ok(false);
                    }
                }
                is_accepted(walker, person)
            })?);
        }
        Ok(agents)
    }
}
