//! Agents in a case. Working for a holder must not get anyone around the separation of duties.

use hallpass_metadata::ObjectRef;

use super::duties::{Duties, MAX_HISTORY};
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::model::{Error, ErrorKind, Participation, Ticket, case_key_of};

impl Participation {
    pub(super) fn is_in(&self, ticket: &Ticket) -> bool {
        self.ticket == ticket.id && Some(&self.task) == ticket.task.as_ref()
    }
}

impl Lifecycle<'_, '_, '_> {
    /// Notes the agent in the ticket's case, unless its other parts there rule it out.
    pub(crate) fn admit_agent_to_case(&mut self, ticket: &Ticket, agent: &ObjectRef) -> Result<(), Error> {
        let Some(((key, task), mut case)) = case_key_of(ticket).zip(ticket.task.clone()).zip(self.case_of(ticket)?)
        else {
            return Ok(());
        };
        let (snapshot, subject) = (self.snapshot, self.snapshot.resolve(agent));
        let held = case.history.iter().find(|part| part.subject == *agent && !part.is_in(ticket));
        let objection = held.map(|part| format!("`{agent}` has held `{}` in this case", part.task)).or_else(|| {
            let process = snapshot.policy.process(ticket.process.as_ref()?)?;
            Duties { snapshot, process, case: Some(&case), ticket, subject, role: None }.needs_someone_else(&task)
        });
        objection.map_or(Ok(()), |objection| Err(ErrorKind::DutyConflict.because(objection)))?;

        let round = case.step_of(ticket).map_or(0, |step| step.round);
        if case.agents.iter().any(|part| part.subject == *agent && part.is_in(ticket) && part.round == round) {
            return Ok(());
        }
        if case.agents.len() >= MAX_HISTORY {
            return Err(ErrorKind::LimitExceeded.because(format!("a case may have {MAX_HISTORY} agents")));
        }
        let (ticket, subject, since) = (ticket.id.clone(), agent.clone(), snapshot.now);
        case.agents.push(Participation { ticket, task, subject, role: None, round, since });
        self.transaction.retain(key, &case, case.retained_from);
        Ok(())
    }
}
