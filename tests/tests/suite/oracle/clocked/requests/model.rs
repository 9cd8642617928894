//! Requests and their tickets, as the manual describes them.

use std::collections::BTreeSet;

use crate::oracle::clocked::PEOPLE;
use crate::oracle::policy::Name;

pub(super) const TTL: i64 = 600;
pub(super) const EMERGENCY_TTL: i64 = 120;
pub(super) const LAPSE_AFTER: i64 = 1_200;

/// Someone, and whom they stand in for.
type Vote = (Name, Option<Name>);

#[derive(Clone, Debug)]
pub(super) struct Grant {
    pub span: std::ops::Range<i64>,
    is_as_deputy: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Request {
    pub id: String,
    pub requester: Name,
    pub file: Name,
    pub starts_at: Option<i64>,
    pub is_emergency: bool,
    /// Nothing once it no longer waits for approvers.
    pub waits_until: Option<i64>,
    pub votes: Vec<Vote>,
    pub grant: Option<Grant>,
}

#[derive(Debug, Default)]
pub(super) struct Model {
    pub now: i64,
    pub count: usize,
    /// Each person's traits: `agent`, `lead`, `away` and `off`.
    pub traits: BTreeSet<(Name, Name)>,
    /// The principal, then the deputy.
    pub deputies: BTreeSet<(Name, Name)>,
    pub requests: Vec<Request>,
}

impl Model {
    pub(super) fn is(&self, person: Name, what: Name) -> bool {
        self.traits.contains(&(person, what))
    }

    fn is_there(&self, person: Name) -> bool {
        !self.is(person, "away") && !self.is(person, "off")
    }

    /// In their own right, or for each holder whose deputy they are if no holder `can` act.
    fn grounds(&self, role: Name, person: Name, can: impl Fn(Name) -> bool) -> Vec<Option<Name>> {
        if self.is(person, role) {
            return vec![None];
        }
        let holders = Vec::from_iter(PEOPLE.into_iter().filter(|it| self.is(it, role)));
        if !can(person) || holders.iter().any(|it| can(it)) {
            return Vec::new();
        }
        holders.into_iter().filter(|it| self.deputies.contains(&(it, person))).map(Some).collect()
    }

    fn possible_grounds(&self, role: Name, person: Name) -> Vec<Option<Name>> {
        self.grounds(role, person, |it| it == person)
    }

    fn has_asked(&self, request: &Request, person: Name) -> bool {
        let Request { requester, .. } = *request;
        person == requester
            || (!self.is(requester, "off") && self.possible_grounds("agent", requester).contains(&Some(person)))
    }

    fn has_had_say(&self, request: &Request, person: Name) -> bool {
        self.has_asked(request, person) || request.votes.iter().any(|it| it.0 == person || it.1 == Some(person))
    }

    fn grounds_to_decide(&self, request: &Request, person: Name) -> Vec<Option<Name>> {
        self.grounds("lead", person, |it| self.is_there(it) && (it == person || !self.has_had_say(request, it)))
    }

    fn is_waiting(&self, request: &Request) -> bool {
        request.waits_until.is_some_and(|end| self.now < end)
    }

    /// Nothing if the requester may not have it now.
    fn grant(&self, request: &Request) -> Option<Grant> {
        let ground = self.grounds("agent", request.requester, |it| self.is_there(it)).pop();
        let (start, ttl) =
            (request.starts_at.unwrap_or(self.now), if request.is_emergency { EMERGENCY_TTL } else { TTL });
        let ground = ground.filter(|_| !self.is(request.requester, "off"))?;
        Some(Grant { span: start..start + ttl, is_as_deputy: ground.is_some() })
    }

    /// The request, if it is accepted.
    pub(super) fn ask(
        &self,
        requester: Name,
        file: Name,
        starts_at: Option<i64>,
        is_emergency: bool,
    ) -> Option<Request> {
        let lapse = (self.now + LAPSE_AFTER).min(starts_at.map_or(i64::MAX, |start| start + TTL));
        let waits_until = Some(if is_emergency { i64::MAX } else { lapse });
        let (id, votes, grant) = Default::default();
        let request = Request { id, requester, file, starts_at, is_emergency, waits_until, votes, grant };
        let grant = self.grant(&request)?;
        Some(Request { grant: is_emergency.then_some(grant), ..request })
    }

    /// The request afterwards, if the person may decide so.
    pub(super) fn decide(&self, stored: &Request, person: Name, approves: bool) -> Option<Request> {
        let has_voted = |request: &Request| request.votes.iter().any(|it| it.0 == person);
        let sees_it = has_voted(stored) || !self.grounds_to_decide(stored, person).is_empty();
        if !sees_it || person == stored.requester || self.is(person, "off") || !self.is_waiting(stored) {
            return None;
        }
        let mut request = stored.clone();
        request.votes.retain(|&(by, principal)| {
            let grounds = self.possible_grounds("lead", by);
            !self.is(by, "off")
                && (grounds.contains(&None) || grounds.contains(&principal))
                && !principal.into_iter().chain([by]).any(|it| self.has_asked(stored, it))
        });
        let is_free = |ground: &Option<Name>| {
            (!approves && has_voted(&request))
                || ground.iter().chain([&person]).all(|it| !self.has_had_say(&request, it))
        };
        let ground = self.grounds_to_decide(&request, person).into_iter().find(is_free)?;
        request.votes.push((person, ground));
        match () {
            () if !approves => (request.waits_until, request.grant) = (None, None),
            () if request.is_emergency => request.waits_until = None,
            () if request.votes.len() < self.count => {}
            () => (request.waits_until, request.grant) = (None, Some(self.grant(&request)?)),
        }
        Some(request)
    }

    pub(super) fn revoke(&mut self, person: Name) {
        for request in &mut self.requests {
            request.votes.retain(|it| it.0 != person && it.1 != Some(person));
            if request.requester == person {
                request.end();
            }
        }
    }

    /// Ends the tickets for which `by` no longer holds.
    pub(super) fn follow_graph(&mut self) {
        let holds = |request: &Request| {
            let grounds = self.possible_grounds("agent", request.requester);
            request.grant.iter().any(|grant| grounds.iter().any(|ground| ground.is_none() || grant.is_as_deputy))
        };
        for (holds, request) in Vec::from_iter(self.requests.iter().map(holds)).into_iter().zip(&mut self.requests) {
            request.grant.take_if(|_| !holds);
        }
    }

    pub(super) fn allows(&self, person: Name, file: Name) -> bool {
        let own = self.requests.iter().filter(|it| (it.requester, it.file) == (person, file));
        !self.is(person, "off") && own.flat_map(|it| &it.grant).any(|grant| grant.span.contains(&self.now))
    }
}

impl Request {
    /// An emergency still waits for its review.
    pub(super) fn end(&mut self) {
        self.waits_until.take_if(|_| !self.is_emergency);
        self.grant = None;
    }
}
