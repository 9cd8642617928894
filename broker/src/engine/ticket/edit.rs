//! Changes from a form, which rest on what its page showed.

use hallpass_metadata::{ObjectRef, TicketId};

use super::lifecycle::Lifecycle;
use crate::model::{
    Assignee, Error, ErrorKind, Renewal, Ticket, TicketChange, TicketEdit, TicketSpec, TicketState, changed_meanwhile,
};

impl Lifecycle<'_, '_, '_> {
    /// The live ticket, if `holder` still has it.
    pub(super) fn as_seen(&self, id: &TicketId, holder: &Option<ObjectRef>) -> Result<Ticket, Error> {
        let live = self.transaction.ticket(id)?.filter(|record| !record.ticket.state.is_closed());
        match live.ok_or_else(|| changed_meanwhile(format!("ticket `{id}` is closed or gone")))? {
            record if record.ticket.assignee != *holder => {
                Err(changed_meanwhile(format!("ticket `{id}` has changed hands")))
            }
            record => Ok(record.ticket.clone()),
        }
    }

    pub(crate) fn edit(&mut self, id: &TicketId, edit: &TicketEdit) -> Result<Ticket, Error> {
        match edit {
            TicketEdit::Create(_) if self.transaction.ticket(id)?.is_some() => {
                Err(changed_meanwhile(format!("there is a ticket `{id}` already")))
            }
            TicketEdit::Create(spec) => self.apply(id, &TicketChange::Put(spec.clone())),
            TicketEdit::Renew { holder, ttl } => {
                self.as_seen(id, holder)?;
                self.apply(id, &TicketChange::Renew(Renewal { ttl: *ttl, sequence: None }))
            }
            TicketEdit::Assign { holder, to } => self.assign_as_seen(id, holder, to),
        }
    }

    fn assign_as_seen(&mut self, id: &TicketId, holder: &Option<ObjectRef>, to: &Assignee) -> Result<Ticket, Error> {
        let Ticket { action, object, context, .. } = self.as_seen(id, holder)?;
        let (action, object) = action.zip(object).ok_or_else(|| changed_meanwhile("the ticket has no action"))?;
        let spec = TicketSpec { assignee: Some(to.clone()), context: Some(context), ..TicketSpec::new(action, object) };
        let ticket = self.apply(id, &TicketChange::Put(Box::new(spec)))?;
        // A sender is answered with the ticket as it stands. A person must not take that for success.
        let cause = match (ticket.state, to) {
            (TicketState::Assigned, _) => return Ok(ticket),
            (TicketState::Expired, _) => "its time has run out; renew it".into(),
            (_, Assignee::Subject(subject)) => {
                format!("it was revoked from `{subject}`; a claim or a reopening lifts that")
            }
            (_, Assignee::Auto) => ticket.reason.unwrap_or_default().into(),
        };
        Err(ErrorKind::NotEligible.because(format!("ticket `{id}` was not assigned: {cause}")))
    }
}
