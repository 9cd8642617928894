//! The open tickets that someone could claim.
//!
//! Admission is too slow to try on every open ticket. So the person's roles are walked once, to find the objects on
//! which they might be admitted. That may name too many, and never too few. Admission then has the last word.

use foldhash::HashMap;
use hallpass_dependency_map::{Asking, NodeId, NodeSet, WalkError};
use hallpass_metadata::{
    Action, ActionName, Assignees, JsonMap, ObjectRef, Query, Role, RoleName, RuleTime, TicketId, Verb,
};

use super::role_agents::from_position;
use crate::engine::committed::CommittedState;
use crate::engine::database_error::DeferredDatabaseError;
use crate::engine::hooks::related::LiveRevocations;
use crate::engine::snapshot::Snapshot;
use crate::model::{Case, Error, GroupMembers, Ticket, TicketRecord, TicketState};

/// Up to so many objects, their tickets are looked up. Beyond that, the action's open tickets are gone through.
const MAX_OBJECTS_LOOKED_UP: usize = 5_000;

/// Who is asking what they could claim.
#[derive(Clone)]
pub(crate) struct Claimant {
    pub subject: ObjectRef,
    /// They would claim with their own login, and so only what the action lets them.
    pub is_self_service: bool,
}

/// The objects on which someone might pass a restriction. Nothing stands for all.
type Objects = Option<NodeSet>;

struct Prefilter<'a> {
    snapshot: Snapshot<'a>,
    context: &'a JsonMap,
    person: NodeId,
    /// The person, and everyone for whom they might stand in. Nothing, if that could be anyone.
    principals: Option<NodeSet>,
}

impl Prefilter<'_> {
    fn of_roles(&self, roles: &[RoleName]) -> Objects {
        let (snapshot, principals, mut objects) = (self.snapshot, self.principals.as_ref()?, NodeSet::default());
        let roles = roles.iter().filter_map(|name| snapshot.policy.role(name.as_str()));
        for rule in roles.flat_map(Role::expanded_rules) {
            if rule.base.sql.is_some() || rule.parts().any(|part| part.at == RuleTime::AsOf) {
                return None;
            }
            let mut evaluator = snapshot.evaluator(self.context);
            if rule.base.path.is_some() {
                // Each ticket has its own context, so this takes every relation that any of them might see.
                let (mut legs, mut walker) = (evaluator.legs(rule, &[])?.all, evaluator.lenient().walker);
                // The principals include the positions that the person could stand in for.
                for first in
                    [Some(legs[0].0), from_position(rule).filter(|_| rule.routes_vacancies)].into_iter().flatten()
                {
                    legs[0].0 = first;
                    objects.extend(
                        legs.iter().try_fold(principals.clone(), |at, leg| walker.path_forward(*leg, at)).ok()?.iter(),
                    );
                }
                continue;
            }
            if rule.routes_vacancies && rule.base.query.is_some() && principals.len() > 1 {
                return None;
            }
            for node in principals.iter() {
                let qualifies = snapshot.resolve_node(node).is_some_and(|it| evaluator.conditions_hold(rule, it));
                if (qualifies && evaluator.is_described(&rule.base, node).ok()?)
                    || evaluator.walker.trace().read_context
                {
                    return None;
                }
            }
        }
        Some(objects)
    }

    fn of_query(&self, query: &Query) -> Objects {
        let walker = &mut self.snapshot.evaluator(self.context).walker;
        let asking = Asking::new(walker, query, self.snapshot.policy, None).ok()?;
        let is_found = asking.describes(walker, self.person).ok()?
            || (walker.may_deputise(self.person).ok()?
                && !asking.agents(walker, |_, other| Ok::<_, WalkError>(other == self.person)).ok()?.is_empty());
        (!is_found && !walker.trace().read_context).then(NodeSet::default)
    }

    fn of_people(&self, people: &Assignees) -> Objects {
        people.query.as_ref().map_or_else(|| self.of_roles(&people.roles), |query| self.of_query(query))
    }

    fn has(&self, objects: &Objects, ticket: &Ticket) -> bool {
        objects.as_ref().is_none_or(|objects| {
            let node = || self.snapshot.view.find(ticket.object.as_ref()?);
            !objects.is_empty() && node().is_some_and(|node| objects.contains(node))
        })
    }

    /// Some of the action's open tickets after `after`, among them the first `limit` that the person could claim.
    fn tickets<'c>(
        &self,
        committed: CommittedState<'c>,
        (name, action): (&ActionName, &Action),
        after: Option<&TicketId>,
        limit: usize,
    ) -> Vec<&'c TicketRecord> {
        // The walk from the person knows no rows.
        let kind = action.object.as_str();
        let is_stored = !self.snapshot.policy.has_object_view(kind)
            && self.snapshot.stored_below_rows(kind).is_ok_and(|below| below.is_empty());
        let objects = action.assignees.as_ref().filter(|_| is_stored).and_then(|people| self.of_people(people));
        let (mut of_tasks, mut of_groups) = (HashMap::default(), HashMap::default());
        let mut may_pass = |ticket: &'c Ticket| {
            let of_task = || {
                let (_, task) = self.snapshot.task_of(ticket).ok()??;
                Some(&task.roles).filter(|roles| is_stored && !roles.is_empty()).and_then(|roles| self.of_roles(roles))
            };
            let is_member = |members: &GroupMembers| {
                let mut walker = self.snapshot.evaluator(self.context).lenient().walker;
                members.contains(&mut walker, self.person).unwrap_or(true)
            };
            self.has(&objects, ticket)
                && (ticket.task.is_none()
                    || self.has(of_tasks.entry((&ticket.process, &ticket.task)).or_insert_with(of_task), ticket))
                && ticket.candidates.as_deref().is_none_or(|members| {
                    *of_groups.entry((&members.group, &members.relation)).or_insert_with(|| is_member(members))
                })
        };
        let Some(few) = objects.as_ref().filter(|objects| objects.len() <= MAX_OBJECTS_LOOKED_UP) else {
            let open = committed.tickets.open_of(name, after).map(|live| &*live.record);
            return open.filter(|record| may_pass(&record.ticket)).take(limit).collect();
        };
        let named = few.iter().filter_map(|node| self.snapshot.view.name(node));
        let on_them =
            named.filter(|it| it.kind() == action.object.as_str()).flat_map(|it| committed.tickets.on_object(it));
        let is_listed =
            |it: &Ticket| it.state == TicketState::Open && it.action.as_ref() == Some(name) && Some(&it.id) > after;
        on_them
            .map(|live| &*live.record)
            .filter(|record| is_listed(&record.ticket) && may_pass(&record.ticket))
            .collect()
    }
}

