//! Agents: subjects that work for a ticket's holder, with a token of their own.
//!
//! The ticket's record has a random delegation for each, which their tokens name. Dropping it ends those tokens for good.

use std::collections::BTreeMap;
use std::sync::Arc;

use hallpass_dependency_map::{Attributes, GraphChanges};
use hallpass_metadata::{ObjectRef, TicketId};

use super::lifecycle::Lifecycle;
use super::requirements::unknown_subject;
use super::restriction::Restriction;
use crate::engine::snapshot::Snapshot;
use crate::model::{AgentGrant, Error, ErrorKind, EventKind, Ticket, TicketRecord, changed_meanwhile};

const MAX_AGENTS: usize = 100;

fn not_eligible(cause: String) -> Result<(), Error> {
    Err(ErrorKind::NotEligible.because(cause))
}

impl Snapshot<'_> {
    /// Whether the agent may work on the ticket now. It is asked at each use of a token, too.
    pub(crate) fn check_agent(self, record: &TicketRecord, agent: &ObjectRef) -> Result<(), Error> {
        let (ticket, entity) = (&record.ticket, self.resolve(agent));
        entity.node.ok_or_else(|| unknown_subject(agent))?;
        if let Some(inactive) = ticket.assignee.iter().chain([agent]).find(|it| !self.is_active(self.resolve(it))) {
            return not_eligible(format!("`{inactive}` is not active"));
        }
        if record.is_revoked_from(agent) || record.agents.iter().any(|it| it.agent == *agent && it.delegation.is_none())
        {
            return not_eligible(format!("ticket `{}` was revoked from `{agent}`", ticket.id));
        }
        let action = self.action_of(ticket)?;
        if ticket.requester.as_ref() == Some(agent) && !action.allow_requester && ticket.request.is_none() {
            return Err(ErrorKind::DutyConflict.because(format!("`{agent}` is the ticket's requester")));
        }
        let Some(people) = &action.agents else { return Ok(()) };
        let (requirements, restriction) =
            (self.holder_requirements(ticket)?, Restriction::of(self.policy, people, |_| false));
        match requirements.passes(&mut self.evaluator(&ticket.context), &restriction, entity, |_| true)? {
            Some(_) => Ok(()),
            None => not_eligible(format!("`{agent}` is not among the action's `agents`")),
        }
    }
}

impl Lifecycle<'_, '_, '_> {
    /// Stores the agent's delegation, unless it was `is_stored` and still is.
    pub(crate) fn delegate_to_agent(
        &mut self,
        stored: &TicketRecord,
        grant: &AgentGrant,
        is_stored: bool,
    ) -> Result<(), Error> {
        let (agent, Ticket { id, assignee, .. }) = (&grant.agent, &stored.ticket);
        self.snapshot.check_agent(stored, agent)?;
        if assignee.as_ref() == Some(agent) {
            return Err(ErrorKind::InvalidRequest.because("`actor` is the holder; ask with `roles: false`"));
        }
        self.admit_agent_to_case(&stored.ticket, agent)?;
        match stored.delegation_to(agent) {
            Some(known) if Some(known) == grant.delegation.as_deref() => return Ok(()),
            None if !is_stored => {}
            // Storing a delegation that has ended would bring its tokens back.
            _ => return Err(changed_meanwhile(format!("the tokens of `{agent}` changed"))),
        }
        if stored.agents.len() >= MAX_AGENTS {
            return Err(ErrorKind::LimitExceeded.because(format!("an assignment may have {MAX_AGENTS} agents")));
        }
        let mut record = stored.clone();
        record.agents.push(grant.clone());
        self.transaction.set_ticket(id, Some(Arc::new(record)))
    }

    /// Ends the agent's tokens, and bars it for the rest of the assignment. False if it had none.
    pub(crate) fn revoke_agent(&mut self, id: &TicketId, agent: &ObjectRef) -> Result<bool, Error> {
        let Some(stored) = self.apply_elapsed_time(id)?.filter(|it| it.delegation_to(agent).is_some()) else {
            return Ok(false);
        };
        let mut record = TicketRecord::clone(&stored);
        record.agents.iter_mut().filter(|it| it.agent == *agent).for_each(|it| it.delegation = None);
        self.stage(Some(&stored), record, (EventKind::Updated, format!("revoked from its agent {agent}"))).map(|_| true)
    }

    /// Ends the tokens of agents that are deactivated, removed or renamed, and of those whose holder is deactivated.
    pub(crate) fn end_delegations(&mut self, changes: &GraphChanges) -> Result<(), Error> {
        let (tickets, mut affected) = (self.transaction.committed.tickets, BTreeMap::<_, Vec<_>>::new());
        let inactive = changes.objects.iter().filter(|it| Attributes::deactivates(&it.attributes)).map(|it| &it.id);
        for name in inactive.chain(&changes.removed_objects) {
            let named = tickets.mentioning(name.as_str()).chain(tickets.assigned_to(name));
            for live in named.filter(|live| !live.record.agents.is_empty()) {
                affected.entry(&live.record.ticket.id).or_default().push(name);
            }
        }
        for (id, names) in affected {
            let Some(stored) = self.transaction.ticket(id)? else { continue };
            let (mut record, is_holder_gone) =
                (TicketRecord::clone(&stored), stored.ticket.assignee.iter().any(|it| names.contains(&it)));
            record.agents.retain(|it| it.delegation.is_none() || !(is_holder_gone || names.contains(&&it.agent)));
            self.transaction.set_ticket(id, Some(Arc::new(record)))?;
        }
        Ok(())
    }
}
