//! A ticket from a request stays what was approved.

use crate::model::{Error, ErrorKind, Ticket, TicketRecord, TicketState};

impl TicketRecord {
    pub(super) fn check_not_requested(&self) -> Result<(), Error> {
        if self.ticket.request.is_none() {
            return Ok(());
        }
        let id = &self.ticket.id;
        Err(ErrorKind::NotAllowed.because(format!(
            "ticket `{id}` was granted for a request, so it can be ended but not changed or handed on"
        )))
    }

    /// Every way of changing a ticket passes this, so none can be forgotten.
    pub(super) fn check_stays_as_approved(&self, new: &Self) -> Result<(), Error> {
        fn terms(it: &Ticket) -> impl PartialEq {
            (
                &it.request,
                &it.action,
                &it.object,
                &it.assignee,
                &it.requester,
                &it.context,
                it.starts_at,
                it.placement(),
            )
        }
        let is_as_approved = || {
            terms(&self.ticket) == terms(&new.ticket)
                && new.ticket.state != TicketState::Open
                && (new.ticket.state.is_closed() || !self.ticket.state.is_closed())
                && new.ticket.expires_at <= self.approved_until
        };
        if self.ticket.request.is_none() || is_as_approved() { Ok(()) } else { self.check_not_requested() }
    }
}