impl Claimant {
    /// The first open tickets after `after` that they might be admitted to, and the last id that this has looked at if
    /// more may follow.
    pub(crate) fn prospects(
        &self,
        committed: CommittedState<'_>,
        snapshot: Snapshot<'_>,
        after: Option<&TicketId>,
        limit: usize,
    ) -> (Vec<Ticket>, Option<TicketId>) {
        let (Ok(person), context) = (snapshot.check_active(&self.subject), JsonMap::new()) else {
            return (Vec::new(), None);
        };
        let principals = snapshot.evaluator(&context).lenient().walker.possible_principals(person).ok().flatten();
        let prefilter = Prefilter { snapshot, context: &context, person, principals };
        let actions = snapshot.policy.actions().filter(|(name, action)| {
            (!self.is_self_service || action.self_service.contains(&Verb::Claim))
                && committed.tickets.open_of(name, after).next().is_some()
        });
        let mut found: Vec<_> = actions.flat_map(|action| prefilter.tickets(committed, action, after, limit)).collect();
        found.sort_unstable_by_key(|record| &record.ticket.id);
        found.truncate(limit);
        let last = found.last().filter(|_| found.len() == limit).map(|record| record.ticket.id.clone());
        let revocations = LiveRevocations::of(committed, &self.subject);
        found.retain(|record| {
            let ttl = record.ttl.or(record.ticket.action_in(snapshot.policy).map(Action::ttl));
            record.ticket.starts_at.zip(ttl).is_none_or(|(start, ttl)| snapshot.now < ttl.after(start))
                && (!self.is_self_service
                    || (record.is_left_to(&self.subject, snapshot.now) && !revocations.cover(&record.ticket)))
        });
        (found.into_iter().map(|record| record.ticket.clone().seen_at(snapshot.now)).collect(), last)
    }

    /// Those of the open tickets that they could claim. `cases` has each ticket's case.
    pub(crate) fn admitted(
        &self,
        snapshot: Snapshot<'_>,
        open: &[Ticket],
        cases: &[Option<Case>],
    ) -> Result<Vec<Ticket>, Error> {
        let (mut admitted, mut database_error) = (Vec::new(), DeferredDatabaseError::default());
        for (ticket, case) in open.iter().zip(cases) {
            let basis = snapshot.holder_requirements(ticket).and_then(|it| it.admit(&self.subject, case.as_ref()));
            admitted.extend((database_error.defer(basis.map(|_| true)) == Ok(true)).then(|| ticket.clone()));
        }
        database_error.into_result().map(|()| admitted)
    }
}
