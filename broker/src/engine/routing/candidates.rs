//! Ranking those who could take a ticket.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashSet;
use hallpass_dependency_map::{Agent, View};
use hallpass_metadata::{ObjectRef, RoleName};

use super::paging::page_of;
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::requirements::HolderRequirements;
use crate::engine::ticket::restriction::AgentInRole;
use crate::model::{Candidate, Candidates, Case, Error, PageRequest, Ticket};

impl Candidate {
    pub(super) fn of(view: View<'_>, agent: &Agent, role: Option<&RoleName>) -> Option<Self> {
        let name = |node| view.name(node).cloned();
        let (deputy_for, through) =
            (agent.deputy_for.and_then(name), agent.through.iter().copied().filter_map(name).collect());
        Some(Self { subject: name(agent.person)?, role: role.cloned(), deputy_for, via: agent.reached, through })
    }
}

impl Snapshot<'_> {
    /// `load` counts a subject's live tickets.
    pub(crate) fn candidates(
        self,
        ticket: &Ticket,
        case: Option<&Case>,
        load: impl Fn(&ObjectRef) -> usize,
        page: &PageRequest,
    ) -> Result<Candidates, Error> {
        let requirements = self.holder_requirements(ticket)?;
        requirements.check_object()?;
        let mut ranked = Vec::new();
        for found in requirements.available_agents(case)? {
            let candidate = Candidate::of(self.view, &found.agent, found.role.map(|(name, _)| name));
            ranked.extend(candidate.map(|candidate| (precedence_of(&found), candidate)));
        }
        // Someone found twice counts once, on their best ground.
        ranked.sort_by(|(one_rank, one), (other_rank, other)| {
            (one_rank, one.via, &one.deputy_for).cmp(&(other_rank, other.via, &other.deputy_for))
        });
        let mut seen = HashSet::default();
        ranked.retain(|(_, candidate)| seen.insert(candidate.subject.clone()));
        let reason = ranked.is_empty().then(|| self.why_nobody(&requirements, ticket, case));
        let page = page_of(ranked, load, page)?;
        Ok(Candidates { candidates: page.items, next: page.next, reason })
    }

    /// The first of the [candidates](Self::candidates) from whom the ticket was not revoked, or why there is none.
    pub(crate) fn first_candidate(
        self,
        ticket: &Ticket,
        case: Option<&Case>,
        load: impl Fn(&ObjectRef) -> usize,
        is_revoked: impl Fn(&ObjectRef) -> bool,
    ) -> Result<Result<ObjectRef, String>, Error> {
        let requirements = self.holder_requirements(ticket)?;
        requirements.check_object()?;
        let agents = requirements.available_agents(case)?;
        if agents.is_empty() {
            return Ok(Err(self.why_nobody(&requirements, ticket, case)));
        }
        let named = agents.iter().filter_map(|found| Some((precedence_of(found), self.view.name(found.agent.person)?)));
        let best = least_loaded(named.filter(|(_, subject)| !is_revoked(subject)), load);
        Ok(best.cloned().ok_or_else(|| "it was revoked from all who could take it".into()))
    }

    fn why_nobody(self, requirements: &HolderRequirements<'_>, ticket: &Ticket, case: Option<&Case>) -> String {
        match case.and_then(|case| case.objection_to(self.policy, ticket, self.now)) {
            Some(objection) => objection,
            None if requirements.is_restricted() => "nobody who may hold the ticket is available".into(),
            None => "neither the action nor a task names assignees to choose from".into(),
        }
    }
}

fn precedence_of(found: &AgentInRole<'_>) -> i64 {
    found.role.map_or(0, |(_, role)| role.precedence)
}

/// The least by precedence, load and name. Loads are costly, so they are counted only within the best precedence, in
/// the order of names, and only until someone has no ticket at all.
fn least_loaded<'a>(
    subjects: impl Iterator<Item = (i64, &'a ObjectRef)>,
    load: impl Fn(&ObjectRef) -> usize,
) -> Option<&'a ObjectRef> {
    // With the name as plain text, no comparison has to look into the object's own form of it.
    let mut queue: BinaryHeap<_> = subjects.map(|(rank, subject)| Reverse((rank, subject.as_str(), subject))).collect();
    let Reverse((best_rank, _, first)) = queue.pop()?;
    let mut best = (load(first), first);
    while best.0 > 0
        && let Some(Reverse((_, _, subject))) = queue.pop().filter(|Reverse((rank, ..))| *rank == best_rank)
    {
        best = best.min((load(subject), subject));
    }
    Some(best.1)
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    fn users(count: usize) -> Vec<ObjectRef> {
        (0..count).map(|number| format!("user:{number:03}").parse().unwrap()).collect()
    }

    #[test]
    fn the_choice_is_the_least_by_precedence_load_and_name() {
        let users = users(4);
        // Each digit in base 6 gives one user a precedence and a load.
        for digits in 0..6_usize.pow(4) {
            let digit = |user: &ObjectRef| digits / 6_usize.pow(user.id().parse().unwrap()) % 6;
            let (rank, load) = (|user: &ObjectRef| (digit(user) % 2) as i64 - 1, |user: &ObjectRef| digit(user) / 2);
            let expected = users.iter().min_by_key(|user| (rank(user), load(user), *user));
            assert_eq!(least_loaded(users.iter().rev().map(|user| (rank(user), user)), load), expected);
        }
    }

    #[test]
    fn no_load_is_counted_after_the_first_idle_subject() {
        let (users, counted) = (users(500), Cell::new(0));
        let load = |user: &ObjectRef| {
            counted.set(counted.get() + 1);
            usize::from(user.id() < "002")
        };
        assert_eq!(least_loaded(users.iter().rev().map(|user| (0, user)), load), Some(&users[2]));
        assert_eq!(counted.get(), 3);
    }
}
